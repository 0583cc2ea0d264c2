"""Every timed job of the daemon, in one list, and the scheduler that runs them.

No job is timed by the calendar. Each looks at short intervals for what is due and missing, so an
outage, a change to summer time or a step of the clock cannot make it miss its day.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from trackwatch.daemon.errors import RunError
from trackwatch.daemon.outputs.backup.schedule import BackupSchedule
from trackwatch.daemon.outputs.reports.schedule import ReportScheduler
from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.service.housekeeping import Housekeeping
from trackwatch.daemon.service.tasks import BRIEF_STOP_S
from trackwatch.daemon.store.notices import Notice
from trackwatch.models.diagnosis.finding import Finding

log = logging.getLogger(__name__)

JobResult: TypeAlias = Finding | Notice

# The first polls and the first turn of the main loop come before any job.
_FIRST_RUN_S = 2.0


@dataclass(frozen=True)
class Job:
    """`work` should return soon after its event is set. The main loop records what it gives.

    If a job that `is_vital` raises an exception, the daemon ends. Any other is only tried again.
    """

    name: str
    every_s: float
    work: Callable[[threading.Event], Iterable[JobResult] | None]
    is_vital: bool = True


def daemon_jobs(status: Status, wall_s: Callable[[], float], *, reports: bool) -> list[Job]:
    site, housekeeping = status.site, Housekeeping(status, wall_s)
    jobs = [
        Job("influx backlog", 2, housekeeping.watch_backlog),
        Job("influx refusals", 2, housekeeping.watch_refusals),
        Job("recipients", 5, housekeeping.watch_recipients),
        Job("retention", 60, housekeeping.enforce_retention),
        Job("forecasts", 60, housekeeping.forecast),
        Job("digest", 10, housekeeping.write_digest),
        Job("backup", 60, BackupSchedule(site, wall_s).look, is_vital=False),
        Job("reports", 60, ReportScheduler(site).look, is_vital=False),
    ]
    return [job for job in jobs if reports or job.name != "reports"]


class Scheduler:
    """Runs each job in a thread of its own, and never two runs of one job at once."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        # APScheduler would log every run, and warn of each that a long report overlaps.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._executor = _ThreadExecutor()
        self._scheduler = BackgroundScheduler(timezone=UTC, executors={"default": self._executor})
        self._results: queue.SimpleQueue[JobResult] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._failed: Job | None = None
        for job in jobs:
            trigger = _FromNow(timedelta(seconds=job.every_s))
            self._scheduler.add_job(self._run, trigger, [job], misfire_grace_time=None)

    def start(self) -> None:
        self._scheduler.start()
        self.run_all_soon()

    def run_all_soon(self) -> None:
        """Call this when the clock has stepped back, or APScheduler sleeps until it catches up."""
        soon = datetime.now(UTC) + timedelta(seconds=_FIRST_RUN_S)
        for job in self._scheduler.get_jobs():
            job.modify(next_run_time=soon)

    def results(self) -> list[JobResult]:
        return [self._results.get() for _ in range(self._results.qsize())]

    def check(self) -> None:
        if self._failed:
            raise RunError(f"The job '{self._failed.name}' has failed, so the daemon stops.")

    def stop(self) -> None:
        """A job that does not end soon is left behind. The next start takes its work up."""
        self._stop.set()
        self._scheduler.shutdown()
        self._executor.join(BRIEF_STOP_S)

    def _run(self, job: Job) -> None:
        try:
            for result in job.work(self._stop) or ():
                self._results.put(result)
        except Exception:
            log.exception("The job '%s' failed", job.name)
            if job.is_vital:
                self._failed = job


class _FromNow(BaseTrigger):  # type: ignore[misc]
    """APScheduler's interval trigger lists every missed run: millions, once a clock leaves 1970."""

    def __init__(self, interval: timedelta) -> None:
        self._interval = interval

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self._interval


class _ThreadExecutor(DebugExecutor):  # type: ignore[misc]
    """Python waits for the threads of a pool as it exits, so a hung backup disk would hold it."""

    def __init__(self) -> None:
        super().__init__()
        self._threads: dict[str, threading.Thread] = {}

    def join(self, within_s: float) -> None:
        deadline_s = time.monotonic() + within_s
        for thread in self._threads.values():
            thread.join(max(deadline_s - time.monotonic(), 0))

    def _do_submit_job(self, job: Any, run_times: list[datetime]) -> None:
        run = super()._do_submit_job
        self._threads[job.id] = threading.Thread(target=run, args=(job, run_times), daemon=True)
        self._threads[job.id].start()
