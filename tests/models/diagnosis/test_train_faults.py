"""Faults that it takes a train to show."""

from dataclasses import replace

import numpy as np
import pytest
from diagnosed import block_of, changes, diagnose, faults_in_turn, pipeline_for, played, raised
from tools import DATA

from trackwatch.daemon.inputs.recordings.reader import read_recording
from trackwatch.daemon.simulator.cases import random_fault, random_scene, with_traffic
from trackwatch.daemon.simulator.faults import USUAL, Cause, Fault
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.site.loader import load_site
from trackwatch.models.circuit import Direction
from trackwatch.models.diagnosis.diagnosis import Diagnosis
from trackwatch.models.diagnosis.finding import Finding, Kind
from trackwatch.models.passes.result import Method, PassResult, Reason, Verdict
from trackwatch.models.setup import Signal
from trackwatch.models.watch.design import free_level_v
from trackwatch.models.watch.watch import Watch

RECORDINGS = DATA / "faults"
SETUP = random_scene(0, 0).setup


@pytest.mark.parametrize("name", ["ballast_low", "bond_fault", "poor_shunt", "rain"])
def test_recordings_from_another_simulator(name):
    site = load_site(RECORDINGS / name / "site.toml")
    channels = [site.circuits[0].channel(signal) for signal in Signal]
    recording = read_recording(RECORDINGS / name / "recording.csv.gz", channels, site.post.zone)
    kinds = raised(played(pipeline_for(site.circuits, fit=True), recording))
    assert kinds - {"level_low"} == {name} - {"rain"}
    assert ("level_low" in kinds) == (name == "ballast_low")


@pytest.mark.parametrize("cause", [Cause.ALS_HIGH, Cause.CODE_ABSENT, Cause.CODE_TIMING])
def test_three_trains_show_a_fault_of_the_code(cause):
    assert raised(diagnose(random_fault(1, cause), hz=50, fit=True)) == {USUAL[cause].alarm}


@pytest.mark.parametrize("jointless", [True, False])
@pytest.mark.parametrize("lost_s", [0.3, 2, 8])
def test_every_loss_of_shunt_is_told(jointless, lost_s):
    scene = with_traffic(random_scene(2, 0, jointless=jointless), 3, (25, 30))
    findings = diagnose(replace(scene, faults=(Fault(Cause.SHUNT_LOST, size=lost_s),)), hz=20)
    assert raised(findings) == {"shunt_lost"}
    durations_s = [each.evidence["duration_s"] for each in findings if each.present]
    assert durations_s == pytest.approx([lost_s] * 3, abs=0.1)


def test_a_rail_that_breaks_just_behind_a_train_is_not_a_lost_shunt():
    scene = with_traffic(random_scene(2, 0), 1, (40, 40), pause_s=100)
    time_s = np.arange(scene.trains[0].motion.anchor_s, scene.end_s, 0.1)
    freed_s = time_s[np.argmax(Simulation(scene).sample(time_s)[Signal.U_RECEIVER] > 0.35)]
    scene = replace(scene, faults=(Fault(Cause.BROKEN_RAIL, freed_s + 2.5),))
    assert raised(diagnose(scene, hz=10)) == {"false_occupancy"}


@pytest.mark.parametrize(("poor_trains", "told"), [(1, [False]), (2, [True, False])])
def test_one_vehicle_that_shunts_poorly_is_not_the_track(poor_trains, told):
    scene = with_traffic(random_scene(3, 0), 5)
    end_s = scene.trains[poor_trains].motion.anchor_s - 40
    findings = diagnose(replace(scene, faults=(Fault(Cause.POOR_SHUNT, end_s=end_s),)), hz=10)
    assert faults_in_turn(findings, Kind.POOR_SHUNT) == told


def bench(trains, receiver_points, relay_up_s, period_s=100):
    """The same straight lines for each train, in seconds and shares of the free level."""
    time_s = np.arange(0, period_s * trains, 0.05)
    within_s = time_s % period_s
    share = np.interp(within_s, *zip(*receiver_points, strict=True))
    columns = {
        "7P.u_receiver": share * free_level_v(SETUP, [10])[0],
        "7P.code_relay": 1.0 * ((within_s >= relay_up_s[0]) & (within_s < relay_up_s[1])),
    }
    return raised(played(pipeline_for([SETUP]), [block_of(time_s, columns)]))


@pytest.mark.parametrize(
    ("trains", "relay_up_s", "told"),
    [(2, (50, 70), {"poor_shunt"}), (1, (50, 70), set()), (4, (0, 0), set()), (4, (0, 100), set())],
    ids=["twice", "once", "no witness", "relay stuck up"],
)
def test_the_relay_shows_trains_that_never_release_the_receiver(trains, relay_up_s, told):
    assert bench(trains, [(40, 1), (50, 0.6), (70, 0.6), (80, 1)], relay_up_s) == told


@pytest.mark.parametrize(("residual_share", "told"), [(0.55, {"poor_shunt"}), (0.3, set())])
def test_rusty_rails_between_clean_ones(residual_share, told):
    rust = [(58, 0.03), (59, residual_share), (65, residual_share), (66, 0.03)]
    assert bench(2, [(35, 1), (50, 0.03), *rust, (75, 0.03), (90, 1)], (44, 68)) == told


@pytest.mark.parametrize(("period_s", "told"), [(50, set()), (24, {"shunt_lost"})])
def test_a_test_shunt_that_is_put_on_again_and_again(period_s, told):
    steps = [(2, 1), (2.01, 0.05), (21, 0.05), (21.01, 1)]
    late = [(at_s + period_s - 24, share) for at_s, share in steps]
    assert bench(5, late, (late[0][0] + 0.4, late[2][0]), period_s) == told


def told_by(kind, passes, restored=()):
    """The number of the pass at which each finding came, and whether it said present."""
    diagnosis = Diagnosis(Watch([SETUP]))
    diagnosis.restore(restored)
    results = (
        PassResult("7P", number, Method.FIT, Verdict.OK, 2.0, **fields)
        for number, fields in enumerate(passes, 1)
    )
    findings = [each for result in results for each in diagnosis.judge_pass(result, SETUP)]
    return [(each.time_s, each.present) for each in changes(findings, kind, restored)]


def amps(current_a, **more):
    return {"als_current_a": current_a, "als_uncertainty_a": 0.12, "als_random_a": 0.1, **more}


def test_a_clearly_low_current_is_told_at_once_and_a_doubtful_one_by_three_passes():
    assert told_by(Kind.ALS_LOW, [amps(1.7), amps(1.7), amps(2.4)]) == [(1, True), (3, False)]
    assert told_by(Kind.ALS_LOW, [amps(1.9)] * 3) == [(3, True)]
    assert told_by(Kind.ALS_LOW, [amps(1.97)] * 9) == []


def test_a_current_that_hovers_on_the_norm_is_told_once():
    passes = [amps(each) for each in np.random.default_rng(0).normal(2, 0.07, 100)]
    assert [present for _, present in told_by(Kind.ALS_LOW, passes)] == [True]


def test_a_good_direction_does_not_clear_a_bad_one_even_after_a_restart():
    alarm = Finding(Kind.ALS_LOW, 0, True, "7P", direction="reverse")
    passes = [amps(3), amps(3), amps(3, direction=Direction.REVERSE)]
    assert told_by(Kind.ALS_LOW, passes, [alarm]) == [(1, False), (3, False)]


def test_a_long_zone_is_told_at_once_but_a_short_one_may_be_one_vehicle():
    long, short, usual = ({"zone_m": m, "zone_uncertainty_m": 3.0} for m in (140.0, 4.0, 50.0))
    assert told_by(Kind.ZONE_LONG, [long, usual, usual, usual]) == [(1, True), (4, False)]
    assert told_by(Kind.ZONE_SHORT, [short, usual, short, short]) == [(4, True)]


def test_a_pass_that_cannot_tell_neither_raises_nor_clears():
    silent, unread = {"reason": Reason.NO_CODE}, {"reason": Reason.GAP}
    assert told_by(Kind.CODE_ABSENT, [silent, unread, silent, *[unread] * 5]) == [(3, True)]


def test_a_relay_that_stays_down_takes_one_train_more():
    assert told_by(Kind.CODE_ABSENT, [{"reason": Reason.NO_CODE_RELAY}] * 5) == [(3, True)]
