"""Streams through real sockets and FIFOs, from the site file to a measured pass."""

import json
import os
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from daemons import daemon
from sample_streams import (
    CHANNELS,
    adc_server,
    as_bytes,
    assert_steady_readings,
    pass_volts,
    send_in_time,
    sender,
    steady_volts,
    stream_site,
)
from site_files import load, problems, write
from tools import trackwatch, wait_for

from trackwatch.daemon.service.sources import open_sources, probe_sources
from trackwatch.daemon.simulator.scene import Scene
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.simulator.trains import Axles, Motion, Train

DATA = as_bytes(steady_volts(1))
KEYS = "rate_hz = 8000\ninputs = 3\n"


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


def test_a_pass_is_measured_through_a_socket_and_the_streams_end_is_an_alarm(tmp_path):
    train = Train(Axles.train(np.random.default_rng(1)), Motion.steady(10, 90))
    scene = Scene(load(tmp_path, stream_site()).circuits[0], 14, (train,), als_current_a=3.0)
    (truth,) = Simulation(scene).truths()
    with (
        adc_server(as_bytes(pass_volts(replace(scene, seed=1)))) as url,
        daemon("run", write(tmp_path, stream_site(url))) as running,
    ):
        result = running.wait_for(type="pass")
        running.wait_for(kind="device_offline", state="raised")
    assert (result["method"], result["verdict"], result["code"]) == ("fit", "ok", "green")
    assert result["als_current_a"] == pytest.approx(truth.als_current_a, rel=0.05)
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


def test_probe(tmp_path):
    with adc_server(DATA * 120) as url:
        done = trackwatch("probe", write(tmp_path, stream_site(url)), "--json")
    values = [channel["value"] for channel in json.loads(done.stdout)["channels"]]
    assert values == pytest.approx([0.6, 2, 1], rel=0.01)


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
