"""Writes the past into the demo's store, and reports on its last quarter. Run as a process."""

import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.outputs.reports.archive import archive_path
from trackwatch.daemon.outputs.reports.make import ReportRequest
from trackwatch.daemon.outputs.reports.period import Period
from trackwatch.daemon.processing.calibration import TrackMeasurement, calibrate
from trackwatch.daemon.simulator.demo import CALIBRATED_CIRCUIT, say_ready
from trackwatch.daemon.simulator.demo.past_alarms import AUTHOR, alarm_changes
from trackwatch.daemon.simulator.demo.past_events import PastEvents
from trackwatch.daemon.simulator.demo.past_levels import daily_ranges, hourly_rows, recent_summaries
from trackwatch.daemon.simulator.demo.past_passes import analysed_passes, corrected, earlier_passes
from trackwatch.daemon.simulator.demo.past_states import state_spans
from trackwatch.daemon.simulator.demo.server import DEMO_SCENARIO
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.daemon.simulator.scene import Section
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import transaction
from trackwatch.daemon.store.levels.hours import add_hours
from trackwatch.daemon.store.opening import open_store
from trackwatch.daemon.store.store import Store
from trackwatch.models.setup import Calibration

T = TypeVar("T")

_PASSES_A_COMMIT, _HOURS_A_COMMIT, _SPANS_A_COMMIT = 200, 12_000, 1000
# SQLite keeps no queue of writers. One that waits looks again after 0.1 s at the latest.
_PAUSE_S = 0.11
# Any lower, and a busy machine would leave it holding the store's lock while the daemon waits.
_NICENESS = 5
_TRACK_METER_READS = 1.02


def write_past(site: Site, now_s: float) -> Period:
    """Returns the last quarter. Commits are short, because the daemon may be running."""
    rng = np.random.default_rng(DEMO_SCENARIO.seed)
    past, post = PastEvents.until(now_s, site, rng), SimulatedPost(site, DEMO_SCENARIO)
    with open_store(site) as store:
        for rows in _in_parts(hourly_rows(past, site, rng), _HOURS_A_COMMIT):
            with transaction(store.db):
                add_hours(store.db, rows)
        analysed = analysed_passes(past, post)
        records = [
            record
            for line in post.lines
            for section in line.empty.sections
            for record in _circuit_passes(store, past, section, analysed[section.setup.name], rng)
        ]
        store.commit(list(alarm_changes(past, site, [record.result for record in records])))
        # Newest first, since that is what the page opens on.
        records.sort(key=lambda record: -record.result.time_s)
        for part in _in_parts(records, _PASSES_A_COMMIT):
            store.commit(part)
        for summaries in _in_parts(recent_summaries(past, site, rng), 1):
            store.commit(summaries)
        for ranges in _in_parts(daily_ranges(past, site), 2):
            store.commit(ranges)
        for spans in _in_parts(state_spans(past, post), _SPANS_A_COMMIT):
            store.commit(spans)
    return past.last_quarter


def _circuit_passes(
    store: Store,
    past: PastEvents,
    section: Section,
    analysed: Sequence[PassRecord],
    rng: np.random.Generator,
) -> list[PassRecord]:
    """All passes of one circuit, oldest first."""
    setup = section.setup
    results = earlier_passes(past, analysed[-1], section.als_current_a, rng)
    records = [*(PassRecord(result, setup, {}, {}) for result in results), *analysed]
    before = [record for record in records if record.result.time_s < past.calibration_s]
    if setup.name != CALIBRATED_CIRCUIT or not before:
        return records
    # Earlier trains may have had other weather, which would make the calibration a poor one.
    calibration = _calibrate(store, before[-1:], past.calibration_s)
    return before + [
        replace(record, result=corrected(record.result, setup, calibration))
        for record in records[len(before) :]
    ]


def _calibrate(store: Store, nearest: Sequence[PassRecord], time_s: float) -> Calibration:
    store.commit(nearest)
    amps = round(_TRACK_METER_READS * (nearest[-1].result.als_current_a or 0), 2)
    measurement = TrackMeasurement(
        amps, time_s, AUTHOR, nearest[-1].result.direction, note="Simulated measurement."
    )
    return calibrate(store.db, nearest[-1].setup, measurement, time_s).calibration


def _in_parts(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while part := list(islice(rest, size)):
        yield part
        time.sleep(_PAUSE_S)


def _main(site_path: Path, now_s: float) -> None:
    os.nice(_NICENESS)
    site = load_site(site_path)
    quarter = write_past(site, now_s)
    say_ready()
    paths = [archive_path(site, "quarter", quarter.label, each) for each in site.reports.formats]
    ReportRequest(site, quarter, paths, site.post.language, now_s).write()


if __name__ == "__main__":
    _main(Path(sys.argv[1]), float(sys.argv[2]))
