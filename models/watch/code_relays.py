"""Which circuits are being coded, and for which direction, as their code relays show it."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from trackwatch.models.circuit import Direction
from trackwatch.models.setup import CODE_SIGNALS
from trackwatch.models.watch.history import Window
from trackwatch.models.watch.relay_positions import DOWN, UP, RelayPositions


class Coded(IntEnum):
    """The trains for which a circuit's code relay is up. The numbers are stored."""

    UNKNOWN = 0
    NONE = 1
    FORWARD = 2
    REVERSE = 3
    BOTH = 4

    @property
    def word(self) -> str:
        return self.name.lower()


class CodingChange(NamedTuple):
    time_s: float
    circuit: int
    coded: Coded


class CodeRelays:
    """Follows the forward and the reverse code relay of every circuit."""

    def __init__(self, circuit_count: int) -> None:
        signals, halfway = [CODE_SIGNALS[way][1] for way in Direction], [0.5] * circuit_count
        self._relays = RelayPositions(signals, halfway, halfway)
        self._coded = [Coded.UNKNOWN] * circuit_count

    def follow(self, windows: Iterable[Window], stop_s: float) -> list[CodingChange]:
        """The changes in these windows, which end at `stop_s`, in the order of time."""
        changes = []
        for time_s, circuit, positions in self._relays.follow(windows, stop_s):
            if (coded := _coded(*positions)) != self._coded[circuit]:
                self._coded[circuit] = coded
                changes.append(CodingChange(time_s, circuit, coded))
        return changes


def _coded(forward: int, reverse: int) -> Coded:
    if forward == UP:
        return Coded.BOTH if reverse == UP else Coded.FORWARD
    if reverse == UP:
        return Coded.REVERSE
    return Coded.NONE if DOWN in (forward, reverse) else Coded.UNKNOWN
