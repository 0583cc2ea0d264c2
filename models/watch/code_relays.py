"""Which circuits are being coded, and for which direction, as their code relays show it."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.setup import CODE_SIGNALS
from trackwatch.models.watch.history import SIGNALS, Window
from trackwatch.models.watch.occupancy import STALE_AFTER_POLLS, STALE_AFTER_S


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


_UNREAD, _DOWN, _UP = range(3)
# By the position of the forward relay, and then by that of the reverse one.
_CODED = (
    (Coded.UNKNOWN, Coded.NONE, Coded.REVERSE),
    (Coded.NONE, Coded.NONE, Coded.REVERSE),
    (Coded.FORWARD, Coded.FORWARD, Coded.BOTH),
)
_RELAYS = [CODE_SIGNALS[direction][1] for direction in Direction]
# For each signal, which of a circuit's two relays it is, or -1.
_RELAY = np.array([_RELAYS.index(signal) if signal in _RELAYS else -1 for signal in SIGNALS])


class CodeRelays:
    """Follows every code relay. Those of circuit c are at 2c and 2c + 1 in the arrays."""

    def __init__(self, circuit_count: int) -> None:
        self._position = np.full(2 * circuit_count, _UNREAD, np.uint8)
        self._fresh_until_s = np.full(2 * circuit_count, -np.inf)

    def follow(self, windows: Iterable[Window], stop_s: float) -> list[CodingChange]:
        """The changes in these windows, which end at `stop_s`, in the order of time."""
        shown = self._position.copy()
        moves = [move for window in windows for move in self._moves(window)]
        stale = np.flatnonzero((self._position != _UNREAD) & (self._fresh_until_s < stop_s))
        moves += [(float(self._fresh_until_s[relay]), relay, _UNREAD) for relay in stale.tolist()]
        self._position[stale] = _UNREAD
        changes, pairs = [], shown.reshape(-1, 2)
        for time_s, relay, position in sorted(moves):
            before = _coded(pairs[relay // 2])
            shown[relay] = position
            if (after := _coded(pairs[relay // 2])) != before:
                changes.append(CodingChange(time_s, relay // 2, after))
        return changes

    def _moves(self, window: Window) -> Iterator[tuple[float, int, int]]:
        source, time_s = window.source, window.time_s
        columns = np.flatnonzero((which := _RELAY[source.signals]) >= 0)
        if not columns.size:
            return
        relays, values = (2 * source.circuits + which)[columns], window.values[:, columns]
        positions = (values < 0.5) * np.uint8(_DOWN) + (values >= 0.5) * np.uint8(_UP)
        life_s = max(STALE_AFTER_S, STALE_AFTER_POLLS * source.interval_s)
        steady = (positions == self._position[relays]).all(axis=0)
        steady &= self._fresh_until_s[relays] >= time_s[0]
        steady &= np.diff(time_s).max(initial=0) <= life_s
        self._fresh_until_s[relays[steady]] = time_s[-1] + life_s
        for column in np.flatnonzero(~steady & positions.any(axis=0)):
            read = positions[:, column] != _UNREAD
            yield from self._walk(
                int(relays[column]), time_s[read], positions[read, column], life_s
            )

    def _walk(
        self, relay: int, time_s: Floats, positions: NDArray[np.uint8], life_s: float
    ) -> Iterator[tuple[float, int, int]]:
        expiry_s = np.append(self._fresh_until_s[relay], time_s + life_s)
        gaps = np.flatnonzero(time_s > expiry_s[:-1])
        positions = np.append(self._position[relay], np.insert(positions, gaps, _UNREAD))
        time_s = np.insert(time_s, gaps, expiry_s[gaps])
        for index in np.flatnonzero(positions[1:] != positions[:-1]):
            yield float(time_s[index]), relay, int(positions[index + 1])
        self._position[relay], self._fresh_until_s[relay] = positions[-1], expiry_s[-1]


def _coded(pair: NDArray[np.uint8]) -> Coded:
    return _CODED[int(pair[0])][int(pair[1])]
