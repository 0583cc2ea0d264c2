"""Finds the code pulses in an envelope whose height may change tenfold from cycle to cycle."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.readings import interval_s, median, noise, present, ranked

# Every code has a gap of 0.4 s or more in each cycle, so a tenth of such stretches are quiet.
_QUIET_STRETCH_S = 0.2
_QUIET_SHARE = 0.1
_NOISES_TO_THRESHOLD = 8.0
_NEIGHBOURHOOD_S = 0.12
_SHORTEST_PULSE_S = 0.08
_EDGE_S = 0.025
# An edge is timed only if the readings either side of it are at most this many intervals apart.
_WIDEST_EDGE = 2.5


class Averaging(IntEnum):
    """The power of the signal that a meter averages over its window.

    The window smears an edge evenly in that power, so lengths are true where it is at half.
    """

    AMPLITUDE = 1
    RMS = 2


@dataclass(frozen=True)
class Pulse:
    """An edge is None where it was not seen. `top` holds the readings clear of both edges.

    `with_shoulders` adds the low readings at its ends, which may be a slow meter's or may be true.
    """

    start_s: float | None
    stop_s: float | None
    top: Trace
    with_shoulders: Trace

    @property
    def height(self) -> float:
        return median(self.top.values)


@dataclass(frozen=True)
class PulseTrain:
    """The pulses of an envelope. Anything lower than `threshold` would have been missed."""

    pulses: tuple[Pulse, ...]
    noise: float
    threshold: float
    envelope: Trace


def find_pulses(
    envelope: Trace, averaging: Averaging = Averaging.RMS, least_height: float = 0.0
) -> PulseTrain:
    """`least_height` keeps the last digit of a quiet meter from passing for a code."""
    trace = present(envelope)
    step_s = interval_s(trace)
    if trace.time_s.size < 4:
        return PulseTrain((), 0.0, math.inf, trace)
    floor, quiet_noise = _quiet_level(trace.values, step_s)
    threshold = max(floor + _NOISES_TO_THRESHOLD * quiet_noise, least_height)
    reach = max(round(_NEIGHBOURHOOD_S / step_s), 1)
    nearby = sliding_window_view(np.pad(trace.values, reach), 2 * reach + 1).max(axis=1)
    high = (trace.values > (nearby + floor) / 2) & (nearby > threshold)
    joined = high[1:] & high[:-1] & (np.diff(trace.time_s) <= _WIDEST_EDGE * step_s)
    firsts = np.flatnonzero(high & ~np.append(False, joined))
    lasts = np.flatnonzero(high & ~np.append(joined, False))
    found = (
        _measure(trace, first, last, step_s, averaging)
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)
        if trace.time_s[last] - trace.time_s[first] + step_s >= _SHORTEST_PULSE_S
    )
    pulses = tuple(pulse for pulse in found if pulse and pulse.top.values.mean() > threshold)
    return PulseTrain(pulses, quiet_noise, threshold, trace)


def _quiet_level(values: Floats, step_s: float) -> tuple[float, float]:
    """The mean and the standard deviation of the readings in the long gaps."""
    width = min(max(round(_QUIET_STRETCH_S / step_s), 3), values.size)
    stretches = sliding_window_view(values, width)[:: max(width // 8, 1)]
    means = stretches.mean(axis=1)
    cut = min(ranked(means, _QUIET_SHARE), 3 * abs(means.min()))
    # The quietest stretches understate the noise, so take all that are nearly as quiet.
    quiet = stretches[means <= cut + stretches[means <= cut].std()]
    return float(quiet.mean()), float(quiet.std())


def _measure(
    trace: Trace, first: int, last: int, step_s: float, averaging: Averaging
) -> Pulse | None:
    time_s, values = trace.time_s[first : last + 1], trace.values[first : last + 1]
    clear = (time_s >= time_s[0] + _EDGE_S) & (time_s <= time_s[-1] - _EDGE_S)
    if not clear.any():
        return None
    with_shoulders = Trace(time_s[clear], values[clear])
    top = _without_shoulders(with_shoulders)
    near = max(top.values.size // 4, 1)
    start_s = _edge_s(trace, first, 1, float(top.values[:near].mean()), step_s, averaging)
    stop_s = _edge_s(trace, last, -1, float(top.values[-near:].mean()), step_s, averaging)
    return Pulse(start_s, stop_s, top, with_shoulders)


def _without_shoulders(top: Trace) -> Trace:
    """Drop the end readings that a meter with a long window took while still on an edge."""
    values, third = top.values, top.values.size // 3
    if third < 2:
        return top
    middle, at = values[third:-third], np.arange(values.size) - (values.size - 1) / 2
    slope = middle @ at[third:-third] / np.sum(at[third:-third] ** 2)
    # The line through the middle is less sure toward the ends.
    allowed = 0.015 * middle.mean() + 4 * noise(values) * (1 + np.abs(at) / third**1.5)
    level = values > middle.mean() + slope * at - allowed
    level[third:-third] = True
    first, stop = int(np.argmax(level)), values.size - int(np.argmax(level[::-1]))
    return Trace(top.time_s[first:stop], values[first:stop])


def _edge_s(
    trace: Trace, outermost: int, inward: int, height: float, step_s: float, averaging: Averaging
) -> float | None:
    """When the envelope crossed half of `height`, in the power that the meter averages."""
    time_s, values = trace.time_s, trace.values
    half = height * 0.5 ** (1 / averaging)
    inner = outermost
    while values[inner] < half:
        inner += inward
    outer = inner - inward
    if not 0 <= outer < values.size or abs(time_s[inner] - time_s[outer]) > _WIDEST_EDGE * step_s:
        return None
    powers = np.abs(values[[outer, inner]]) ** averaging
    return float(np.interp(half**averaging, powers, time_s[[outer, inner]]))
