"""`trackwatch simulate` as a converter: live to `probe`, and as a capture to `replay`."""

import json
import re
import socket
import subprocess

import pytest
from site_files import write
from tools import TRACKWATCH, free_port, running, trackwatch

from trackwatch.daemon.commands.main import main
from trackwatch.daemon.simulator.random_lines import random_line
from trackwatch.daemon.simulator.site_text import converter_table

SIGNALS = ("u_receiver", "u_generator", "u_bm", "u_code", "i_code", "code_relay")
LINE = random_line(3, effects=[])


def converter_site(folder, url="pcm+tcp://127.0.0.1:5100"):
    return write(folder, LINE.site_text + converter_table(url, [f"1P.{name}" for name in SIGNALS]))


@pytest.mark.parametrize("wire", ["socket", "fifo"])
def test_probe_reads_the_stream(tmp_path, wire):
    url = f"pcm+tcp://127.0.0.1:{free_port()}" if wire == "socket" else f"pcm://{tmp_path}/adc"
    site = converter_site(tmp_path, url)
    with running(TRACKWATCH, "simulate", site, stdout=subprocess.PIPE) as simulator:
        assert any(line.startswith(b"Ready") for line in simulator.stdout)
        done = trackwatch("probe", site, "--json")
    values = [channel["value"] for channel in json.loads(done.stdout)["channels"]]
    assert values[1] == pytest.approx(LINE.scene.sections[0].circuit.generator_v, rel=0.02)
    assert values[0] > 0.35
    assert (simulator.returncode, (tmp_path / "adc").exists()) == (0, False)


def test_a_dead_converter_hangs_up(tmp_path):
    port = free_port()
    site = converter_site(tmp_path, f"pcm+tcp://127.0.0.1:{port}")
    command = (TRACKWATCH, "simulate", site, "--fault", "adc:device_offline")
    with running(*command, stdout=subprocess.PIPE) as simulator:
        assert any(line.startswith(b"Ready") for line in simulator.stdout)
        with socket.create_connection(("127.0.0.1", port), timeout=30) as reader:
            assert reader.recv(100) == b""


def test_a_capture_replays_to_the_true_current_and_the_chosen_code(tmp_path):
    site, path = converter_site(tmp_path), tmp_path / "train.wav"
    made = trackwatch(
        "simulate", site, "--capture", path, "--seconds", 75, "--code", "bkpt-7:yellow"
    )
    true_a = float(re.search(r"1P ([\d.]+) A", made.stdout)[1])
    done = trackwatch("replay", site, path, "--device", "adc", "--start", "00:00", "--json")
    (event,) = map(json.loads, done.stdout.splitlines())
    assert (event["transmitter"], event["code"]) == ("bkpt-7", "yellow")
    assert abs(event["als_current_a"] - true_a) < event["als_uncertainty_a"] < 0.2 * true_a


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("alsa://hw:1,0", "", "pcm+tcp://127.0.0.1:5100"),
        ("pcm://{folder}/kept.wav", "", "will not be replaced"),
        ("pcm:///x", "--capture kept.wav", "already exists"),
        ("pcm:///x", "--capture a.csv", "end its name with .wav"),
        ("pcm:///x", "--capture none/a.wav", "Cannot write"),
        ("pcm:///x", "--capture a.wav --seconds 1e6", "holds 1 to"),
        ("pcm:///x", "--capture a.wav --device abc", "adc"),
        ("pcm:///x", "--device adc", "goes with --capture"),
        ("pcm:///x", "--code bkpt-5:gren", "bkpt-5:green"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, url, options, words):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.wav").write_text("kept")
    site = converter_site(tmp_path, url.format(folder=tmp_path))
    with pytest.raises(SystemExit) as stopped:
        main(["simulate", str(site), *options.split()])
    assert (stopped.value.code, words in capsys.readouterr().err) == (2, True)
    assert {path.name for path in tmp_path.iterdir()} == {"kept.wav", "site.toml"}
    assert (tmp_path / "kept.wav").read_text() == "kept"
