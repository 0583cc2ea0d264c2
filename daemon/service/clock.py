"""Relates the monotonic clock, which times the polls, to the wall clock, which may step."""

import logging
import time
from collections.abc import Callable

from trackwatch.daemon.common.values.times import EARLIEST_SANE_S
from trackwatch.daemon.store.alarm_records import Moment
from trackwatch.models.diagnosis.finding import Finding, Kind

log = logging.getLogger(__name__)

# Slewing by NTP moves both clocks alike, so only a step can part them by this much.
_STEP_S = 1.0
_TRUSTED_AGAIN_S = 3600.0


class PostClock:
    def __init__(self, wall_s: Callable[[], float] = time.time) -> None:
        self._wall_s = wall_s
        self.offset_s = self._measure_offset_s()
        self._unreported_step_s: float | None = None
        self._steady_since_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() + self.offset_s

    def moment(self) -> Moment:
        return Moment(self.now_s(), time.monotonic())

    def expect_after(self, last_record_s: float | None) -> None:
        """A clock that starts before the last record, or in 1970, stepped while nobody looked."""
        step_s = self.now_s() - max(last_record_s or 0, EARLIEST_SANE_S)
        if step_s < -_STEP_S:
            self._note_step(step_s)

    def follow_step(self) -> bool:
        """If the wall clock has stepped, take its new time and say so."""
        # Being descheduled between the two readings looks like a step, but not twice running.
        for _ in range(2):
            step_s = self._measure_offset_s() - self.offset_s
            if abs(step_s) < _STEP_S:
                return False
        self.offset_s += step_s
        self._note_step(step_s)
        return True

    def findings(self) -> list[Finding]:
        now_s = self.now_s()
        if (step_s := self._unreported_step_s) is not None:
            self._unreported_step_s = None
            return [Finding(Kind.CLOCK_STEP, now_s, True, evidence={"step_s": step_s})]
        is_steady = time.monotonic() - self._steady_since_s > _TRUSTED_AGAIN_S
        is_trusted = is_steady and now_s > EARLIEST_SANE_S
        return [Finding(Kind.CLOCK_STEP, now_s, False)] if is_trusted else []

    def _note_step(self, step_s: float) -> None:
        log.warning("The clock has stepped by %+.1f s", step_s)
        self._unreported_step_s, self._steady_since_s = step_s, time.monotonic()

    def _measure_offset_s(self) -> float:
        return self._wall_s() - time.monotonic()
