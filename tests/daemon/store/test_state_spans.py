"""Changes of occupancy and coding, from readings to the store and back."""

import numpy as np
import pytest
from diagnosed import block_of, pipeline_for
from sample_records import T0, a_pass, a_span

from trackwatch.daemon.common.records import StateSpan
from trackwatch.daemon.outputs.backup.salvage import salvage
from trackwatch.daemon.site.sections.storage import StorageSettings
from trackwatch.daemon.store.renames import apply_renames, request_rename
from trackwatch.daemon.store.retention.tidying import apply_retention
from trackwatch.daemon.store.state_spans import change_before_s, change_from_s, read_states
from trackwatch.daemon.store.store import Store
from trackwatch.models.watch.code_relays import Coded
from trackwatch.models.watch.levels import State

CHANNELS = ("7P.u_receiver", "7P.code_relay", "7P.code_relay_reverse")


def spans_of(time_s, values, batch, finish=True):
    pipeline, outputs = pipeline_for([a_pass().setup]), []
    for at in range(0, len(time_s), batch):
        rows = slice(at, at + batch)
        pipeline.feed(block_of(time_s[rows], dict(zip(CHANNELS, values[rows].T, strict=True))))
        outputs += pipeline.advance(time_s[rows][-1])
    if finish:
        outputs += [*pipeline.advance(time_s[-1] // 1 + 1), *pipeline.finish()]
    return [each for each in outputs if isinstance(each, StateSpan)]


def state_at(store, time_s, circuit="7P"):
    span = read_states(store.db, [circuit], time_s, time_s + 1)
    return span.state[0], span.coded[0]


@pytest.mark.parametrize("seed", range(4))
def test_any_moment_reads_back_as_it_was_however_readings_were_batched(seed):
    rng = np.random.default_rng(seed)
    time_s = T0 + np.arange(6000) / 20
    is_occupied, forward, reverse = np.cumsum(rng.random((3, 6000)) < 0.004, axis=1) % 2
    values = np.column_stack([np.where(is_occupied, 0.05, 0.6), forward, reverse]).astype(float)
    # Lost polls, and then a stretch with no rows at all.
    values[1000:1200] = np.nan
    kept = np.r_[:3000, 5000:6000]
    store = Store.in_memory("Test")
    assert store.commit(spans_of(time_s[kept], values[kept], int(rng.integers(5, 90))))
    assert store.commit(spans_of(time_s[kept], values[kept], 4000)) == []

    whole = read_states(store.db, ["7P"], T0 - 5, T0 + 305).changes
    for row in rng.integers(0, 6000, 150):
        if 1000 <= row <= 1040 or 3000 <= row <= 3040:
            continue
        truth = State.FREE + is_occupied[row], Coded.NONE + forward[row] + 2 * reverse[row]
        truth = (0, 0) if 1000 <= row < 1200 or 3000 <= row < 5000 else truth
        assert state_at(store, time_s[row]) == truth
        assert whole[whole["time_s"] <= time_s[row]][-1].item()[2:] == truth
    assert state_at(store, T0 - 1) == state_at(store, T0 + 301) == (0, 0)


def test_a_train_that_was_in_when_the_daemon_was_killed_does_not_stand_there_for_ever():
    time_s = T0 + np.arange(0, 37, 0.1)
    values = np.column_stack([np.where(time_s < T0 + 12.25, 0.6, 0.05), time_s > T0, 0 * time_s])
    store = Store.in_memory("Test")
    store.commit([*spans_of(time_s, values, 3, finish=False), a_span(start_s=T0 + 3600)])
    assert state_at(store, T0 + 29) == (State.OCCUPIED, Coded.FORWARD)
    assert state_at(store, T0 + 38) == state_at(store, T0 + 3599) == (0, 0)
    assert state_at(store, T0 + 3600) == (State.FREE, Coded.NONE)
    assert change_before_s(store.db, T0 + 9000) == pytest.approx(T0 + 12.3, abs=1e-4)
    assert change_from_s(store.db, T0 + 1) == pytest.approx(T0 + 12.3, abs=1e-4)
    assert change_from_s(store.db, T0 + 13) is None


def test_a_recording_fills_what_the_record_lacks_and_changes_nothing_else():
    store = Store.in_memory("Test")
    store.commit([a_span(["7P"], T0, 10), a_span(["5P", "7P"], T0 + 5, 10, [(1, 1, 2, 1)])])
    assert [state_at(store, T0 + at_s)[0] for at_s in (7, 12, 16)] == [1, 2, 0]
    assert [state_at(store, T0 + at_s, "5P")[0] for at_s in (2, 7)] == [0, 1]
    assert state_at(store, T0 + 7, "never") == (0, 0)


def test_salvage_brings_spans_once_and_a_renamed_circuit_keeps_them(tmp_path):
    with Store.open(tmp_path / "old", "Test", outbox=False) as old:
        old.commit([a_span(changes=[(3, 0, State.OCCUPIED, Coded.FORWARD)])])
    with Store.open(tmp_path / "new", "Test", outbox=False) as store:
        for _ in range(2):
            salvage(store, old.path, deliver=False)
        assert store.db.execute("SELECT count(*) FROM state_spans").fetchone() == (1,)
        request_rename(store.db, "7P", "7П", "Коваль", T0)
        apply_renames(store.db, [a_pass("7П").setup], T0)
        assert state_at(store, T0 + 4, "7П") == (State.OCCUPIED, Coded.FORWARD)


def test_old_spans_expire(tmp_path):
    with Store.open(tmp_path, "Test", outbox=False) as store:
        for day in range(6):
            apply_retention(store, StorageSettings(states_days=2, min_free_mb=0), T0 + day * 86_400)
            store.commit([a_span(start_s=T0 + day * 86_400)])
        assert [state_at(store, T0 + day * 86_400)[0] for day in range(6)] == [0, 0, 1, 1, 1, 1]
