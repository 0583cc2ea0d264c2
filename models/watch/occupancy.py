"""Free, occupied or unknown: what each receiver must be showing, from its voltage."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Floats
from trackwatch.models.setup import RECEIVER_SIGNALS, CircuitSetup
from trackwatch.models.watch.history import SIGNALS, Window
from trackwatch.models.watch.levels import State

# A reading stands for this long, or for this many polls of a slow source.
STALE_AFTER_S = 2.0
STALE_AFTER_POLLS = 3

# For each signal, which of a circuit's receivers it is, or -1.
_RECEIVER = np.array([RECEIVER_SIGNALS.index(s) if s in RECEIVER_SIGNALS else -1 for s in SIGNALS])
# Between release and pick-up a receiver stays as it was.
_UNCHANGED = 255

# The time at which one receiver took a state.
_Move: TypeAlias = tuple[float, int, State]


@dataclass(frozen=True, order=True)
class Change:
    time_s: float
    circuit: int
    state: State


class Occupancy:
    """A receiver is unknown until it reads clear of its band, and while its reading is stale.

    A circuit is occupied if any of its receivers is, and free only if all that are wired are free.
    Receiver k of circuit c is at k * (number of circuits) + c in the private arrays.
    """

    def __init__(self, setups: Sequence[CircuitSetup]) -> None:
        receivers = [setup.circuit.receiver for setup in setups] * len(RECEIVER_SIGNALS)
        self._count = len(setups)
        self._release_v = np.array([receiver.release_v for receiver in receivers], np.float32)
        self._pickup_v = np.array([receiver.pickup_v for receiver in receivers], np.float32)
        self._state = np.zeros(len(receivers), np.uint8)
        self._fresh_until_s = np.full(len(receivers), -np.inf)
        self._wired = np.arange(len(receivers)) < self._count
        self.state = np.zeros(self._count, np.uint8)
        self.fresh_until_s = self._fresh_until_s[: self._count]

    def follow(
        self, windows: Iterable[Window], start_s: Floats
    ) -> tuple[list[Change], NDArray[np.uint8]]:
        """The changes within these seconds, and the states [second, circuit] at their ends."""
        states, shown = np.tile(self.state, (len(start_s), 1)), self._state.copy()
        moves = [move for window in windows for move in self._moves(window)]
        stale = (self._state != State.UNKNOWN) & (self._fresh_until_s < start_s[-1] + 1)
        for receiver in np.flatnonzero(stale).tolist():
            moves.append((float(self._fresh_until_s[receiver]), receiver, State.UNKNOWN))
        self._state[stale] = State.UNKNOWN
        changes = []
        for time_s, receiver, state in sorted(moves):
            shown[receiver], circuit = state, receiver % self._count
            own = slice(circuit, None, self._count)
            together = _together(shown[own][self._wired[own]].tolist())
            if together != self.state[circuit]:
                self.state[circuit] = together
                states[max(int(time_s - start_s[0]), 0) :, circuit] = together
                changes.append(Change(time_s, circuit, together))
        return changes, states

    def _moves(self, window: Window) -> Iterator[_Move]:
        which = _RECEIVER[window.source.signals]
        columns = which >= 0
        receivers = (which * self._count + window.source.circuits)[columns]
        time_s, volts = window.time_s, window.values[:, columns]
        life_s = max(STALE_AFTER_S, STALE_AFTER_POLLS * window.source.interval_s)
        # Nearly always nothing happens, which min and max show at once; a NaN fails both tests.
        state = self._state[receivers]
        steady = (state == State.FREE) & (volts.min(axis=0) >= self._release_v[receivers])
        steady |= (state == State.OCCUPIED) & (volts.max(axis=0) < self._pickup_v[receivers])
        steady &= self._fresh_until_s[receivers] >= time_s[0]
        steady &= np.diff(time_s).max(initial=0) <= life_s
        self._fresh_until_s[receivers[steady]] = time_s[-1] + life_s
        if steady.all():
            return
        self._wired[receivers] = True
        known = ~np.isnan(volts)
        for column in np.flatnonzero(~steady & known.any(axis=0)):
            rows = known[:, column]
            yield from self._walk(int(receivers[column]), time_s[rows], volts[rows, column], life_s)

    def _walk(
        self, receiver: int, time_s: Floats, volts: NDArray[np.float32], life_s: float
    ) -> Iterator[_Move]:
        says = np.full(len(volts), _UNCHANGED, np.uint8)
        says[volts >= self._pickup_v[receiver]] = State.FREE
        says[volts < self._release_v[receiver]] = State.OCCUPIED
        expiry_s = np.append(self._fresh_until_s[receiver], time_s + life_s)
        gaps = np.flatnonzero(time_s > expiry_s[:-1])
        says, at_s = np.insert(says, gaps, State.UNKNOWN), np.insert(time_s, gaps, expiry_s[gaps])
        decisive = says != _UNCHANGED
        says, at_s = np.append(self._state[receiver], says[decisive]), at_s[decisive]
        for index in np.flatnonzero(says[1:] != says[:-1]):
            yield float(at_s[index]), receiver, State(says[index + 1])
        self._state[receiver], self._fresh_until_s[receiver] = says[-1], expiry_s[-1]


def _together(states: list[int]) -> State:
    return State.OCCUPIED if State.OCCUPIED in states else State(min(states))
