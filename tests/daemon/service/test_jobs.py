import threading
from contextlib import contextmanager
from datetime import datetime, timedelta

import apscheduler.schedulers.base
import pytest
from tools import wait_for

from trackwatch.daemon.service import jobs
from trackwatch.daemon.service.jobs import Job, Scheduler


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_RUN_S", 0)
    monkeypatch.setattr(jobs, "BRIEF_STOP_S", 0.05)


@contextmanager
def scheduled(*listed):
    scheduler = Scheduler(listed)
    scheduler.start()
    try:
        yield scheduler
    finally:
        scheduler.stop()


def test_jobs_keep_running_whatever_the_clock_does(monkeypatch):
    class Shifted(datetime):
        shift = timedelta(0)

        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + cls.shift

    for module in (jobs, apscheduler.schedulers.base):
        monkeypatch.setattr(module, "datetime", Shifted)
    runs = []
    with scheduled(Job("count", 0.02, lambda _stop: runs.append(1))) as scheduler:
        for years in (0, -50, 20):
            Shifted.shift = timedelta(days=365 * years)
            scheduler.run_all_soon()
            runs.clear()
            wait_for(lambda: len(runs) > 3)


def test_a_job_that_hangs_or_fails_holds_up_no_other_job_and_no_stop():
    release, hangs, failures, results = threading.Event(), [], [], []

    def hang(_stop):
        hangs.append(1)
        release.wait(60)

    hanging = Job("hanging", 0.01, hang)
    failing = Job("failing", 0.01, lambda _stop: failures.append(1) or 1 / 0, is_vital=False)
    with scheduled(hanging, failing, Job("sound", 0.01, lambda _stop: ["result"])) as scheduler:
        wait_for(
            lambda: results.extend(scheduler.results()) or min(len(results), len(failures)) > 3
        )
        scheduler.check()
    assert (len(hangs), set(results)) == (1, {"result"})
    release.set()
