"""What the readings of one channel are good for: their pace, their holes, noise and ceiling."""

import math

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.entry import Trace

# The median of |x| for a standard normal x.
_MEDIAN_DEVIATION = 0.6745


def present(trace: Trace) -> Trace:
    """Without the missing readings, and without any that repeat or precede an earlier time."""
    known = np.isfinite(trace.values)
    time_s, values = trace.time_s[known], trace.values[known]
    onward = np.diff(np.maximum.accumulate(time_s), prepend=-np.inf) > 0
    return Trace(time_s[onward], values[onward])


def ranked(values: Floats, share: float) -> float:
    """The reading that this share of them is under. NumPy's quantile takes many times as long."""
    return float(np.sort(values)[round(share * (values.size - 1))])


def median(values: Floats) -> float:
    """As NumPy's, in a tenth of its time for the few readings of a pulse."""
    ordered = np.sort(values)
    return float(ordered[ordered.size // 2] + ordered[(ordered.size - 1) // 2]) / 2


def interval_s(trace: Trace) -> float:
    """The usual time between readings; infinite if there are too few to tell."""
    return median(trace.time_s[1:] - trace.time_s[:-1]) if trace.time_s.size > 1 else math.inf


def update_interval_s(trace: Trace) -> float:
    """The time between new values, since a slow meter repeats itself, evenly, to a fast poll."""
    polled_s = interval_s(trace)
    held_s = np.diff(trace.time_s[1:][np.diff(trace.values) != 0])
    if held_s.size < 3:
        return polled_s
    shorter_s, usual_s, longer_s = np.quantile(held_s, [0.25, 0.5, 0.75])
    return float(usual_s) if longer_s - shorter_s < 1.5 * polled_s else polled_s


def longest_hole_s(trace: Trace, start_s: float, stop_s: float) -> float:
    """The longest time between `start_s` and `stop_s` with no reading."""
    inside_s = trace.between(start_s, stop_s).time_s
    return float(np.diff(inside_s, prepend=start_s, append=stop_s).max())


def noise(values: Floats) -> float:
    """The standard deviation of readings about a smooth curve, from their second differences."""
    if values.size < 3:
        return 0.0
    return median(np.abs(values[2:] - 2 * values[1:-1] + values[:-2])) / (
        _MEDIAN_DEVIATION * math.sqrt(6)
    )


def is_clipped(part: Floats, whole: Floats, noise_v: float) -> bool:
    """Whether `part` sticks to the channel's greatest reading more closely than noise allows."""
    levels = np.unique(whole)
    if levels.size < 2 or noise_v < np.diff(levels).min():
        return False
    return bool(np.count_nonzero(part == levels[-1]) >= max(3, 0.8 * part.size))
