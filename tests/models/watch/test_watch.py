import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackwatch.models.circuit import Circuit, End, TrackBranch
from trackwatch.models.setup import CircuitSetup, Signal
from trackwatch.models.watch.levels import State
from trackwatch.models.watch.watch import Watch

START_S = 1_791_000_000.0
FREE_V = 0.6


def new_watch(jointless=True):
    return Watch([CircuitSetup("7P", Circuit(480, 500, 6.5, End(2), End(2), jointless))])


def signals(seconds, receiver_points, relay_up=(), hz=50):
    """The receiver runs straight between (seconds, volts) points."""
    time_s = np.arange(0, seconds, 1 / hz)
    receiver = np.interp(time_s, *zip(*receiver_points, strict=True))
    relay = np.zeros_like(time_s)
    for up_s, down_s in relay_up:
        relay[(time_s >= up_s) & (time_s < down_s)] = 1
    return time_s + START_S, np.column_stack([receiver, relay])


def watch_all(time_s, values, rows=10**9, watch=None):
    watch, steps = watch or new_watch(), []
    for first in range(0, len(time_s), rows):
        part = slice(first, first + rows)
        watch.history.append(("7P.u_receiver", "7P.code_relay"), time_s[part], values[part])
        steps += watch.advance(time_s[part][-1])
    steps += watch.advance(time_s[-1] + 1)
    entries = [entry for step in steps for _, entry in step.entries]
    entries += [entry for _, entry in watch.finish()]
    changes = [(round(c.time_s - START_S, 1), c.state) for step in steps for c in step.changes]
    return entries, changes, steps


TRAIN = [(0, FREE_V), (20, FREE_V), (32, 0), (60, 0), (72, FREE_V)]


def test_a_train_releases_and_picks_up_at_different_levels():
    entries, changes, _ = watch_all(*signals(90, TRAIN, [(27, 55)]))
    assert changes == [(0, State.FREE), (26.4, State.OCCUPIED), (67.0, State.FREE)]
    (entry,) = entries
    assert entry.free_v == pytest.approx(FREE_V)
    assert entry.traces[Signal.U_RECEIVER].time_s[-1] - START_S == pytest.approx(35, abs=1)


def test_missing_readings_make_a_circuit_unknown_and_never_occupied():
    time_s, values = signals(30, [(0, FREE_V)])
    values[500:1000] = np.nan
    entries, changes, steps = watch_all(time_s, values)
    assert changes == [(0, State.FREE), (12.0, State.UNKNOWN), (20, State.FREE)]
    assert not entries
    assert np.isnan(steps[0].seconds.levels[Signal.U_RECEIVER].mean[10:20]).all()


def test_a_slow_source_is_not_stale_between_its_polls():
    _, changes, _ = watch_all(*signals(600, [(0, FREE_V)], hz=0.1))
    assert changes == [(0, State.FREE)]


def test_a_year_between_two_recordings_is_leapt_over():
    time_s, values = signals(90, TRAIN, [(27, 55)])
    entries, changes, steps = watch_all(np.append(time_s, time_s + 3e7), np.vstack([values] * 2))
    assert len(entries) == 2
    assert State.UNKNOWN in [state for _, state in changes]
    assert len(steps) < 5


@pytest.mark.parametrize("lost_at_s", [30, 45, 56])
def test_a_lost_shunt_is_not_a_second_train(lost_at_s):
    time_s, values = signals(90, TRAIN, [(27, 55)])
    values[lost_at_s * 50 : (lost_at_s + 3) * 50, 0] = FREE_V
    entries, _, _ = watch_all(time_s, values)
    assert len(entries) == 1


def test_a_train_close_behind_another_is_counted():
    second = [(70, 0.45), (78, 0), (100, 0)]
    entries, _, _ = watch_all(*signals(100, TRAIN[:-1] + second))
    assert len(entries) == 2


@pytest.mark.parametrize(
    "points",
    [
        pytest.param([(0, FREE_V), (20, FREE_V), (20.01, 0.06)], id="broken rail"),
        pytest.param([(0, 0.01), (20, 0.01), (30, FREE_V)], id="occupied at the start"),
        pytest.param([(0, 0.36), (900, 0.25)], id="flood"),
        pytest.param([(0, FREE_V), (400, 0.1)], id="flash flood"),
    ],
)
@pytest.mark.parametrize("hz", [10, 0.5, 0.1])
def test_these_are_not_trains(points, hz):
    entries, changes, _ = watch_all(*signals(900, points, hz=hz))
    assert State.OCCUPIED in [state for _, state in changes]
    assert not entries


@pytest.mark.parametrize("hz", [10, 0.5, 0.1])
def test_an_uncoded_train_that_comes_in_and_stands_is_counted(hz):
    entries, _, _ = watch_all(*signals(300, [(0, FREE_V), (100, FREE_V), (125, 0)], hz=hz))
    assert len(entries) == 1


def test_a_step_down_with_the_relay_already_up_is_counted():
    step = signals(120, [(0, FREE_V), (20, FREE_V), (20.01, 0.01)], [(0, 120)])
    assert len(watch_all(*step)[0]) == 1


JOINTED_TRAIN = [(0, FREE_V), (20, FREE_V), (20.25, 0.01), (110, 0.01), (110.25, FREE_V)]


@pytest.mark.parametrize(
    ("points", "relay_up", "entries"),
    [
        pytest.param(JOINTED_TRAIN, [(21, 100)], 1, id="coded train"),
        pytest.param([*JOINTED_TRAIN[:3], (50, 0.01), (50.25, FREE_V)], [], 1, id="uncoded train"),
        pytest.param(JOINTED_TRAIN[:3], [], 0, id="break"),
    ],
)
def test_on_jointed_track_a_train_drops_the_level_at_once(points, relay_up, entries):
    step = signals(120, points, relay_up)
    assert len(watch_all(*step, watch=new_watch(jointless=False))[0]) == entries


def watch_columns(time_s, columns, **design):
    watch = Watch([CircuitSetup("7P", Circuit(480, 500, 6.5, End(2), End(2), **design))])
    channels = tuple(f"7P.{signal}" for signal in columns)
    watch.history.append(channels, time_s, np.column_stack(list(columns.values())))
    steps = list(watch.advance(time_s[-1] + 1))
    changes = [(round(c.time_s), c.state) for step in steps for c in step.changes]
    return [entry for step in steps for _, entry in step.entries], changes


@pytest.mark.parametrize("suffix", ["", "_reverse"])
@pytest.mark.parametrize("with_relay", [True, False])
@pytest.mark.parametrize(
    ("sent", "height", "sent_until_s", "earliest_s", "latest_s"),
    [("u_code", 90, 40, 27, 31), ("i_code", 0.1, 40, 40, 43), ("i_code", 0.1, 100, 63, 65.2)],
)
def test_an_entry_lasts_while_the_sending_end_has_more_to_show(
    suffix, with_relay, sent, height, sent_until_s, earliest_s, latest_s
):
    time_s = np.arange(0, 120, 0.02)
    sending = (time_s > 21) & (time_s < sent_until_s)
    columns = {
        "u_receiver": np.interp(time_s, *zip(*JOINTED_TRAIN, strict=True)),
        sent + suffix: height * (0.01 + (sending & (time_s % 0.8 < 0.23))),
    } | ({"code_relay" + suffix: sending} if with_relay else {})
    (entry,), _ = watch_columns(time_s, columns, jointless=False)
    assert earliest_s <= entry.traces[Signal.U_RECEIVER].time_s[-1] <= latest_s


def test_a_branched_circuit_is_occupied_if_any_receiver_is_and_free_if_all_are():
    time_s = np.arange(0, 120, 0.1)
    main = np.where((time_s >= 30) & (time_s < 50), 0.01, FREE_V)
    side = np.where((time_s >= 20) & (time_s < 40), 0.01, FREE_V)
    side[(time_s >= 80) & (time_s < 90)] = np.nan
    columns = {"u_receiver": main, "u_receiver_2": side, "code_relay": 0 * main}
    branches = (TrackBranch(100, 80, End(2)),)
    entries, changes = watch_columns(time_s, columns, jointless=False, branches=branches)
    assert [time_s for time_s, _ in changes] == [0, 20, 50, 82, 90]
    assert [state.word for _, state in changes] == ["free", "occupied", "free", "unknown", "free"]
    assert not entries, "an uncoded move by the branch is no pass"


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(7, 5000))
def test_the_result_does_not_depend_on_the_block_size(rows):
    time_s, values = signals(90, TRAIN, [(27, 55)])
    values[200:400] = np.nan

    def outcome(rows):
        (entry,), changes, steps = watch_all(time_s, values, rows)
        states = np.concatenate([step.seconds.state for step in steps])
        return (
            entry.traces[Signal.U_RECEIVER].values.tobytes(),
            entry.free_v,
            changes,
            states.tolist(),
        )

    assert outcome(rows) == outcome(len(time_s))


def test_the_next_circuit_s_u_bm_stands_in_for_u_code_until_that_is_wired():
    circuit = Circuit(480, 500, 6.5, End(2), End(2))
    first = CircuitSetup("1P", circuit, feed_neighbour="2P")
    history = Watch([first, CircuitSetup("2P", circuit, feed_neighbour="1P")]).history
    history.append(("2P.u_bm_reverse",), np.array([1.0]), np.array([[90.0]]))
    assert history.traces(0, 0, 9)[Signal.U_CODE].values.tolist() == [90]
    history.append(("1P.u_code",), np.array([1.0]), np.array([[91.0]]))
    assert history.traces(0, 0, 9)[Signal.U_CODE].values.tolist() == [91]
