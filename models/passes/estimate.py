"""The one estimate of the ALS current, from whichever signals are wired.

Theory of operation
-------------------
The norm asks for the current through 0.06 Ω at the entry connection. No signal reads it, but
each is tied to it through the same line, whose parts are known only within their tolerances:

- The sent volts give it through the whole path. They are steady, and blind to a bad bond.
- The sent amperes see the path's impedance, and how it falls as the train runs in.
- U_BM sees the code that arrives, for a second or two. `approach.py` has already fitted it
  together with the receiver's fall, and hands over what it learnt as linear rows.
- The receiver's free level gives the ballast, and falls when a bond goes bad.

Each reading and each tolerance is one row of a least-squares problem, so a signal counts for as
much as it knows, and one that is not wired has no row.

The problem is solved for many hypotheses at once: a sound line; a bond of each size at each place;
a channel with a wrong scale; plain track. They share one linearisation, so each costs only
a residual. The interval is that of their mixture, weighted by how well each explains the rows.
While the signals agree, the sound line has nearly all the weight. When they disagree, the weight
moves to the faults that could be the cause: the interval widens over them, and they name the place.

A fault that the signals cannot see gets little weight and does not widen the interval. So there
is a second test: the current is `vouched_a` or more under every usual bond that the readings do
not rule out, and a pass is ok only if that too is near the norm.

A calibration is this same estimate with the ammeter as one more row. What it learns of the parts
replaces their tolerances for later trains, which is why a later bond stands out.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from statistics import NormalDist

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.passes.approach_model import COVERAGE
from trackwatch.models.passes.code_path import (
    GAINS,
    LASTING,
    CodePath,
    Variable,
)
from trackwatch.models.passes.network import Bonds
from trackwatch.models.passes.result import BondPlace, Witness
from trackwatch.models.setup import Signal

_BONDS_OHM = np.array([0.04, 0.07, 0.12, 0.2, 0.32, 0.5, 0.8, 1.3, 2.2, 4, 8, 20])
# Each size stands for those within this share of it.
_BOND_SPREAD = 0.25
# A larger bond than this makes a step in the tone, which the diagnosis finds by itself.
_LARGEST_USUAL_OHM = 0.5
# The signals are a witness if they rule out a bond of this size, by this many sigmas.
_WITNESSED_OHM, _WITNESSED_SIGMAS = 0.32, 2.0
_RULED_OUT_SIGMAS = 3.0
# The chance of each kind of fault before any reading. A wrong scale is a little or far out.
_BOND_CHANCE, _SCALE_CHANCE = 0.012, 0.0005
# Plain track is rare, unless the approach already looks like it.
_PLAIN_CHANCE = 0.02
# Now and then one pass's U_BM is far off on a sound line, as when hum is taken for a pulse.
_WILD_CHANCE, _WILD_SIGMA = 0.02, 0.4
_SCALE_SIGMAS = (0.4, 3.0)
# The chance of a fault from which the signals are said to disagree, and a place is named.
_DISAGREEING, _NAMED = 0.99, 0.8
# Beyond the first, the scatter of the sent amperes widens the interval. Beyond the second, no
# hypothesis explains them.
_USUAL_MISFIT, _WORST_MISFIT = 1.5, 4.0
# Uneven ballast and all else that the model of the path leaves out, as a 95 % share.
_UNMODELLED = 0.035
# A real fault is not one clean resistance, so this share of the loss stays in doubt.
_LOSS_UNCERTAINTY = 0.3
_MOST_STEPS, _SETTLED_SIGMAS, _SETTLED_OHM = 6, 0.8, 0.02
_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 200) for k in range(200)])
_TAIL = NormalDist().cdf(-COVERAGE)


class _Kind(IntEnum):
    SOUND = 0
    LEAD = 1
    RAIL = 2
    U_BM_SCALE = 3
    SENT_SCALE = 4


@dataclass(frozen=True)
class Bond:
    """Resistance in the code's path beyond its description, with 95 % half-widths.

    `random_ohm` is the part of the uncertainty that differs from train to train.
    """

    ohm: float
    uncertainty_ohm: float
    random_ohm: float
    loss_per_ohm: float


@dataclass(frozen=True)
class Current:
    """The current, with its 95 % uncertainty as shares of it: `random` differs from train to train.

    `wet_share` of it would flow on the wettest ballast. `vouched_a` is the least current under any
    usual bond that the readings allow. `bond_inside_m` is from the entry connection.
    """

    amperes: float
    random: float
    lasting: float
    wet_share: float | None = None
    wet_uncertainty: float = 0.0
    vouched_a: float = math.inf
    witness: Witness | None = None
    bond: Bond | None = None
    place: BondPlace | None = None
    bond_inside_m: float | None = None


@dataclass(frozen=True)
class _Hypotheses:
    """Arrays by hypothesis. The first is the sound line."""

    kind: Floats
    bond_ohm: Floats
    inside_m: Floats
    plain: Flags
    chance: Floats
    # The column of the one variable that a wrong scale frees, and the sigma that it is freed by.
    freed: Floats
    freed_sigma: Floats


class Solution:
    """The likeliest values of a pass, and the chance of each hypothesis. Solves on construction."""

    _errors: Floats
    misfit: float

    def __init__(self, path: CodePath) -> None:
        self._path = path
        self.values, self._weights = path.start.copy(), np.ones(path.row_count)
        self._bond = Bonds(*np.zeros((3, 1, 1)))
        self._without_bond: Floats | None = None
        # U_BM alone sees the code that arrives, so it needs no hypothesis of a bond.
        if path.uses_sent:
            self._step(with_bonds=False)
        self._settle(with_bonds=path.uses_sent)
        if self._cases.kind[self._chances.argmax()] != _Kind.SOUND:
            # The slopes beside a bond have its step in them, and would let a sound line mimic it.
            # So the hypotheses with no bond keep what their own slopes gave.
            self._without_bond = self._found[:, self._cases.bond_ohm == 0]
            fitted = self.values, self._errors, self.misfit
            self._settle(with_bonds=True)
            if self._cases.bond_ohm[self._chances.argmax()] == 0:
                self.values, self._errors, self.misfit = fitted

    def current(self) -> Current:
        """The median of the mixture, with an interval that reaches both of its 2.3 % tails."""
        likely = self._chances > 1e-5
        logs = (self._log_a[likely, None] + self._sigmas[likely, None] * _QUANTILES).ravel()
        order = logs.argsort()
        weights = np.repeat(self._chances[likely], _QUANTILES.size)[order]
        below = (np.cumsum(weights) - weights / 2) / weights.sum()
        least, middle, most = np.interp([_TAIL, 0.5, 1 - _TAIL], below, logs[order])
        amperes, whole = math.exp(middle), max(-math.expm1(least - middle), most - middle)
        if not self._path.uses_sent:
            # A wide interval reaches further up than down, so its middle is above the median.
            amperes, whole = amperes * math.cosh(whole), math.tanh(whole)
        whole *= max(self.misfit / _USUAL_MISFIT, 1)
        whole = math.hypot(whole, _UNMODELLED * self._path.uses_sent)
        lasting = min(COVERAGE * self._sigma_by_rows(self._gain[Variable.CURRENT_A])[1], whole)
        wet_slopes = self._slopes_of_wet
        wet_sigma = math.sqrt(wet_slopes @ self._covariance @ wet_slopes)
        current = Current(
            float(amperes),
            math.sqrt(whole**2 - lasting**2),
            lasting,
            math.exp(self._log_wet),
            COVERAGE * wet_sigma,
        )
        return self._with_witness(current) if self._path.uses_sent else current

    @property
    def log_ballast(self) -> tuple[float, float]:
        """The logarithm of the ballast in Ω·km, and its 95 % half-width."""
        column = Variable.BALLAST_OHM_KM
        return self.values[column], COVERAGE * math.sqrt(self._covariance[column, column])

    @property
    def lasting_parts(self) -> tuple[Floats, Floats]:
        """The means and the covariance of the parts and scales, under the likeliest hypothesis."""
        return self.values[LASTING], self._covariance[LASTING, LASTING]

    @property
    def is_plain(self) -> bool:
        return self._path.starts_plain or bool(self._chances[self._cases.plain].sum() > 0.5)

    @property
    def suspect(self) -> int | None:
        """The lasting variable that the likeliest hypothesis finds far off, if there is one."""
        best = self._chances.argmax()
        if self._cases.kind[best] == _Kind.LEAD:
            return self._path.sending_lead
        return (
            None if self._cases.kind[best] == _Kind.SOUND else int(self._cases.freed[best]) or None
        )

    def sent_amperes(self) -> Floats:
        """The fitted height at each of the sent amperes' times."""
        return self._path.sent_amperes(self._errors)

    def _settle(self, *, with_bonds: bool) -> None:
        for _ in range(_MOST_STEPS):
            if self._step(with_bonds=with_bonds):
                return

    def _step(self, *, with_bonds: bool) -> bool:
        """Weigh all hypotheses, and move to the likeliest. Returns whether that move was small.

        Until `_without_bond` is known, the move is to one with no bond, and then to one with.
        """
        path, column = self._path, Variable.CURRENT_A
        cases = self._cases = _hypotheses(
            path, path.bond_places_m(self.values) if with_bonds else None
        )
        slopes, self._slopes_of_wet, self._log_wet = path.slopes(self.values, self._bond)
        slopes = slopes * self._weights[:, None]
        self._covariance: Floats = np.linalg.inv(slopes.T @ slopes).astype(np.float64)
        self._gain = self._covariance @ slopes.T
        residuals, directions = (each * self._weights for each in self._by_hypothesis(cases))
        self._residuals = residuals
        # Each hypothesis has one variable of its own, of unit sigma, that moves the rows along its
        # direction. What the shared variables can take up is projected out of both.
        left, own = (each - each @ self._gain.T @ slopes.T for each in (residuals, directions))
        stiffness = 1 + (own * directions).sum(axis=1)
        moves = -(own * residuals).sum(axis=1) / stiffness
        steps = -(residuals + moves[:, None] * directions) @ self._gain.T
        chi2 = (left * residuals).sum(axis=1) - moves**2 * stiffness
        spread = (directions @ self._gain[column]) ** 2 / stiffness
        self._found = np.array(
            [
                chi2,
                chi2 + np.log(stiffness) - 2 * np.log(cases.chance),
                self.values[column] + steps[:, column],
                np.sqrt(self._covariance[column, column] + spread),
            ]
        )
        followed = cases.bond_ohm == 0
        if self._without_bond is not None:
            self._found[:, followed], followed = self._without_bond, ~followed
        self._chi2, deviance, self._log_a, self._sigmas = self._found
        self._chances = _normalised(np.exp((deviance.min() - deviance) / 2))
        self._bonds_ohm = cases.bond_ohm * (1 + _BOND_SPREAD * np.clip(moves, -3, 3))
        best = int(np.where(followed, deviance, np.inf).argmin())
        errors = (left[best] + moves[best] * own[best]) / self._weights
        bond = _bonds(cases.kind[[best]], self._bonds_ohm[[best]], cases.inside_m[[best]])
        return self._move(steps[best], bond, errors)

    def _move(self, step: Floats, bond: Bonds, errors: Floats) -> bool:
        weights, old = self._path.outlier_weights(errors), self._bond
        added_ohm = (bond.lead_ohm + bond.rail_ohm - old.lead_ohm - old.rail_ohm).item()
        settled = (
            np.abs(step / np.sqrt(self._covariance.diagonal())).max() < _SETTLED_SIGMAS
            and abs(added_ohm) < _SETTLED_OHM
            and np.abs(weights - self._weights).max() < _SETTLED_SIGMAS / 4
        )
        self._errors, self.misfit = errors, self._path.misfit(errors)
        self.values, self._bond, self._weights = self._path.moved(self.values, step), bond, weights
        return bool(settled)

    def _by_hypothesis(self, cases: _Hypotheses) -> tuple[Floats, Floats]:
        """Each hypothesis's residuals at the present values, and the direction of its variable."""
        path, sizes = self._path, _BONDS_OHM.size
        is_bond = cases.bond_ohm > 0
        real = is_bond & ~cases.plain
        solved = np.append(0, np.flatnonzero(real))
        bonds = _bonds(cases.kind[solved], cases.bond_ohm[solved], cases.inside_m[solved])
        rows = path.residuals(np.tile(self.values, (solved.size, 1)), bonds)
        by_size = rows[1:].reshape(-1, sizes, path.row_count)
        along = _BOND_SPREAD * np.asarray(np.gradient(by_size, np.log(_BONDS_OHM), axis=1))
        repeats = 2 if cases.plain.any() else 1
        residuals = np.tile(rows[0], (cases.kind.size, 1))
        directions = np.zeros_like(residuals)
        residuals[is_bond] = np.tile(rows[1:], (repeats, 1))
        directions[is_bond] = np.tile(along.reshape(-1, path.row_count), (repeats, 1))
        residuals[cases.plain] += path.shift_to_plain
        freed = cases.freed_sigma > 0
        directions[freed] = path.prior_slopes(cases.freed[freed]) * cases.freed_sigma[freed, None]
        return residuals, directions

    def _sigma_by_rows(self, gain: Floats) -> tuple[float, float]:
        """The random and the lasting sigma of a quantity that takes this much from each row."""
        lasting = self._path.is_lasting
        return float(np.linalg.norm(gain[~lasting])), float(np.linalg.norm(gain[lasting]))

    def _with_witness(self, current: Current) -> Current:
        cases, chances = self._cases, self._chances
        # Sigmas by which each hypothesis is worse than the best, whatever its chance beforehand.
        worse = np.where(cases.plain > self.is_plain, np.inf, self._chi2)
        worse -= worse.min()
        # The amperes cannot see a bond that the head passed before the code began. To doubt that
        # short stretch for every train would leave no pass ok.
        in_view = (cases.kind != _Kind.RAIL) | (cases.inside_m > self._path.unseen_m(self.values))
        usual = (cases.kind <= _Kind.RAIL) & (cases.bond_ohm <= _LARGEST_USUAL_OHM) & in_view
        room = _RULED_OUT_SIGMAS**2 - worse
        open_ = (usual | (worse == 0)) & (room > 0)
        least = self._log_a[open_] - self._sigmas[open_] * np.sqrt(room[open_])
        seen = worse[in_view & (cases.bond_ohm == _WITNESSED_OHM)].min() > _WITNESSED_SIGMAS**2
        current = replace(
            current,
            vouched_a=math.exp(least.min(initial=np.log(current.amperes))),
            witness=Witness.AGREES if seen else Witness.NONE,
            bond=self._free_bond(),
        )
        if chances[cases.kind > _Kind.SOUND].sum() < _DISAGREEING and self.misfit < _WORST_MISFIT:
            return current
        return self._disagreeing(replace(current, witness=Witness.DISAGREES))

    def _free_bond(self) -> Bond | None:
        """The bond that the rows give if it may be of any size or sign, in the sending lead."""
        sound = int(np.argmax(self._cases.plain == self.is_plain))
        size = int(_BONDS_OHM.searchsorted(0.2))
        slope = (self._residuals[sound + 1 + size] - self._residuals[sound]) / _BONDS_OHM[size]
        taken_up = self._gain @ slope
        own = slope - np.linalg.solve(self._covariance, taken_up) @ self._gain
        if own @ slope < 1e-2:
            return None
        gain = own / (own @ slope)
        random, lasting = self._sigma_by_rows(gain)
        return Bond(
            float(-gain @ self._residuals[sound]),
            COVERAGE * math.hypot(random, lasting),
            COVERAGE * random,
            float(taken_up[Variable.CURRENT_A]),
        )

    def _disagreeing(self, current: Current) -> Current:
        cases, chances = self._cases, self._chances
        by_kind = np.bincount(cases.kind.astype(np.intp), chances, len(_Kind))
        places = {
            _Kind.LEAD: BondPlace.SENDING_END,
            _Kind.RAIL: BondPlace.RAILS,
            _Kind.U_BM_SCALE: BondPlace.ENTRY_END,
        }
        likeliest = _Kind(int(by_kind.argmax()))
        named = likeliest in places and by_kind[likeliest] > _NAMED
        current = replace(current, place=places[likeliest] if named else BondPlace.UNKNOWN)
        if not named:
            # With the cause unknown, nothing vouches for the current.
            current = replace(current, vouched_a=0.0)
        weights = chances * (cases.bond_ohm > 0)
        if weights.sum() < 0.5 or current.bond is None:
            return replace(current, bond=None)
        ohm = np.average(self._bonds_ohm, weights=weights)
        spread = math.sqrt(np.average((self._bonds_ohm - ohm) ** 2, weights=weights))
        uncertainty_ohm = max(current.bond.uncertainty_ohm, COVERAGE * spread)
        current = replace(
            current,
            random=math.hypot(current.random, _LOSS_UNCERTAINTY * ohm * current.bond.loss_per_ohm),
            bond=replace(current.bond, ohm=float(ohm), uncertainty_ohm=uncertainty_ohm),
        )
        if current.place is not BondPlace.RAILS:
            return current
        weights *= cases.kind == _Kind.RAIL
        return replace(current, bond_inside_m=float(np.average(cases.inside_m, weights=weights)))


def _bonds(kind: Floats, ohm: Floats, inside_m: Floats) -> Bonds:
    in_rail = kind == _Kind.RAIL
    return Bonds((ohm * ~in_rail)[:, None], (ohm * in_rail)[:, None], inside_m[:, None])


def _hypotheses(path: CodePath, places_m: Floats | None) -> _Hypotheses:
    """The sound line, then bonds by place and size, then wrong scales; then all again if plain."""
    # Kind, ohms, metres inside, chance, freed variable, its sigma.
    rows = [(_Kind.SOUND, 0.0, 0.0, 1.0, 0, 0.0)]
    places = [] if places_m is None else [(_Kind.LEAD, 0.0), *((_Kind.RAIL, m) for m in places_m)]
    for kind, inside_m in places:
        share = 0.5 if kind is _Kind.LEAD else 0.5 / (len(places) - 1)
        # Small bonds are commoner than large ones.
        chances = _BOND_CHANCE * share * _normalised(np.minimum(_BONDS_OHM, 0.5) / _BONDS_OHM)
        rows += [
            (kind, ohm, inside_m, p, 0, 0.0) for ohm, p in zip(_BONDS_OHM, chances, strict=True)
        ]
    if len(path.signals) > 1:
        for signal in path.signals:
            kind = _Kind.U_BM_SCALE if signal is Signal.U_BM else _Kind.SENT_SCALE
            rows += [(kind, 0, 0, _SCALE_CHANCE / 2, GAINS[signal], each) for each in _SCALE_SIGMAS]
    if path.uses_sent and Signal.U_BM in path.signals:
        rows.append((_Kind.SOUND, 0, 0, _WILD_CHANCE, Variable.U_BM_ERROR, _WILD_SIGMA))
    repeats = 2 if path.shift_to_plain.any() else 1
    kind_, ohm, inside, chance, freed, sigma = np.tile(np.array(rows, dtype=float), (repeats, 1)).T
    plain = np.arange(kind_.size) >= len(rows)
    chance = chance * np.where(plain & (not path.looks_plain), _PLAIN_CHANCE, 1)
    return _Hypotheses(kind_, ohm, inside, plain, chance, freed, sigma)


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum())
