"""Measuring the trains that are approaching or entering while the site file is reloaded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trackwatch.drivers.readings import Block
from trackwatch.models.passes.entry import Entry
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.watch.entries import APPROACH_S, LONGEST_ENTRY_S
from trackwatch.models.watch.watch import Watch


@dataclass(frozen=True)
class RecentReadings:
    """The last minutes of readings. Those before `done_s` have already given their outputs."""

    blocks: Sequence[Block]
    done_s: float

    @classmethod
    def of(cls, watch: Watch, done_s: float) -> "RecentReadings":
        blocks = [
            Block("", names, time_s, values.astype(float), np.zeros(values.shape, np.uint8), 0)
            for names, time_s, values in watch.history.readings()
        ]
        return cls(blocks, done_s)


class HandOver:
    """Cuts the entries whose traces begin before the reload, which are those up to `last_s`.

    It has a watch of its own, so that the diagnosis does not judge the old readings twice.
    """

    def __init__(self, setups: Sequence[CircuitSetup], recent: RecentReadings) -> None:
        self.watch, self.last_s = Watch(setups), recent.done_s + APPROACH_S
        for block in recent.blocks:
            self.watch.history.append(block.channels, block.time_s, block.values)
        # The entries that had ended by then are already analysed.
        for _ in self.watch.advance(recent.done_s):
            pass

    def entries(self, until_s: float) -> list[tuple[int, Entry]]:
        return self._own([each for step in self.watch.advance(until_s) for each in step.entries])

    def finish(self) -> list[tuple[int, Entry]]:
        return self._own(self.watch.finish())

    def is_over(self, until_s: float) -> bool:
        return until_s > self.last_s + LONGEST_ENTRY_S + 2

    def _own(self, entries: list[tuple[int, Entry]]) -> list[tuple[int, Entry]]:
        return [(circuit, entry) for circuit, entry in entries if entry.release_s <= self.last_s]
