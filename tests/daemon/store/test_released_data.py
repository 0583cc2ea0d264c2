"""What the first release stored opens whole, from its store and from its backup."""

import json
import math
import sqlite3
from contextlib import closing

import pytest
from in_process import command, edit
from released_post import RELEASED, released_post
from tools import trackwatch

from trackwatch.daemon.outputs.backup.restore import restore_backup
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store import outbox, passes
from trackwatch.daemon.store.alarm_events import alarm_events
from trackwatch.daemon.store.calibrations import read_calibrations
from trackwatch.daemon.store.levels.history import level_history
from trackwatch.daemon.store.opening import post_record
from trackwatch.models.setup import Signal

# The tables whose rows are the record itself, which no migration may change.
KEPT = (
    *("settings", "passes", "traces", "calibrations", "alarm_events", "alarm_audit"),
    *("summaries", "hourly_levels", "device_health", "outbox", "maintenance_windows", "reports"),
)


@pytest.fixture(params=["store", "backup"])
def site_path(request, tmp_path):
    if request.param == "store":
        return released_post(tmp_path / "post")
    restore_backup(tmp_path / "post" / "site.toml", RELEASED / "backup.zip")
    assert (tmp_path / "post" / "data" / "reports" / "quarter-2026Q3.json").is_file()
    return tmp_path / "post" / "site.toml"


def test_every_released_row_is_still_there(site_path, tmp_path):
    original = released_post(tmp_path / "original").parent / "data" / "trackwatch.db"
    with closing(sqlite3.connect(original)) as old, post_record(load_site(site_path)) as db:
        assert old.execute("PRAGMA user_version").fetchone() == (1,)
        for table in KEPT:
            rows = old.execute(f"SELECT * FROM {table}")
            columns = ", ".join(column[0] for column in rows.description)
            assert set() < set(rows) <= set(db.execute(f"SELECT {columns} FROM {table}")), table
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert not db.execute("PRAGMA foreign_key_check").fetchall()


def test_the_released_records_are_read_as_they_were_written(site_path):
    with post_record(load_site(site_path)) as db:
        stored = [passes.read_pass(db, each.id) for each in passes.page_of_passes(db)]
        currents_a = [round(each.result.als_current_a, 2) for each in stored]
        assert currents_a == [1.40, 4.42, 3.61, 2.10, 2.35]
        assert all({Signal.U_RECEIVER, Signal.U_BM} <= each.traces.keys() for each in stored)
        assert [each.setup.name for each in stored] == ["5P", "3П", "1P", "1P", "3П"]
        measurements = [(each.circuit, each.measured_a) for each in read_calibrations(db)]
        assert measurements == [("1P", 2.2), ("3П", 2.4)]
        assert len(alarm_events(db, 0, math.inf)) == 3
        time_s = stored[3].result.time_s
        assert level_history(db, "1P", time_s - 60, time_s).monitored_share.max() == 1
        queued = [outbox.find_queued(db, ticket) for ticket in outbox.waiting(db, 100)]
        assert len(queued) == 57
        assert None not in queued


def test_the_released_alarms_keep_their_state(tmp_path):
    listed = trackwatch("alarms", "list", released_post(tmp_path), "--all", "--json")
    low, offline = json.loads(listed.stdout)
    assert (low["kind"], low["circuit"], low["acknowledged_by"]) == ("als_low", "5P", "Tester")
    assert (low["closed_time"], offline["kind"]) == (None, "device_offline")
    assert offline["closed_time"] == offline["cleared_time"] > offline["time"]


def test_a_direction_wired_after_the_upgrade_changes_no_released_quarter(tmp_path):
    site = released_post(tmp_path)
    reverse = '"3П.u_bm_reverse" = { table = "input", address = 20 }\n'
    reverse += '"3П.code_relay_reverse" = { table = "discrete", address = 9 }\n'
    edit(site, "[device.channels]\n", f"[device.channels]\n{reverse}")
    assert (
        command("report", site, "--quarter", "2026Q3", "--output", tmp_path / "r.json").status == 0
    )
    circuits = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))["circuits"]
    assert [each["verdict"] for each in circuits] == ["ok", "ok", "not_measured"]
