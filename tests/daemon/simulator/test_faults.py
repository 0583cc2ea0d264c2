"""Each injected fault shows in the signals as it should, and only while it lasts."""

from dataclasses import replace

import numpy as np
import pytest

from trackwatch.daemon.simulator.cases import random_fault, random_scene
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.meters import IDEAL_METERS
from trackwatch.daemon.simulator.pulses import intervals_of
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.setup import Signal

each_seed = pytest.mark.parametrize("seed", range(3))


def solved(seed, cause):
    simulation = Simulation(replace(random_fault(seed, cause), meters=IDEAL_METERS))
    time_s = simulation.times_s(100 if simulation.scene.trains else 2)
    return simulation, time_s, simulation.sample(time_s)


def test_every_alarm_of_a_circuit_or_device_has_a_cause():
    of_the_computer = {Kind.INFLUX_BACKLOG, Kind.DISK_LOW, Kind.CLOCK_STEP, Kind.STORE_DAMAGED}
    of_the_computer |= {Kind.REPORT_FAILED, Kind.BACKUP_FAILED}
    of_the_computer |= {Kind.INFLUX_REFUSED, Kind.NOTIFY_FAILED}
    of_the_wiring = {Kind.CALIBRATION_VOID, Kind.INPUTS_SWAPPED}
    slow = {Kind.ALS_TREND, Kind.LEVEL_TREND, Kind.ALS_UNMEASURED, Kind.LONG_OCCUPANCY}
    assert {Fault(cause).alarm for cause in Cause} == set(
        Kind
    ) - of_the_computer - of_the_wiring - slow


@pytest.mark.parametrize(
    ("cause", "amps"), [(Cause.ALS_LOW, 1.4), (Cause.ALS_HIGH, 32.5), (Cause.CODE_ABSENT, 0)]
)
def test_code_source(cause, amps):
    simulation, _, signals = solved(0, cause)
    assert [truth.als_current_a for truth in simulation.truths()] == pytest.approx([amps] * 3)
    assert (signals[Signal.U_BM][signals[Signal.CODE_RELAY] == 1].max() > 0.1) == (amps > 0)


@each_seed
def test_code_timing(seed):
    _, time_s, signals = solved(seed, Cause.CODE_TIMING)
    pulses_s = intervals_of(time_s, signals[Signal.U_BM] * signals[Signal.CODE_RELAY] > 0)
    gaps_s = pulses_s[1:, 0] - pulses_s[:-1, 1]
    assert np.isclose(gaps_s, 0.26, atol=0.011).sum() > 10


@each_seed
def test_zones(seed):
    long, short = (Simulation(random_fault(seed, c)) for c in (Cause.ZONE_LONG, Cause.ZONE_SHORT))
    assert [t.zone_m > long.scene.setup.limits.zone_max_m for t in long.truths()] == [True] * 3
    assert [t.zone_m < 10 for t in short.truths()] == [True] * 3


@each_seed
def test_poor_shunt_leaves_a_residual_but_is_detected(seed):
    simulation, _, signals = solved(seed, Cause.POOR_SHUNT)
    assert len(simulation.truths()) == 3
    assert 0.23 < signals[Signal.U_RECEIVER].min() < 0.28


@each_seed
def test_shunt_lost_frees_the_circuit_under_each_train(seed):
    _, time_s, signals = solved(seed, Cause.SHUNT_LOST)
    free = (signals[Signal.U_RECEIVER] > 0.35) & (signals[Signal.CODE_RELAY] == 1)
    assert np.diff(intervals_of(time_s, free)).ravel() == pytest.approx([2] * 3, abs=0.02)


@each_seed
@pytest.mark.parametrize(
    ("cause", "sudden", "holds"),
    [
        (Cause.BROKEN_RAIL, True, lambda before, after: 0.001 < after < 0.28),
        (Cause.BROKEN_CABLE, True, lambda before, after: after < 0.001),
        (Cause.BOND_STEP, True, lambda before, after: abs(after / before - 0.8) < 0.005),
        (Cause.LEVEL_LOW, False, lambda before, after: 0.35 < after < 1.15 * 0.35),
        (Cause.LEVEL_HIGH, False, lambda before, after: after > 1.59 * before),
        (Cause.BALLAST_LOW, False, lambda before, after: after < 1.15 * 0.35),
        (Cause.GENERATOR_DRIFT, False, lambda before, after: abs(after / before - 0.8) < 0.005),
    ],
)
def test_free_level(seed, cause, sudden, holds):
    _, _, signals = solved(seed, cause)
    level_v = signals[Signal.U_RECEIVER]
    assert holds(level_v[0], level_v[-1])
    assert (np.abs(np.diff(level_v)).max() > 0.01) == sudden
    assert (np.ptp(signals[Signal.U_GENERATOR]) > 0) == (cause is Cause.GENERATOR_DRIFT)


def test_a_flickering_bond_jumps_between_two_levels():
    level_v = solved(0, Cause.BOND_FLICKER)[2][Signal.U_RECEIVER]
    assert set(np.round(level_v / level_v[0], 2)) == {0.8, 1.0}
    assert (np.abs(np.diff(level_v)) > 0.01).sum() > 50


@pytest.mark.parametrize(
    "cause",
    [
        Cause.BROKEN_RAIL,
        Cause.BROKEN_CABLE,
        Cause.BOND_STEP,
        Cause.BOND_FLICKER,
        Cause.BALLAST_LOW,
        Cause.GENERATOR_DRIFT,
        Cause.CHANNEL_STUCK,
        Cause.CHANNEL_MISSING,
        Cause.DEVICE_OFFLINE,
    ],
)
def test_a_fault_begins_and_ends(cause):
    scene, time_s = random_scene(1, 300), np.arange(0.25, 300, 0.5)
    healthy, faulty = (
        Simulation(replace(scene, faults=faults)).sample(time_s)[Signal.U_RECEIVER]
        for faults in ((), (Fault(cause, 100, 200, ramp_s=0),))
    )
    during = (time_s > 100) & (time_s < 200)
    assert (faulty[~during] == healthy[~during]).all()
    assert (faulty[during] != healthy[during]).mean() > 0.2
    assert (np.ptp(faulty[during]) == 0) == (cause is Cause.CHANNEL_STUCK)
