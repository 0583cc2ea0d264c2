"""Faults whose beginning was not seen, second faults, and circuits that are not measured."""

import json
import signal

import numpy as np
import pytest
from bench_post import FREE_MV, START_S, recording, run_train, site_file
from daemons import daemon, http_json
from diagnosed import block_of
from libmodbus import libmodbus_server
from tools import free_port, trackwatch, wait_for

from trackwatch.daemon.processing.alarms.operator_actions import record_findings
from trackwatch.daemon.simulator.export import write_recording
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.opening import post_record
from trackwatch.models.diagnosis.finding import Finding, Kind

NO_DEVICE = "modbus-tcp://127.0.0.1:9"
DAY_S = 86_400


def raised_by(folder, *recordings):
    """The alarms that a replay raises, which it also stores."""
    done = trackwatch("replay", site_file(folder, NO_DEVICE), *recordings, "--json", "--store")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    return [event for event in events if event.get("state") == "raised"]


def written(folder, time_s, **signals):
    columns = {f"7P.{name}": 1.0 * values for name, values in signals.items()}
    write_recording(folder / "made.csv", [block_of(START_S + time_s, columns)])
    return folder / "made.csv"


def open_alarms(site):
    return json.loads(trackwatch("alarms", "list", site, "--json").stdout)


@pytest.mark.parametrize(
    ("lost_from_s", "cause", "latest_s"), [(98, "broken", 145), (0, "unseen", 415)]
)
def test_a_rail_breaks_while_the_polls_are_lost(tmp_path, lost_from_s, cause, latest_s):
    time_s = np.arange(0, 500, 0.5)
    volts = np.where(time_s < 100, 0.6, 0.05) * np.random.default_rng(0).normal(1, 0.005, 1000)
    volts[(time_s >= lost_from_s) & (time_s < 102)] = np.nan
    raised = raised_by(tmp_path, written(tmp_path, time_s, u_receiver=volts))
    (alarm,) = (each for each in raised if each["kind"] != "channel_fault")
    assert (alarm["kind"], alarm["evidence"]["cause"]) == ("false_occupancy", cause)
    assert np.datetime64(alarm["time"][:19]).astype(int) - START_S <= latest_s


def test_a_restart_finds_a_broken_rail_and_keeps_the_directions_apart(tmp_path):
    port = free_port()
    extra = f'[web]\nlisten = "127.0.0.1:{port}"\n'
    with libmodbus_server() as meters:
        site = site_file(tmp_path, meters.url, extra=extra)
        with post_record(load_site(site), create=True) as db:
            ways = ("forward", "reverse")
            low = [Finding(Kind.ALS_LOW, START_S, True, "7P", direction=way) for way in ways]
            record_findings(db, load_site(site), low)
        assert sorted(alarm["direction"] for alarm in open_alarms(site)) == list(ways)
        meters.set("input", 0, FREE_MV)
        with daemon("run", site) as post:
            wait_for(lambda: http_json(port, "/api/circuits")[0]["state"] == "free")
            run_train(meters, 51)
            post.wait_for(kind="als_low", state="cleared", direction="forward")
            assert len(post.seen(kind="als_low", state="raised")) == 2
            assert post.end(signal.SIGTERM) == 0
        meters.set("input", 0, 50)
        # Only now: with so short a delay, the shunt above could count as a false occupancy.
        site_file(tmp_path, meters.url, extra=extra + "[defaults]\ndoubt_delay_s = 5\n")
        with daemon("run", site) as post:
            assert post.wait_for(kind="false_occupancy")["evidence"]["cause"] == "unseen"
    still_open = [(alarm["kind"], alarm["direction"]) for alarm in open_alarms(site)]
    assert still_open == [("false_occupancy", None), ("als_low", "reverse")]


def test_a_second_channel_or_direction_has_an_alarm_of_its_own(tmp_path):
    time_s = np.arange(0, 260, 0.02)
    pulse = np.isin(np.digitize(time_s % 1.6, [0.38, 0.5, 0.88]), [0, 2])
    forward, reverse = ((time_s >= at_s + 0.6) & (time_s < at_s + 12) for at_s in (60, 120))
    receiver = np.where((time_s % 60 < 12) & (time_s >= 60) & (time_s < 180), 0.05, 0.6)
    path = written(
        tmp_path,
        time_s,
        u_generator=np.full(time_s.size, np.nan),
        u_receiver=np.where(time_s < 200, receiver, np.nan),
        u_bm=0.03 * pulse * forward,
        code_relay=forward,
        u_bm_reverse=0.03 * pulse * reverse,
        code_relay_reverse=reverse,
    )
    raised = sorted(raised_by(tmp_path, path), key=lambda alarm: alarm["time"])
    assert [(alarm["kind"], alarm["direction"] or alarm["signal"]) for alarm in raised] == [
        ("channel_fault", "u_generator"),
        ("als_low", "forward"),
        ("als_low", "reverse"),
        ("channel_fault", "u_receiver"),
    ]


def test_a_long_loss_of_shunt_is_not_swallowed_by_a_short_one(tmp_path):
    time_s = np.arange(0, 400, 0.05)
    volts = np.interp(time_s % 200, [40, 55, 150, 165], [0.6, 0.01, 0.01, 0.6])
    volts[(time_s >= 80) & (time_s < 80.2) | (time_s >= 280) & (time_s < 325)] = 0.6
    coded = (time_s % 200 >= 49) & (time_s % 200 < 145)
    raised = raised_by(tmp_path, written(tmp_path, time_s, u_receiver=volts, code_relay=coded))
    lost_s = [alarm["evidence"]["duration_s"] for alarm in raised]
    assert lost_s == pytest.approx([0.2, 45], abs=0.06)
    (alarm,) = open_alarms(tmp_path / "site.toml")
    assert "For 45.0 s under a train" in alarm["message"]


def test_trains_that_give_no_current_for_a_week_raise_an_alarm(tmp_path):
    too_slow = [
        recording(tmp_path / f"{day}.csv", 0.05, START_S + day * DAY_S, hz=5) for day in (0, 4, 8)
    ]
    good = recording(tmp_path / "good.csv", 0.05, START_S + 9 * DAY_S)
    (alarm,) = raised_by(tmp_path, *too_slow, good)
    assert (alarm["kind"], alarm["direction"]) == ("als_unmeasured", "forward")
    assert "3, over 8.0 days. The last reason: a channel is too slow" in alarm["message"]
    assert open_alarms(tmp_path / "site.toml") == []
