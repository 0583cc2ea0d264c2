"""Ages, the cap and the floor, on a real file."""

import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sample_records
from sample_records import T0, a_health, a_pass, a_span, an_alarm, summaries
from site_files import BARE, load, problems
from tools import with_small_disk

from trackwatch.daemon.site.sections.storage import MB, StorageSettings
from trackwatch.daemon.store import outbox, passes, space
from trackwatch.daemon.store.database import snapshot, transaction
from trackwatch.daemon.store.levels import history
from trackwatch.daemon.store.retention import ages
from trackwatch.daemon.store.retention.tidying import Expendable, apply_retention, shed_so_far
from trackwatch.daemon.store.store import Store
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.result import Verdict
from trackwatch.models.setup import Signal

DAY_S, YEAR_S = 86_400, 366 * 86_400
MANY = [f"c{number}" for number in range(200)]


def count(store, table):
    return store.db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def traced(store):
    return {pass_id for (pass_id,) in store.db.execute("SELECT pass_id FROM traces")}


def tidy_up(store, now_s, **settings):
    """Every call, until there is no more to do."""
    calls = []
    while not calls or calls[-1].more:
        calls.append(
            apply_retention(store, StorageSettings(**{"min_free_mb": 0} | settings), now_s)
        )
        assert calls[-1].failure is None
    return calls


def heavy_pass(number, **changes):
    """Some 10 kB of trace."""
    noise = np.random.default_rng(number).uniform(size=3000)
    time_s = T0 + 1000 * number
    trace = Trace(time_s + np.arange(3000) / 50, noise)
    return replace(a_pass(time_s=time_s, **changes), traces={Signal.U_BM: trace})


def run_for_days(store, days, start_s=T0):
    with transaction(store.db):
        for day in range(days):
            ages.note_day(store.db, start_s + day * DAY_S)


def deliver_all(store):
    store.db.execute("DELETE FROM outbox")


def test_the_settings(tmp_path):
    assert load(tmp_path, BARE).storage == StorageSettings()
    assert load(tmp_path, BARE + "[storage]\nmax_mb = 500\n").storage.max_mb == 500
    [problem] = problems(tmp_path, BARE + "[storage]\nrecords_years = 4\n")
    assert "records_years: must be from 5 to 100" in problem


def test_each_kind_goes_at_its_age_and_the_time_monitored_stays(store):
    for day in range(12):
        now_s = T0 + day * DAY_S
        store.commit([summaries(start_s=now_s, periods=6), a_health(time_s=now_s)])
        store.commit([a_pass(time_s=now_s)])
        deliver_all(store)
        calls = tidy_up(store, now_s + 60, summaries_days=2, health_days=4, traces_days=6)
        assert not any(call.shed for call in calls)
    assert [count(store, "summaries") // 6, count(store, "device_health")] == [3, 5]
    assert (len(traced(store)), count(store, "passes")) == (7, 12)
    assert history.monitored_share(store.db, ["7P"], T0, T0 + 3600) == {"7P": 60 / 3600}
    assert history.level_history(store.db, "7P", T0, T0 + 3600).u_receiver_v == [0.5]
    assert shed_so_far(store.db) == {}


def test_what_awaits_delivery_outlives_its_age(store):
    store.commit([summaries(start_s=T0 + hour * 3600) for hour in range(4)])
    run_for_days(store, 40)
    tidy_up(store, T0 + 40 * DAY_S)
    assert count(store, "summaries") == 4
    outbox.settle(store.db, [(outbox.Topic.CIRCUIT, 1), (outbox.Topic.CIRCUIT, 2)], [])
    tidy_up(store, T0 + 40 * DAY_S)
    assert (count(store, "summaries"), outbox.backlog(store.db).records) == (2, 2)


def test_evidence_keeps_its_traces(store):
    store.commit([heavy_pass(1), heavy_pass(2, verdict=Verdict.LOW), heavy_pass(3), heavy_pass(4)])
    store.commit([an_alarm(time_s=T0 + 3002), an_alarm(time_s=T0 + 4000, circuit="9P")])
    run_for_days(store, 200)
    tidy_up(store, T0 + 200 * DAY_S)
    assert traced(store) == {2, 3}


def test_a_clock_that_leaps_ages_nothing(store):
    store.commit([a_pass(time_s=5.0), *map(heavy_pass, range(3)), a_health(), a_health("adc2")])
    store.commit([summaries(start_s=T0 + hour * 3600) for hour in range(4)])
    deliver_all(store)
    run_for_days(store, 20)
    for now_s in (T0 + 50 * YEAR_S, 0.0, T0 + 90 * YEAR_S, T0 + 20 * DAY_S) * 20:
        assert [call.expired for call in tidy_up(store, now_s)] == [0]
    assert len(traced(store)) == 4


def test_records_stay_their_years_and_then_go(store):
    store.commit([a_pass(time_s=T0 - 7200), an_alarm()])
    store.commit([summaries(start_s=T0 - 2 * DAY_S), summaries()])
    run_for_days(store, 1)
    store.commit([a_pass(time_s=T0 + 60), a_pass(time_s=T0 + 120)])
    deliver_all(store)
    run_for_days(store, 5 * 366)
    tidy_up(store, T0 + 5 * YEAR_S, records_years=5)
    assert (count(store, "passes"), count(store, "hourly_levels")) == (3, 1)
    tidy_up(store, T0 + 5 * YEAR_S + DAY_S, records_years=5)
    assert [each.result.time_s - T0 for each in passes.page_of_passes(store.db)] == [120, 60]
    assert (count(store, "hourly_levels"), count(store, "alarm_events")) == (0, 1)


def test_the_cap_sheds_in_order_counts_it_and_shrinks_the_file(store):
    store.commit([summaries(MANY, periods=720), summaries(MANY, T0 + 7200)])
    store.commit([a_health(time_s=T0 + n, cause="x" * 500) for n in range(2500)])
    store.commit([a_span(start_s=T0 + 10 * n) for n in range(3)])
    outbox.settle(store.db, [], [outbox.SetAside("x" * 1000, "refused")] * 1000)
    store.commit([heavy_pass(n, verdict=Verdict.OK if n % 3 else Verdict.LOW) for n in range(450)])
    share = history.monitored_share(store.db, MANY, T0, T0 + 10_800)
    order, shed = [], Counter()
    for max_mb in (10, 8, 6, 4, 2, 1):
        calls = tidy_up(store, T0 + 7210, max_mb=max_mb)
        assert not calls[-1].cap_unmet
        assert calls[-1].used_bytes == space.file_bytes(store.path) <= max_mb * MB
        assert store.path.stat().st_size < max_mb * MB
        order += [kind for call in calls for kind in call.shed]
        shed += sum((Counter(call.shed) for call in calls), Counter())
    assert order == sorted(order, key=list(Expendable).index)
    assert set(order) == set(Expendable)
    totals = shed_so_far(store.db)
    assert {kind: total.records for kind, total in totals.items()} == shed
    assert totals[Expendable.SUMMARIES] == (720, 720)
    assert totals[Expendable.TRACES] == (300, 0)
    assert count(store, "passes") == 450
    assert history.monitored_share(store.db, MANY, T0, T0 + 10_800) == share
    assert outbox.backlog(store.db).records == 450 + 1 + 1


def test_records_and_the_running_hour_are_kept_over_the_cap(store):
    store.commit([summaries(MANY, periods=300), *map(heavy_pass, range(5))])
    last = tidy_up(store, T0 + 3000, max_mb=1)[-1]
    assert (last.cap_unmet, last.floor_unmet) == (True, False)
    assert (count(store, "passes"), count(store, "summaries")) == (5, 300)
    assert tidy_up(store, T0 + 3000, min_free_mb=1e8)[-1].floor_unmet
    assert not tidy_up(store, T0 + 3000)[-1].cap_unmet


def test_a_purge_is_done_a_little_at_a_time_and_never_swells_the_file(store):
    store.commit([summaries(MANY, periods=2880), summaries(MANY, T0 + 28_800)])
    space.cut_log(store.db)
    before = space.file_bytes(store.path)
    sizes = []
    store.db.set_trace_callback(lambda _: sizes.append(space.file_bytes(store.path)))
    calls = tidy_up(store, T0 + 28_810, max_mb=1)
    assert len(calls) > 2
    assert max(sizes) < 1.1 * before
    assert calls[-1].used_bytes < MB


def test_a_long_read_neither_blocks_it_nor_makes_it_shed_more(store, tmp_path):
    store.commit([summaries(MANY, periods=1080), summaries(MANY, T0 + 10_800)])
    with Store.open(tmp_path, "Test", outbox=False, recover=False) as other, snapshot(other.db):
        count(other, "summaries")
        assert not tidy_up(store, T0 + 10_810, max_mb=4)[-1].cap_unmet
        left = count(store, "summaries")
    assert tidy_up(store, T0 + 10_810, max_mb=4)[-1].used_bytes < 4 * MB
    assert 500 < count(store, "summaries") <= left


def test_a_failure_is_told_and_not_raised(store):
    store.db.execute("PRAGMA query_only = ON")
    assert "readonly" in apply_retention(store, StorageSettings(min_free_mb=0), T0).failure


FULL_DISK = """
import contextlib, itertools, pathlib, sys
from sample_records import T0, a_pass, summaries
from trackwatch.daemon.site.sections.storage import StorageSettings
from trackwatch.daemon.store import space
from trackwatch.daemon.store.database import StoreError
from trackwatch.daemon.store.retention.tidying import apply_retention
from trackwatch.daemon.store.store import Store

folder, settings = pathlib.Path(sys.argv[1]), StorageSettings(min_free_mb=17)
store = Store.open(folder, "Test", outbox=True)
apply_retention(store, settings, T0)
with contextlib.suppress(StoreError):
    for n in itertools.count():
        store.commit([summaries(list(map(str, range(200))), T0 + 600 * n, 60)])
        store.commit([a_pass(time_s=T0 + 600 * n)])
if sys.argv[2] == "restart":
    store.close()
with contextlib.suppress(OSError), (folder / "other").open("wb", buffering=0) as other:
    while other.write(b"x" * 4096):
        pass
assert space.free_bytes(folder) == 0
if sys.argv[2] == "restart":
    store = Store.open(folder, "Test", outbox=True)
while (retention := apply_retention(store, settings, T0 + 600 * n)).more:
    pass
assert not retention.failure and not retention.floor_unmet, retention
assert space.free_bytes(folder) >= 5e6 and (folder / space.RESERVE_NAME).exists()
while apply_retention(store, settings, T0 + 600 * n).more:
    pass
assert space.free_bytes(folder) >= 17e6
assert store.commit([a_pass(time_s=T0 - 600)]) and not store.damage
assert store.db.execute("SELECT count(*) FROM passes").fetchone()[0] == n + 1
assert store.db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
"""


@pytest.mark.parametrize("case", ["running", "restart"])
def test_a_disk_that_is_really_full_is_won_back(tmp_path, case):
    command = [*with_small_disk(tmp_path), sys.executable, "-c", FULL_DISK, tmp_path, case]
    support = Path(sample_records.__file__).parent
    done = subprocess.run(command, cwd=support, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
