"""Rough first readings of a pass, for its fits to start from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.approach_model import ApproachModel, Unknown
from trackwatch.models.passes.approach_points import Approach, Points
from trackwatch.models.passes.motion import Motion

# The stretch of the run that is fitted. Nothing is learnt before it or after it.
_FARTHEST_M, _DEEPEST_M, _DEEPEST_SHARE = 450.0, 150.0, 0.6
_TOO_FAST_TO_STOP_M_S = 8.0
_TABLE_M = np.concatenate([np.linspace(-_DEEPEST_M, -5, 20), np.geomspace(1, 600, 40) - 1])
_BALLASTS_OHM_KM = np.geomspace(0.3, 30, 12)
_AXLES_OHM = np.geomspace(0.001, 30, 24)
# No single shunt is better than this, and no sound train is worse than the second, as one shunt.
_BEST_LONE_OHM, _WORST_TRAIN_OHM = 0.012, 0.05
# The same for a light engine.
_BEST_ENGINE_OHM, WORST_ENGINE_OHM = 0.002, 0.03


@dataclass(frozen=True)
class Guess:
    """A start for a fit. `places` are the times, positions and their sigmas that it implies."""

    model: ApproachModel
    unknowns: Floats
    places: tuple[Floats, Floats, Floats]


def first_guesses(model: ApproachModel, approach: Approach) -> Iterator[Guess]:
    """The lowest level may be the shunt's own, or that of a train that stopped short."""
    unknowns = _free_track(model, approach)
    levels_v = np.array([approach.least_v, np.median(approach.smooth_v[-10:])])
    lone_ohm, last_ohm = _axle_ohm(replace(model, lone=True), unknowns, levels_v, 0.0)
    falling = approach.points(approach.peak_s, np.inf)

    def guess(axle_ohm: float, train_m: float | None) -> Guess:
        started, kind = unknowns.copy(), replace(model, lone=train_m is None)
        started[Unknown.AXLE_OHM], started[Unknown.TRAIN_M] = np.log([axle_ohm, train_m or 1])
        return Guess(kind, started, _places(kind, started, falling))

    if lone_ohm > _BEST_LONE_OHM:
        yield guess(lone_ohm, None)
    if _BEST_ENGINE_OHM < last_ohm < WORST_ENGINE_OHM:
        yield guess(5 * last_ohm, 16)
    yield guess(0.06, 120)
    if lone_ohm > _WORST_TRAIN_OHM:
        yield guess(_axle_ohm(model, unknowns, levels_v, -100.0)[0], 120)
        yield guess(0.04, None)


def _free_track(model: ApproachModel, approach: Approach) -> Floats:
    """Unknowns that give the free level, by ballast as far as it can."""
    unknowns, _ = model.priors()
    ballasts = np.log(_BALLASTS_OHM_KM)
    _, levels_v = _sweep(model, unknowns, Unknown.BALLAST_OHM_KM, ballasts, 0.0)
    usual_v = float(np.interp(unknowns[Unknown.BALLAST_OHM_KM], ballasts, levels_v))
    free_v = approach.free_v or float(np.clip(usual_v, approach.peak_v, 1.5 * approach.peak_v))
    unknowns[Unknown.BALLAST_OHM_KM] = np.interp(free_v, levels_v, ballasts)
    unknowns[Unknown.FREE_V] = np.log(free_v)
    return unknowns


def _axle_ohm(model: ApproachModel, unknowns: Floats, levels_v: Floats, ahead_m: float) -> Floats:
    axles = np.log(_AXLES_OHM)
    volts, _ = _sweep(model, unknowns, Unknown.AXLE_OHM, axles, ahead_m)
    return np.asarray(np.exp(np.interp(np.log(np.maximum(levels_v, 1e-9)), np.log(volts), axles)))


def _sweep(
    model: ApproachModel, unknowns: Floats, swept: Unknown, values: Floats, ahead_m: float
) -> tuple[Floats, Floats]:
    cases = np.tile(unknowns, (values.size, 1))
    cases[:, swept] = values
    alone = replace(model, departing=False)
    volts, design_v = alone.volts(cases, np.zeros(1), np.array([ahead_m]), np.array([False]))
    return volts[:, 0], design_v


def behind_another(guess: Guess, departure_s: float) -> Guess:
    """The earlier train is first taken to be as fast as this one."""
    speed_m_s = max(abs(Motion.even().through(*guess.places)[1]), 5)
    unknowns = guess.unknowns.copy()
    unknowns[Unknown.DEPARTED_M_S] = np.log(speed_m_s)
    unknowns[Unknown.DEPARTED_M] = np.log(50 - departure_s * speed_m_s)
    return Guess(replace(guess.model, departing=True), unknowns, guess.places)


def _places(
    model: ApproachModel, unknowns: Floats, points: Points
) -> tuple[Floats, Floats, Floats]:
    """Read positions off the receiver, wherever its level tells them."""
    receiver = np.zeros(_TABLE_M.size, bool)
    volts, _ = model.volts(unknowns[None], 0 * _TABLE_M, _TABLE_M, receiver)
    free_v = np.exp(unknowns[Unknown.FREE_V])
    lowest = int(np.argmin(volts[0, : np.searchsorted(_TABLE_M, 0) + 1]))
    if model.lone:
        lowest = int(np.searchsorted(_TABLE_M, 0))
    table_v = np.maximum.accumulate(volts[0, lowest:])
    # A shunt's residual level may halve along the circuit, so what is near it is left out.
    least_v = max(1.15 * table_v[0] + 0.02 * free_v, min(2.5 * table_v[0], 0.15 * free_v))
    most_v = 0.9 * min(free_v, table_v[-1])
    told = points.where((points.volts > least_v) & (points.volts < most_v))
    ahead_m = np.interp(told.volts, table_v, _TABLE_M[lowest:])
    arrival_s = points.time_s[points.volts <= least_v].min(initial=np.inf)
    kept = slice(_count_before_running_in(told.time_s, ahead_m, arrival_s))
    return told.time_s[kept], ahead_m[kept], 0.5 + (ahead_m[kept] / 60) ** 2


def _count_before_running_in(time_s: Floats, ahead_m: Floats, arrival_s: float) -> int:
    """A train that arrives fast cannot back away, so a later rise is it leaving by the far end."""
    count = int(time_s.searchsorted(arrival_s))
    if count < 5:
        return time_s.size
    speed_m_s = (ahead_m[count - 5] - ahead_m[count - 1]) / (time_s[count - 1] - time_s[count - 5])
    return count if speed_m_s > _TOO_FAST_TO_STOP_M_S else time_s.size


def span_s(
    model: ApproachModel, places: tuple[Floats, Floats, Floats], approach: Approach
) -> tuple[float, float]:
    """When the head was within the fitted stretch, going by its speeds as it came and went."""
    time_s, ahead_m, _ = places
    third = max(time_s.size // 3, 2)

    def reaching_s(target_m: float, end: int, other: int) -> float:
        speed_m_s = (ahead_m[other] - ahead_m[end]) / (time_s[end] - time_s[other])
        return float(time_s[end] + (ahead_m[end] - target_m) / max(speed_m_s, 0.1))

    deepest_m = min(_DEEPEST_M, _DEEPEST_SHARE * model.setup.circuit.length_m)
    start_s = min(reaching_s(_FARTHEST_M, 0, third), time_s[0])
    stop_s = max(reaching_s(-deepest_m, -1, -third - 1), time_s[-1] + 0.5, 0.5)
    return max(start_s, approach.readings.time_s[0]), stop_s
