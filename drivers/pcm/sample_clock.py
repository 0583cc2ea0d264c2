"""Times samples by their count, and keeps that count tied to the monotonic clock.

No sample arrives before it was taken, so the least delay in each window of time shows where the
count began, whatever the network or a busy computer does to the rest.

Time is slewed by up to 0.2 %, and set anew if it is over 0.25 s out for 3 s. A rate that is wrong
by under 5 % is noticed only after some seconds or minutes of readings.
"""

import math

_WINDOW_S = 1.0
# Two windows in a row must agree this well before any sample is trusted.
_AGREEMENT_S = 0.05
# The most by which the ADC's crystal can be followed, and the share of an error mended at once.
_FASTEST_SLEW, _GAIN = 0.002, 0.2
_WORST_SLIP_S = 0.25
# A busy computer is late too, but it catches up.
_LATE_WINDOWS = 3
# After this long in step, earlier slips no longer lengthen the trial.
_STEADY_S = 600.0
_LONGEST_WINDOW_S = 16.0


class SampleClock:
    """`origin_s` is the time of the first sample, and None while that is not known.

    `pace` is how many seconds of samples came in a second, if the last try to lock failed.
    """

    def __init__(self) -> None:
        self._trial_s = _WINDOW_S
        self.restart()

    def restart(self) -> None:
        """Forget the origin, because the count of samples has broken off."""
        self.origin_s: float | None = None
        self.pace: float | None = None
        self._opened_s: float | None = None
        self._least_s = math.inf
        self._before_s: float | None = None
        self._locked_s = 0.0
        self._late_windows = 0

    def observe(self, counted_s: float, now_s: float) -> None:
        """Note that `counted_s` of samples have arrived by `now_s`."""
        if self._opened_s is None:
            self._opened_s = now_s
        self._least_s = min(self._least_s, now_s - counted_s)
        length_s = now_s - self._opened_s
        if self.origin_s is not None and self._least_s < self.origin_s - _WORST_SLIP_S:
            self._slipped()
        elif length_s >= (self._trial_s if self.origin_s is None else _WINDOW_S):
            least_s, self._least_s, self._opened_s = self._least_s, math.inf, now_s
            if self.origin_s is None:
                self._try_to_lock(least_s, length_s, now_s)
            else:
                self._follow(self.origin_s, least_s, now_s)

    def _try_to_lock(self, least_s: float, length_s: float, now_s: float) -> None:
        before_s, self._before_s = self._before_s, least_s
        if before_s is None:
            return
        if abs(least_s - before_s) <= _AGREEMENT_S + _FASTEST_SLEW * length_s / 2:
            self.origin_s, self.pace, self._locked_s = min(least_s, before_s), None, now_s
        else:
            self.pace = max(1 - (least_s - before_s) / length_s, 0)

    def _follow(self, origin_s: float, least_s: float, now_s: float) -> None:
        error_s, most_s = least_s - origin_s, _FASTEST_SLEW * _WINDOW_S
        self.origin_s = origin_s + min(max(_GAIN * error_s, -most_s), most_s)
        self._late_windows = self._late_windows + 1 if error_s > _WORST_SLIP_S else 0
        if self._late_windows >= _LATE_WINDOWS:
            self._slipped()
        elif now_s - self._locked_s > _STEADY_S:
            self._trial_s = _WINDOW_S

    def _slipped(self) -> None:
        """Samples were lost, or the rate is a little wrong, which a longer trial will show."""
        self._trial_s = min(2 * self._trial_s, _LONGEST_WINDOW_S)
        self.restart()
