"""Makes, keeps and mails each report that falls due while the daemon runs, or fell due before."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import TypeAlias

from trackwatch.daemon.alarms.operator_actions import record_findings
from trackwatch.daemon.delivery.notify.queue import queue_document
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.language.catalog import text
from trackwatch.daemon.reports.archive import archive_path, tidy_archive
from trackwatch.daemon.reports.due import QUARTERS, Due, due_reports
from trackwatch.daemon.reports.make import Digest, Order
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store import reports
from trackwatch.daemon.store.database import Database, transaction
from trackwatch.daemon.store.fault_states import read_fault_states
from trackwatch.daemon.store.opening import open_store
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import FaultKey, Finding, Kind

log = logging.getLogger(__name__)

Fill: TypeAlias = Callable[[Order, threading.Event], Digest]

_FAILED = FaultKey(Kind.REPORT_FAILED)
_LOOKS_SKIPPED_AFTER_FAILURE = 30


class ReportScheduler:
    """`site` may be replaced while it runs."""

    def __init__(
        self,
        site: Site,
        clock: Callable[[], float] = time.time,
        fill: Fill = Order.fill_apart,
    ) -> None:
        self.site = site
        self._clock, self._fill = clock, fill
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
        """Files first. If the daemon dies before the commit, they are only written again."""
        period, language, now_s = due.period, site.post.language, self._clock()
        paths = [archive_path(site, due.kind, period.label, each) for each in site.reports.formats]
        records = reports.count_records(db, period.start_s, period.stop_s)
        order = Order(site, period, paths, language, now_s, summary=due.kind != QUARTERS.kind)
        digest = self._fill(order, stop)
        body = digest.body
        if due.edition > 1:
            body = f"{text(language, 'report.replaces')}\n{body}"
        made = reports.MadeReport(
            due.kind, period.label, due.edition, period.start_s, period.stop_s, now_s, records
        )
        with transaction(db):
            reports.keep_made(db, made)
            key = f"{due.kind} {period.label} {due.edition}"
            queue_document(db, site, key, digest.title, body, paths)
        log.info("Made the report %s", paths[0])
        tidy_archive(site)
