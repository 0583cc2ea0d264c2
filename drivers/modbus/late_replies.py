"""Keeps a late Modbus reply from being taken for the reply to another read. No I/O.

Theory of operation
-------------------
Modbus TCP gives each request a transaction id, so a late reply is known by its id. A reply over
RTU or ASCII says only its unit, its function and its byte count. The last two are its *shape*.
When a read of input 100 times out, its late reply looks just like the reply to a read of input
200. No length of waiting rules that out, so two rules do.

1. A unit answers in order. `PendingRequests` lists the requests that it has not answered. A reply
   ends the oldest pending request of its shape, and every request before that one. A read is not
   sent while a request of its shape is pending. A *marker* goes first, which is a read of another
   length. The marker's reply proves that nothing older is still to come.
2. A gateway or a software device may answer out of order, so that the late reply comes after the
   marker's. `OverdueReads` remembers a read that timed out, until its reply comes or for
   `AWAITED_S`. Meanwhile, the unit's other reads of that shape are withheld. The read itself may
   be sent again, since either reply would go to the right channels.

A reply can be misplaced only if it is out of order, and is also later than `AWAITED_S` or answers
a read that was never answered before. `unnumbered.py` does the sending and the waiting.
"""

from collections import deque

from trackwatch.drivers.causes import Cause
from trackwatch.drivers.modbus.frames import Request, could_answer
from trackwatch.drivers.polls import ReadError
from trackwatch.drivers.readings import Quality

# No device keeps this many requests waiting. A dead one must not fill the memory.
MOST_PENDING = 32
# Counted from the timeout. With the usual timeouts, a circuit keeps its state over such a gap.
AWAITED_S = 1.0


class WithheldError(ReadError):
    """The read was not sent, so it says nothing about the device."""


class PendingRequests:
    """The shapes of the requests that one unit has not answered, the oldest first."""

    def __init__(self) -> None:
        self._shapes: deque[bytes] = deque(maxlen=MOST_PENDING)
        self.replies = 0
        self.requests_since_reply = 0

    def __contains__(self, shape: bytes) -> bool:
        return shape in self._shapes

    def add(self, shape: bytes) -> None:
        self._shapes.append(shape)
        self.requests_since_reply += 1

    def note_reply(self, pdu: bytes) -> bool:
        """End the request that this reply answers, and all older ones. False if there is none."""
        self.replies += 1
        self.requests_since_reply = 0
        for place, shape in enumerate(self._shapes):
            if could_answer(pdu, shape):
                for _ in range(place + 1):
                    self._shapes.popleft()
                return True
        return False

    def clear(self) -> None:
        self._shapes.clear()


class OverdueReads:
    """The reads of one unit that timed out, and whose replies may still come out of order."""

    def __init__(self) -> None:
        self._ever_answered: set[bytes] = set()
        # Each read has the time until which it is awaited. The oldest is first.
        self._awaited: list[tuple[Request, float]] = []

    def note_answered(self, request: Request) -> None:
        self._ever_answered.add(request.frame)

    def note_timeout(self, request: Request, now_s: float) -> None:
        self._expire(now_s)
        # The unit may simply ignore a read that it has never answered. That must not stop others.
        if request.frame in self._ever_answered:
            self._awaited.append((request, now_s + AWAITED_S))

    def note_late_reply(self, pdu: bytes) -> None:
        for place, (request, _) in enumerate(self._awaited):
            if could_answer(pdu, request.shape):
                del self._awaited[place]
                return

    def check(self, request: Request, now_s: float) -> None:
        """Raises WithheldError if another read's reply could be taken for this one's."""
        self._expire(now_s)
        for other, _ in self._awaited:
            if other.shape == request.shape and other.frame != request.frame:
                raise WithheldError(Quality.NO_REPLY, Cause("withheld", read=other.read.label))

    def _expire(self, now_s: float) -> None:
        self._awaited = [each for each in self._awaited if now_s < each[1]]
