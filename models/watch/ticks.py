"""Gathers seconds into ticks on a fixed grid, so that no verdict depends on the batching."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.setup import RECEIVER_SIGNALS, Signal
from trackwatch.models.watch.design import Design
from trackwatch.models.watch.history import SIGNALS, Readings
from trackwatch.models.watch.levels import Seconds, State

TICK_S = 10
KEPT_S = 40 * TICK_S
# The rows of a tick's voltages.
RECEIVER, GENERATOR = 0, 1


class Series(IntEnum):
    """What is kept of each second.

    `RELAY` is the share of the second in which a code relay was up. `LOWEST` is the least reading
    of all the circuit's receivers.
    """

    RECEIVER_LEAST = 0
    GENERATOR_LEAST = 1
    RECEIVER_GREATEST = 2
    GENERATOR_GREATEST = 3
    RELAY = 4
    LOWEST = 5


_LEAST, _GREATEST, _KEPT, _MEAN = slice(0, 2), slice(2, 4), slice(0, 6), slice(6, 8)


@dataclass(frozen=True)
class Tick:
    """The last axis of every array is the receiver, as in `Design`. NaN is no reading.

    `seconds_v` is the receiver's least reading in each second. The other voltages and
    `seconds_read` have a row for the receiver and one for its generator. `read` and `failed` are
    [signal, circuit]. The last four flags are those of the receiver's whole circuit.
    """

    stop_s: float
    seconds_v: Readings
    seconds_greatest_v: Readings
    mean_v: Floats
    least_v: Readings
    greatest_v: Readings
    seconds_read: Floats
    read: Flags
    failed: Flags
    coded: Flags
    always_free: Flags
    always_occupied: Flags
    ever_occupied: Flags


class Ticks:
    """Also keeps the last few minutes, for a closer look at a circuit where something happened."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._open_s: int | None = None
        self._begin()
        self._kept = np.full((KEPT_S, len(Series), design.count), np.nan, np.float32)
        self._kept_s = np.full(KEPT_S, -np.inf)

    def add(self, seconds: Seconds) -> Iterator[tuple[int, Tick | None]]:
        """Gives each time that the seconds reach on the grid, with its tick, and then their end."""
        values = self._stacked(seconds)
        first_s, done = int(seconds.start_s[0]), 0
        while done < len(values):
            offset = (first_s + done) % TICK_S
            start_s, count = first_s + done - offset, min(TICK_S - offset, len(values) - done)
            if start_s != self._open_s:
                yield first_s + done, self.close()
            self._open_s = start_s
            part, slots = slice(done, done + count), slice(offset, offset + count)
            self._values[slots], self._state[slots] = values[part], seconds.state[part]
            self._coded |= seconds.coded[part].any(axis=0)
            for signal in seconds.wired:
                self._tried[SIGNALS.index(signal)] |= seconds.levels[signal].taken[part].any(axis=0)
                self._read[SIGNALS.index(signal)] |= seconds.levels[signal].good[part].any(axis=0)
            done += count
            yield first_s + done, self.close() if offset + count == TICK_S else None

    def close(self) -> Tick | None:
        """The open tick, complete or not. There is none if nothing was polled or known in it."""
        start_s, self._open_s = self._open_s, None
        if start_s is None or not (self._tried.any() or self._state.any()):
            return None
        slots = slice(start_s % KEPT_S, start_s % KEPT_S + TICK_S)
        self._kept[slots] = self._values[:, _KEPT]
        self._kept_s[slots] = np.arange(start_s, start_s + TICK_S)
        tick = self._tick(start_s + TICK_S)
        self._begin()
        return tick

    def forget(self) -> None:
        self._kept_s[:] = -np.inf

    def recent(self, series: Series, receiver: int, start_s: float, stop_s: float) -> Floats:
        """The values in the seconds that begin in this span, as far as they were read and kept."""
        wanted_s = np.arange(np.ceil(max(start_s, stop_s - KEPT_S)), stop_s).astype(np.int64)
        slots = wanted_s % KEPT_S
        values = self._kept[slots[self._kept_s[slots] == wanted_s], series, receiver]
        return np.asarray(values[~np.isnan(values)], np.float64)

    def _begin(self) -> None:
        circuits = self._design.circuit_count
        self._values = np.full((TICK_S, _MEAN.stop, self._design.count), np.nan, np.float32)
        self._state = np.zeros((TICK_S, circuits), np.uint8)
        self._coded = np.zeros(circuits, bool)
        self._tried, self._read = np.zeros((2, len(SIGNALS), circuits), bool)

    def _stacked(self, seconds: Seconds) -> Readings:
        levels, design = seconds.levels, self._design
        relay = np.fmax(levels[Signal.CODE_RELAY].mean, levels[Signal.CODE_RELAY_REVERSE].mean)
        lowest_v, generator = levels[Signal.U_RECEIVER].least, levels[Signal.U_GENERATOR]
        for signal in set(RECEIVER_SIGNALS[1:]).intersection(seconds.wired):
            lowest_v = np.fmin(lowest_v, levels[signal].least)

        def stacked(signal: Signal) -> Readings:
            own = levels[signal]
            rows = own.least, generator.least, own.greatest, generator.greatest, relay, lowest_v
            return np.stack([*rows, own.mean, generator.mean], axis=1, dtype=np.float32)

        if design.count == design.circuit_count:
            return stacked(Signal.U_RECEIVER)
        by_branch = np.stack([stacked(signal) for signal in RECEIVER_SIGNALS], axis=2)
        return by_branch[:, :, design.branch, design.circuit]

    def _tick(self, stop_s: int) -> Tick:
        values, circuit = self._values, self._design.circuit
        known = ~np.isnan(values[:, _MEAN])
        count = known.sum(axis=0, dtype=np.float64)
        total = values[:, _MEAN].sum(axis=0, where=known, dtype=np.float64)
        occupied = self._state == State.OCCUPIED
        return Tick(
            stop_s=float(stop_s),
            seconds_v=values[:, Series.RECEIVER_LEAST],
            seconds_greatest_v=values[:, Series.RECEIVER_GREATEST],
            mean_v=total / np.where(count > 0, count, np.nan),
            least_v=np.fmin.reduce(values[:, _LEAST], axis=0),
            greatest_v=np.fmax.reduce(values[:, _GREATEST], axis=0),
            seconds_read=count,
            read=self._read,
            failed=self._tried & ~self._read,
            coded=self._coded[circuit],
            always_free=(self._state == State.FREE).all(axis=0)[circuit],
            always_occupied=occupied.all(axis=0)[circuit],
            ever_occupied=occupied.any(axis=0)[circuit],
        )
