"""`trackwatch simulate`, read by mbpoll and by the daemon's own drivers."""

import json
import os
import re
import socket
import subprocess
from contextlib import contextmanager

import pytest
from tools import TRACKWATCH, free_port, program, running, trackwatch, wait_for

from trackwatch.daemon.commands.main import main
from trackwatch.daemon.simulator.post import Scenario, SimulatedPost
from trackwatch.daemon.site.loader import load_site
from trackwatch.models.setup import Signal

POST = """
[post]
name = "Test"
timezone = "Europe/Kyiv"
traction = "dc"
data_dir = "data"
"""
CIRCUIT = """
[[circuit]]
name = "{n}:П"
carrier_hz = 480
length_m = 500
feed_cable_km = 2.4
relay_cable_km = 2.0
generator_v = 7.5

[[device]]
name = "adc{n}"
url = "{url}"
unit = {n}
poll_hz = 10
timeout_s = 5
[device.channels]
"{n}:П.u_receiver" = {{ table = "input", address = 0, type = "uint16", scale = 0.001 }}
"{n}:П.u_generator" = {{ table = "holding", address = 10, type = "float32", order = "CDAB" }}
"{n}:П.u_bm" = {{ table = "input", address = 1, type = "int16", scale = 0.01 }}
"{n}:П.code_relay" = {{ table = "discrete", address = 19 }}
"""


def write_site(folder, *urls):
    path = folder / "site.toml"
    circuits = (CIRCUIT.format(n=n, url=url) for n, url in enumerate(urls, 1))
    path.write_text(POST + "".join(circuits), encoding="utf-8")
    return path


@contextmanager
def simulating(site, *options):
    with running(TRACKWATCH, "simulate", site, *options, stdout=subprocess.PIPE) as process:
        assert any(line.startswith(b"Ready") for line in process.stdout)
        yield process


def mbpoll(*words):
    command = [program("mbpoll", "mbpoll"), "-1", "-0", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def value(*words):
    result = mbpoll("-o", 10, *words)
    assert result.returncode == 0, result.stderr
    return float(re.search(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)[1])


def refusal(capsys, *words):
    with pytest.raises(SystemExit) as stopped:
        main(["simulate", *map(str, words), "--seconds", "0"])
    return stopped.value.code, capsys.readouterr().err


@pytest.mark.parametrize("wire", ["tcp", "rtu"])
def test_mbpoll_sees_a_train_arrive(tmp_path, wire):
    port, line = free_port(), tmp_path / "line"
    url, bus = {
        "tcp": (f"modbus-tcp://127.0.0.1:{port}", ["-p", port, "127.0.0.1"]),
        "rtu": (f"modbus-rtu://{line}?baud=115200", ["-m", "rtu", "-P", "none", line]),
    }[wire]
    site = write_site(tmp_path, url)
    circuit = SimulatedPost(load_site(site), Scenario()).solved(0, 1)["1:П"]
    first_mv = 1000 * circuit.sample(0)[Signal.U_RECEIVER][0]
    with simulating(site) as process:
        assert value("-t", 3, "-r", 0, *bus) == pytest.approx(first_mv, rel=0.03)
        assert value("-t", "4:float", "-r", 10, *bus) == pytest.approx(7.5, rel=0.03)
        assert "Illegal data address" in mbpoll("-o", 10, "-t", 3, "-r", 2, *bus).stderr
        wait_for(lambda: value("-t", 1, "-r", 19, *bus))
        assert value("-t", 3, "-r", 0, *bus) < 290
    assert process.returncode == 0
    assert not os.path.lexists(line)


def test_the_drivers_read_every_kind_of_bus(tmp_path):
    shared = f"modbus-rtu://{tmp_path}/rtu?baud=115200"
    urls = [f"modbus-{kind}://127.0.0.1:{free_port()}" for kind in ("tcp", "rtu+tcp")]
    urls += [shared, shared, f"modbus-ascii://{tmp_path}/ascii?baud=115200&echo=true"]
    site = write_site(tmp_path, *urls)
    with simulating(site):
        result = trackwatch("probe", site)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("good") == 4 * len(urls)


def test_dcon_over_a_socket_and_relays_that_share_a_register(tmp_path):
    site = write_site(tmp_path, f"modbus-tcp://127.0.0.1:{free_port()}")
    relay = '"1:П.code_relay{}" = {{ table = "input", address = 5, bit = {}, invert = true }}\n'
    text = re.sub('"1:П.(code_relay|u_generator)".*\n', "", site.read_text(encoding="utf-8"))
    text += relay.format("", 0) + relay.format("_reverse", 9)
    text += (
        f'[[device]]\nname = "dcon"\nurl = "dcon+tcp://127.0.0.1:{free_port()}"\ntimeout_s = 5\n'
    )
    site.write_text(text + '[device.channels]\n"1:П.u_generator" = { input = 2 }\n', "utf-8")
    with simulating(site):
        result = trackwatch("probe", site, "--json")
    values = [channel["value"] for channel in json.loads(result.stdout)["channels"]]
    assert values[2:] == pytest.approx([0, 0, 7.5], rel=0.03)


def test_faults_reach_the_wire(tmp_path):
    port = free_port()
    site = write_site(tmp_path, *[f"modbus-tcp://127.0.0.1:{port}"] * 4)
    faults = ["1:П:false_occupancy:0", "adc2:device_offline", "3:П:channel_missing"]
    faults.append("4:П:device_offline:9000")
    bus = ["-t", 3, "-p", port, "127.0.0.1"]
    with simulating(site, *(f"--fault={fault}" for fault in faults)):
        wait_for(lambda: value("-a", 1, "-r", 0, *bus) < 280)
        assert "timed out" in mbpoll("-o", 0.3, "-a", 2, "-r", 0, *bus).stderr
        assert "Illegal data address" in mbpoll("-o", 10, "-a", 3, "-r", 0, *bus).stderr
        assert value("-a", 3, "-r", 1, *bus) >= 0
        assert value("-a", 4, "-r", 0, *bus) >= 0


def test_a_killed_simulators_link_is_replaced_but_a_live_ones_is_not(tmp_path):
    site = write_site(tmp_path, f"modbus-rtu://{tmp_path}/line")
    with simulating(site) as first:
        assert trackwatch("simulate", site, "--seconds", 0).returncode == 2
        first.kill()
    assert (tmp_path / "line").is_symlink()
    assert trackwatch("simulate", site, "--seconds", 0).returncode == 0


@pytest.mark.usefixtures("own_signals")
class TestRefusals:
    @pytest.fixture
    def own_signals(self, monkeypatch):
        """The command would otherwise take over the test runner's Ctrl-C."""
        monkeypatch.setattr("signal.signal", lambda *_: None)

    def test_a_file_or_another_link_is_never_replaced(self, tmp_path, capsys):
        (tmp_path / "notes").write_text("kept")
        (tmp_path / "link").symlink_to(tmp_path / "unplugged")
        site = write_site(tmp_path, *(f"modbus-rtu://{tmp_path}/{n}" for n in ("notes", "link")))
        status, message = refusal(capsys, site)
        assert (status, message.count("will not be replaced")) == (2, 2)
        assert (tmp_path / "notes").read_text() == "kept"
        assert (tmp_path / "link").is_symlink()

    @pytest.mark.parametrize(
        ("url", "words"),
        [
            ("modbus-rtu:///dev/trackwatch-none", "under /dev"),
            ("modbus-rtu://{folder}/none/line", "no folder"),
            ("modbus-tcp://module.invalid:502", "modbus-tcp://127.0.0.1:5020"),
        ],
    )
    def test_a_place_that_cannot_be_served(self, tmp_path, capsys, url, words):
        status, message = refusal(capsys, write_site(tmp_path, url.format(folder=tmp_path)))
        assert status == 2
        assert words in message

    def test_a_port_in_use(self, tmp_path, capsys):
        with socket.create_server(("127.0.0.1", 0)) as taken:
            site = write_site(tmp_path, f"modbus-tcp://127.0.0.1:{taken.getsockname()[1]}")
            status, message = refusal(capsys, site)
        assert status == 1
        assert "in use" in message

    @pytest.mark.parametrize(
        ("fault", "words"),
        [
            ("als_low", "CIRCUIT:KIND"),
            ("1:П:als_lov", 'Did you mean "als_low"?'),
            ("1:П:als_low:nan", "AT_S"),
            ("1:П:als_low:-1", "AT_S"),
            ("8P:als_low", 'no circuit "8P"'),
            ("adc:device_offline", 'Did you mean "adc1"?'),
        ],
    )
    def test_a_bad_fault(self, tmp_path, capsys, fault, words):
        site = write_site(tmp_path, f"modbus-rtu://{tmp_path}/line")
        status, message = refusal(capsys, site, "--fault", fault)
        assert status == 2
        assert words in message
