"""The help, and the slips that people make on the command line."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from tools import free_port

from trackwatch.daemon.commands.main import main
from trackwatch.daemon.commands.shared import menu
from trackwatch.daemon.commands.shared.spans import last_moment_s
from trackwatch.daemon.site.template import site_text


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives a command's exit status and all that it printed, beside a fresh site file."""
    (tmp_path / "site.toml").write_text(site_text(modbus_port=free_port()))
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, "".join(capsys.readouterr())

    return run


def test_the_help_lists_every_command_under_its_topic(run):
    status, words = run("-h")
    assert (status, tuple(re.findall(r"^  ([a-z]+)  ", words, re.MULTILINE))) == (0, menu.COMMANDS)
    assert "Set a post up:\n  init" in words


@pytest.mark.parametrize("group", ["", "calc", "alarms", "maintenance", "notify"])
def test_no_summary_is_cut_short(run, group):
    status, words = run(f"{group} --help")
    assert (status, re.findall(r"[a-z,]\.\.\.", words)) == (0, [])


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("check .", 2, "Name the site file in it: site.toml"),
        ("demo --seconds inf", 2, "'--seconds'"),
        ("simulate site.toml --seconds -1,5", 2, "not -1.5"),
        ("calibrate site.toml 1P --amps nan", 2, "is not a number"),
        ("calibrate site.toml 1P --amps 3 --uncertainty-percent 50,5", 2, "0 to 50 %"),
        ("calibrate site.toml 1P --amps 3 --by=", 2, "Give your name"),
        ("calibrate site.toml 1P --amps 3 --at 10:40 --direction Reverse", 0, "no train was"),
        ("measurements withdraw site.toml 7 --reason x", 2, "no measurement number 7"),
        ("rename site.toml 0P 1P", 2, 'Nothing is on record under the name "0P"'),
        ("reanalyse site.toml --from 2026-10-03T10:00 --to 2026-10-03T09:00", 2, "later than"),
        ("probe site.toml", 1, "start `trackwatch simulate site.toml` first"),
        ("alarms trail site.toml", 0, "give its number"),
        (f"init {'x' * 300}", 1, "x: File name too long.\n"),
    ],
)
def test_a_slip_gets_its_cause(run, line, status, cause):
    ended, words = run(line)
    assert (ended, cause in words) == (status, True), words


def test_ctrl_c_while_a_command_loads_ends_it_quietly(run, monkeypatch):
    def interrupted(_name):
        raise KeyboardInterrupt

    monkeypatch.setattr(menu, "import_module", interrupted)
    assert run("check site.toml") == (130, "")


@pytest.mark.parametrize(("typed", "day"), [("10:40", 3), ("12:00", 3), ("23:30", 2)])
def test_a_measurements_time_of_day_is_the_last_one_past(typed, day):
    zone = ZoneInfo("Europe/Kyiv")
    now_s = datetime(2026, 11, 3, 12, tzinfo=zone).timestamp()
    found = datetime.fromtimestamp(last_moment_s("--at", typed, now_s, zone), zone)
    assert (found.day, f"{found:%H:%M}") == (day, typed)
