"""A short run through every library, on the oldest versions that pyproject.toml allows."""

import json
import os
import signal
from importlib.metadata import requires, version

import openpyxl
import pytest
from bench_post import recording, site_file
from daemons import daemon, http_get, http_json
from in_process import command, printed
from packaging.requirements import Requirement
from packaging.version import Version
from recipients import notify_table, webhook
from scripted_influx import scripted_influx
from tools import free_port


def test_the_installed_versions_are_the_lower_bounds():
    needs = [need for need in map(Requirement, requires("trackwatch")) if not need.marker]
    bounds = {n.name: Version(s.version) for n in needs for s in n.specifier if s.operator == ">="}
    assert bounds
    assert {name: Version(version(name)) for name in bounds} == bounds


def test_the_demo_measures_a_train_and_serves_it():
    port = free_port()
    with daemon("demo", "--listen", f"127.0.0.1:{port}") as post:
        post.wait_for(type="pass", verdict="ok")
        assert http_json(port, "/api/circuits")
        assert "trackwatch_passes_total" in http_get(port, "/metrics")
        assert post.end(signal.SIGTERM) == 0


def test_a_workbook_is_replayed_delivered_and_reported(tmp_path):
    with scripted_influx() as influx, webhook() as hook:
        extra = f'[influxdb]\nurl = "{influx.url}"\n{notify_table(hook.url)}'
        site = site_file(tmp_path, "modbus-tcp://127.0.0.1:5020", extra=extra)
        book = openpyxl.Workbook()
        for line in recording(tmp_path / "log.csv", 0.051).read_text().splitlines():
            book.active.append(line.split(","))
        book.save(tmp_path / "log.xlsx")
        assert printed("replay", site, tmp_path / "log.xlsx", "--store")[0]["verdict"] == "ok"
        assert printed("resend", site)[0]["delivered"] == len(influx.kept) > 0
        assert printed("notify", "test", site)[0][0]["sent"]
    for kind in ("pdf", "xlsx", "html", "csv", "json"):
        report = tmp_path / f"report.{kind}"
        assert command("report", site, "--quarter", "2026Q4", "--output", report).status == 0
    assert json.loads(report.read_text())["circuits"][0]["passes_measured"] == 1
    assert command("calc", "zones", site, "7P", "--plot", tmp_path / "zones.png").status == 0


def test_a_serial_port_is_opened(tmp_path):
    _, port = os.openpty()
    site = site_file(tmp_path, f"modbus-rtu://{os.ttyname(port)}?baud=115200&parity=N")
    assert "no_reply" in command("probe", site, "--json").stdout


@pytest.mark.parametrize(
    ("words", "status"),
    [("--help", 0), ("replay --help", 0), ("check", 2), ("alarms ack", 2), ("calc point --x", 2)],
)
def test_help_and_slips_give_no_traceback(words, status):
    assert command(*words.split()).status == status
