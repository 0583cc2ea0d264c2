"""The simulated post's time, and the preparing of its signals ahead of that time."""

import asyncio
import math
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_AWAY_S = 1.5
# Beyond this many, the short visits are those of a slow poller, for whom time must move.
_MOST_VISITS = 3


class PostClock:
    """Starts from `start_s` at the first request, so that nobody misses the first train.

    It starts again after a visit shorter than `visit_s`, such as that of `probe`.
    """

    def __init__(self, start_s: float = 0.0, visit_s: float = 1.0) -> None:
        self.start_s, self._visit_s = start_s, visit_s
        self._started_s = self._asked_s = -math.inf
        self._starts = 0

    def request_s(self, now_s: float) -> float:
        """The post's time of a request that comes at the monotonic `now_s`."""
        was_short = self._asked_s < self._started_s + self._visit_s
        has_left = was_short and now_s > self._asked_s + _AWAY_S
        if not self._starts or (has_left and self._starts <= _MOST_VISITS):
            self._started_s, self._starts = now_s, self._starts + 1
        self._asked_s = now_s
        return self.start_s + now_s - self._started_s


class Lookahead(Generic[T]):
    """Numbered segments of a signal. While one is in use, a thread makes the next."""

    def __init__(self, make: Callable[[int], T]) -> None:
        self._make = make
        self._segments: dict[int, asyncio.Task[T]] = {}

    async def get(self, number: int) -> T:
        # A reader that leaves must not cancel the work that other readers wait for.
        segment = await asyncio.shield(self._task(number))
        if number + 1 not in self._segments:
            # The two before it stay, for a reader that lags and for a clock that starts again.
            self._segments = {n: task for n, task in self._segments.items() if n >= number - 2}
            self._task(number + 1)
        return segment

    def _task(self, number: int) -> asyncio.Task[T]:
        if number not in self._segments:
            self._segments[number] = asyncio.create_task(asyncio.to_thread(self._make, number))
        return self._segments[number]
