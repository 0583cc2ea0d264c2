"""The last minutes of raw readings, kept as they came: each source at its own rate."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Floats, Indices
from trackwatch.models.neighbours import sending_capacitor_channels
from trackwatch.models.passes.entry import Trace
from trackwatch.models.setup import CircuitSetup, Signal

SIGNALS = tuple(Signal)
Readings = NDArray[np.float32]


@dataclass
class Source:
    """Channels that are sampled together. Each column has its circuit and its signal's index."""

    circuits: Indices
    signals: Indices
    interval_s: float = 0.0
    last_s: float = -np.inf
    chunks: deque[tuple[Floats, Readings]] = field(default_factory=deque)

    def rows(
        self, start_s: float, stop_s: float, columns: int | slice = slice(None)
    ) -> tuple[Floats, Readings]:
        """The times and readings with start_s <= time < stop_s."""
        times, readings = [np.empty(0)], [np.empty((0, len(self.circuits)), np.float32)[:, columns]]
        for time_s, values in reversed(self.chunks):
            if time_s[-1] < start_s:
                break
            if time_s[0] < start_s or time_s[-1] >= stop_s:
                first, last = time_s.searchsorted([start_s, stop_s])
                time_s, values = time_s[first:last], values[first:last]
            times.append(time_s)
            readings.append(values[:, columns])
        return np.concatenate(times[::-1]), np.concatenate(readings[::-1])


@dataclass(frozen=True)
class Window:
    """One source's rows over the span being worked on."""

    source: Source
    time_s: Floats
    values: Readings


class History:
    def __init__(self, setups: Sequence[CircuitSetup]) -> None:
        self._slots = {
            setup.channel(signal): (circuit, index)
            for circuit, setup in enumerate(setups)
            for index, signal in enumerate(SIGNALS)
        }
        self._same_wire = {
            self._slots[u_code]: self._slots[u_bm]
            for u_code, u_bm in sending_capacitor_channels(setups).items()
        }
        self._sources: dict[tuple[str, ...], Source] = {}
        self._columns: dict[tuple[int, int], list[tuple[Source, int]]] = {}

    def append(self, channels: tuple[str, ...], time_s: Floats, values: Floats) -> None:
        """Add rows in time order. Rows that these channels have already given are left out."""
        source = self._sources.get(channels) or self._add_source(channels)
        first = int(time_s.searchsorted(source.last_s, side="right"))
        if first == len(time_s):
            return
        time_s = time_s[first:]
        steps_s = np.sort(np.diff(time_s)) if len(time_s) > 1 else time_s - source.last_s
        if np.isfinite(steps_s[0]):
            source.interval_s = float(steps_s[len(steps_s) // 2])
        source.last_s = float(time_s[-1])
        source.chunks.append((time_s, values[first:].astype(np.float32)))

    def _add_source(self, channels: tuple[str, ...]) -> Source:
        slots = [self._slots[channel] for channel in channels]
        circuits, signals = np.array(slots, dtype=np.intp).reshape(-1, 2).T
        source = self._sources[channels] = Source(circuits, signals)
        for column, slot in enumerate(slots):
            self._columns.setdefault(slot, []).append((source, column))
        return source

    def windows(self, start_s: float, stop_s: float) -> Iterator[Window]:
        for source in self._sources.values():
            time_s, values = source.rows(start_s, stop_s)
            if len(time_s):
                yield Window(source, time_s, values)

    def traces(
        self, circuit: int, start_s: float, stop_s: float, wanted: Sequence[Signal] = SIGNALS
    ) -> dict[Signal, Trace]:
        """Every wired signal of one circuit. The next circuit's U_BM stands in for `u_code`."""
        return {
            signal: _joined([source.rows(start_s, stop_s, column) for source, column in columns])
            for index, signal in enumerate(SIGNALS)
            if signal in wanted and (columns := self._columns_of((circuit, index)))
        }

    def _columns_of(self, slot: tuple[int, int]) -> list[tuple[Source, int]] | None:
        return self._columns.get(slot) or self._columns.get(self._same_wire.get(slot, slot))

    def readings(self) -> Iterator[tuple[tuple[str, ...], Floats, Readings]]:
        """All that is kept, as the arguments of `append`."""
        for channels, source in self._sources.items():
            yield channels, *source.rows(-np.inf, np.inf)

    def next_row_s(self, from_s: float) -> float:
        """The time of the first row at or after `from_s`; infinite if there is none yet."""
        earliest_s = np.inf
        for source in self._sources.values():
            for time_s, _ in reversed(source.chunks):
                if time_s[-1] < from_s:
                    break
                earliest_s = min(earliest_s, float(time_s[time_s.searchsorted(from_s)]))
        return earliest_s

    def forget(self) -> None:
        self._sources.clear()
        self._columns.clear()

    def forget_before(self, time_s: float) -> None:
        for source in self._sources.values():
            while source.chunks and source.chunks[0][0][-1] < time_s:
                source.chunks.popleft()


def _joined(parts: list[tuple[Floats, Readings]]) -> Trace:
    time_s, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    if len(parts) > 1:
        time_s, order = np.unique(time_s, return_index=True)
        values = values[order]
    return Trace(time_s.astype(np.float64), values.astype(np.float64))
