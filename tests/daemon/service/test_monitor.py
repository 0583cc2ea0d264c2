"""Faults that must be made from inside the process: a stepping clock, and tasks that fail."""

import threading
import time
from contextlib import contextmanager

import pytest
from bench_post import FREE_MV, site_file
from libmodbus import libmodbus_server
from sample_records import a_pass
from tools import wait_for

from trackwatch.daemon.errors import RunError
from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.processing.pipeline.analyser import SubprocessAnalyser
from trackwatch.daemon.processing.pipeline.pipeline import Pipeline
from trackwatch.daemon.service import housekeeping
from trackwatch.daemon.service.clock import PostClock
from trackwatch.daemon.service.housekeeping import Housekeeping
from trackwatch.daemon.service.monitor import Continuity, Monitor
from trackwatch.daemon.service.polling import Polling
from trackwatch.daemon.service.tasks import Tasks
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.opening import open_store
from trackwatch.drivers.buses import PolledBus


class Post:
    def __init__(self, site):
        self.site, self.events, self.error_s = site, [], 0.0

    @contextmanager
    def started(self):
        clock = PostClock(lambda: time.time() + self.error_s)
        self.monitor = Monitor(self.site, self.events.append, Continuity(clock))
        with self.monitor.started():
            yield

    def tick_until_free_now(self):
        def is_free_now():
            self.monitor.tick()
            snapshot = self.monitor.status.snapshot
            is_now = abs((snapshot.time_s or -1e9) - time.time() - self.error_s) < 30
            return is_now and self.monitor.status.circuits()[0]["state"] == "free"

        wait_for(is_free_now)

    def steps_s(self):
        assert {event.kind for event in self.events} <= {"clock_step"}
        return [event.evidence["step_s"] for event in self.events]


@pytest.fixture
def post(tmp_path):
    with libmodbus_server() as meters:
        meters.set("input", 0, FREE_MV)
        yield Post(load_site(site_file(tmp_path, meters.url)))


@pytest.mark.parametrize("step_s", [-3600, 400 * 86_400])
def test_watching_goes_on_across_a_step_of_the_clock(post, step_s):
    with post.started():
        post.tick_until_free_now()
        post.error_s = step_s
        post.tick_until_free_now()
    assert post.steps_s() == [pytest.approx(step_s, abs=1)]


def test_a_clock_that_starts_in_1970_is_alarmed_and_followed_when_it_is_set(post):
    post.error_s = 100 - time.time()
    with post.started():
        post.tick_until_free_now()
        assert post.steps_s()[0] < -9e8
        post.error_s = 0
        post.tick_until_free_now()
    assert len(post.steps_s()) == 1


def test_a_clock_that_went_back_while_the_daemon_was_down_is_alarmed(post):
    for post.error_s in (0, -86_400):
        with post.started():
            post.tick_until_free_now()
    assert post.steps_s() == [pytest.approx(-86_400, abs=120)]


@pytest.mark.parametrize(
    ("owner", "work", "words"),
    [
        (SubprocessAnalyser, "run", "'analysis' has ended"),
        (Housekeeping, "enforce_retention", "'retention' has failed"),
    ],
)
def test_a_task_that_dies_ends_the_daemon(post, monkeypatch, owner, work, words):
    monkeypatch.setattr(owner, work, lambda _self, _stop: 1 / 0)
    with post.started(), pytest.raises(RunError, match=words):
        wait_for(post.monitor.tick)


def test_a_pipeline_that_fails_loses_no_finished_pass(post, monkeypatch):
    monkeypatch.setattr(Pipeline, "advance", lambda _self, _until_s: 1 / 0)
    monkeypatch.setattr(Pipeline, "collect", lambda _self: [a_pass("7P")])
    with pytest.raises(ZeroDivisionError), post.started():
        post.monitor.tick()
    with open_store(post.site) as store:
        assert list(store.latest_passes()) == ["7P"]


def test_a_stop_leaves_a_hanging_task_behind_and_waits_for_the_others():
    tasks, release, done = Tasks(), threading.Event(), []
    tasks.start("hanging", lambda _stop: (release.wait(120), done.append("hanging")), 0.01)
    tasks.start("slow", lambda stop: (stop.wait(), time.sleep(0.1), done.append("slow")))
    tasks.stop()
    assert done == ["slow"]
    release.set()


def test_a_stop_ends_the_forecast_at_the_next_circuit(post, monkeypatch):
    stop, circuits = threading.Event(), iter(range(1000))
    monkeypatch.setattr(housekeeping, "forecasts", lambda *_: (stop.set() or [] for _ in circuits))
    assert list(Housekeeping(Status(post.site), time.time).forecast(stop)) == []
    assert next(circuits) == 1


def test_a_bus_that_delivers_nothing_for_long_ends_the_daemon(post, monkeypatch):
    monkeypatch.setattr(PolledBus, "run", lambda _self, stop: stop.wait())
    polling = Polling()
    polling.follow(post.site)
    polling.take(0)
    polling.check()
    for _ in range(300):
        polling.take(0)
    with pytest.raises(RunError, match="adc1 has hung"):
        polling.check()
    polling.close()
