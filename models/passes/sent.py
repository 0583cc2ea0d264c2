"""The code as the sending end gives it out: the heights of its pulses, in volts and amperes."""

from dataclasses import dataclass, replace

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.readings import (
    interval_s,
    is_clipped,
    longest_hole_s,
    median,
    noise,
    present,
    ranked,
)
from trackwatch.models.passes.result import Reason

# A stretch this long holds a whole pulse of any code.
_CYCLE_S = 1.9
_FEWEST_READINGS = 8
_MOST_HEIGHTS = 10
# Shares of a pulse's height: a reading over the first is on its top, and under the second in a gap.
_TOP, _GAP = 0.85, 0.3
# A meter that spends more of its time on the edges, against the tops, does not reach the tops.
_MOST_ON_EDGES = 0.62
_FLAT = 0.02
_SHORTEST_SILENCE_S = 1.5
_FEWEST_TOP_READINGS = 4
_FIRST_PULSE_S = 0.3
_SHORTEST_HOLE_S = 0.12


@dataclass(frozen=True)
class Heights:
    """The height of the pulses, about once a cycle, with the sigma of each as a share of it.

    `stop_s` is when the pulses ceased, if that was seen.
    """

    time_s: Floats
    values: Floats
    shares: Floats
    stop_s: float | None

    def since(self, time_s: float) -> "Heights":
        """The same heights, timed from `time_s`."""
        stop_s = None if self.stop_s is None else self.stop_s - time_s
        return replace(self, time_s=self.time_s - time_s, stop_s=stop_s)

    def until(self, time_s: float) -> "Heights | None":
        """The heights up to `time_s`, or None if there are none."""
        kept = self.time_s <= time_s
        if kept.all() or not kept.any():
            return self if kept.all() else None
        return Heights(self.time_s[kept], self.values[kept], self.shares[kept], None)

    @property
    def first(self) -> float:
        """The height at about the time of the entry, which is when the norm applies."""
        return median(self.values[:3])


def read_heights(whole: Trace, start_s: float, stop_s: float, least: float) -> Heights | Reason:
    """The pulses between two times, or why there are none. `least` is the lowest that counts.

    The tops are found by their level and not by their edges, so a fast meter may be polled slowly.
    """
    trace = present(whole.between(start_s, stop_s))
    step_s = interval_s(trace)
    if trace.values.size < _FEWEST_READINGS:
        if interval_s(whole) * _FEWEST_READINGS > stop_s - start_s > _CYCLE_S:
            return Reason.SLOW_CHANNEL
        return Reason.GAP if stop_s - start_s > _CYCLE_S else Reason.TOO_FEW_PULSES
    if _loses_every_pulse(trace, whole.between(start_s, stop_s)):
        return Reason.CLIPPED
    # A few wild readings must not set the level.
    level = ranked(trace.values, 0.97)
    if level < least or ranked(trace.values, 0.1) > _GAP * level:
        return _why_no_pulses(trace, start_s, level < least)
    lit = trace.time_s[trace.values > _GAP * level]
    sending = trace.between(lit[0], lit[-1] + step_s / 2)
    count = int(np.clip(np.ptp(lit) / max(_CYCLE_S, _FEWEST_READINGS * step_s), 1, _MOST_HEIGHTS))
    stretches = zip(
        np.array_split(sending.time_s, count), np.array_split(sending.values, count), strict=True
    )
    tops, on_edges = [], 0
    for time_s, values in stretches:
        height = ranked(values, 0.9)
        on_top = (values > _TOP * height) & (values < height / _TOP)
        if height > _GAP * level:
            tops.append(Trace(time_s[on_top], values[on_top]))
            on_edges += int(np.sum((values > _GAP * height) & (values <= _TOP * height)))
    if flaw := _flaw(tops, on_edges, trace, level):
        return flaw
    # The first pulse stands alone, since a bond that the head has passed is no longer seen.
    early = int(tops[0].time_s.searchsorted(tops[0].time_s[0] + _FIRST_PULSE_S))
    if _FEWEST_TOP_READINGS <= early <= tops[0].time_s.size - _FEWEST_TOP_READINGS:
        cut_s = tops[0].time_s[early]
        tops[:1] = tops[0].between(-np.inf, cut_s), tops[0].between(cut_s, np.inf)
    ceased = whole.time_s[-1] > min(stop_s, lit[-1] + _SHORTEST_SILENCE_S) + step_s
    return Heights(
        np.array([top.time_s.mean() for top in tops]),
        np.array([ranked(top.values, 0.5) for top in tops]),
        np.hypot([_share_of_median(top.values) for top in tops], _hum(sending, level) / level),
        min(stop_s, float(lit[-1]) + _CYCLE_S / 4) if ceased else None,
    )


def _loses_every_pulse(known: Trace, whole: Trace) -> bool:
    """Whether readings are missing for a while in every cycle, as where the pulses overload.

    A converter gives no reading for a clipped sample. What is left is the gaps and the edges.
    """
    steps_s = np.diff(known.time_s)
    holes = (steps_s > max(_SHORTEST_HOLE_S, 2.5 * interval_s(whole))) & (steps_s < _CYCLE_S)
    holes_s = known.time_s[:-1][holes]
    return holes_s.size >= max(np.ptp(known.time_s) / _CYCLE_S - 1, 2)


def _share_of_median(values: Floats) -> float:
    """The sigma of the median of a few readings, as a share of it."""
    lower, middle, upper = (ranked(values, share) for share in (0.25, 0.5, 0.75))
    return float((upper - lower) / middle / np.sqrt(values.size)) if values.size > 2 else 0.02


def _hum(sending: Trace, level: float) -> float:
    """The sigma of what hum adds to a pulse. The gaps show its size, but not its phase."""
    gaps = sending.values[sending.values < _GAP * level]
    return median(np.abs(gaps)) / np.sqrt(2) if gaps.size else 0.0


def _why_no_pulses(trace: Trace, start_s: float, silent: bool) -> Reason:
    span_s = float(np.ptp(trace.time_s))
    if not silent:
        # A level with no gaps is a meter that averages over them, unless it is too short to tell.
        return Reason.SLOW_CHANNEL if span_s > _CYCLE_S else Reason.TOO_FEW_PULSES
    if span_s < _SHORTEST_SILENCE_S:
        return Reason.TOO_FEW_PULSES
    allowed_s = max(3 * interval_s(trace), 0.2)
    whole = longest_hole_s(trace, start_s, start_s + _SHORTEST_SILENCE_S) <= allowed_s
    return Reason.NO_CODE if whole or span_s > 3 * _CYCLE_S else Reason.GAP


def _flaw(tops: list[Trace], on_edges: int, trace: Trace, level: float) -> Reason | None:
    if sum(top.values.size for top in tops) < _FEWEST_TOP_READINGS:
        return Reason.TOO_FEW_PULSES
    values = np.concatenate([top.values for top in tops])
    shares = np.concatenate([top.values / ranked(top.values, 0.5) for top in tops])
    upper = ranked(shares, 0.8) - 1
    if on_edges > _MOST_ON_EDGES * values.size + 2 or upper > _FLAT + 1.5 * noise(shares):
        return Reason.SLOW_CHANNEL
    gaps = trace.values[trace.values < _GAP * level]
    return Reason.CLIPPED if is_clipped(values, trace.values, noise(gaps)) else None
