"""One fit of one hypothesis to the points of an approach, and what can be read from it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.approach_model import (
    COVERAGE,
    UNKNOWNS,
    ApproachModel,
    Unknown,
)
from trackwatch.models.passes.approach_points import Points
from trackwatch.models.passes.contact import Contact
from trackwatch.models.passes.motion import Motion
from trackwatch.models.passes.network import CODE
from trackwatch.models.passes.solver import Linearised, minimise

_NUDGE = 1e-5
# Far off there may be points, joints and ends that the site file does not name.
_FAR_M, _FAR_SIGMA = (350.0, 800.0), 0.05
# Four in five errors of a normal distribution are within this many sigmas.
_BULK, _BULK_SIGMAS = 0.8, 1.28
_LARGEST_LOG = 12.0
_WILD_SIGMAS = 2.5
SOUND_AXLE_OHM = 0.15
# A shunt that is better than this is several axles, as of a light engine.
_BEST_LONE_OHM = 0.017
# Twice the log odds against a lone shunt, one that good, a change of acceleration, and plain track.
_RARITIES = (6.0, 150.0, 10.0, 1.0)
# Hum adds to a pulse by the cosine of their phase. The sigmas of that cosine and of its drift in
# a second, and the share of the hum that those two leave unexplained.
_HUM_SIGMAS, _HUM_LEFT = np.array([0.65, 0.3]), 0.2
# The slopes against the parts cost most of a step and change little, so most steps reuse them.
_STEPS_PER_REFRESH = 8

# The unknowns that the estimate of the current shares with this fit.
SHARED = np.array([*range(Unknown.NEIGHBOUR + 1), *range(Unknown.FIRST_PART, UNKNOWNS)])


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % half-width."""

    value: float
    uncertainty: float


class Fit:
    """Fits on construction. Its rows are the receiver's points, the code's, the priors, the level.

    Its parameters are the model's unknowns that are not fixed, the hum's two, and the motion's.

    Each signal's sigmas widen with its scatter, which helps from a rough start but may let the fit
    give up on one signal. A `strict` fit first holds both to their noise. The sigmas depend on
    where the train is thought to be, unless they are to be `like` those of another fit.
    """

    _solved: Linearised

    def __init__(
        self,
        model: ApproachModel,
        motion: Motion,
        points: tuple[Points, Points],
        start: tuple[Floats, Floats],
        *,
        strict: bool = False,
        like: "Fit | None" = None,
    ) -> None:
        self.model, self.motion = model, motion
        self._given_sigma_v = like._solved.expected_sigmas if like else None
        self.receiver, self.code = points
        self._points = Points.joined(points)
        self._is_code = np.arange(self._points.time_s.size) >= self.receiver.time_s.size
        self._plan_samples()
        self._fixed, run = start
        means, sigmas = model.priors()
        self._open = np.flatnonzero(sigmas)
        self._prior_means = np.hstack([means[self._open], 0 * _HUM_SIGMAS, 0 * run])
        self._prior_sigmas = np.hstack([sigmas[self._open], _HUM_SIGMAS, motion.sigmas])
        self._part_slopes: Floats = like._part_slopes if like else np.empty(0)
        self._steps = 1 if like else 0
        steps = np.select([self._open == Unknown.CODE_SHIFT_M], [3], 0.8)
        longest_step = np.hstack([steps, 2 * _HUM_SIGMAS, run + np.inf])
        first = np.hstack([self._fixed[self._open], 0 * _HUM_SIGMAS, run])
        if strict:
            first, _ = minimise(partial(self._linearise, slack=1), first, longest_step)
        self._best, self._solved = minimise(self._linearise, first, longest_step)
        self.unknowns, _, self.run = self._split(self._best)

    def strictly(self) -> "Fit":
        points, start = (self.receiver, self.code), (self.unknowns, self.run)
        return Fit(self.model, self.motion, points, start, strict=True)

    def again(self, model: ApproachModel, motion: Motion) -> "Fit":
        """Another hypothesis for the same points, from where this one ended.

        It keeps these sigmas. Far points have wide ones, so of two hypotheses that fit equally
        well, the one with the nearer train would otherwise seem the likelier.
        """
        unknowns = self.unknowns + model.priors()[0] - self.model.priors()[0]
        points, start = (self.receiver, self.code), (unknowns, self.run)
        return Fit(model, motion, points, start, like=self)

    @property
    def level_sigmas(self) -> float:
        """How far the free level is over what the rest of the pass would have it be."""
        return self._solved.disagreement(-1)

    def ahead_m(self, time_s: Floats) -> Floats:
        return self.motion.basis(time_s) @ self.run

    def curve_v(self, time_s: Floats, *, code: bool) -> Floats:
        """The receiver's voltage with no meter's lag, or the height of a pulse with no hum."""
        is_code = np.full(time_s.size, code)
        volts, _ = self.model.volts(self.unknowns[None], time_s, self.ahead_m(time_s), is_code)
        return np.asarray(volts[0])

    def misfit(self, *, code: bool) -> float:
        """How many times the points scatter more than noise and a sound model would have them."""
        rows = self._is_code == code
        errors = self._solved.residuals[: rows.size] / self._solved.expected_sigmas
        return _scatter(errors[rows])

    @cached_property
    def worst_misfit(self) -> float:
        return max(self.misfit(code=False), self.misfit(code=True))

    def error_share(self, *, code: bool) -> float:
        """The root mean square error of the points, as a share of the greatest of them."""
        rows = self._is_code == code
        errors_v = self._solved.residuals[: rows.size][rows]
        return float(np.sqrt(np.mean(errors_v**2)) / self._points.volts[rows].max())

    @cached_property
    def deviance(self) -> float:
        """Twice the negative log of how likely this hypothesis is, among fits to these points."""
        too_good = self.model.lone and self.unknowns[Unknown.AXLE_OHM] < np.log(_BEST_LONE_OHM)
        rare = self.model.lone, too_good, self.motion.knots_s.size > 0, self.model.plain
        return self._solved.deviance() + float(np.dot(rare, _RARITIES))

    def evidence(self) -> tuple[Floats, Floats]:
        """What the points say of the `SHARED` unknowns, as rows of unit sigma: (slopes, targets).

        The train, its motion and the hum are solved out. The priors of the shared unknowns and the
        level's row are left out, since the estimate of the current has its own.
        """
        self._steps = 0
        solved, count = self._linearise(self._best), self._is_code.size
        table = np.column_stack([solved.slopes, solved.residuals])[:-1]
        readings, priors = table[:count], table[count:] / self._prior_sigmas[:, None]
        errors_v, contact = solved.residuals[:count], self._contact(self._best, solved.slopes)
        # Scatter beyond noise runs in streaks, which averaging does not remove as it does noise.
        widening = (solved.sigmas[:count] / solved.expected_sigmas) * np.clip(
            self.worst_misfit, 1, 3
        )
        # A wild reading gets a sigma of its own size.
        wild_v = np.maximum(np.abs(errors_v) - _WILD_SIGMAS * solved.sigmas[:count], 0)
        contact = replace(contact, steady_v=contact.steady_v * widening + wild_v)
        unexplained_v = errors_v - readings[:, :-1] @ solved.residuals[count:-1]
        whitening = contact.whitening(unexplained_v, readings[:, :-1] * self._prior_sigmas)
        shared = np.flatnonzero(np.isin(self._open, SHARED))
        priors[shared[self._open[shared] != Unknown.FREE_V]] = 0
        others = np.setdiff1d(np.arange(self._best.size), shared)
        table = np.vstack([whitening @ readings, priors])[:, np.hstack([others, shared, -1])]
        triangle = np.asarray(np.linalg.qr(table, mode="r"))
        rows = triangle[others.size : -1, others.size :]
        by_unknown = np.zeros((len(rows), UNKNOWNS))
        by_unknown[:, self._open[shared]] = rows[:, :-1]
        return by_unknown[:, SHARED], by_unknown @ self.unknowns - rows[:, -1]

    def log_ballast(self) -> Estimate:
        return self._unknown(Unknown.BALLAST_OHM_KM)

    def shunt_ohm(self) -> Estimate:
        ohm = self.model.shunt_ohm(self.unknowns + _NUDGE * np.eye(UNKNOWNS + 1, UNKNOWNS, -1))
        return self._estimate(ohm[0], (ohm[1:] - ohm[0]) / _NUDGE, 0 * self.run)

    def code_shunt_ohm(self) -> float:
        return float(self.model.shunt_ohm(self.unknowns[None], CODE)[0])

    def position_m(self, time_s: float) -> Estimate:
        row = self.motion.basis(np.array([time_s]))[0]
        return self._estimate(row @ self.run, np.zeros(UNKNOWNS), row)

    def acceleration_m_s2(self) -> Estimate:
        return self._estimate(self.run[2], np.zeros(UNKNOWNS), np.eye(self.run.size)[2])

    def _unknown(self, unknown: Unknown) -> Estimate:
        return self._estimate(self.unknowns[unknown], np.eye(UNKNOWNS)[unknown], 0 * self.run)

    def _estimate(self, value: float, by_unknown: Floats, by_run: Floats) -> Estimate:
        gradient = np.hstack([by_unknown[self._open], 0 * _HUM_SIGMAS, by_run])
        sigma = np.sqrt(self._solved.variance_by_row(gradient).sum())
        return Estimate(float(value), COVERAGE * float(sigma))

    def _plan_samples(self) -> None:
        """A meter's RMS over its window is taken from two instants, by Gauss's rule.

        The second instants come after all the points. Far from the entry one is enough.
        """
        time_s, window_s = self._points.time_s, self.model.setup.circuit.receiver_window_s or 0
        near = self._points.volts < 0.5 * self.receiver.volts.max()
        self._twice = np.flatnonzero(near & ~self._is_code & (window_s > 0))
        apart_s = window_s / np.sqrt(12)
        self._sample_s = np.append(time_s, time_s[self._twice] + apart_s)
        self._sample_s[self._twice] -= apart_s
        self._sample_is_code = np.append(self._is_code, self._is_code[self._twice])
        self._basis = self.motion.basis(time_s)
        self._sample_basis = self.motion.basis(self._sample_s)

    def _split(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        unknowns = self._fixed.copy()
        opened, hum, run = np.split(parameters, self._open.size + np.array([0, _HUM_SIGMAS.size]))
        unknowns[self._open] = np.clip(opened, -_LARGEST_LOG, _LARGEST_LOG)
        return unknowns, hum, run

    def _volts_and_slopes(self, unknowns: Floats, run: Floats) -> tuple[Floats, Floats]:
        """The points and then the design's free level, with log slopes as [unknown or place, same].

        One call of the model covers the point itself, a nudge of each unknown, and of place.
        """
        is_part = self._open >= Unknown.FIRST_PART
        afresh = self._steps % _STEPS_PER_REFRESH == 0
        self._steps += 1
        nudged = self._open if afresh else self._open[~is_part]
        cases = np.tile(unknowns, (nudged.size + 2, 1))
        cases[np.arange(nudged.size) + 1, nudged] += _NUDGE
        ahead_m = np.tile(self._sample_basis @ run, (len(cases), 1))
        ahead_m[-1] += _NUDGE
        samples_v, design_v = self.model.volts(cases, self._sample_s, ahead_m, self._sample_is_code)
        volts, second_v = np.split(samples_v, [self._is_code.size], axis=1)
        volts[:, self._twice] = np.hypot(volts[:, self._twice], second_v) / np.sqrt(2)
        volts = np.column_stack([volts, design_v]) + 1e-30
        slopes = (volts[1:] / volts[0] - 1) / _NUDGE
        if afresh:
            self._part_slopes = slopes[:-1][is_part]
            return volts[0], slopes
        return volts[0], np.vstack([slopes[:-1], self._part_slopes, slopes[-1]])

    def _linearise(self, parameters: Floats, slack: float = np.inf) -> Linearised:
        unknowns, hum, run = self._split(parameters)
        volts, log_slopes = self._volts_and_slopes(unknowns, run)
        clean_v, hum_v = volts[:-1], self._points.hum_v
        since_s = (self._points.time_s - self.code.time_s[:1].sum()) * self._is_code
        cosine = np.clip(hum[0] + hum[1] * since_s, -1, 1)
        read_v = np.sqrt(clean_v**2 + hum_v**2 + 2 * clean_v * hum_v * cosine) + 1e-12
        slopes = (log_slopes[:, :-1] * clean_v * (clean_v + hum_v * cosine) / read_v).T
        by_hum = (clean_v * hum_v / read_v)[:, None] * since_s[:, None] ** [0, 1]
        errors_v = read_v - self._points.volts
        expected_v = self._given_sigma_v
        if expected_v is None:
            expected_v = self._contact(parameters, slopes).sigmas_v(errors_v)
        scatters = [max(_scatter((errors_v / expected_v)[self._is_code == c]), 1) for c in (0, 1)]
        sigma_v = expected_v * np.minimum(scatters, slack)[self._is_code * 1]
        by_level = (self._open == Unknown.FREE_V) - log_slopes[:-1, -1]
        level = unknowns[Unknown.FREE_V] - np.log(volts[-1])
        return Linearised(
            residuals=np.hstack([errors_v, parameters - self._prior_means, level]),
            slopes=np.vstack(
                [
                    np.hstack([slopes[:, :-1], by_hum, slopes[:, -1:] * self._basis]),
                    np.eye(parameters.size),
                    np.hstack([by_level, 0 * hum, 0 * run]),
                ]
            ),
            sigmas=np.hstack([sigma_v, self._prior_sigmas, self.model.level_sigma]),
            expected_sigmas=expected_v,
            scatter=min(max(scatters), slack),
        )

    def _steady_sigmas(self, unknowns: Floats, ahead_m: Floats) -> Floats:
        """The meters' noise, the hum that is left, and what the model leaves out."""
        points = self._points
        share = np.interp(ahead_m, _FAR_M, (0, _FAR_SIGMA))
        share += self.model.unevenness(unknowns, ahead_m, self._is_code)
        return np.asarray(
            np.linalg.norm([points.sigma_v, share * points.volts, _HUM_LEFT * points.hum_v], axis=0)
        )

    def _contact(self, parameters: Floats, slopes: Floats) -> Contact:
        unknowns, _, run = self._split(parameters)
        by_axles_v = slopes[: self._is_code.size, self._open.searchsorted(Unknown.AXLE_OHM)]
        # Contact is no excuse for a fit that strays because it takes the axles to be very poor.
        by_axles_v = by_axles_v * min(SOUND_AXLE_OHM / np.exp(unknowns[Unknown.AXLE_OHM]), 1) ** 2
        window_s = self.model.setup.circuit.receiver_window_s or 0
        steady_v = self._steady_sigmas(unknowns, self._basis @ run)
        return Contact(self._points, self._is_code, window_s, by_axles_v, steady_v)


def _scatter(errors: Floats) -> float:
    """The standard deviation that the bulk of these errors suggests."""
    if not errors.size:
        return 0.0
    return float(np.sort(np.abs(errors))[int(_BULK * (errors.size - 1))]) / _BULK_SIGMAS
