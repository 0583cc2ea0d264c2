"""The fit of a train's approach to a jointless circuit, and the checks on how far to believe it.

The receiver's fall tells where the train was and how well it shunted. The pulses on U_BM then
tell how much code arrived. The `approach_` modules are the steps of this fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.passes.approach_fit import Estimate, Fit
from trackwatch.models.passes.approach_model import ApproachModel, Unknown
from trackwatch.models.passes.approach_points import (
    NO_POINTS,
    Approach,
    Points,
    approach_of,
    receiver_lag_s,
)
from trackwatch.models.passes.approach_search import fits_of
from trackwatch.models.passes.arriving import LONGEST_HOLE_S
from trackwatch.models.passes.entry import Entry, Trace
from trackwatch.models.passes.network import network_of
from trackwatch.models.passes.readings import (
    interval_s,
    is_clipped,
    longest_hole_s,
    noise,
    present,
    update_interval_s,
)
from trackwatch.models.passes.result import PassResult, Reason
from trackwatch.models.setup import CODE_SIGNALS, CircuitSetup, Signal

_SLOWEST_RECEIVER_S = 0.3
# Root mean square errors, as shares of the free level and of the tallest pulse.
_WORST_RECEIVER_ERROR, _WORST_CODE_ERROR = 0.02, 0.05
_NOISY = 1.5
# A hypothesis that is at least a twentieth as likely as the best one may be the true one.
_RIVAL_DEVIANCE = 6.0
_FASTEST_M_S = 100.0
_KMH_PER_M_S = 3.6
_CURVE_POINTS = 100


@dataclass(frozen=True)
class ApproachFits:
    """`fits` explain the receiver, likeliest first. With no `reason` they explain U_BM too."""

    reason: Reason | None
    fits: Sequence[Fit] = ()

    @property
    def best(self) -> Fit | None:
        return self.fits[0] if self.fits else None

    @property
    def explains_code(self) -> bool:
        return self.reason is None

    @property
    def strained(self) -> bool:
        """Whether the points stray from the fit by more than their noise."""
        return self.best is None or self.best.worst_misfit > _NOISY

    @cached_property
    def evidence(self) -> tuple[Floats, Floats]:
        return self.fits[0].evidence()

    @property
    def rivals_sigma(self) -> float:
        """How far the other fits' currents are from the likeliest's, weighted by their chances."""
        if not self.explains_code:
            return 0.0
        logs = np.array([fit.unknowns[Unknown.CURRENT_A] for fit in self.fits])
        chances = np.exp([(self.fits[0].deviance - fit.deviance) / 2 for fit in self.fits])
        return math.sqrt(np.average((logs - logs[0]) ** 2, weights=chances))


def fit_approach(
    setup: CircuitSetup, entry: Entry, direction: Direction, code: Points, *, finely: bool
) -> ApproachFits:
    """Where the code cannot be explained, the receiver alone still gives the zone and shunt."""
    if not setup.circuit.jointless:
        return ApproachFits(Reason.JOINTED)
    approach = approach_of(entry, receiver_lag_s(setup))
    flaw = _receiver_flaw(entry, approach)
    if approach is None or flaw is Reason.CLIPPED:
        return ApproachFits(flaw or Reason.NO_APPROACH)
    network = network_of(setup.as_built, direction)
    model = ApproachModel(setup, network, direction, approach.generator_v, approach.free_v)
    if code.time_s.size and not flaw:
        fits = _believable(fits_of(model, approach, code, finely=finely))
        if fits and _explains_code(fits[0]):
            return ApproachFits(None, fits)
    fits = _believable(fits_of(model, approach, NO_POINTS, finely=finely))
    return ApproachFits(flaw or Reason.POOR_FIT, fits)


def with_running(result: PassResult, fits: Sequence[Fit], release_v: float) -> PassResult:
    """The result, with what the fits found of the train and the track."""
    fit, released_s = fits[0], _released_s(fits[0], release_v)
    zone = _covering([each.position_m(released_s) for each in fits])
    shunt = _covering([each.shunt_ohm() for each in fits])
    ballast = _covering([each.log_ballast() for each in fits])
    return replace(
        result,
        zone_m=zone.value,
        zone_uncertainty_m=zone.uncertainty,
        speed_kmh=abs(float(fit.run[1])) * _KMH_PER_M_S,
        shunt_ohm=shunt.value,
        shunt_uncertainty_ohm=shunt.uncertainty,
        ballast_ohm_km=math.exp(ballast.value),
        ballast_least_ohm_km=math.exp(ballast.value - ballast.uncertainty),
        ballast_greatest_ohm_km=math.exp(ballast.value + ballast.uncertainty),
    )


def fitted_curves(approach: ApproachFits, release_s: float) -> dict[Signal, Trace]:
    """The receiver's level, and the line that the tops of the pulses should lie on."""
    fit = approach.best
    if fit is None:
        return {}
    spans = {Signal.U_RECEIVER: fit.receiver.time_s}
    if approach.explains_code:
        spans[CODE_SIGNALS[fit.model.direction][0]] = fit.code.time_s
    curves = {}
    for signal, points_s in spans.items():
        between = np.linspace(0, points_s.size - 1, _CURVE_POINTS)
        time_s = np.interp(between, np.arange(points_s.size), points_s)
        is_code = signal is not Signal.U_RECEIVER
        lag_s = 0 if is_code else receiver_lag_s(fit.model.setup)
        curves[signal] = Trace(release_s + lag_s + time_s, fit.curve_v(time_s, code=is_code))
    return curves


def _receiver_flaw(entry: Entry, approach: Approach | None) -> Reason | None:
    receiver = present(entry.traces[Signal.U_RECEIVER])
    zone = receiver.between(entry.release_s - 3, entry.release_s + 3)
    if interval_s(zone if zone.time_s.size > 2 else receiver) > _SLOWEST_RECEIVER_S:
        return Reason.SLOW_CHANNEL
    if longest_hole_s(zone, entry.release_s - 1, entry.release_s + 2) > 2 * LONGEST_HOLE_S:
        return Reason.GAP
    if approach is None:
        return None
    falling = receiver.between(entry.release_s - 3, entry.release_s)
    if update_interval_s(falling) > LONGEST_HOLE_S:
        return Reason.SLOW_CHANNEL
    top_v = approach.readings.values[approach.smooth_v > 0.99 * approach.peak_v]
    clipped = top_v.size >= 10 and is_clipped(top_v, receiver.values, noise(falling.values))
    return Reason.CLIPPED if clipped else None


def _believable(fits: list[Fit]) -> list[Fit]:
    """The likeliest fit and its rivals, or none if even that one does not explain the receiver."""
    if not fits or abs(fits[0].run[1]) > _FASTEST_M_S:
        return []
    best = fits[0]
    close = best.error_share(code=False) < _WORST_RECEIVER_ERROR or best.misfit(code=False) < _NOISY
    return [fit for fit in fits if close and fit.deviance - best.deviance < _RIVAL_DEVIANCE]


def _covering(estimates: list[Estimate]) -> Estimate:
    """The first estimate, with room for the others."""
    value = estimates[0].value
    return Estimate(value, max(math.hypot(e.uncertainty, e.value - value) for e in estimates))


def _explains_code(fit: Fit) -> bool:
    if not fit.code.time_s.size:
        return False
    return fit.error_share(code=True) < _WORST_CODE_ERROR or fit.misfit(code=True) < _NOISY


def _released_s(fit: Fit, release_v: float) -> float:
    """When the fitted level fell through the release voltage, which noise and polling blur."""
    time_s = np.linspace(-1, 1, 21)
    volts = np.minimum.accumulate(fit.curve_v(time_s, code=False))
    if not volts[-1] < release_v < volts[0]:
        return 0.0
    return float(np.interp(-release_v, -volts, time_s))
