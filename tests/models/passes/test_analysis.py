import math
import pickle
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pass_cases import KINDS, Case, observe, passes

from trackwatch.daemon.simulator.cases import random_fault, random_pass
from trackwatch.daemon.simulator.faults import Cause
from trackwatch.daemon.simulator.meters import IDEAL_METERS, Meters
from trackwatch.daemon.simulator.trains import Axles
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.result import Reason, Verdict
from trackwatch.models.setup import Signal, Tolerances

pytestmark = pytest.mark.filterwarnings("error")

RECEIVER, U_BM, RELAY = Signal.U_RECEIVER, Signal.U_BM, Signal.CODE_RELAY


@cache
def usual():
    return observe(Case(random_pass(3, (40, 41))))


def altered(signal, change):
    """The usual pass's result, with `change(seconds after release, values)` made to one signal."""
    entry = usual().entry
    trace = entry.traces[signal]
    values = change(trace.time_s - entry.release_s, trace.values)
    traces = {**entry.traces, signal: Trace(trace.time_s, values)}
    return analyse(usual().setup, replace(entry, traces=traces)).result


def result_of(case):
    seen = observe(case)
    return analyse(seen.setup, seen.entry).result, seen.truth


@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_holds_the_truth(kind):
    held = []
    for seen in passes(kind, 5):
        result, truth = analyse(seen.setup, seen.entry).result, seen.truth
        assert result.direction is truth.direction
        assert result.zone_m == pytest.approx(truth.zone_m, rel=0.25)
        if result.als_current_a:
            assert result.als_uncertainty_a < 0.2 * truth.als_current_a
            held.append(abs(result.als_current_a - truth.als_current_a) < result.als_uncertainty_a)
    assert sum(held) >= 4


def test_all_that_a_usual_pass_gives():
    seen = usual()
    analysis = pickle.loads(pickle.dumps(analyse(seen.setup, seen.entry)))
    result, truth = analysis.result, seen.truth
    assert result.als_current_a == pytest.approx(truth.als_current_a, rel=0.02)
    assert result.als_current_a == pytest.approx(result.u_bm_v * result.k_per)
    assert result.speed_kmh == pytest.approx(truth.speed_kmh, rel=0.04)
    assert result.zone_m == pytest.approx(truth.zone_m, abs=min(result.zone_uncertainty_m, 2))
    assert result.ballast_least_ohm_km < truth.ballast_ohm_km < result.ballast_greatest_ohm_km
    assert 0 < result.shunt_ohm < 0.06
    read, fitted = seen.entry.traces[RECEIVER], analysis.fitted[RECEIVER]
    assert fitted.values == pytest.approx(
        np.interp(fitted.time_s, read.time_s, read.values), abs=0.012
    )
    tops = analysis.fitted[U_BM]
    tallest_v = seen.entry.traces[U_BM].between(tops.time_s[0], math.inf).values.max()
    assert tops.values.max() == pytest.approx(tallest_v, rel=0.03)


def test_known_parts_narrow_the_interval():
    seen = usual()
    loose = analyse(seen.setup, seen.entry).result
    exact = Tolerances(**dict.fromkeys(asdict(Tolerances()), 0.0))
    tight = analyse(replace(seen.setup, tolerances=exact), seen.entry).result
    assert tight.als_random_a <= tight.als_uncertainty_a < loose.als_uncertainty_a / 2


def test_noiseless_meters():
    result, truth = result_of(Case(replace(random_pass(3), meters=IDEAL_METERS)))
    assert result.als_current_a == pytest.approx(truth.als_current_a, rel=0.03)


@pytest.mark.parametrize("ohm", [0.03, 0.06, 0.15, 0.3])
def test_a_lone_shunt_is_measured_however_poor(ohm):
    result, truth = result_of(Case(random_pass(1, axles=Axles.lone_shunt(ohm))))
    assert result.shunt_ohm == pytest.approx(ohm, rel=0.08)
    assert result.zone_m == pytest.approx(truth.zone_m, abs=3)
    assert result.als_current_a == pytest.approx(truth.als_current_a, rel=0.03)


def test_an_overdriven_circuit_shows_its_short_zone():
    result, truth = result_of(Case(random_fault(1, Cause.ZONE_SHORT)))
    assert result.zone_m == pytest.approx(truth.zone_m, abs=2)
    assert result.reason is not Reason.NO_CODE


def test_the_fixed_method_still_gives_the_zone_and_speed():
    seen = usual()
    result = analyse(replace(seen.setup, k_per=0.5), seen.entry).result
    assert result.als_current_a == pytest.approx(0.5 * result.u_bm_v)
    assert result.zone_m == pytest.approx(seen.truth.zone_m, abs=3)
    assert result.speed_kmh == pytest.approx(seen.truth.speed_kmh, rel=0.05)


def test_jointed_track_gives_the_shunt_and_code_but_no_current():
    scene = random_pass(2, (20, 21), axles=Axles.lone_shunt(0.05), jointless=False)
    result, _ = result_of(Case(scene))
    assert (result.reason, result.als_current_a, result.zone_m) == (Reason.JOINTED, None, None)
    assert (result.shunt_ohm, result.code) == (pytest.approx(0.05, rel=0.2), scene.code.colour)


def _held(_, values):
    return np.repeat(values[::15], 15)[: values.size]


@pytest.mark.parametrize(
    ("signal", "change", "reason"),
    [
        (U_BM, lambda t, v: np.minimum(v, 1.5), Reason.CLIPPED),
        (RECEIVER, lambda t, v: np.minimum(v, 0.4), Reason.CLIPPED),
        (U_BM, lambda t, v: np.where((t > 0.8) & (t < 2), np.nan, v), Reason.GAP),
        (RECEIVER, lambda t, v: np.where((t > 0.1) & (t < 2), np.nan, v), Reason.GAP),
        (U_BM, lambda t, v: v * np.nan, Reason.GAP),
        (RELAY, lambda t, v: v * np.nan, Reason.GAP),
        (RELAY, lambda t, v: v * 0, Reason.NO_CODE_RELAY),
        (RELAY, lambda t, v: v * (t < 0.7), Reason.TOO_FEW_PULSES),
        (U_BM, lambda t, v: np.where(t > 0, np.resize(v[:200], v.size), v), Reason.NO_CODE),
        (U_BM, _held, Reason.SLOW_CHANNEL),
        (U_BM, lambda t, v: v * np.exp(np.clip(t, 0, 4) ** 2 / 3), Reason.POOR_FIT),
        (RECEIVER, lambda t, v: v * (1 + 0.3 * (np.sin(5 * t) > 0)), Reason.POOR_FIT),
    ],
)
def test_flawed_readings_give_their_reason(signal, change, reason):
    result = altered(signal, change)
    assert (result.verdict, result.reason) == (Verdict.NOT_MEASURED, reason)
    assert result.als_current_a is None
    if signal is not RECEIVER:
        assert result.zone_m == pytest.approx(usual().truth.zone_m, abs=3)


@pytest.mark.parametrize(
    "case",
    [
        Case(random_pass(3), own_hz={U_BM: 5}),
        Case(random_pass(3), own_hz={RECEIVER: 1}),
        Case(replace(random_pass(3), meters=Meters(window_s=0.3))),
        Case(random_pass(3), own_hz={RECEIVER: 0.35}),
    ],
    ids=["u_bm", "receiver", "window", "receiver every 3 s"],
)
def test_a_slow_channel(case):
    assert result_of(case)[0].reason is Reason.SLOW_CHANNEL


@pytest.mark.parametrize("missing", [U_BM, RELAY])
def test_a_signal_that_is_not_wired(missing):
    seen = usual()
    traces = {signal: trace for signal, trace in seen.entry.traces.items() if signal != missing}
    result = analyse(seen.setup, replace(seen.entry, traces=traces)).result
    assert result.reason is Reason.NOT_WIRED
    assert result.zone_m == pytest.approx(seen.truth.zone_m, abs=3)


@pytest.mark.parametrize("signal", [RECEIVER, U_BM, RELAY, Signal.U_GENERATOR])
def test_a_few_lost_readings_do_no_harm(signal):
    rng = np.random.default_rng(0)
    result = altered(signal, lambda t, v: np.where(rng.random(v.size) < 0.05, np.nan, v))
    assert result.als_current_a == pytest.approx(usual().truth.als_current_a, rel=0.03)


@pytest.mark.parametrize("signal", [RECEIVER, U_BM])
def test_a_few_wild_readings_do_no_harm(signal):
    result = altered(signal, lambda t, v: np.where(np.arange(v.size) % 97 == 0, 3 * v + 0.3, v))
    assert result.als_current_a == pytest.approx(usual().truth.als_current_a, rel=0.03)


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    signal=st.sampled_from([RECEIVER, U_BM, RELAY, Signal.U_GENERATOR]),
    spoilt_s=st.tuples(st.floats(-20, 8), st.floats(0, 40)),
    scale=st.sampled_from([0, -1, 0.5, 1, 1000, math.nan]),
    kept_s=st.tuples(st.floats(-30, 0), st.floats(0.01, 9)),
    k_per=st.sampled_from([None, 0.5]),
)
def test_any_readings_give_a_result_of_finite_numbers(signal, spoilt_s, scale, kept_s, k_per):
    entry = usual().entry
    kept = [entry.release_s + edge_s for edge_s in kept_s]
    traces = {name: trace.between(*kept) for name, trace in entry.traces.items()}
    after_s = traces[signal].time_s - entry.release_s - spoilt_s[0]
    factors = np.where((after_s > 0) & (after_s < spoilt_s[1]), scale, 1)
    traces[signal] = Trace(traces[signal].time_s, traces[signal].values * factors)
    result = analyse(replace(usual().setup, k_per=k_per), replace(entry, traces=traces)).result
    assert all(math.isfinite(v) for v in asdict(result).values() if isinstance(v, float))
    assert (result.reason is None) == (result.als_current_a is not None)


@pytest.mark.parametrize(("seed", "kmh"), [(1034, 60), (1, 140), (4, 150), (5, 120)])
def test_a_lone_shunt_that_is_followed_far_into_the_circuit(seed, kmh):
    scene = random_pass(seed, (kmh, kmh), axles=Axles.lone_shunt(0.035))
    result, truth = result_of(Case(scene))
    assert result.als_current_a == pytest.approx(truth.als_current_a, rel=0.03)


def errors_of(cases):
    """Each case's error in the current and in the zone, as shares of the truth."""
    pairs = [result_of(case) for case in cases]
    shares = [(r.als_current_a / t.als_current_a, r.zone_m / t.zone_m) for r, t in pairs]
    return np.array(shares).T - 1


def test_a_weak_tone_is_not_taken_for_wet_ballast():
    currents, zones = errors_of(Case(random_fault(seed, Cause.ZONE_LONG)) for seed in range(8))
    # The transformers' losses weaken the tone too, which leaves a few per cent in doubt.
    assert abs(np.median(currents)) < 0.035
    assert abs(np.median(zones)) < 0.05


def test_readings_that_begin_as_a_far_train_lifts_the_level():
    def case(seed):
        scene = random_pass(seed, (60, 60), axles=Axles.lone_shunt(0.05))
        start_s = scene.trains[0].motion.anchor_s - 55
        return Case(replace(scene, weather=Weather.steady(2.0), start_s=start_s))

    currents, zones = errors_of(map(case, range(8)))
    # On such wet ballast, one pass cannot tell an ideal transformer from a real one.
    assert np.abs(currents).max() < 0.03
    assert np.abs(zones).max() < 0.04
