"""The estimate on whole lines with every effect, from each way of wiring them."""

import math
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pass_cases import (
    AMPERES,
    ARRIVING,
    EVERYTHING,
    RELAYS,
    VOLTS,
    calibrated_by,
    line_passes,
    wired,
)

from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.random_lines import random_line
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.result import BondPlace, Reason, Verdict, Witness
from trackwatch.models.passes.witness import RecentTrains
from trackwatch.models.setup import Signal

pytestmark = pytest.mark.filterwarnings("error")

U_CODE, I_CODE, U_BM = Signal.U_CODE, Signal.I_CODE, Signal.U_BM
SENDING = VOLTS | AMPERES


@cache
def line_of(jointless=True, als_hz=50, circuits=4):
    return random_line(7, als_hz, jointless=jointless, circuits=circuits, current_a=(2.3, 2.4))


@cache
def train(number=0, jointless=True, als_hz=50):
    return line_passes(line_of(jointless, als_hz), number)


def result_of(seen, signals=EVERYTHING, setup=None):
    return analyse(setup or seen.setup, wired(seen, signals).entry).result


def holds(result, truth):
    """Within three sigmas. How often the interval itself holds is for the benchmark to count."""
    return abs(result.als_current_a - truth.als_current_a) < 1.5 * result.als_uncertainty_a


def changed(seen, signal, change):
    """The pass, with `change(times after the release, values)` giving one signal's new trace."""
    trace, release_s = seen.entry.traces[signal], seen.entry.release_s
    time_s, values = change(trace.time_s - release_s, trace.values)
    traces = {**seen.entry.traces, signal: Trace(time_s + release_s, values)}
    return replace(seen, entry=replace(seen.entry, traces=traces))


@pytest.mark.parametrize("als_hz", [50, 25])
@pytest.mark.parametrize("jointless", [True, False])
def test_every_circuit_is_measured_in_both_directions(jointless, als_hz):
    passes = train(0, jointless, als_hz)
    assert len(passes) == 4
    for seen, section in zip(passes, line_of(jointless, als_hz).scene.sections, strict=True):
        result, truth = result_of(seen), seen.truth
        assert (result.direction, result.code) == (truth.direction, section.code.colour)
        assert holds(result, truth)
        assert result.als_uncertainty_a < 0.2 * truth.als_current_a
        assert abs(result.als_wet_a - truth.als_wet_a) < 1.5 * result.als_wet_uncertainty_a
        assert result.als_wet_a < result.als_current_a
        assert result.witness is not Witness.DISAGREES


@pytest.mark.parametrize(
    ("signals", "names"),
    [
        (EVERYTHING, "u_code,i_code,u_bm"),
        (VOLTS, "u_code"),
        (AMPERES, "i_code"),
        (SENDING - RELAYS, "u_code,i_code"),
        (ARRIVING, "u_bm"),
    ],
)
def test_one_estimate_uses_whichever_signals_are_wired(signals, names):
    (seen, *_) = line_passes(line_of(), 0, kmh=50)
    result = result_of(seen, signals)
    assert (result.measured_from, holds(result, seen.truth)) == (names, True)


def test_with_no_relay_the_sending_end_tells_the_direction():
    seen = train()[1]
    assert result_of(seen, SENDING - RELAYS).direction is seen.truth.direction


@pytest.mark.parametrize("jointless", [True, False])
def test_the_fastest_train_is_measured(jointless):
    for seen in line_passes(line_of(jointless, circuits=2), 1, kmh=220):
        assert holds(result_of(seen), seen.truth)


def test_the_volts_alone_have_no_witness_and_do_not_pass_a_narrow_margin():
    seen = train(jointless=False)[0]
    alone, both = result_of(seen, VOLTS), result_of(seen, SENDING, calibrated_by(seen))
    assert (alone.witness, alone.verdict) == (Witness.NONE, Verdict.UNCERTAIN)
    assert alone.bond_not_excluded
    assert (both.witness, both.verdict) == (Witness.AGREES, Verdict.OK)
    assert "i_code" in both.witnessed_by


@pytest.mark.parametrize("jointless", [True, False])
def test_a_calibration_holds_in_other_weather(jointless):
    dry, wet = (
        line_passes(line_of(jointless), number, ballast_ohm_km=ohm_km)
        for number, ohm_km in enumerate((30, 1.8))
    )
    for first, later in zip(dry, wet, strict=True):
        result = result_of(later, setup=calibrated_by(first))
        assert result.als_current_a == pytest.approx(later.truth.als_current_a, rel=0.04)
        assert result.als_uncertainty_a < 0.08 * result.als_current_a


@pytest.mark.parametrize("jointless", [True, False])
@pytest.mark.parametrize(
    ("fault", "place"),
    [
        (Fault(Cause.BAD_LEAD, size=0.35, place=0), BondPlace.SENDING_END),
        (Fault(Cause.BAD_BOND, size=0.4, place=0.4), BondPlace.RAILS),
    ],
    ids=["lead", "rail"],
)
def test_a_bond_after_the_calibration_is_found_and_placed(jointless, fault, place):
    setup = calibrated_by(train(0, jointless)[0])
    (seen, *_) = line_passes(line_of(jointless), 1, faults=[("1P", fault)])
    result = result_of(seen, setup=setup)
    assert seen.truth.als_current_a < 2.0
    assert result.verdict in (Verdict.LOW, Verdict.UNCERTAIN)
    assert (result.witness, result.bond_place) == (Witness.DISAGREES, place)
    assert holds(result, seen.truth)
    assert result.bond_ohm == pytest.approx(fault.size, abs=0.12)
    if place is BondPlace.RAILS:
        assert result.bond_at_m == pytest.approx(0.4 * setup.circuit.length_m, abs=60)


def test_several_trains_show_a_bond_that_one_cannot():
    line, fault = line_of(circuits=2), Fault(Cause.BAD_LEAD, size=0.25, place=0)

    def trains(numbers, **how):
        return [wired(line_passes(line, n, kmh=60, **how)[0], VOLTS | ARRIVING) for n in numbers]

    setup, recent = calibrated_by(*trains(range(5), ballast_ohm_km=8)), RecentTrains()
    sound = [
        recent.review(result_of(each, setup=setup), setup.limits) for each in trains([5, 6, 7])
    ]
    assert Witness.DISAGREES not in {each.witness for each in sound}
    passes = trains(range(8, 20), faults=[("1P", fault)])
    alone = [result_of(each, setup=setup) for each in passes]
    together = [recent.review(each, setup.limits) for each in alone]
    disagreeing = [
        sum(each.witness is Witness.DISAGREES for each in rs) for rs in (alone, together)
    ]
    assert disagreeing[0] < disagreeing[1]
    assert holds(together[-1], passes[-1].truth)
    restarted = RecentTrains(lambda circuit, time_s: together[:-1])
    assert restarted.review(alone[-1], setup.limits).witness is Witness.DISAGREES


@pytest.mark.parametrize(("signal", "scale"), [(U_CODE, 1.5), (U_CODE, 10), (I_CODE, 0.1)])
def test_a_wrong_scale_is_a_disagreement_and_never_a_confident_figure(signal, scale):
    seen = changed(train(jointless=False)[0], signal, lambda t, v: (t, v * scale))
    result = result_of(seen)
    assert result.witness is Witness.DISAGREES
    assert result.als_current_a - result.als_uncertainty_a < seen.truth.als_current_a


def _averaged(time_s, values):
    return time_s, np.sqrt(np.convolve(values**2, np.full(25, 1 / 25), "same"))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda t, v: (t, np.minimum(v, 30)), Reason.CLIPPED),
        (lambda t, v: (t, np.where(v > 0.9 * v.max(), np.nan, v)), Reason.CLIPPED),
        (lambda t, v: (t, np.where(v > 5, np.nan, v)), Reason.CLIPPED),
        (lambda t, v: (t, v * np.nan), Reason.GAP),
        (lambda t, v: (t, v * 1e-3), Reason.NO_CODE),
        (_averaged, Reason.SLOW_CHANNEL),
        (lambda t, v: (t[::150], v[::150]), Reason.SLOW_CHANNEL),
    ],
)
def test_flawed_volts_give_their_reason_or_give_way_to_the_amperes(change, reason):
    seen = changed(train(jointless=False)[0], U_CODE, change)
    assert result_of(seen, VOLTS).reason is reason
    result = result_of(seen, SENDING)
    assert (result.measured_from, holds(result, seen.truth)) == ("i_code", True)


def test_a_quick_meter_that_is_polled_slowly_still_gives_the_volts():
    seen = changed(train(jointless=False)[0], U_CODE, lambda t, v: (t[::7], v[::7]))
    result = result_of(seen, VOLTS)
    assert holds(result, seen.truth)
    assert result.code is None


def test_volts_with_no_amperes_are_a_broken_cable():
    seen = changed(train(jointless=False)[0], I_CODE, lambda t, v: (t, v * 0))
    assert result_of(seen).reason is Reason.NO_CODE


def test_a_silent_u_bm_is_blamed_on_the_entry_end_only_if_the_amperes_agree():
    (seen, *_) = line_passes(line_of(), 0, kmh=30)
    silent = changed(seen, U_BM, lambda t, v: (t, v * 1e-5))
    result = result_of(silent)
    assert (result.bond_place, holds(result, seen.truth)) == (BondPlace.ENTRY_END, True)
    assert result_of(silent, VOLTS | ARRIVING).reason is Reason.NO_CODE


def test_noise_and_hum_are_never_blamed_on_a_slow_channel():
    results = [result_of(seen, ARRIVING) for number in range(4) for seen in train(number)]
    assert Reason.SLOW_CHANNEL not in {each.reason for each in results}
    assert sum(each.reason is None for each in results) >= len(results) / 2


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    jointless=st.booleans(),
    signal=st.sampled_from([U_CODE, I_CODE, U_BM, Signal.U_RECEIVER, Signal.CODE_RELAY]),
    spoilt_s=st.tuples(st.floats(-3, 15), st.floats(0, 30)),
    scale=st.sampled_from([0, -1, 0.5, 3, 1000, math.nan]),
    stop_s=st.floats(0.01, 30),
)
def test_any_sent_readings_give_finite_numbers(jointless, signal, spoilt_s, scale, stop_s):
    def spoil(time_s, values):
        within = (time_s > spoilt_s[0]) & (time_s < sum(spoilt_s))
        return time_s, np.where(within, values * scale, values)

    seen = changed(train(0, jointless)[0], signal, spoil)
    entry = seen.entry
    traces = {k: v.between(0, entry.release_s + stop_s) for k, v in entry.traces.items()}
    result = analyse(seen.setup, replace(entry, traces=traces)).result
    assert all(math.isfinite(v) for v in asdict(result).values() if isinstance(v, float))
    assert (result.reason is None) == (result.als_current_a is not None)


@pytest.mark.parametrize("jointless", [True, False])
def test_rusty_rails_are_not_taken_for_a_bond(jointless):
    rust = [("1P", Fault(Cause.POOR_SHUNT))]
    for number in range(2):
        (seen, *_) = line_passes(line_of(jointless, circuits=2), number, faults=rust)
        result = result_of(seen)
        assert result.witness is not Witness.DISAGREES
        assert holds(result, seen.truth)
