"""Faults that show in the levels: each is raised, named, cleared, and survives a restart."""

from dataclasses import replace

import numpy as np
import pytest
from diagnosed import (
    block_of,
    changes,
    diagnose,
    faults_in_turn,
    pipeline_for,
    played,
    raised,
    recorded,
)

from trackwatch.daemon.processing.alarms.wording import describe
from trackwatch.daemon.simulator.cases import random_scene, with_traffic
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.trains import Axles, Motion, Train
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.diagnosis.finding import FaultStates, Kind
from trackwatch.models.setup import Signal, Triggers

AXLES = Axles.train(np.random.default_rng(1))
FAULTS = [
    (Fault(Cause.BROKEN_RAIL), "broken"),
    (Fault(Cause.BROKEN_CABLE), "dead"),
    (Fault(Cause.BOND_STEP), "step"),
    (Fault(Cause.BOND_FLICKER), None),
    (Fault(Cause.BOND_FLICKER, size=0.3), "flicker"),
    (Fault(Cause.LEVEL_LOW), None),
    (Fault(Cause.LEVEL_HIGH), None),
    (Fault(Cause.BALLAST_LOW, size=0.7), None),
    (Fault(Cause.GENERATOR_DRIFT, size=0.85), None),
    (Fault(Cause.GENERATOR_DRIFT, size=1.15, ramp_s=0), None),
    (Fault(Cause.CHANNEL_MISSING, signal=Signal.U_BM), "missing"),
    (Fault(Cause.CHANNEL_STUCK), "frozen"),
    (Fault(Cause.CHANNEL_STUCK, signal=Signal.U_GENERATOR), "frozen"),
    (Fault(Cause.CHANNEL_STUCK, signal=Signal.U_GENERATOR, size=0.0), "implausible"),
]


def scene_with(*faults, seed=1, end_s=3600, jointless=True):
    scene = random_scene(seed, end_s, jointless=jointless)
    return replace(scene, faults=faults, weather=Weather.steady(20))


def first(findings, kind):
    return next(each for each in findings if each.kind == kind and each.present)


@pytest.mark.parametrize(("fault", "cause"), FAULTS, ids=lambda each: getattr(each, "cause", each))
def test_a_fault_is_raised_once_stands_through_a_restart_and_clears_when_mended(fault, cause):
    scene = scene_with(replace(fault, start_s=303.3, end_s=3600), end_s=4500)
    findings = diagnose(replace(scene, end_s=2500))
    alarm = first(findings, fault.alarm)
    assert faults_in_turn(findings, fault.alarm)[-1:] == [True]
    assert faults_in_turn(findings, fault.alarm).count(True) == 1
    assert raised(findings) - {fault.alarm} <= {"level_low", "ballast_low"}
    assert cause is None or alarm.evidence["cause"] == cause
    assert any(
        map(
            str.isdigit,
            describe(alarm.kind, FaultStates().note(alarm).evidence, None, "en").message,
        )
    )
    standing = [each for each in findings if each.present]
    restarted = diagnose(replace(scene, start_s=2600), restored=standing)
    turned = changes(restarted, fault.alarm, standing)
    (cleared,) = (each for each in turned if each.fault_key == alarm.fault_key)
    assert cleared.present is False
    assert cleared.time_s - alarm.time_s > 3600 - 2500


def test_findings_do_not_depend_on_the_batching():
    faults = Fault(Cause.BOND_FLICKER, 500, 700), Fault(Cause.SHUNT_LOST, 800)
    scene = with_traffic(scene_with(*faults, Fault(Cause.BROKEN_RAIL, 1250)), 4, pause_s=150)
    (whole,) = recorded([scene], rows=10**6)
    kept = (whole.time_s % 10_000 < 150) | (whole.time_s % 10_000 > 290)

    def findings(rows):
        time_s, values = whole.time_s[kept], whole.values[kept]
        cuts = (slice(at, at + rows) for at in range(0, len(time_s), rows))
        recording = [replace(whole, time_s=time_s[cut], values=values[cut]) for cut in cuts]
        return played(pipeline_for([scene.setup]), recording)

    assert raised(findings(10**6)) >= {"bond_fault", "shunt_lost", "false_occupancy"}
    assert findings(3) == findings(77) == findings(10**6)


def test_drying_ballast_does_not_clear_a_bad_bond():
    scene = scene_with(Fault(Cause.BOND_STEP, 300, size=0.85))
    scene = replace(scene, weather=Weather((600, 2000), (2, 50)), built=scene.setup.as_built)
    assert faults_in_turn(diagnose(scene), Kind.BOND_FAULT) == [False, True]


def test_a_bond_mended_while_the_daemon_was_down_is_cleared():
    alarm = first(diagnose(scene_with(Fault(Cause.BOND_STEP, 300), end_s=500)), Kind.BOND_FAULT)
    assert faults_in_turn(diagnose(scene_with(end_s=900), restored=[alarm]), Kind.BOND_FAULT) == [
        False
    ]


def test_a_new_regulation_in_the_site_file_clears_the_step_that_it_made():
    scene = scene_with(Fault(Cause.GENERATOR_DRIFT, 300, ramp_s=0), end_s=900)
    alarm = first(diagnose(scene, signals=(Signal.U_RECEIVER,)), Kind.BOND_FAULT)
    circuit = replace(scene.circuit, generator_v=0.8 * scene.circuit.generator_v)
    scene = replace(scene, setup=replace(scene.setup, circuit=circuit), faults=())
    findings = diagnose(scene, signals=(Signal.U_RECEIVER,), restored=[alarm])
    assert faults_in_turn(findings, Kind.BOND_FAULT) == [False]


def test_a_bond_that_breaks_under_a_train():
    scene = with_traffic(scene_with(), 5, (60, 70), pause_s=120)
    broken_s = scene.trains[1].motion.anchor_s + 10
    findings = diagnose(replace(scene, faults=(Fault(Cause.BOND_STEP, broken_s, size=0.75),)))
    assert raised(findings) == {"bond_fault"}
    assert first(findings, Kind.BOND_FAULT).evidence["cause"] == "under_train"


def test_without_the_generator_s_voltage_its_step_is_named_beside_the_bond():
    scene = scene_with(Fault(Cause.GENERATOR_DRIFT, 300, ramp_s=0), end_s=600)
    assert raised(diagnose(scene)) == {"generator_drift"}
    alarm = first(diagnose(scene, signals=(Signal.U_RECEIVER,)), Kind.BOND_FAULT)
    assert alarm.evidence["cause"] == "or_generator"


def test_a_dead_generator_is_named_as_the_cause_of_the_occupancy():
    scene = scene_with(Fault(Cause.GENERATOR_DRIFT, 300, size=1e-3, ramp_s=0), end_s=600)
    findings = diagnose(scene)
    assert raised(findings) == {"generator_drift", "false_occupancy"}
    assert first(findings, Kind.FALSE_OCCUPANCY).evidence["cause"] == "generator"


def test_a_flood_that_ends_in_occupancy():
    findings = diagnose(scene_with(Fault(Cause.BALLAST_LOW, 100, size=0.15, ramp_s=3000)))
    assert raised(findings) == {"level_low", "ballast_low", "false_occupancy"}
    assert first(findings, Kind.FALSE_OCCUPANCY).evidence["cause"] == "faded"


def test_a_flood_is_found_between_trains():
    scene = with_traffic(scene_with(Fault(Cause.BALLAST_LOW, 200, size=0.6)), 14, pause_s=60)
    assert raised(diagnose(scene)) == {"level_low", "ballast_low"}


def test_a_level_that_hovers_on_its_limit_for_an_hour_is_one_finding():
    setup, time_s = scene_with().setup, np.arange(0, 4000, 0.5)
    noise = np.random.default_rng(0).normal(1, 0.005, time_s.size)
    volts = 1.15 * 0.35 * (1 + 0.02 * np.sin(time_s / 90)) * noise
    findings = played(pipeline_for([setup]), [block_of(time_s, {"7P.u_receiver": volts})])
    assert faults_in_turn(findings, Kind.LEVEL_LOW) == [True]


def test_the_delays_and_sizes_are_settings():
    scene = scene_with(Fault(Cause.BOND_STEP, 300), end_s=900)
    for triggers in (Triggers(bond_step=0.3), Triggers(fault_delay_s=1000)):
        assert not raised(diagnose(replace(scene, setup=replace(scene.setup, triggers=triggers))))


def line(*faults, jointless=True, motions=(), end_s=3000):
    """Three circuits in the order that a train meets them, each with its own faults."""
    base = scene_with(jointless=jointless, end_s=end_s)
    names = [None, "A", "B", "C", None]
    return [
        replace(
            base,
            setup=replace(base.setup, name=name, relay_neighbour=before, feed_neighbour=after),
            trains=tuple(Train(AXLES, m.seen_from(place * base.circuit.length_m)) for m in motions),
            faults=faults[place],
            seed=place,
        )
        for place, (before, name, after) in enumerate(
            zip(names, names[1:], names[2:], strict=False)
        )
    ]


def causes(findings):
    return {(f.circuit, str(f.kind), f.evidence.get("cause")) for f in findings if f.present}


def test_neighbours_tell_ballast_from_equipment():
    flood, loss = (Fault(Cause.BALLAST_LOW, 300),), (Fault(Cause.LEVEL_LOW, 300),)
    assert ("B", "ballast_low", "together") in causes(diagnose(*line(flood, flood, flood)))
    assert causes(diagnose(*line((), loss, ()))) == {("B", "level_low", "alone")}


@pytest.mark.parametrize("jointless", [True, False])
def test_a_rail_that_breaks_under_a_train_is_shown_by_the_neighbours(jointless):
    options = {"jointless": jointless, "motions": [Motion.steady(200, 60)], "end_s": 900}
    assert not raised(diagnose(*line((), (), (), **options)))
    scenes = line((), (Fault(Cause.BROKEN_RAIL, 245),), (), **options)
    assert causes(diagnose(*scenes)) == {("B", "false_occupancy", "left_behind")}


@pytest.mark.parametrize("jointless", [True, False])
def test_neighbours_show_a_train_that_never_released_the_receiver(jointless):
    motion = Motion.steady(200, 60)
    before, rusty, after = line((), (), (), jointless=jointless, motions=[motion], end_s=500)
    train = replace(rusty.trains[0], axles=Axles.lone_shunt(0.8))
    findings = diagnose(before, replace(rusty, trains=(train,)), after)
    assert causes(findings) == {("B", "poor_shunt", "unfelt")}
    (fault,) = (each for each in findings if each.present)
    assert "free under a train" in describe(fault.kind, fault.evidence, "B", "en").message


def test_a_train_that_turns_back_short_of_the_zone_is_no_poor_shunt():
    motions = [Motion.stopping(at_s, 110, 40, 30, -20) for at_s in (300, 900, 1500)]
    assert not raised(diagnose(*line((), (), (), motions=motions, end_s=2000)))


def test_a_break_on_jointed_track_needs_a_witness():
    scenes = line((), (Fault(Cause.BROKEN_RAIL, 200),), (), jointless=False, end_s=900)
    expected, bare = {("B", "false_occupancy", "unannounced")}, (Signal.U_RECEIVER,)
    assert causes(diagnose(*scenes, signals=bare)) == expected
    assert causes(diagnose(scenes[1])) == expected
    assert not raised(diagnose(scenes[1], signals=bare))
