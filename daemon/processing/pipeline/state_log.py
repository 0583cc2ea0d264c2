"""Gathers the changes of occupancy and coding into spans that can be stored."""

import math

import numpy as np

from trackwatch.daemon.common.records import STATE_CHANGE, StateSpan
from trackwatch.models.watch.watch import Step

# A daemon that is killed loses the changes of at most this long, which then read as unknown.
_SPAN_S = 10


class StateLog:
    """`state` and `coded` are each circuit's at the end of the last step."""

    def __init__(self, circuits: tuple[str, ...]) -> None:
        self._circuits = circuits
        self.state, self.coded = np.zeros((2, len(circuits)), np.uint8)
        self._start_s = self._stop_s = -math.inf
        self._begin(self._start_s)

    def add(self, step: Step) -> list[StateSpan]:
        """The spans that this step completes."""
        start_s, stop_s = float(step.seconds.start_s[0]), float(step.seconds.start_s[-1] + 1)
        spans = self._cut(start_s) if start_s != self._stop_s else []
        changes = [(c.time_s, c.circuit, "state", int(c.state)) for c in step.changes]
        changes += [(c.time_s, c.circuit, "coded", int(c.coded)) for c in step.coding_changes]
        for time_s, circuit, field, value in sorted(changes, key=lambda change: change[0]):
            (self.state if field == "state" else self.coded)[circuit] = value
            self._changes.append((time_s, circuit, self.state[circuit], self.coded[circuit]))
        self._stop_s = stop_s
        if stop_s // _SPAN_S > self._start_s // _SPAN_S:
            spans += self._cut(stop_s)
        return spans

    def finish(self) -> list[StateSpan]:
        """What was left when the readings ended. Nothing is known from then on."""
        self.state[:] = self.coded[:] = 0
        return self._cut(-math.inf)

    def _cut(self, next_start_s: float) -> list[StateSpan]:
        changes = np.array(self._changes, STATE_CHANGE)
        span = StateSpan(self._circuits, self._start_s, self._stop_s, *self._at_start, changes)
        self._begin(next_start_s)
        is_known = changes.size or span.state.any() or span.coded.any()
        return [span] if is_known and span.stop_s > span.start_s else []

    def _begin(self, start_s: float) -> None:
        self._start_s = self._stop_s = start_s
        self._at_start = self.state.copy(), self.coded.copy()
        self._changes: list[tuple[float, int, int, int]] = []
