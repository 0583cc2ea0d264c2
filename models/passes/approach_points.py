"""Reduces an entry to the hundred or so points that its approach is fitted to.

Times here are seconds after the release, on the clock of the code's meters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trackwatch.models.arrays import Flags, Floats, Indices
from trackwatch.models.passes.arriving import ArrivingCode
from trackwatch.models.passes.entry import Entry, Trace
from trackwatch.models.passes.readings import interval_s, noise, present
from trackwatch.models.setup import CircuitSetup, Signal

_RECEIVER_POINTS = 52
_MOST_CODE_POINTS = 40
# A pulse's top is cut into points of about this length, so that rolling contact shows in them.
_CODE_POINT_S = 0.1
# A meter of the code averages over two waves of 50 Hz, and so lags by half of that.
_CODE_LAG_S = 0.02
# No model of a real track is better than this, however many readings are averaged.
_RECEIVER_FLOOR, _CODE_FLOOR = 0.0015, 0.003
_SMOOTHING_S = 0.2
# A lone reading this share of the highest level away from both its neighbours is wrong.
_SPIKE = 0.04
# A climb to the peak of more than this share is an earlier train leaving.
_DEPARTURE_RISE = 0.08
# A level that rises, or falls by less than this share in a second, has no train near.
_STEADY_PER_S = 0.0007
# On wet ballast a train some hundred metres off lifts the level, by up to this share.
_LIFT = 0.035
# Even at 250 km/h the receiver takes longer than this over the middle half of its fall.
_QUICKEST_FALL_S = 0.25


@dataclass(frozen=True)
class Points:
    """Means of runs of readings, each with its standard deviation, its length and its hum."""

    time_s: Floats
    volts: Floats
    sigma_v: Floats
    span_s: Floats
    hum_v: Floats

    @classmethod
    def joined(cls, some: Sequence["Points"]) -> "Points":
        return cls(*np.hstack([list(vars(each).values()) for each in some]))

    def where(self, chosen: Flags) -> "Points":
        return Points(*(column[chosen] for column in vars(self).values()))


NO_POINTS = Points(*np.empty((5, 0)))


@dataclass(frozen=True)
class Approach:
    """The receiver's readings since it was last low. `free_v` is None if it was never seen free.

    `departure_s` is when an earlier train that was still leaving let it pass half of its peak.
    """

    readings: Trace
    smooth_v: Floats
    peak_s: float
    peak_v: float
    free_v: float | None
    generator_v: float | None
    departure_s: float | None

    @property
    def least_v(self) -> float:
        return float(self.smooth_v[self.readings.time_s >= self.peak_s].min())

    def points(self, start_s: float, stop_s: float) -> Points:
        """Closest together where the level changes fastest."""
        span = slice(*self.readings.time_s.searchsorted([start_s, stop_s]))
        time_s, volts = self.readings.time_s[span], self.readings.values[span]
        level = np.sqrt(np.abs(self.smooth_v[span]) + 0.02 * self.peak_v)
        coarse = np.unique(np.linspace(0, time_s.size - 1, 100).astype(np.intp))
        travel = np.cumsum(np.abs(np.diff(level[coarse], prepend=level[0])))
        progress = np.interp(time_s, time_s[coarse], 0.6 * travel / max(travel[-1], 1e-9))
        progress += np.linspace(0, 0.4, time_s.size, endpoint=False)
        firsts = np.flatnonzero(np.diff(np.floor(progress * _RECEIVER_POINTS), prepend=-1))
        third = max(volts.size // 3, 3)
        parts = sorted((volts[:third], volts[-third:]), key=np.mean)
        levels_v, noises_v = [part.mean() for part in parts], [noise(part) for part in parts]
        noise_v = np.interp(volts, levels_v, noises_v)
        points = _means(time_s, volts, firsts, noise_v, interval_s(self.readings))
        # Noise about zero is folded over by the meter, so no mean of it says how low the level is.
        folded_v = 2 * noises_v[0] * (points.volts < 4 * noises_v[0])
        floor_v = _RECEIVER_FLOOR * (points.volts + 0.2 * self.peak_v)
        return _no_better_than(points, floor_v + folded_v)


def receiver_lag_s(setup: CircuitSetup) -> float:
    """How much later than the code's meters the receiver's meter shows a change."""
    window_s = setup.circuit.receiver_window_s
    return max(window_s / 2 - _CODE_LAG_S, 0) if window_s else 0.0


def approach_of(entry: Entry, lag_s: float) -> Approach | None:
    """None where the receiver did not trace an approach: it stepped, or was hardly read."""
    receiver = present(entry.traces[Signal.U_RECEIVER])
    time_s, volts = receiver.time_s - entry.release_s, np.maximum(receiver.values, 0)
    release = int(time_s.searchsorted(0))
    if release < 4 or time_s.size - release < 2:
        return None
    time_s, volts = time_s - lag_s, _without_spikes(volts)
    smooth_v = _smoothed(volts, round(_SMOOTHING_S / interval_s(receiver) / 2))
    # Back from the release, stop where the level has climbed and then halved: another train.
    back_v = smooth_v[:release][::-1]
    halved = back_v < 0.5 * np.maximum.accumulate(back_v)
    first = release - int(np.argmax(halved)) if halved.any() else 0
    peak = first + int(np.argmax(smooth_v[first:release]))
    peak_v = float(smooth_v[peak])
    if not _falls_gradually(time_s[peak:], volts[peak:], peak_v):
        return None
    departing = smooth_v[first : peak + 1].min() < (1 - _DEPARTURE_RISE) * peak_v
    before = Trace(time_s[first:release], smooth_v[first:release])
    return Approach(
        readings=Trace(time_s[first:], volts[first:]),
        smooth_v=smooth_v[first:],
        peak_s=float(time_s[peak]),
        peak_v=peak_v,
        free_v=_free_v(entry.free_v, before, departing=bool(departing)),
        generator_v=generator_level_v(entry),
        departure_s=float(time_s[first]) if departing else None,
    )


def code_points(code: ArrivingCode, release_s: float) -> Points:
    """A few points from each pulse's top, since its slope tells where a fast train is."""
    tops = code.early + code.tops
    step_s = interval_s(code.pulses.envelope)
    total_s = sum(top.values.size for top in tops) * step_s
    each = max(_CODE_POINT_S, total_s / _MOST_CODE_POINTS) / step_s
    counts = [
        part.size
        for top in tops
        for part in np.array_split(
            top.values, min(round(top.values.size / each) or 1, top.values.size)
        )
    ]
    time_s = np.concatenate([top.time_s for top in tops])
    volts = np.concatenate([top.values for top in tops])
    tall = [top.values for top in tops if top.values.mean() > 0.3 * volts.max()]
    share = float(np.mean([noise(values) / values.mean() for values in tall] or [0]))
    # Noise about zero is folded over by the meter, which hides two fifths of it.
    noise_v = np.hypot(code.pulses.noise / 0.6, share * volts)
    points = _means(time_s - release_s, volts, np.cumsum([0, *counts[:-1]]), noise_v, step_s)
    hum_v = np.interp(points.time_s + release_s, code.hum.time_s, code.hum.values)
    # The floor that noise alone makes is not hum.
    hum_v = np.sqrt(np.maximum(hum_v**2 - (2 * code.pulses.noise) ** 2, 0))
    return _no_better_than(replace(points, hum_v=hum_v), _CODE_FLOOR * points.volts)


def _means(
    time_s: Floats, volts: Floats, firsts: Indices, noise_v: Floats, step_s: float
) -> Points:
    counts = np.diff(firsts, append=volts.size)
    mean_s, mean_v, sigma_v = np.add.reduceat([time_s, volts, noise_v], firsts, axis=1) / counts
    return Points(mean_s, mean_v, sigma_v / np.sqrt(counts), counts * step_s, 0 * mean_v)


def _no_better_than(points: Points, floor_v: Floats) -> Points:
    return replace(points, sigma_v=np.hypot(points.sigma_v, floor_v))


def _without_spikes(volts: Floats) -> Floats:
    padded = np.pad(volts, 1, mode="reflect")
    before, after = padded[:-2], padded[2:]
    between = np.clip(volts, np.minimum(before, after), np.maximum(before, after))
    return np.where(np.abs(volts - between) > _SPIKE * between.max(), between, volts)


def _smoothed(volts: Floats, reach: int) -> Floats:
    width = 2 * reach + 1
    return np.convolve(np.pad(volts, reach, mode="edge"), np.full(width, 1 / width), "valid")


def _falls_gradually(time_s: Floats, volts: Floats, peak_v: float) -> bool:
    fall_v = peak_v - volts.min()
    if not fall_v > 0.15 * peak_v > 0:
        return False
    fallen = (peak_v - volts) / fall_v
    midway_s = time_s[(fallen > 0.25) & (fallen < 0.75)]
    return bool(midway_s.size >= 3 and np.ptp(midway_s) >= _QUICKEST_FALL_S)


def generator_level_v(entry: Entry) -> float | None:
    generator = entry.traces.get(Signal.U_GENERATOR)
    if generator is None:
        return None
    volts = generator.between(entry.release_s - 10, entry.release_s + 10).values
    return float(np.median(volts[volts > 0])) if (volts > 0).any() else None


def _free_v(recent_v: float | None, before: Trace, *, departing: bool) -> float | None:
    """The recent high level may be that of a train already near, if readings have just begun."""
    tenth = before.values.size // 10 + 1
    first_v, next_v = np.median(before.values[:tenth]), np.median(before.values[tenth : 2 * tenth])
    span_s, peak_v = np.ptp(before.time_s), before.values.max()
    fall_per_s = (first_v - next_v) / (peak_v * span_s / 10)
    if not departing and fall_per_s < _STEADY_PER_S:
        return float(max(first_v, peak_v / (1 + _LIFT)))
    if recent_v is not None and (departing or span_s > 60 or recent_v > 1.03 * peak_v):
        return recent_v
    return None
