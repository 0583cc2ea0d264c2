"""Whole lines: the nodal solver against the daemon's two-port model, and each effect by itself."""

from dataclasses import replace

import numpy as np
import pytest

from trackwatch.daemon.simulator import network
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.layout import lay_out
from trackwatch.daemon.simulator.meters import IDEAL_METERS
from trackwatch.daemon.simulator.pulses import intervals_of
from trackwatch.daemon.simulator.random_lines import ALL_EFFECTS, Effect, random_line
from trackwatch.daemon.simulator.trains import TYPICAL_AXLES
from trackwatch.models.circuit import Direction, Lump, Track, als_a_per_v, receiver_v, u_bm_per_v
from trackwatch.models.setup import Signal


def quiet_line(seed=1, effects=(Effect.NEIGHBOURS, Effect.LINE_SPEED), **options):
    line = random_line(seed, effects=effects, **options)
    return replace(line, scene=replace(line.scene, meters=IDEAL_METERS))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("jointless", [True, False])
def test_nodal_analysis_agrees_with_the_two_port_model(tmp_path, seed, jointless):
    line = random_line(seed, 25 + seed % 2 * 25, jointless=jointless, circuits=3, branches=2)
    setups = line.site(tmp_path).circuits
    sections = [
        replace(section, circuit=setup.as_built)
        for section, setup in zip(line.scene.sections, setups, strict=True)
    ]
    placed, circuit = lay_out(sections)[1], setups[1].as_built
    rng = np.random.default_rng(seed)
    ballast, bond_m = rng.uniform([1, 10], [30, 200])
    axles_m, ohms = rng.uniform(-80, circuit.length_m + 80, 3), rng.uniform(0.05, 3, 3)
    bare = network.TrackState(np.array([ballast]), bonds=[(placed.place_m(bond_m), 0.2)])
    state = bare.with_axles([placed.place_m(at_m) for at_m in axles_m], ohms)
    track = Track(ballast, list(map(Lump, axles_m, ohms)), [Lump(bond_m, 0.2)])
    for receiver in range(len(placed.receivers)):
        expected_v = receiver_v(circuit, track, receiver=receiver)
        assert network.receiver_v(placed, state, receiver)[0] == pytest.approx(expected_v, rel=1e-3)
    for way in Direction:
        entry, shunt = placed.entry(way), Lump(circuit.position_m(0, way), 0.06)
        amps = network.code_response(placed, way, state).cable_a[entry][0]
        volts = abs(amps * entry.end.capacitor_ohm(circuit.als_hz))
        assert volts == pytest.approx(abs(u_bm_per_v(circuit, track, way)), rel=1e-3)
        expected_a = abs(als_a_per_v(circuit, replace(track, shunts=()), shunt, way))
        assert network.entry_a_per_v(placed, way, bare)[0] == pytest.approx(expected_a, rel=1e-3)


@pytest.mark.parametrize("direction", Direction)
def test_a_capacitor_sends_until_the_next_relay_picks_and_then_shows_u_bm(direction):
    run = quiet_line().run(0, direction=direction)
    order = [(truth.circuit, truth.direction) for truth in run.truths()]
    names = ["1P", "2P", "3P", "4P"][:: 1 if direction is Direction.FORWARD else -1]
    assert order == list(zip(names, [*Direction] * 2, strict=True))
    time_s, (first, second) = run.times_s(), names[:2]
    read = run.readings(time_s)
    ((picked_s, dropped_s),) = intervals_of(time_s, read[f"{first}.code_relay"] == 1)
    assert intervals_of(time_s, read[f"{second}.code_relay_reverse"] == 1)[0, 0] == dropped_s
    sent_v, sent_a = read[f"{first}.u_code"], read[f"{first}.i_code"]
    assert (sent_v == read[f"{second}.u_bm_reverse"]).all()
    pulses = (time_s >= picked_s) & (time_s < dropped_s) & (sent_v > 0)
    assert np.ptp(sent_v[pulses]) < 1e-9
    assert 1.02 < sent_a[pulses][-1] / sent_a[pulses][0] < 1.3
    assert 0.001 < sent_v[time_s >= dropped_s].max() / sent_v.max() < 0.1


@pytest.mark.parametrize("fault", [Fault(Cause.BAD_LEAD, place=0), Fault(Cause.BAD_BOND)])
def test_the_sent_volts_cannot_see_a_bad_lead_or_bond_but_the_witnesses_can(fault):
    line = quiet_line()
    good, bad = (line.run(0, faults=faults) for faults in ([], [("1P", fault)]))
    assert bad.truths()[0].als_current_a < 0.87 * good.truths()[0].als_current_a
    before, after = (run.readings(run.times_s()) for run in (good, bad))
    assert after["1P.u_code"].max() == before["1P.u_code"].max()
    assert after["1P.u_receiver"][0] < 0.97 * before["1P.u_receiver"][0]
    first_a = [read["1P.i_code"][read["1P.u_code"] > 30][0] for read in (before, after)]
    assert first_a[1] < 0.95 * first_a[0]


@pytest.mark.parametrize("effect", Effect)
def test_each_effect_changes_the_readings_and_the_same_seed_repeats_them(effect):
    def readings(effects):
        run = quiet_line(2, effects, circuits=2).run(0)
        return np.array(list(run.circuits["1P"].sample(np.arange(0, 110, 0.1)).values()))

    assert not np.allclose(readings([effect]), readings([]), rtol=1e-3)
    assert (readings([]) == readings([])).all()


def test_the_wet_current_is_the_current_on_the_wettest_ballast():
    line = quiet_line(3, ALL_EFFECTS - {Effect.UNEVEN_BALLAST}, circuits=2)
    dry, wet = (line.run(0, ballast_ohm_km=ballast).truths() for ballast in (30, 1))
    assert [each.als_wet_a for each in dry] == pytest.approx([each.als_current_a for each in wet])
    assert all(each.als_current_a > 1.02 * each.als_wet_a for each in dry)


def test_rolling_contact_has_its_stated_spread_and_changes_ten_times_a_second():
    axles = replace(TYPICAL_AXLES, contact_spread=1.8)
    logs = np.log(axles.contact_ohm(np.arange(0.025, 40, 0.05)) / axles.ohm)
    assert np.exp(logs.std()) == pytest.approx(1.8, rel=0.02)
    assert (logs[::2] == logs[1::2]).all()
    assert (logs[1:-1:2] != logs[2::2]).all()


def test_a_broken_cable_in_a_branch_drops_that_receiver_alone():
    line = quiet_line(jointless=False, branches=2, circuits=2)
    run = line.run(0, faults=[("1P", Fault(Cause.BROKEN_CABLE, 5, signal=Signal.U_RECEIVER_3))])
    read = run.readings([0, 10])
    free = {name: list(read[f"1P.u_receiver{name}"] > 0.35) for name in ("", "_2", "_3")}
    assert free == {"": [True, True], "_2": [True, True], "_3": [True, False]}
