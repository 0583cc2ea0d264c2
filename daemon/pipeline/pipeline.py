"""Blocks in; summaries, passes and findings out. Time comes from the readings, never a clock."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from trackwatch.daemon.pipeline.analyst import Analyst
from trackwatch.daemon.pipeline.snapshot import Snapshot
from trackwatch.daemon.pipeline.state_log import StateLog
from trackwatch.daemon.pipeline.summaries import Summariser
from trackwatch.daemon.records import PassRecord, StateSpan, Summaries
from trackwatch.drivers.readings import Block
from trackwatch.models.diagnosis.diagnosis import Diagnosis
from trackwatch.models.diagnosis.finding import Finding
from trackwatch.models.passes.entry import Entry
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.watch.watch import Watch

Output: TypeAlias = Summaries | StateSpan | PassRecord | Finding


class Pipeline:
    def __init__(self, setups: Sequence[CircuitSetup], summary_s: float, analyst: Analyst) -> None:
        self._setups, self._analyst = setups, analyst
        self._watch = Watch(setups)
        self._diagnosis = Diagnosis(setups)
        self._summariser = Summariser(tuple(setup.name for setup in setups), summary_s)
        self._state_log = StateLog(tuple(setup.name for setup in setups))
        self.snapshot = Snapshot.unknown(len(setups))

    def restore(self, faults: Iterable[Finding]) -> None:
        """Before any readings, take the faults that an earlier run left present."""
        self._diagnosis.restore(faults)

    def recalibrate(self, setups: Sequence[CircuitSetup]) -> None:
        """Take the same circuits with their new calibrations, for the entries still to come."""
        self._setups = setups

    def feed(self, block: Block) -> None:
        """Take readings that are timed in Unix seconds."""
        self._watch.history.append(block.channels, block.time_s, block.values)

    def advance(self, until_s: float) -> Iterator[Output]:
        """All that follows from the readings before `until_s`, which must all have been fed."""
        for step in self._watch.advance(until_s):
            yield from self._state_log.add(step)
            fresh_until_s, coded = self._watch.occupancy.fresh_until_s, self._state_log.coded
            self.snapshot = self.snapshot.after(step.seconds, fresh_until_s, coded.copy())
            yield from self._summariser.add(step.seconds)
            yield from self._diagnosis.follow(step)
            self._submit(step.entries)
            yield from self.collect()
        yield from self.collect()

    def finish(self) -> Iterator[Output]:
        """Close what is open. Readings may then resume from any time, as after a clock step."""
        self._submit(self._watch.finish())
        self._watch = Watch(self._setups)
        yield from self._state_log.finish()
        yield from self._summariser.finish()
        yield from self._diagnosis.finish()
        yield from self.collect()

    def collect(self) -> Iterator[Output]:
        """The passes whose analysis is ready, each followed by its findings."""
        for record in self._analyst.collect():
            yield record
            yield from self._diagnosis.judge_pass(record.result, record.setup)

    def _submit(self, entries: list[tuple[int, Entry]]) -> None:
        for circuit, entry in entries:
            self._analyst.submit(self._setups[circuit], entry)
