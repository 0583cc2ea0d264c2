"""Everything that looks like a fault and is not."""

from dataclasses import replace

import numpy as np
import pytest
from diagnosed import block_of, diagnose, faults_in_turn, pipeline_for, played, raised, recorded
from hypothesis import given, settings
from hypothesis import strategies as st

from trackwatch.daemon.simulator.cases import off_nominal, random_scene, with_traffic
from trackwatch.daemon.simulator.meters import IDEAL_METERS, Meters
from trackwatch.daemon.simulator.simulation import FORWARD_SIGNALS, Simulation
from trackwatch.daemon.simulator.trains import Axles, Motion, Train
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.circuit import Direction
from trackwatch.models.setup import Signal

AXLES = Axles.train(np.random.default_rng(1))
RECEIVER_ONLY = (Signal.U_RECEIVER,)


def with_trains(scene, *motions, direction=Direction.FORWARD):
    return replace(scene, trains=tuple(Train(AXLES, motion, direction) for motion in motions))


@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10_000),
    ahead_m=st.sampled_from([250, 150, 90, 60, 35, 10, -200, -700, -800]),
    kmh=st.sampled_from([5, 20, 80]),
    onward=st.booleans(),
    hz=st.sampled_from([0.1, 0.5, 2]),
    signals=st.sampled_from([FORWARD_SIGNALS, RECEIVER_ONLY]),
)
def test_a_train_may_stand_anywhere_for_an_hour(seed, ahead_m, kmh, onward, hz, signals):
    motion = Motion.stopping(1500, ahead_m, kmh, 3600, kmh if onward else -kmh)
    scene = with_trains(random_scene(seed, 5600), motion)
    assert raised(diagnose(scene, hz=hz, signals=signals)) == set()


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10_000),
    jointless=st.booleans(),
    kmh=st.sampled_from([30, 60, 120, 200]),
    apart_m=st.sampled_from([1000, 1500, 2500]),
    hz=st.sampled_from([0.1, 0.5, 1, 10]),
    direction=st.sampled_from(Direction),
)
def test_dense_traffic_at_any_speed_and_polling(seed, jointless, kmh, apart_m, hz, direction):
    times_s = 200 + np.arange(8) * apart_m / kmh * 3.6
    scene = random_scene(seed, times_s[-1] + 200, jointless=jointless)
    motions = (Motion.steady(time_s, kmh) for time_s in times_s)
    assert raised(diagnose(with_trains(scene, *motions, direction=direction), hz=hz)) == set()


def test_trains_that_enter_the_zone_and_back_away():
    scene = random_scene(3, 1700)
    trial = Simulation(with_trains(scene, Motion.steady(200, 20)))
    ahead_m = 0.85 * trial.truths()[0].zone_m
    motions = (Motion.stopping(at_s, ahead_m, 25, 20, -25) for at_s in (300, 650, 1000, 1350))
    scene = with_trains(scene, *motions)
    assert len(Simulation(scene).truths()) == 4
    assert raised(diagnose(scene, hz=50, fit=True)) == set()


def test_a_train_stands_on_a_jointed_circuit():
    scene = with_trains(
        random_scene(2, 4200, jointless=False), Motion.stopping(300, -200, 30, 3600, 30)
    )
    assert raised(diagnose(scene)) == raised(diagnose(scene, signals=RECEIVER_ONLY)) == set()


@pytest.mark.parametrize("seed", range(3))
def test_a_downpour_and_drying_under_traffic_with_parts_off_nominal(seed):
    weather = Weather((300, 1500, 2000, 4000), (40, 1.5, 1.5, 30))
    scene = with_traffic(replace(random_scene(seed, 0), weather=weather), 10, pause_s=200)
    built = off_nominal(scene.circuit, np.random.default_rng(seed), 0.1)
    assert raised(diagnose(replace(scene, built=built), hz=1)) == set()


@pytest.mark.parametrize(
    "meters", [IDEAL_METERS, Meters(noise=0.02), Meters(step_v=0.01), Meters(noise=0, step_v=0.01)]
)
@pytest.mark.parametrize("hz", [0.2, 10])
def test_meters_that_are_perfect_noisy_or_coarse(meters, hz):
    scene = with_traffic(replace(random_scene(5, 0), meters=meters), 3, pause_s=600)
    assert raised(diagnose(scene, hz=hz)) == set()


def test_a_slow_meter_makes_stairs_of_trains_that_are_not_steps():
    motions = (Motion.stopping(at_s, 90, 60, 120, 40) for at_s in (400, 800, 1200))
    scene = with_trains(random_scene(6, 1600), *motions)
    held_v = Simulation(scene).sample(np.arange(0, 1600, 5))[Signal.U_RECEIVER]
    block = block_of(np.arange(16_000) / 10, {"7P.u_receiver": held_v.repeat(50)})
    assert raised(played(pipeline_for([scene.setup]), [block])) == set()


@pytest.mark.parametrize("jump_s", [-100_000, 7, 100_000])
@pytest.mark.parametrize("skipped_s", [0, 20])
def test_a_clock_step_as_a_train_comes_to_stand(jump_s, skipped_s):
    scene = with_trains(random_scene(7, 1500), Motion.stopping(420, -60, 50, 900, 30))
    pipeline = pipeline_for([scene.setup])
    before = played(pipeline, recorded([replace(scene, end_s=395)], epoch_s=1e9))
    rest = replace(scene, start_s=395 + skipped_s)
    assert raised(before + played(pipeline, recorded([rest], epoch_s=1e9 + jump_s))) == set()


@pytest.mark.parametrize("hole_s", [5, 25, 900])
def test_a_hole_in_the_readings_as_a_train_comes_to_stand(hole_s):
    scene = with_trains(random_scene(8, 2500), Motion.stopping(420, -60, 70, 1800, 30))
    parts = replace(scene, end_s=395), replace(scene, start_s=395 + hole_s)
    recording = [block for part in parts for block in recorded([part])]
    assert raised(played(pipeline_for([scene.setup]), recording)) == set()


def test_a_healthy_circuit_is_said_to_be_free_of_each_fault():
    findings = diagnose(with_traffic(random_scene(9, 0), 5, pause_s=120), hz=50, fit=True)
    kinds = {finding.kind for finding in findings}
    assert len(kinds) == 17
    assert all(set(faults_in_turn(findings, kind)) == {False} for kind in kinds)
