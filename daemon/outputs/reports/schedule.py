"""Makes, keeps and mails each report that falls due while the daemon runs, or fell due before.

The schedule asks which periods are over and have no report, and never whether it is time to act.
So a missed minute, a repeated hour and an outage need no cases of their own. A wrong clock does.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import takewhile
from typing import TypeAlias
from zoneinfo import ZoneInfo

from trackwatch.daemon.common.language.catalog import text
from trackwatch.daemon.common.values.times import EARLIEST_SANE_S
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.notify.documents import queue_document
from trackwatch.daemon.outputs.reports.archive import archive_path, tidy_archive
from trackwatch.daemon.outputs.reports.make import ReportMessage, ReportRequest
from trackwatch.daemon.outputs.reports.period import DAY, Period, day_of, quarter_of
from trackwatch.daemon.processing.alarms.operator_actions import record_findings
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store import reports
from trackwatch.daemon.store.database import Database, transaction
from trackwatch.daemon.store.fault_states import read_fault_states
from trackwatch.daemon.store.opening import open_store
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import FaultKey, Finding, Kind

log = logging.getLogger(__name__)

Write: TypeAlias = Callable[[ReportRequest, threading.Event], ReportMessage]

# The last train of a period takes a while to be analysed and stored.
_SETTLING_S = 300
# A clock that goes back by less was never far enough ahead to spoil a report.
_WRONG_CLOCK_S = 2 * 3600
# After a longer silence, an empty period is taken for a leap of the clock and not for an outage.
_LONGEST_OUTAGE_S = 183 * 86_400
_FAILED = FaultKey(Kind.REPORT_FAILED)
_LOOKS_SKIPPED_AFTER_FAILURE = 30


@dataclass(frozen=True)
class Series:
    """One kind of scheduled report. `catch_up` is how many of its latest periods can be owed."""

    kind: str
    period_of: Callable[[date, ZoneInfo], Period]
    catch_up: int


@dataclass(frozen=True)
class Due:
    kind: str
    period: Period
    edition: int


def _week_of(day: date, zone: ZoneInfo) -> Period:
    monday = day - day.weekday() * DAY
    return Period(monday, monday + 6 * DAY, zone)


QUARTERS = Series("quarter", quarter_of, 4)
_SUMMARIES = {
    "weekly": Series("week", _week_of, 5),
    "daily": Series("day", lambda day, zone: Period(day, day, zone), 21),
}


def due_reports(db: Database, site: Site, now_s: float) -> list[Due]:
    """The reports that are owed: quarters first, and the oldest of each kind first."""
    if now_s < EARLIEST_SANE_S:
        return []
    summaries = _SUMMARIES.get(site.reports.summary)
    with transaction(db):
        reports.mark_premature(db, now_s, made_after_s=now_s + _WRONG_CLOCK_S)
        ordered_s = reports.order_summary(db, summaries.kind if summaries else None, now_s)
    wanted = [
        (QUARTERS if site.reports.quarterly else None, EARLIEST_SANE_S),
        (summaries, ordered_s),
    ]
    return [
        Due(series.kind, period, edition)
        for series, since_s in wanted
        if series
        for period in reversed(list(_finished(series, now_s - _SETTLING_S, site.post.zone)))
        if period.stop_s > since_s and (edition := _edition_owed(db, series.kind, period))
    ]


def _finished(series: Series, now_s: float, zone: ZoneInfo) -> Iterator[Period]:
    period = series.period_of(day_of(now_s, zone), zone)
    for _ in range(series.catch_up):
        period = series.period_of(period.first_day - DAY, zone)
        yield period


def _edition_owed(db: Database, kind: str, period: Period) -> int | None:
    """A report made too early is made again, if the post has since lived through more of it."""
    made = reports.find_made(db, kind, period.label)
    if made is None:
        return (
            1 if reports.has_record(db, period.stop_s - _LONGEST_OUTAGE_S, period.stop_s) else None
        )
    if not made.premature:
        return None
    if reports.count_records(db, period.start_s, period.stop_s) > made.records:
        return made.edition + 1
    with transaction(db):
        reports.keep_made(db, replace(made, premature=False))
    return None


class ReportScheduler:
    """Makes the reports that are owed. `site` may be replaced between two calls."""

    def __init__(
        self,
        site: Site,
        clock: Callable[[], float] = time.time,
        write: Write = ReportRequest.write_in_subprocess,
    ) -> None:
        self.site = site
        self._clock, self._write = clock, write
        self._looks_to_skip = 0

    def make_due(self, stop: threading.Event) -> bool:
        """Make what is owed, and say whether all went well. A failure holds up no other report."""
        site, failure = self.site, dict[str, str]()
        with open_store(site) as store:
            with store.reading() as db:
                owed = due_reports(db, site, self._clock())
            for due in takewhile(lambda _: not stop.is_set(), owed):
                try:
                    self._make_with_a_second_try(store, site, due, stop)
                except (InputError, RunError) as error:
                    if stop.is_set():
                        return False
                    log.error("The report on %s is not made yet: %s", due.period.label, error)
                    failure = failure or {"period": due.period.label, "cause": str(error)}
            with store.reading() as db:
                if failure or (
                    read_fault_states(db, key=_FAILED, faults_only=True) and not stop.is_set()
                ):
                    finding = Finding(_FAILED.kind, self._clock(), bool(failure), evidence=failure)
                    record_findings(db, site, [finding])
        return not failure

    def _make_with_a_second_try(
        self, store: Store, site: Site, due: Due, stop: threading.Event
    ) -> None:
        """One failure may be chance, as when memory ran short. Only a second is worth an alarm."""
        with suppress(InputError, RunError), store.reading() as db:
            self._make(db, site, due, stop)
            return
        with store.reading() as db:
            self._make(db, site, due, stop)

    def look(self, stop: threading.Event) -> None:
        """The daemon calls this once a minute. After a failure it rests for half an hour."""
        if self._looks_to_skip:
            self._looks_to_skip -= 1
            return
        self._looks_to_skip = _LOOKS_SKIPPED_AFTER_FAILURE
        try:
            if self.make_due(stop):
                self._looks_to_skip = 0
        except RunError as error:
            log.error("Reports must wait: %s", error)

    def _make(self, db: Database, site: Site, due: Due, stop: threading.Event) -> None:
        """Write the files, then record the report. A kill in between only repeats the writing."""
        period, language, now_s = due.period, site.post.language, self._clock()
        paths = [archive_path(site, due.kind, period.label, each) for each in site.reports.formats]
        records = reports.count_records(db, period.start_s, period.stop_s)
        request = ReportRequest(
            site, period, paths, language, now_s, summary=due.kind != QUARTERS.kind
        )
        message = self._write(request, stop)
        body = message.body
        if due.edition > 1:
            body = f"{text(language, 'report.replaces')}\n{body}"
        made = reports.MadeReport(
            due.kind, period.label, due.edition, period.start_s, period.stop_s, now_s, records
        )
        with transaction(db):
            reports.keep_made(db, made)
            key = f"{due.kind} {period.label} {due.edition}"
            queue_document(db, site, key, message.title, body, paths)
        log.info("Made the report %s", paths[0])
        tidy_archive(site)
