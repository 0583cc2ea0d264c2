"""Every query of the dashboards, on a real InfluxDB filled by the product's own writer."""

import time
from pathlib import Path

import numpy as np
import pytest
from dashboards import DASHBOARDS, Dashboard
from forwarding import deliver
from sample_records import a_health, a_pass, an_alarm, summaries
from tsdb import Influxd

from trackwatch.models.circuit import Direction
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.passes.result import Reason, Verdict

EAST = "Схід (2), км 1/4"
DAY_S = 86_400
WEST_CIRCUITS = ("good", "dipped", "doubtful", "strong", "dead", "blind", "unused", "stale")


def measured(circuit, time_s, amps, verdict=Verdict.OK, **more):
    values = {"als_current_a": amps, "als_uncertainty_a": amps / 20, "verdict": verdict}
    return a_pass(circuit, time_s, **values, **more)


def unmeasured(circuit, time_s, reason):
    return a_pass(circuit, time_s, verdict=Verdict.NOT_MEASURED, reason=reason, als_current_a=None)


def west(now_s):
    return [
        summaries(WEST_CIRCUITS, now_s),
        measured("good", now_s - 900, 2.5),
        measured("good", now_s - 600, 3.0, direction=Direction.REVERSE),
        measured("dipped", now_s - 900, 1.5, Verdict.LOW),
        measured("dipped", now_s - 600, 2.5),
        measured("doubtful", now_s - 900, 2.5),
        measured("doubtful", now_s - 600, 2.0, Verdict.UNCERTAIN),
        measured("strong", now_s - 900, 30.0, Verdict.HIGH),
        measured("dead", now_s - 900, 2.5),
        unmeasured("dead", now_s - 600, Reason.NO_CODE),
        unmeasured("blind", now_s - 600, Reason.GAP),
        measured("stale", now_s - 3 * DAY_S, 2.5),
        an_alarm(time_s=now_s - 9 * DAY_S, circuit="dipped"),
        an_alarm(time_s=now_s - 8 * DAY_S, circuit="dipped", state="cleared"),
        an_alarm(time_s=now_s - 7 * DAY_S, circuit="dipped", message="Low again"),
        an_alarm(Kind.ZONE_LONG, now_s - 900, circuit="dipped"),
        an_alarm(Kind.ZONE_LONG, now_s - 600, "cleared", circuit="dipped"),
        an_alarm(Kind.DISK_LOW, now_s - 600, circuit=None, severity="medium", message="Full"),
        a_health("mended", now_s - 20, online=False, cause="timeout"),
        a_health("mended", now_s - 10, online=True),
        a_health("broken", now_s - 20, online=True),
        a_health("broken", now_s - 10, online=False, cause="refused"),
    ]


def east(now_s):
    return [
        summaries(["good"], now_s - 20, periods=3, volts=[[0.5], [np.nan], [0.75]]),
        measured("good", now_s - 900, 4.0, zone_m=48.0, code="green", speed_kmh=52.0),
        unmeasured("good", now_s - 600, Reason.CLIPPED),
    ]


@pytest.fixture(scope="module")
def now_s():
    return time.time() // 10 * 10


@pytest.fixture(scope="module")
def server(tmp_path_factory, now_s):
    posts = {
        "West": west(now_s),
        EAST: east(now_s),
        "Gone": [summaries(["1P"], now_s - 200 * DAY_S)],
        "Ahead": [summaries(["1P"], now_s + 200 * DAY_S)],
    }
    with Influxd(tmp_path_factory.mktemp("server")) as server:
        server.start()
        for post, records in posts.items():
            status = deliver(tmp_path_factory.mktemp("post"), server.url, records, post=post)
            assert status.set_aside == 0
        yield server


def test_no_circuit_vanishes_and_none_passes_unmeasured(server):
    table = Dashboard("line", server).table("ALS compliance", "post", "circuit")
    assert {name: row["Worst pass"] for name, row in table.items()} == {
        "West/good": "ok",
        "West/dipped": "low",
        "West/doubtful": "uncertain",
        "West/strong": "high",
        "West/dead": "no code",
        "West/blind": "not measured",
        "West/unused": "not measured",
        "West/stale": "not measured",
        f"{EAST}/good": "ok",
        "Gone/1P": "not measured",
        "Ahead/1P": "not measured",
    }


def test_compliance_counts_passes_and_gives_the_least_current_with_its_uncertainty(server, now_s):
    table = Dashboard("line", server, post="West").table("ALS compliance", "circuit")
    assert {row.pop("Last heard") for row in table.values()} == {now_s * 1000}
    currents = {
        name: [row.pop(column, None) for column in ("Least, A", "±, A", "Norm, A")]
        for name, row in table.items()
    }
    assert currents["dipped"] == [1.5, 0.075, 2.0]
    assert currents["blind"] == [None, None, None]
    for row in table.values():
        del row["post"], row["Worst pass"]
    assert table == {
        "good": {"Ok": 2, "Measured in reverse": 1},
        "dipped": {"Ok": 1, "Low": 1},
        "doubtful": {"Ok": 1, "Uncertain": 1},
        "strong": {"High": 1},
        "dead": {"Ok": 1, "No code": 1, "Not measured": 1},
        "blind": {"Not measured": 1},
        "unused": {},
        "stale": {},
    }


def test_circuits_are_counted_by_their_worst_pass_in_the_chosen_time(server):
    for since, ok, not_measured in (("1d", 2, 5), ("7d", 3, 4)):
        table = Dashboard("line", server, since).table("Circuits by worst pass", "Worst pass")
        assert table["ok"] == {"circuit (count)": ok}
        assert table["not measured"] == {"circuit (count)": not_measured}


def test_a_post_that_is_silent_or_has_a_wrong_clock_shows(server, now_s):
    now_ms, far_ms = now_s * 1000, 200 * DAY_S * 1000
    assert Dashboard("line", server).table("Posts", "post") == {
        "West": {"Link": "reporting", "Monitored": 1, "Last heard": now_ms},
        EAST: {"Link": "reporting", "Monitored": pytest.approx(2 / 3), "Last heard": now_ms},
        "Gone": {"Link": "silent", "Last heard": now_ms - far_ms},
        "Ahead": {"Link": "silent", "Last heard": now_ms + far_ms},
    }


def test_alarms_of_any_age_show_until_they_clear(server, now_s):
    table = Dashboard("line", server).table("Alarms not cleared", "post", "kind")
    assert table.keys() == {"West/als_low", "West/disk_low"}
    assert table["West/als_low"] == {
        "Time": (now_s - 7 * DAY_S) * 1000,
        "circuit": "dipped",
        "severity": "high",
        "message": "Low again",
    }


def test_only_devices_that_are_offline_now_show(server, now_s):
    assert Dashboard("line", server).table("Devices offline", "post", "device") == {
        "West/broken": {"Time": (now_s - 10) * 1000, "cause": "refused"}
    }


def test_posts_and_their_circuits_can_be_chosen(server):
    for name in DASHBOARDS:
        assert Dashboard(name, server).choices("post") == ["Ahead", "Gone", "West", EAST]
    assert Dashboard("circuit", server, post=EAST).choices("circuit") == ["good"]


def test_one_circuit_is_drawn_with_gaps_where_nothing_was_measured(server, now_s):
    board = Dashboard("circuit", server, "1h", post=EAST, circuit="good")
    first, second = {"Time": (now_s - 900) * 1000}, {"Time": (now_s - 600) * 1000}
    assert board.rows("ALS current") == [
        first | {"current": 4.0, "at least": 3.8, "at most": 4.2, "norm": 2.0},
        second | {"norm": 2.0},
    ]
    assert board.rows("Additional shunting zone") == [first | {"zone": 48.0}]
    levels = {row.pop("Time") / 1000 - now_s: row for row in board.rows("Receiver voltage")}
    assert [levels[-20], levels[-10], levels[0]] == [
        {"least": 0.375, "mean": 0.5, "greatest": 0.625},
        {},
        {"least": 0.625, "mean": 0.75, "greatest": 0.875},
    ]
    newer, older = board.rows("Latest passes")
    assert newer == second | {
        "direction": "forward",
        "verdict": "not_measured",
        "reason": "clipped",
    }
    assert (older["als_current_a"], older["code"], older["speed_kmh"]) == (4.0, "green", 52.0)


def test_every_panel_is_tested_above():
    tests = Path(__file__).read_text(encoding="utf-8")
    titles = [panel["title"] for board in DASHBOARDS.values() for panel in board["panels"]]
    assert [title for title in titles if f'("{title}"' not in tests] == []
