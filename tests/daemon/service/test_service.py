"""The daemon as systemd and an operator see it."""

import json
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from urllib.request import HTTPCookieProcessor, ProxyHandler, Request, build_opener

import psutil
import pytest
from bench_post import FREE_MV, run_train, site_file
from daemons import daemon, http_get, http_json
from libmodbus import libmodbus_server
from prometheus_client.parser import text_string_to_metric_families
from tools import free_port, trackwatch, wait_for, with_small_disk

from trackwatch.daemon.site.passwords import hash_password
from trackwatch.daemon.store.store import Store

STARTS_ON_A_FULL_DISK = """
import shutil, subprocess, sys
from pathlib import Path
from trackwatch.daemon.store.lock import data_lock
from trackwatch.daemon.store.store import Store

folder = Path(sys.argv[1])
for start in range(3):
    with data_lock(folder), Store.open(folder, "Bench", outbox=False) as store:
        assert store.latest_passes() == {}
    with (folder / "filler").open("ab") as filler:
        subprocess.run(["cat", "/dev/zero"], stdout=filler)
    assert shutil.disk_usage(folder).free == 0
"""


class Bench:
    def __init__(self, folder, meters):
        self.folder, self.meters, self.port = folder, meters, free_port()
        self.log = folder / "log"
        self.site = self.write_site()

    def write_site(self, name="7P", port=None, extra=""):
        web = f'[web]\nlisten = "127.0.0.1:{port or self.port}"\n'
        return site_file(self.folder, self.meters.url, name=name, extra=web + extra)

    @contextmanager
    def running(self, **options):
        with self.log.open("w") as log, daemon("run", self.site, stderr=log, **options) as post:
            self.wait_until("free")
            yield post

    def wait_until(self, state):
        wait_for(lambda: http_json(self.port, "/api/circuits")[0]["state"] == state)

    def wait_for_log(self, words, count=1):
        wait_for(lambda: self.log.read_text().count(words) >= count)


@pytest.fixture
def bench(tmp_path):
    with libmodbus_server() as meters:
        meters.set("input", 0, FREE_MV)
        yield Bench(tmp_path, meters)


def test_a_second_daemon_on_the_same_data_refuses_to_start(bench):
    with bench.running() as first:
        second = trackwatch("run", bench.site)
        assert second.returncode == 1
        assert (
            f"already running on {bench.folder / 'data'} (process {first.process.pid})"
            in second.stderr
        )
        first.end(signal.SIGKILL)
    with bench.running():
        assert http_json(bench.port, "/healthz")["ok"]


def test_a_disk_that_filled_up_while_the_daemon_was_stopped_lets_it_start(tmp_path):
    command = [*with_small_disk(tmp_path), sys.executable, "-c", STARTS_ON_A_FULL_DISK, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_sighup_takes_a_good_site_file_and_keeps_the_old_one_otherwise(bench):
    def name_after_reload(words, count):
        post.process.send_signal(signal.SIGHUP)
        bench.wait_for_log(words, count)
        bench.wait_until("free")
        return http_json(bench.port, "/api/circuits")[0]["name"]

    with bench.running() as post, socket.create_server(("127.0.0.1", 0)) as taken:
        bench.write_site("9P", extra="lisen = 1")
        assert name_after_reload('Did you mean "listen"', 1) == "7P"
        bench.write_site("9P", port=taken.getsockname()[1])
        assert name_after_reload("Watching circuits: 1", 2) == "7P"
        bench.write_site("9P")
        assert name_after_reload("Reloaded", 1) == "9P"
        assert post.end(signal.SIGTERM) == 0


def test_a_reload_costs_no_train_no_session_and_no_alarm_of_a_renamed_circuit(bench):
    web = f'users = {{ Koval = "{hash_password("long enough")}" }}\n'
    browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())

    def ask(path, body=None):
        data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        with browser.open(Request(f"http://127.0.0.1:{bench.port}{path}", data, headers)) as reply:
            return json.load(reply)

    bench.write_site(extra=web)
    with bench.log.open("w") as log, daemon("run", bench.site, stderr=log) as post:
        bench.wait_for_log("The page is at")
        ask("/api/session", {"name": "Koval", "password": "long enough"})
        ask("/api/calibrations", {"circuit": "7P", "amps": 1.5})
        post.wait_for(kind="als_low", circuit="7P")
        train = threading.Thread(target=run_train, args=[bench.meters, 31])
        train.start()
        wait_for(lambda: ask("/api/circuits")[0]["state"] == "occupied")
        bench.write_site("9P", extra=web)
        post.process.send_signal(signal.SIGHUP)
        train.join()
        result = post.wait_for(type="pass")
        assert (result["circuit"], round(result["als_current_a"], 2)) == ("9P", 1.5)
        assert [(each["kind"], each["circuit"]) for each in ask("/api/alarms")] == [
            ("als_low", "9P")
        ]
    assert len(post.events) == 2


def test_a_bad_certificate_is_found_before_anything_is_stopped(bench):
    with bench.running() as post:
        (bench.folder / "post.pem").write_text("half a certificate")
        bench.write_site(extra='tls_certificate = "post.pem"\n')
        post.process.send_signal(signal.SIGHUP)
        bench.wait_for_log("in PEM form")
        assert post.end(signal.SIGTERM) == 0
    assert bench.log.read_text().count("Watching circuits") == 1


def test_the_track_is_watched_through_a_storm_of_sighups(bench):
    def has_found_the_dead_device():
        post.process.send_signal(signal.SIGHUP)
        return post.seen(kind="device_offline")

    dead = f'[[device]]\nname = "dead"\nurl = "modbus-tcp://127.0.0.1:{free_port()}"\n'
    wire = '[device.channels]\n"7P.u_generator" = { table = "input", address = 0 }\n'
    with bench.running() as post:
        bench.write_site(extra=dead + wire)
        wait_for(has_found_the_dead_device)


def test_signals_are_caught_before_the_slow_imports():
    script = "import sys, trackwatch.daemon.commands.run; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_held_write_lock_blinds_nothing_and_puts_a_reload_off(bench):
    path = bench.folder / "data/trackwatch.db"
    with bench.running() as post, closing(sqlite3.connect(path, timeout=60)) as rival:
        rival.execute("BEGIN IMMEDIATE")
        wait_for(lambda: http_json(bench.port, "/healthz")["records_unstored"])
        post.process.send_signal(signal.SIGHUP)
        bench.wait_for_log("The reload waits")
        bench.meters.set("input", 0, 50)
        bench.wait_until("occupied")
        rival.rollback()
        bench.wait_for_log("Reloaded")
        assert post.end(signal.SIGTERM) == 0
    assert not post.seen(kind="disk_low")


def test_sigterm_stores_the_train_that_is_still_entering(bench):
    with bench.running() as post:
        bench.meters.set("input", 0, 50)
        bench.meters.set("discrete", 0, 1)
        bench.wait_until("occupied")
        assert post.end(signal.SIGTERM) == 0
    with Store.open(bench.folder / "data", "Bench", outbox=False) as store:
        assert store.latest_passes()["7P"].verdict == "not_measured"


def test_systemd_hears_of_readiness_life_and_stopping_and_gets_priorities(bench, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"trackwatch-test-{bench.port}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        monkeypatch.setenv("JOURNAL_STREAM", "8:1")
        with bench.running() as post:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            systemd.settimeout(0)
            while _has_message(systemd):
                pass
            systemd.settimeout(60)
            post.process.terminate()
            wait_for(lambda: systemd.recv(99) == b"STOPPING=1")
    assert "<6>Watching circuits: 1" in bench.log.read_text()


def _has_message(channel):
    try:
        return channel.recv(99)
    except BlockingIOError:
        return None


def test_a_calibration_and_a_dead_worker_are_both_taken_in_stride(bench):
    with bench.running() as post:
        run_train(bench.meters, 51)
        first = post.wait_for(type="pass")
        assert trackwatch("calibrate", bench.site, "7P", "--amps", 2.6).returncode == 0
        (worker,) = psutil.Process(post.process.pid).children()
        worker.kill()
        run_train(bench.meters, 51)
        wait_for(lambda: len(post.seen(type="pass")) == 2)
        second = post.seen(type="pass")[1]
        assert second["als_current_a"] == pytest.approx(2.6, abs=0.01)
        assert second["als_uncertainty_a"] < first["als_uncertainty_a"]
        samples = {
            (sample.name, *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(http_get(bench.port, "/metrics"))
            for sample in family.samples
        }
    assert samples["trackwatch_passes_total", "ok"] == 2
    assert samples["trackwatch_device_online", "adc1"] == 1


def test_the_post_raises_alarms_about_itself(bench):
    (bench.folder / "data").mkdir()
    (bench.folder / "data/trackwatch.db").write_bytes(b"not a database" * 1000)
    influx = f'[influxdb]\nurl = "http://127.0.0.1:{free_port()}"\nbacklog_alarm_s = 1\n'
    bench.write_site(extra=f"{influx}[storage]\nmin_free_mb = 1e8\n")
    with bench.running() as post:
        assert "trackwatch-damaged-1.db" in post.wait_for(kind="store_damaged")["message"]
        assert "MB is free" in post.wait_for(kind="disk_low")["message"]
        assert "Records waiting" in post.wait_for(kind="influx_backlog")["message"]
        bench.write_site()
        post.process.send_signal(signal.SIGHUP)
        post.wait_for(kind="disk_low", state="cleared")
        post.wait_for(kind="influx_backlog", state="cleared")
