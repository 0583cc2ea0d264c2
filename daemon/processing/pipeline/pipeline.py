"""Blocks in; summaries, passes and findings out. Time comes from the readings, never a clock."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import TypeAlias

from trackwatch.daemon.common.records import (
    LevelRanges,
    PassRecord,
    SiteRecord,
    StateSpan,
    Summaries,
)
from trackwatch.daemon.processing.pipeline.analyser import Analyser
from trackwatch.daemon.processing.pipeline.daily_ranges import DailyRanges
from trackwatch.daemon.processing.pipeline.hand_over import HandOver, RecentReadings
from trackwatch.daemon.processing.pipeline.snapshot import Snapshot
from trackwatch.daemon.processing.pipeline.state_log import StateLog
from trackwatch.daemon.processing.pipeline.summariser import Summariser
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.drivers.readings import Block
from trackwatch.models.diagnosis.diagnosis import Diagnosis
from trackwatch.models.diagnosis.finding import Finding
from trackwatch.models.passes.entry import Entry
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.watch.watch import Watch

Output: TypeAlias = (
    Summaries | StateSpan | LevelRanges | PassRecord | CalibrationRecord | SiteRecord | Finding
)


class Pipeline:
    def __init__(
        self,
        setups: Sequence[CircuitSetup],
        summary_s: float,
        analyser: Analyser,
        zone: tzinfo = UTC,
    ) -> None:
        """`zone` is the post's, whose days the ranges of the levels follow."""
        self.setups, self._analyser = setups, analyser
        self._until_s: float | None = None
        self._hand_over: HandOver | None = None
        self._done_s = -math.inf
        self._watch = Watch(setups)
        self._diagnosis = Diagnosis(self._watch)
        self._summariser = Summariser(tuple(setup.name for setup in setups), summary_s)
        self._state_log = StateLog(tuple(setup.name for setup in setups))
        self._ranges = DailyRanges(setups, zone)
        self.snapshot = Snapshot.unknown(len(setups))

    def restore(self, faults: Iterable[Finding]) -> None:
        """Before any readings, take the states of all faults as an earlier run left them."""
        self._diagnosis.restore(faults)

    def recent_readings(self) -> RecentReadings:
        """What the next pipeline needs to `resume` after a reload."""
        return RecentReadings.of(
            self._hand_over.watch if self._hand_over else self._watch, self._done_s
        )

    def resume(self, recent: RecentReadings) -> None:
        """Before any readings, take up the trains that the last pipeline had not yet analysed."""
        self._hand_over, self._done_s = HandOver(self.setups, recent), recent.done_s
        for block in recent.blocks:
            new = block.time_s >= recent.done_s
            self._watch.history.append(block.channels, block.time_s[new], block.values[new])

    def feed(self, block: Block) -> None:
        """Take readings that are timed in Unix seconds."""
        self._watch.history.append(block.channels, block.time_s, block.values)
        if self._hand_over:
            self._hand_over.watch.history.append(block.channels, block.time_s, block.values)

    def advance(self, until_s: float) -> Iterator[Output]:
        """All that follows from the readings before `until_s`, which must all have been fed."""
        self._until_s, self._done_s = until_s, max(self._done_s, until_s // 1)
        if self._hand_over:
            self._submit(self._hand_over.entries(until_s))
        for step in self._watch.advance(until_s):
            yield from self._state_log.add(step)
            fresh_until_s, coded = self._watch.occupancy.fresh_until_s, self._state_log.coded
            self.snapshot = self.snapshot.after(step.seconds, fresh_until_s, coded.copy())
            yield from self._summariser.add(step.seconds)
            yield from self._diagnosis.take()
            yield from self._ranges.add(self._diagnosis.measurements)
            self._submit(self._own(step.entries))
            yield from self.collect()
        if self._hand_over and self._hand_over.is_over(until_s):
            self._hand_over = None
        yield from self.collect()

    def finish(self, *, handed_over: bool = False) -> Iterator[Output]:
        """Close what is open. Readings may then resume from any time, as after a clock step.

        Trains that are entering are analysed as they are, unless they were `handed_over`.
        """
        entries = self._own(self._watch.finish())
        entries += self._hand_over.finish() if self._hand_over else []
        self._hand_over, self._done_s = None, -math.inf
        self._submit([] if handed_over else entries)
        yield from self._state_log.finish()
        yield from self._summariser.finish()
        yield from self._diagnosis.finish()
        yield from self._ranges.add(self._diagnosis.measurements)
        yield from self._ranges.finish()
        yield from self.collect()

    def collect(self) -> Iterator[Output]:
        """The passes whose analysis is ready, each followed by its findings."""
        for output in self._analyser.collect():
            if isinstance(output, Finding) and self._until_s is not None:
                # The calibrator knows only the wall clock, which a replay does not follow.
                output = replace(output, time_s=self._until_s)
            yield output
            if isinstance(output, PassRecord):
                yield from self._diagnosis.judge_pass(output.result, output.setup)

    def _own(self, entries: list[tuple[int, Entry]]) -> list[tuple[int, Entry]]:
        """The entries that are not the hand-over's to cut."""
        after_s = self._hand_over.last_s if self._hand_over else -math.inf
        return [(circuit, entry) for circuit, entry in entries if entry.release_s > after_s]

    def _submit(self, entries: list[tuple[int, Entry]]) -> None:
        for circuit, entry in entries:
            self._analyser.submit(self.setups[circuit], entry)
