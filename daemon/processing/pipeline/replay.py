"""Runs recordings through the pipeline, and records what they give."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import groupby

from trackwatch.daemon.common.records import (
    LevelRanges,
    PassRecord,
    Record,
    SiteRecord,
    StateSpan,
    Summaries,
)
from trackwatch.daemon.processing.alarms.state_machine import AlarmStateMachine
from trackwatch.daemon.processing.pipeline.pipeline import Output, Pipeline
from trackwatch.daemon.processing.pipeline.recorder import Announce, announce_all
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.alarm_records import Moment
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.daemon.store.store import Storable, Store
from trackwatch.drivers.readings import Block
from trackwatch.models.diagnosis.finding import Finding


def replay(pipeline: Pipeline, recordings: Iterable[Iterable[Block]]) -> Iterator[list[Output]]:
    """The outputs, a batch at a time. Recordings may follow each other, or overlap in time."""
    first_s, last_s = math.inf, -math.inf
    filled = [(block for block in blocks if len(block.time_s)) for blocks in recordings]
    for block in heapq.merge(*filled, key=lambda block: float(block.time_s[0])):
        # Blocks come in the order of their first rows, so nothing earlier is still to come.
        pipeline.feed(block)
        yield list(pipeline.advance(float(block.time_s[0])))
        first_s = min(first_s, float(block.time_s[0]))
        last_s = max(last_s, float(block.time_s[-1]))
    if last_s > -math.inf:
        site = SiteRecord(pipeline.setups, first_s, last_s)
        yield [*pipeline.advance(math.floor(last_s) + 1), *pipeline.finish(), site]


class ReplayRecorder:
    """The same life cycle on a recording's own time, apart from the live alarms and unnotified."""

    def __init__(self, store: Store | None, site: Site, announce: Announce) -> None:
        self._store, self._announce = store, announce
        self._machine = AlarmStateMachine(site, replayed=True)
        self._latest_s = -math.inf

    def record(self, outputs: Iterable[Record | Output]) -> None:
        records: list[Storable] = []
        timed: list[Record | Finding] = []
        for each in outputs:
            if isinstance(each, CalibrationRecord | SiteRecord | LevelRanges):
                records.append(each)
            else:
                timed.append(each)
        for time_s, group in groupby(timed, _time_s):
            self._latest_s = max(self._latest_s, time_s)
            now = Moment(time_s, self._latest_s)
            for output in group:
                if isinstance(output, Finding):
                    self._machine.note(output, now)
                else:
                    records.append(output)
            self._machine.review(now)
            records += self._machine.take()
        if self._store:
            self._store.commit(records)
        announce_all(records, self._announce)


def _time_s(output: Record | Finding) -> float:
    if isinstance(output, StateSpan):
        return output.start_s
    if isinstance(output, Summaries):
        return float(output.start_s[-1])
    return float(output.result.time_s if isinstance(output, PassRecord) else output.time_s)
