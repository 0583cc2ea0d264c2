"""Free, occupied or unknown: what each circuit's receivers must be showing, from their voltage."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Floats
from trackwatch.models.setup import RECEIVER_SIGNALS, CircuitSetup
from trackwatch.models.watch.history import Window
from trackwatch.models.watch.levels import State
from trackwatch.models.watch.relay_positions import DOWN, UNKNOWN, RelayPositions


@dataclass(frozen=True, order=True)
class Change:
    time_s: float
    circuit: int
    state: State


class Occupancy:
    """A circuit is occupied if any receiver is down, and free only if all wired ones are up."""

    def __init__(self, setups: Sequence[CircuitSetup]) -> None:
        receivers, count = [setup.circuit.receiver for setup in setups], len(setups)
        self._receivers = RelayPositions(
            RECEIVER_SIGNALS,
            [receiver.release_v for receiver in receivers],
            [receiver.pickup_v for receiver in receivers],
        )
        # No circuit is free without its main route's receiver.
        self._receivers.wired[:count] = True
        self.state = np.zeros(count, np.uint8)
        self.fresh_until_s = self._receivers.fresh_until_s[:count]

    def follow(
        self, windows: Iterable[Window], start_s: Floats
    ) -> tuple[list[Change], NDArray[np.uint8]]:
        """The changes within these seconds, and the states [second, circuit] at their ends."""
        states, changes = np.tile(self.state, (len(start_s), 1)), []
        for time_s, circuit, positions in self._receivers.follow(windows, start_s[-1] + 1):
            wired = self._receivers.wired[circuit :: len(self.state)]
            state = _state_of(list(compress(positions, wired)))
            if state != self.state[circuit]:
                self.state[circuit] = state
                states[max(int(time_s - start_s[0]), 0) :, circuit] = state
                changes.append(Change(time_s, circuit, state))
        return changes, states


def _state_of(positions: list[int]) -> State:
    if DOWN in positions:
        return State.OCCUPIED
    return State.UNKNOWN if UNKNOWN in positions else State.FREE
