import json
import sqlite3

import pytest
from bench_post import START_S, recording, site_file
from tools import trackwatch


@pytest.fixture
def site(tmp_path):
    return site_file(tmp_path, "modbus-tcp://127.0.0.1:5020")


def passes(*arguments):
    result = trackwatch("replay", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return [
        event for event in map(json.loads, result.stdout.splitlines()) if event["type"] == "pass"
    ]


def test_files_are_taken_in_the_order_of_their_times(site, tmp_path):
    later = recording(tmp_path / "later.csv", 0.030, START_S + 86_400)
    first, second = passes(site, later, recording(tmp_path / "earlier.csv", 0.051))
    assert (round(first["als_current_a"], 2), first["verdict"]) == (2.41, "ok")
    assert first["time"] == "2026-10-03T04:00:20.000+00:00"
    assert second["verdict"] == "low"
    assert not (tmp_path / "data").exists()


def test_signals_may_come_from_separate_files_at_different_rates(site, tmp_path):
    fast = recording(tmp_path / "fast.csv", 0.051, signals=("u_bm",))
    slow = recording(tmp_path / "slow.csv", 0.051, signals=("u_receiver", "code_relay"), hz=10)
    (only,) = passes(site, fast, slow)
    assert round(only["als_current_a"], 2) == 2.41


def test_a_repeat_stores_nothing_more(site, tmp_path):
    path = recording(tmp_path / "low.csv", 0.030)

    def stored():
        assert len(passes(site, path, "--store")) == 1
        (file,) = (tmp_path / "data").glob("*.db")
        db = sqlite3.connect(file)
        try:
            return list(db.iterdump())
        finally:
            db.close()

    first = stored()
    assert any("'low'" in line for line in first)
    assert stored() == first


def test_a_missing_file_is_bad_input(site, tmp_path):
    result = trackwatch("replay", site, tmp_path / "none.csv")
    assert result.returncode == 2
    assert "none.csv" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_stored_calibration_corrects_the_passes_after_it(site, tmp_path):
    passes(site, recording(tmp_path / "before.csv", 0.051), "--store")
    words = "--amps", 2.2, "--at", "2026-10-03 07:10", "--by", "Koval"
    assert trackwatch("calibrate", site, "7P", *words).returncode == 0
    (later,) = passes(site, recording(tmp_path / "after.csv", 0.051, START_S + 86_400))
    assert later["als_current_a"] == pytest.approx(2.2, abs=0.01)
