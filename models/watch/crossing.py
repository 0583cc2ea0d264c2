"""How fast a receiver's level went through its band, from free to occupied or back."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Circuit
from trackwatch.models.passes.entry import Trace

# With readings farther apart than this, nothing is known of the way between them.
_LONGEST_GAP_S = 15.0
# Up to the first, a circuit is closely watched. A reading may fall on the step itself, which
# splits it in two; with polls slower than the second, a train could look like that.
_CLOSE_POLL_S, _SPLIT_POLL_S = 1.5, 2.5
# Within this time no train comes from out of reach, where the level is whole, to the circuit.
_NO_TRAIN_GAP_S, _WHOLE = 6.0, 0.95
# A step is this share of the range of the readings that lie within so many seconds or polls.
_STEP_SHARE, _AROUND = 0.85, 4
_INSTANT_S = 0.2
# Within this time either side a crawling train crosses the whole band, and a flash flood does not.
_CRAWL_S = 15.0


class Pace(StrEnum):
    """On jointless track no train is `SHARP`, and only the very fastest are `SUDDEN`."""

    SHARP = "sharp"
    SUDDEN = "sudden"
    BETWEEN_POLLS = "between_polls"
    GRADUAL = "gradual"
    SLOW = "slow"
    UNSEEN = "unseen"


@dataclass(frozen=True)
class Crossing:
    """`high_v` and `low_v` are the levels on its two sides, and `gap_s` the time between them."""

    pace: Pace = Pace.UNSEEN
    high_v: float = np.nan
    low_v: float = np.nan
    gap_s: float = 0.0

    @property
    def is_step(self) -> bool:
        return self.pace in (Pace.SHARP, Pace.SUDDEN, Pace.BETWEEN_POLLS)


def measure_crossing(receiver: Trace, at_s: float, circuit: Circuit, *, falls: bool) -> Crossing:
    """`at_s` is the time of the first reading on the new side. A rise is a fall run backwards."""
    time_s, volts = _fresh_readings(receiver, at_s)
    first_low = int(time_s.searchsorted(at_s))
    if not falls:
        time_s, volts, first_low = -time_s[::-1], volts[::-1], len(volts) - first_low
    if not 0 < first_low < len(volts):
        return Crossing()
    high_s, low_s = time_s[first_low - 1 : first_low + 1].tolist()
    if (gap_s := low_s - high_s) > _LONGEST_GAP_S:
        return Crossing()

    def sides_v(before_s: float, after_s: float) -> tuple[float, float]:
        first, last = time_s.searchsorted([high_s - before_s, low_s + after_s + 1e-3])
        return float(volts[first:first_low].max()), float(volts[first_low:last].min())

    def fall_v(before_s: float, after_s: float) -> float:
        return float(np.subtract(*sides_v(before_s, after_s)))

    # An RMS meter spreads a step over its window, which a lagging reading passes late.
    instant_s, poll_s = max(_INSTANT_S, circuit.receiver_window_s or 0), 1.1 * max(gap_s, 1)
    band_v = circuit.receiver.pickup_v - circuit.receiver.release_v
    range_v = max(fall_v(_AROUND * poll_s, _AROUND * poll_s), band_v)
    at_once = fall_v(instant_s, instant_s) / range_v
    split = max(fall_v(poll_s, instant_s), fall_v(instant_s, poll_s)) / range_v
    if at_once >= _STEP_SHARE and gap_s <= _CLOSE_POLL_S:
        pace = Pace.SHARP
    elif (split >= _STEP_SHARE and gap_s <= _CLOSE_POLL_S) or (
        at_once >= _WHOLE and gap_s <= _NO_TRAIN_GAP_S
    ):
        pace = Pace.SUDDEN
    elif max(at_once, split * (gap_s <= _SPLIT_POLL_S)) >= _STEP_SHARE:
        pace = Pace.BETWEEN_POLLS
    else:
        around_v = np.interp(low_s + np.arange(-_CRAWL_S, _CRAWL_S + 1), time_s, volts)
        pace = Pace.GRADUAL if np.ptp(around_v) > band_v else Pace.SLOW
    return Crossing(pace, *sides_v(poll_s, poll_s), gap_s)


def _fresh_readings(receiver: Trace, at_s: float) -> tuple[Floats, Floats]:
    """Leave out holes, and the repeats of a slow meter, which would make steps of an approach."""
    known = ~np.isnan(receiver.values)
    time_s, volts = receiver.time_s[known], receiver.values[known]
    changed = np.diff(volts, prepend=np.nan) != 0
    at = np.flatnonzero(changed)
    nearest = np.sort(at[np.abs(time_s[at] - at_s).argsort()[:3]])
    apart = np.diff(nearest)
    is_slow = len(apart) == 2 and nearest[0] > 0 and 1 < apart.min() > apart.max() / 1.5
    return (time_s[changed], volts[changed]) if is_slow else (time_s, volts)
