"""Keeps a late DCON reply from being taken for another module's. No I/O, and no clock.

Theory of operation
-------------------
The reply to `#AA` holds a module's inputs but not its address. A reply that did not come in time
may come during any later request on the bus, to any module. `OverdueReplies` counts such replies.

While k replies are overdue, each poll reads its module 2k + 1 times and takes the median. At most
k of those replies belong to other modules, so the median lies among the module's own values.

A reply stops being overdue in one of three ways. It comes when nothing was asked. Or its time
runs out. Or its module answers a *marker*: a command whose reply does carry the address. A module
answers in order, so the marker's reply proves that nothing older is still to come. Two markers
take turns, so that a late answer to one is not taken for the answer to the next.

A reply can be misplaced only if it is later than `LONGEST_DELAY_S` and than ten timeouts.
`client.py` does the sending and the waiting.
"""

LONGEST_DELAY_S = 10.0


class OverdueReplies:
    """The count for one bus. It is never less than the number of replies really still to come."""

    def __init__(self) -> None:
        # Each reply has its unit, and the time until which it is awaited.
        self._awaited: list[tuple[int, float]] = []
        # So many of the awaited replies have come, but it is not known which ones.
        self._arrived = 0

    def add(self, unit: int, now_s: float, timeout_s: float) -> None:
        self._awaited.append((unit, now_s + max(LONGEST_DELAY_S, 10 * timeout_s)))

    def count(self, now_s: float, unit: int | None = None) -> int:
        """How many replies may still come from one module, or from the whole bus."""
        self._keep([reply for reply in self._awaited if reply[1] > now_s])
        listed = sum(unit in (None, sender) for sender, _ in self._awaited)
        return min(listed, len(self._awaited) - self._arrived)

    def clear(self, unit: int) -> None:
        """The module has answered a marker, so nothing more will come from it."""
        self._keep([reply for reply in self._awaited if reply[0] != unit])

    def note_late_reply(self) -> None:
        self._arrived += 1
        if self._arrived >= len(self._awaited):
            self._awaited, self._arrived = [], 0

    def _keep(self, awaited: list[tuple[int, float]]) -> None:
        # The replies that leave the list may be the ones that have arrived. To keep the count
        # from falling too low, assume that they are.
        self._arrived = max(self._arrived - (len(self._awaited) - len(awaited)), 0)
        self._awaited = awaited
