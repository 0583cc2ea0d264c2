"""Turns readings of any rate and batching into whole seconds, changes of state and entries."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trackwatch.models.passes.entry import Entry
from trackwatch.models.setup import CircuitSetup, Signal
from trackwatch.models.watch.code_relays import CodeRelays, CodingChange
from trackwatch.models.watch.entries import APPROACH_S, LONGEST_ENTRY_S, EntryCutter
from trackwatch.models.watch.free_level import FreeLevel
from trackwatch.models.watch.history import History
from trackwatch.models.watch.levels import Seconds, levels_by_second
from trackwatch.models.watch.occupancy import Change, Occupancy

# These bound the memory of one step when a recording gives hours at once.
_LONGEST_STEP_S = 300
_MOST_CELLS_A_STEP = 20_000


@dataclass(frozen=True)
class Step:
    """`entries` pairs each entry with the index of its circuit."""

    seconds: Seconds
    changes: list[Change]
    entries: list[tuple[int, Entry]]
    coding_changes: list[CodingChange]


class Watch:
    """Append readings to `history`, then `advance` to a time before which no more will come."""

    def __init__(self, setups: Sequence[CircuitSetup]) -> None:
        self.history = History(setups)
        self.occupancy = Occupancy(setups)
        self._relays = CodeRelays(len(setups))
        self._circuit_count = len(setups)
        self._free = FreeLevel(len(setups))
        self._cutter = EntryCutter(setups, self.history, self._free)
        self._step_s = min(max(_MOST_CELLS_A_STEP // max(len(setups), 1), 1), _LONGEST_STEP_S)
        self._done_s = -math.inf
        self._busy_until_s = -math.inf

    def advance(self, until_s: float) -> Iterator[Step]:
        """Work through the whole seconds before `until_s`, and leap over long silences."""
        while self._done_s + 1 <= until_s:
            if self._done_s >= self._busy_until_s:
                next_s = self.history.next_row_s(self._done_s)
                if next_s >= math.floor(until_s):
                    return
                self._done_s = math.floor(next_s)
            yield self._step(min(self._done_s + self._step_s, math.floor(until_s)))

    def finish(self) -> list[tuple[int, Entry]]:
        """The entries that were still going on when the readings ended."""
        return self._cutter.finish(math.inf)

    def _step(self, stop_s: float) -> Step:
        start_s = np.arange(self._done_s, stop_s, dtype=np.float64)
        windows = list(self.history.windows(self._done_s, stop_s))
        levels = levels_by_second(windows, start_s, self._circuit_count)
        changes, states = self.occupancy.follow(windows, start_s)
        self._free.add(start_s, levels[Signal.U_RECEIVER].mean)
        entries = self._cutter.follow(changes, stop_s)
        if windows:
            # By then every circuit has gone stale and every entry has been cut.
            stale_s = self.occupancy.fresh_until_s.max(initial=stop_s)
            self._busy_until_s = stale_s + LONGEST_ENTRY_S + 1
        self._done_s = stop_s
        self.history.forget_before(stop_s - APPROACH_S - LONGEST_ENTRY_S - 1)
        coding_changes = self._relays.follow(windows, stop_s)
        return Step(Seconds(start_s, levels, states), changes, entries, coding_changes)
