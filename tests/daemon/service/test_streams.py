"""Streams through real sockets and FIFOs, from the site file to a measured pass."""

import json
import os
import subprocess
import threading
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import psutil
import pytest
from daemons import daemon
from in_process import printed
from sample_streams import (
    CHANNELS,
    adc_server,
    alsa_plugin,
    as_bytes,
    assert_steady_readings,
    one_pass,
    pass_volts,
    send_in_time,
    sender,
    steady_volts,
    stream_site,
)
from scipy.io import wavfile
from site_files import load, problems, write
from tools import TRACKWATCH, running, trackwatch, wait_for

from trackwatch.daemon.service.sources import open_sources, probe_sources
from trackwatch.daemon.simulator.simulation import Simulation

DATA = as_bytes(steady_volts(1))
KEYS = "rate_hz = 8000\ninputs = 3\n"
PATIENT = KEYS + "timeout_s = 60"


@contextmanager
def listening_to(site):
    """Yields the bus's health, and the rows that have readings, as they grow."""
    read = []

    def keep(block):
        read.extend(block.values[~np.isnan(block.values).all(axis=1)])

    (bus,) = open_sources(site, keep)
    with sender(bus.run):
        yield lambda: bus.health()[0], read
    assert_steady_readings(read)


@contextmanager
def recorder(site, folder, *options):
    command = TRACKWATCH, "record", site, "--output", site.parent / folder, *options
    with running(*command, stderr=subprocess.PIPE, text=True) as process:
        assert "what the daemon reads" in process.stderr.readline()
        yield
    assert process.returncode == 0


def test_a_pass_is_measured_through_a_socket_and_recorded_beside_the_daemon(tmp_path):
    scene = one_pass(load(tmp_path, stream_site()).circuits[0])
    (truth,) = Simulation(scene).truths()
    with (
        adc_server(as_bytes(pass_volts(scene)), gate=(gate := threading.Event())) as url,
        daemon("run", site := write(tmp_path, stream_site(url, PATIENT))) as watching,
    ):
        wait_for((tmp_path / "data" / "record.sock").exists)
        with recorder(site, "csv"), recorder(site, "wav", "--device", "adc", "--file-mb", 0.2):
            gate.set()
            result = watching.wait_for(type="pass")
        watching.wait_for(kind="device_offline", state="raised")
    sizes = [path.stat().st_size for path in (tmp_path / "wav").iterdir()]
    assert len(sizes) > 2
    assert max(sizes) <= 200_000
    for folder in ("csv", "wav"):
        (again,) = printed("replay", site, *(tmp_path / folder).iterdir())
        apart_a = abs(again["als_current_a"] - result["als_current_a"])
        assert apart_a < result["als_uncertainty_a"] / 4
        apart = datetime.fromisoformat(again["time"]) - datetime.fromisoformat(result["time"])
        assert abs(apart.total_seconds()) < 0.1
    assert (result["method"], result["verdict"], result["code"]) == ("fit", "ok", "green")
    error_a = abs(result["als_current_a"] - truth.als_current_a)
    assert error_a <= result["als_uncertainty_a"] < 0.15 * truth.als_current_a
    assert result["zone_m"] == pytest.approx(truth.zone_m, rel=0.2)


def test_a_socket_that_hangs_in_the_middle_of_a_frame_is_opened_again(tmp_path):
    with adc_server(DATA[:1003], DATA * 120, hang=True) as url:
        site = load(tmp_path, stream_site(url, KEYS + "timeout_s = 1"))
        with listening_to(site) as (health, read):
            wait_for(lambda: read)
            assert health().online


def test_a_fifo_with_no_writer_then_a_dying_one_then_a_good_one(tmp_path):
    os.mkfifo(fifo := tmp_path / "adc")
    site = load(tmp_path, stream_site(f"pcm://{fifo}", KEYS + "timeout_s = 0.5"))
    with listening_to(site) as (health, read):
        wait_for(lambda: "no samples come" in (health().cause or ""))
        fifo.write_bytes(DATA[:1003])
        wait_for(lambda: "closed" in health().cause)
        with (
            fifo.open("wb", buffering=0) as pipe,
            sender(lambda stop: send_in_time(pipe.write, DATA * 120, stop)),
        ):
            wait_for(lambda: read)
            assert "another program is reading it" in probe_sources(site)[0][0].cause


def test_arecord_is_started_again_when_it_dies_and_ended_with_the_bus(tmp_path, monkeypatch):
    shares = np.tile(steady_volts(1) / [4, 100, 30], (60, 1))
    np.rint(shares * 2**23).astype("<i4").tofile(samples := tmp_path / "samples")
    monkeypatch.setattr(os, "environ", os.environ | alsa_plugin(tmp_path, samples))
    site = load(tmp_path, stream_site("alsa://bench", KEYS + 'format = "s24_32le"'))

    def arecords():
        return [each for each in psutil.Process().children() if each.name() == "arecord"]

    with listening_to(site) as (health, read):
        wait_for(lambda: read)
        (first,) = arecords()
        first.kill()
        wait_for(lambda: "arecord stopped reading alsa://bench" in (health().cause or ""))
        read_before = len(read)
        wait_for(lambda: len(read) > read_before)
        assert health().failed_polls > 200
    assert not arecords()


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (None, "Unknown PCM absent"),
        ("", "sudo apt install alsa-utils"),
        # A plugin has no clock, so only a stand-in for arecord can overrun or have another rate.
        ("echo 'arecord: xrun:1664: fatal overrun: Broken pipe' >&2", "an overrun lost samples"),
        ("echo 'Warning: rate is not accurate' >&2; exec /bin/cat /dev/zero", "not accurate"),
    ],
)
def test_why_arecord_gives_nothing(tmp_path, monkeypatch, script, cause):
    monkeypatch.setattr(os, "environ", os.environ | alsa_plugin(tmp_path, os.devnull))
    if script is not None:
        os.environ["PATH"] = str(tmp_path)
    if script:
        (tmp_path / "arecord").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "arecord").chmod(0o755)
    (bus,) = open_sources(load(tmp_path, stream_site("alsa://absent")), lambda block: None)
    with sender(bus.run):
        assert cause in wait_for(lambda: bus.health()[0].cause)


def test_record_with_no_daemon_stops_at_its_limit(tmp_path):
    with adc_server(DATA * 120) as url:
        site = write(tmp_path, stream_site(url))
        done = trackwatch("record", site, "--device", "adc", "--total-mb", 0.06, cwd=tmp_path)
    assert (done.returncode, "have reached --total-mb" in done.stderr) == (0, True)
    rate_hz, samples = wavfile.read(tmp_path / done.stdout.strip())
    assert (rate_hz, samples.tobytes() in DATA * 3) == (8000, True)
    assert 30_000 < samples.nbytes <= 60_000


def test_record_says_which_device_gave_nothing(tmp_path):
    site = write(tmp_path, stream_site(f"pcm://{tmp_path}/absent"))
    done = trackwatch("record", site, "--seconds", 0.1, cwd=tmp_path)
    assert (done.returncode, "Nothing came from adc" in done.stderr) == (1, True)


def test_probe(tmp_path):
    with adc_server(DATA * 120) as url:
        done = trackwatch("probe", write(tmp_path, stream_site(url)), "--json")
    found = json.loads(done.stdout)
    assert [each["value"] for each in found["channels"]] == pytest.approx([0.6, 2, 1], rel=0.01)
    assert [each["fits"] for each in found["inputs"]] == [True, None, True]


def test_check(tmp_path):
    path = write(tmp_path, stream_site(channels=CHANNELS.replace("input = 2", "input = 1")))
    report = json.loads(trackwatch("check", path, "--json").stdout)
    assert report["buses"] == [{"name": "pcm+tcp://127.0.0.1:5100", "devices": ["adc"], "load": 0}]
    assert not [each for each in report["warnings"] if each["kind"].startswith(("chan", "addr"))]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("inputs = 3", "inputs = 2", "7P.code_relay is on input 3, but inputs is 2"),
        ("inputs = 3", "", "inputs: is missing"),
        ("inputs = 3", 'inputs = 3\nformat = "s16"', "must be one of u8, s16le"),
        ("rate_hz = 8000", "rate_hz = 1000", "480 Hz takes a rate_hz of 1080 or more"),
        ("carrier_hz = 480", "carrier_hz = 480\nkeying_hz = 20", "keying at 8 or 12 Hz, not 20"),
        (":5100", "", "give a host and a port"),
        (":5100", ":5100?rate=8000", "takes no options"),
        ("pcm+tcp://127.0.0.1:5100", "pcm://adc", "three slashes"),
        ("pcm+tcp", "pmc+tcp", "starts with one of"),
        ("full_scale_v = 4", "threshold_v = 4", "only a code relay"),
        ("full_scale_v = 4", "invert = true", "only a code relay"),
        ("full_scale_v = 4", "full_scale_a = 4", "give full_scale_v"),
        ('"7P.u_bm"', '"7P.i_code"', "give full_scale_a"),
        ("pcm+tcp://127.0.0.1:5100", "alsa://file:'|sh'", "`arecord -L` lists"),
        ("threshold_v = 12", "threshold_v = 30", "below full_scale_v"),
        ("{ input = 1, full_scale_v = 4 }", "1", "such as { input = 1"),
    ],
)
def test_a_fault_in_the_site_file_draws_one_message(tmp_path, old, new, cause):
    (line,) = problems(tmp_path, stream_site().replace(old, new))
    assert cause in line


def test_a_stream_belongs_to_one_device(tmp_path):
    second = f'[[device]]\nname = "b"\nurl = "pcm+tcp://127.0.0.1:5100"\n{KEYS}[device.channels]\n'
    (line,) = problems(tmp_path, stream_site() + second)
    assert "share one stream" in line
