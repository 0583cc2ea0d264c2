"""The offline simulation, held against the circuit model solved directly."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackwatch.daemon.inputs.recordings.reader import read_recording
from trackwatch.daemon.simulator import cases
from trackwatch.daemon.simulator.export import blocks, write_recording
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.meters import IDEAL_METERS
from trackwatch.daemon.simulator.plain_circuit import standing
from trackwatch.daemon.simulator.pulses import Code, Intervals, intervals_of
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.simulator.trains import Axles, Motion, Train
from trackwatch.models.circuit import Direction, Lump, Track, k_per, receiver_v
from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.setup import CODE_SIGNALS, Signal

quick = settings(derandomize=True, deadline=None, max_examples=15)
seeds = st.integers(0, 10_000)
AXLES = Axles.train(np.random.default_rng(5))


def ideal(scene, **changes):
    return Simulation(replace(scene, **{"meters": IDEAL_METERS} | changes))


def read(simulation, signal, time_s):
    return simulation.sample(time_s, [signal])[signal]


def one_train(motion, axles=AXLES, direction=Direction.FORWARD, **changes):
    return ideal(cases.random_scene(3, 400), trains=(Train(axles, motion, direction),), **changes)


@quick
@given(seeds, st.sampled_from(Direction))
def test_interpolated_level_matches_the_model(seed, direction):
    scene = cases.random_pass(seed, (20, 160), direction=direction, tolerance=0.1)
    simulation, (train,) = ideal(scene), scene.trains
    time_s = train.motion.anchor_s + np.linspace(-12, 12, 301)
    shunts = standing(scene.circuit, train.axles, train.motion.ahead_m(time_s), direction)
    exact_v = receiver_v(scene.circuit, Track(scene.ballast_at(0), shunts))
    assert read(simulation, Signal.U_RECEIVER, time_s) == pytest.approx(exact_v, rel=5e-3, abs=5e-4)


@quick
@given(seeds)
def test_truth_is_where_the_receiver_releases(seed):
    scene = cases.random_pass(seed)
    (truth,) = Simulation(scene).truths()
    shunts = standing(scene.circuit, scene.trains[0].axles, truth.zone_m)
    exact_v = receiver_v(scene.circuit, Track(truth.ballast_ohm_km, shunts))
    assert exact_v == pytest.approx(scene.circuit.receiver.release_v, rel=1e-3)
    assert truth.als_current_a == pytest.approx(scene.als_current_a)
    assert 10 < truth.zone_m < 120


@pytest.mark.parametrize("direction", Direction)
def test_a_test_shunt_on_the_connection_gives_the_true_current_by_k_per(direction):
    standing_still = Motion.stopping(150, 0.0, 40, wait_s=30, then_kmh=40)
    simulation = one_train(standing_still, Axles.lone_shunt(), direction)
    scene = simulation.scene
    top_v = read(simulation, CODE_SIGNALS[direction][0], np.arange(155, 160, 0.02)).max()
    shunt = Lump(scene.circuit.position_m(0, direction), 0.06)
    amps = top_v * k_per(scene.circuit, scene.ballast_at(0), shunt, direction)
    assert amps == pytest.approx(simulation.truths()[0].als_current_a, rel=1e-3)


def test_relay_follows_the_receiver_and_ends_the_previous_code():
    simulation = one_train(Motion.steady(100, 36), previous_code_v=66.0)
    time_s = simulation.times_s(100)
    signals = simulation.sample(time_s)
    ((picked_s, dropped_s),) = intervals_of(time_s, signals[Signal.CODE_RELAY] == 1)
    assert picked_s == pytest.approx(simulation.truths()[0].release_s + 0.4, abs=0.03)
    assert dropped_s == pytest.approx(100.4 + simulation.scene.circuit.length_m / 10, abs=0.03)
    assert signals[Signal.U_BM][time_s < picked_s].max() == 66
    assert 0.5 < signals[Signal.U_BM][time_s >= picked_s].max() < 20
    assert not read(simulation, Signal.CODE_RELAY_REVERSE, time_s).any()


@pytest.mark.parametrize("electronic", [False, True])
@pytest.mark.parametrize(("transmitter", "colour"), CODE_TIMINGS_S)
def test_pulses_keep_the_codes_timing(transmitter, colour, electronic):
    simulation = one_train(Motion.steady(100, 36), code=Code(transmitter, colour, electronic, 100))
    timing_s = np.array(CODE_TIMINGS_S[transmitter, colour])
    time_s = np.arange(99.9, 104, 0.001)
    edges_s = intervals_of(time_s, read(simulation, Signal.U_BM, time_s) > 0).ravel()
    timing_s += np.resize([-0.015, 0.015], timing_s.size) * electronic
    assert np.diff(edges_s)[: timing_s.size] == pytest.approx(timing_s, abs=0.002)


def test_a_meter_reads_the_root_of_the_share_of_its_window_that_was_on():
    meters = replace(IDEAL_METERS, window_s=0.04)
    changes = {"code": Code(phase_s=80), "previous_code_v": 66.0, "meters": meters}
    volts = read(one_train(Motion.steady(100, 36), **changes), Signal.U_BM, [80, 80.01, 80.04])
    assert volts == pytest.approx([0, 33, 66], abs=1e-3)


def test_noise_is_seeded_sized_and_quantised():
    scene = cases.random_scene(1, 100)
    time_s = np.arange(5000) / 50
    volts = read(Simulation(scene), Signal.U_GENERATOR, time_s)
    assert volts.std() / volts.mean() == pytest.approx(0.005, rel=0.1)
    assert volts * 1000 == pytest.approx(np.rint(volts * 1000))
    assert (volts == read(Simulation(scene), Signal.U_GENERATOR, time_s)).all()
    assert (volts != read(Simulation(replace(scene, seed=2)), Signal.U_GENERATOR, time_s)).any()


def test_jitter_moves_edges_only_so_far():
    motion, time_s = Motion.steady(100, 36), np.arange(70, 90, 0.002)
    jittery = one_train(motion, previous_code_v=66.0, meters=replace(IDEAL_METERS, jitter_s=0.005))
    on = read(one_train(motion, previous_code_v=66.0), Signal.U_BM, time_s) > 0
    wrong_s = time_s[on != (read(jittery, Signal.U_BM, time_s) > 0)]
    assert 0 < np.abs(wrong_s[:, None] - intervals_of(time_s, on).ravel()).min(axis=1).max() < 0.008


def test_a_train_that_backs_away_frees_the_circuit():
    simulation = one_train(Motion.stopping(120, 10, 40, wait_s=20, then_kmh=-30))
    assert len(simulation.truths()) == 1
    assert list(read(simulation, Signal.CODE_RELAY, [50, 130, 200])) == [0, 1, 0]
    assert read(simulation, Signal.U_RECEIVER, 399) == read(simulation, Signal.U_RECEIVER, 0)


@pytest.mark.parametrize("m_s2", [-0.6, 0.4])
def test_a_changing_speed_obeys_kinematics(m_s2):
    (truth,) = one_train(Motion.changing(200, 54, m_s2)).truths()
    assert (truth.speed_kmh / 3.6) ** 2 == pytest.approx(15**2 - 2 * m_s2 * truth.zone_m)


def test_a_train_close_behind_another_has_its_own_release():
    trains = tuple(Train(AXLES, Motion.steady(at_s, 72)) for at_s in (100, 160))
    first, second = ideal(cases.random_scene(3, 300), trains=trains).truths()
    assert second.zone_m > first.zone_m


def test_jointed_track_feels_nothing_until_the_joint():
    simulation = ideal(scene := cases.random_pass(4, jointless=False))
    time_s = [0, *(scene.trains[0].motion.anchor_s + np.array([-0.02, 0.02]))]
    free_v, before_v, after_v = read(simulation, Signal.U_RECEIVER, time_s)
    assert before_v == pytest.approx(free_v)
    assert after_v < 0.23
    assert simulation.truths()[0].zone_m == pytest.approx(0, abs=0.2)


def test_a_healthy_day_stays_free_between_trains_in_any_weather():
    simulation = ideal(scene := cases.random_day(1, trains=6))
    quiet_s = [train.span_s(scene.circuit.length_m)[0] - 5 for train in scene.trains]
    assert read(simulation, Signal.U_RECEIVER, quiet_s).min() > 1.15 * 0.35
    truths = simulation.truths()
    assert len({truth.ballast_ohm_km for truth in truths}) == 6
    assert min(truth.als_current_a for truth in truths) > 2


@quick
@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 9)), max_size=6))
def test_intervals_join_where_they_overlap(rows):
    intervals = Intervals(np.array([[start, start + length]], float) for start, length in rows)
    time_s = np.arange(60) + 0.5
    expected = [any(start < t < start + length for start, length in rows) for t in time_s]
    assert list(intervals.on(time_s)) == expected
    assert intervals.share(np.array([60.0]), 60) == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("name", ["pass.csv", "pass.csv.gz"])
def test_a_recording_reads_back_as_its_blocks(tmp_path, name):
    faults = (Fault(Cause.CHANNEL_MISSING, 5, 6),)
    simulation = Simulation(replace(cases.random_pass(1, (90, 90)), faults=faults))
    written = list(blocks([simulation], simulation.times_s(), rows=1000))
    write_recording(tmp_path / name, written)
    found = list(read_recording(tmp_path / name, written[0].channels, UTC))
    for field in ("time_s", "values", "quality"):
        ours, theirs = (np.concatenate([getattr(b, field) for b in bs]) for bs in (written, found))
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-4)
    assert sum(np.isnan(block.values).sum() for block in found) == 50
