"""Finds the simplest hypothesis of a pass that its traces bear out."""

from dataclasses import replace

import numpy as np

from trackwatch.models.passes.approach_fit import SOUND_AXLE_OHM, Fit
from trackwatch.models.passes.approach_guesses import (
    WORST_ENGINE_OHM,
    Guess,
    behind_another,
    first_guesses,
    span_s,
)
from trackwatch.models.passes.approach_model import ApproachModel, Unknown
from trackwatch.models.passes.approach_points import Approach, Points
from trackwatch.models.passes.motion import Motion

# Under the first, no other train is tried; under the second, no other kind of run.
_CLOSE_MISFIT, _SOUND_MISFIT = 0.8, 1.4
# A light engine can pass for a lone shunt of up to this.
_ENGINE_AS_LONE_OHM = 0.025
_WELL_INSIDE_M = -10.0
# A share of the speed at the release, gained or lost over the approach.
_SPEED_CHANGE = 0.3
_VAGUE_M_S2 = 0.15
_WET_OHM_KM, _ODD_LEVEL_SIGMAS = 3.0, 0.8


def fits_of(model: ApproachModel, approach: Approach, code: Points, *, finely: bool) -> list[Fit]:
    """The fits that were tried, likeliest first. An even run is tried before a free one.

    A steady run narrows the current by a little, so it is tried only if asked for `finely`.
    """
    guesses = [guess for guess in first_guesses(model, approach) if guess.places[0].size >= 3]
    if not guesses:
        return []
    start_s, stop_s = span_s(model, guesses[0].places, approach)
    if approach.departure_s is not None and start_s <= approach.peak_s:
        start_s = approach.departure_s
        guesses = [behind_another(guess, start_s) for guess in guesses]
    receiver = approach.points(start_s, stop_s)
    points = receiver, code.where(code.time_s <= receiver.time_s[-1] + 0.5)
    fits: list[Fit] = []
    for free_running in (False, True):
        for guess in guesses:
            fits.append(fit := _fit_from(guess, points, free_running=free_running))
            fits.sort(key=lambda fit: fit.deviance)
            if fit is fits[0] and _is_beyond_doubt(fit):
                break
        if other := _on_plain_track(fits[0]):
            fits = sorted([*fits, other], key=lambda fit: fit.deviance)
        if fits[0].worst_misfit < _SOUND_MISFIT and not _changes_speed(fits[0]):
            break
    for variant in (_held_strictly, _misadjusted, *[_steadied] * finely):
        if other := variant(fits[0]):
            fits = sorted([*fits, other], key=lambda fit: fit.deviance)
    return fits


def _fit_from(guess: Guess, points: tuple[Points, Points], *, free_running: bool) -> Fit:
    # Once the head is in, changes of speed would only serve to mimic the pattern of its axles.
    watched_s = points[0].time_s[points[0].time_s <= guess.places[0][-1]]
    motion = Motion.free(watched_s) if free_running else Motion.even()
    run, unknowns, code = motion.through(*guess.places), guess.unknowns.copy(), points[1]
    # Readings that sum to nothing or less give no better guess of the current.
    if code.volts.sum() > 0:
        ahead_m, is_code = motion.basis(code.time_s) @ run, np.ones(code.time_s.size, bool)
        volts, _ = guess.model.volts(unknowns[None], code.time_s, ahead_m, is_code)
        unknowns[Unknown.CURRENT_A] += np.log(code.volts.sum() / volts.sum())
    fit = Fit(guess.model, motion, points, (unknowns, run))
    if fit.model.lone and fit.unknowns[Unknown.AXLE_OHM] < np.log(_ENGINE_AS_LONE_OHM):
        return fit.again(replace(fit.model, may_be_engine=True), motion)
    return fit


def _held_strictly(fit: Fit) -> Fit | None:
    return fit.strictly() if fit.worst_misfit > _SOUND_MISFIT else None


def _on_plain_track(fit: Fit) -> Fit | None:
    """Only a quiet pass can tell this from a line as it is usually built."""
    if fit.model.plain or fit.misfit(code=False) > _CLOSE_MISFIT or fit.code.hum_v.any():
        return None
    plain = fit.again(replace(fit.model, plain=True), fit.motion)
    # Taking plain track for a real line looks like braking, so a steady run tells the two apart.
    acceleration = plain.acceleration_m_s2()
    if plain.motion.knots_s.size or abs(acceleration.value) > acceleration.uncertainty:
        return plain
    return min(plain, plain.again(plain.model, Motion.steady()), key=lambda each: each.deviance)


def _misadjusted(fit: Fit) -> Fit | None:
    """An odd level may be a wrong tap, not the ballast or the parts; the approach's shape tells."""
    wet = fit.unknowns[Unknown.BALLAST_OHM_KM] < np.log(_WET_OHM_KM)
    if not wet and abs(fit.level_sigmas) < _ODD_LEVEL_SIGMAS:
        return None
    return fit.again(replace(fit.model, misadjusted=True), fit.motion)


def _steadied(fit: Fit) -> Fit | None:
    """Most trains hold their speed, which is worth knowing when a short approach cannot tell."""
    acceleration = fit.acceleration_m_s2()
    vague = max(abs(acceleration.value), _VAGUE_M_S2) < 1.5 * acceleration.uncertainty
    return fit.again(fit.model, Motion.steady()) if vague and fit.run.size == 3 else None


def _is_beyond_doubt(fit: Fit) -> bool:
    """Short of the connection, or when it is very good, a lone shunt looks much like a train.

    A poor shunt far inside looks much like a sound train that stopped short.
    """
    inside = fit.ahead_m(fit.receiver.time_s).min() < _WELL_INSIDE_M
    axle_ohm = np.exp(fit.unknowns[Unknown.AXLE_OHM])
    distinct = WORST_ENGINE_OHM * fit.model.lone < axle_ohm < SOUND_AXLE_OHM
    return bool(inside and distinct and fit.worst_misfit < _CLOSE_MISFIT)


def _changes_speed(fit: Fit) -> bool:
    """Such a train seldom keeps to one acceleration over the whole of its approach."""
    change_m_s = fit.run[2] * np.ptp(fit.receiver.time_s)
    return bool(abs(change_m_s) > _SPEED_CHANGE * abs(fit.run[1]))
