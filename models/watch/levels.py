"""The levels of all circuits, second by second."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Floats
from trackwatch.models.setup import Signal
from trackwatch.models.watch.history import SIGNALS, Window


class State(IntEnum):
    UNKNOWN = 0
    FREE = 1
    OCCUPIED = 2

    @property
    def word(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Levels:
    """One signal. Every array is [second, circuit], and NaN where no good reading fell.

    `good` counts the good readings and `taken` all that were tried.
    """

    mean: Floats
    least: Floats
    greatest: Floats
    good: NDArray[np.int32]
    taken: NDArray[np.int32]


@dataclass(frozen=True)
class Seconds:
    """Consecutive whole seconds of a post. `state` is each circuit's at the end of each second."""

    start_s: Floats
    levels: Mapping[Signal, Levels]
    state: NDArray[np.uint8]


def levels_by_second(
    windows: Sequence[Window], start_s: Floats, circuit_count: int
) -> dict[Signal, Levels]:
    """Every signal's levels. The signals that no window holds share one blank, and cost nothing."""
    wired = np.zeros(len(SIGNALS), bool)
    for window in windows:
        wired[window.source.signals] = True
    # Row 0 is the blank.
    rows = np.cumsum(wired) * wired
    shape = (len(start_s), rows.max() + 1, circuit_count)
    total, least, greatest = np.zeros(shape), np.full(shape, np.nan), np.full(shape, np.nan)
    good, taken = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    for window in windows:
        edges = np.append(window.time_s.searchsorted(start_s), len(window.time_s))
        counts = edges[1:] - edges[:-1]
        seconds = np.flatnonzero(counts)
        firsts = edges[seconds]
        cells = (seconds[:, None], rows[window.source.signals], window.source.circuits)
        values = window.values
        known = ~np.isnan(values)
        total[cells] += np.add.reduceat(np.where(known, values, 0), firsts, dtype=np.float64)
        least[cells] = np.fmin(least[cells], np.fmin.reduceat(values, firsts))
        greatest[cells] = np.fmax(greatest[cells], np.fmax.reduceat(values, firsts))
        good[cells] += np.add.reduceat(known, firsts, dtype=np.int32)
        taken[cells] += counts[seconds, None]
    mean = np.divide(total, good, out=np.full(shape, np.nan), where=good > 0)
    return {
        signal: Levels(mean[:, at], least[:, at], greatest[:, at], good[:, at], taken[:, at])
        for signal, at in zip(SIGNALS, rows.tolist(), strict=True)
    }
