from dataclasses import replace

import numpy as np
import pytest

from trackwatch.daemon.simulator.pulses import Code, Intervals
from trackwatch.models.circuit import Circuit, Direction, End, Lump, Track, receiver_gain
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.entry import Entry, Trace
from trackwatch.models.passes.fixed import nominal_k_per, nominal_zone_m
from trackwatch.models.passes.result import Method, Reason, Verdict
from trackwatch.models.setup import CircuitSetup, Signal

SETUP = CircuitSetup("7P", Circuit(480, 500, 6.5, End(2.4), End(2.0)), k_per=47.3)
RELEASE_S, PICK_S = 10.0, 10.5


def stepped(pulse_v, *, noise_v=0.0, window_s=0.0, phase_s=0.0, relay_hz=50, relay_lead_s=0.0):
    """The receiver steps down, and 66 V pulses give way to `pulse_v` as the relay picks."""
    time_s, relay_s = np.arange(0, 17, 0.02), np.arange(0.013, 17, 1 / relay_hz)
    code = Code(phase_s=phase_s)
    sent = Intervals([code.pulses_s(0, PICK_S)]).share(time_s, window_s)
    own = Intervals([code.pulses_s(PICK_S, 20)]).share(time_s, window_s)
    u_bm = np.sqrt(sent * 66**2 + own * pulse_v**2)
    u_bm = np.abs(u_bm + np.random.default_rng(0).normal(0, noise_v, u_bm.size)).round(3)
    traces = {
        Signal.U_RECEIVER: Trace(time_s, np.where(time_s < RELEASE_S, 0.6, 0.05)),
        Signal.U_BM: Trace(time_s, u_bm),
        Signal.CODE_RELAY: Trace(relay_s, (relay_s >= PICK_S - relay_lead_s) * 1.0),
    }
    return Entry(RELEASE_S, traces, 0.6)


@pytest.mark.parametrize("phase_s", np.arange(0, 1.6, 0.23))
@pytest.mark.parametrize(
    "meter",
    [{}, {"noise_v": 0.001, "window_s": 0.04}, {"relay_hz": 2}, {"relay_lead_s": 0.3}],
    ids=["ideal", "noisy", "slow relay", "early relay"],
)
def test_the_papers_figures(meter, phase_s):
    good, low = (analyse(SETUP, stepped(v, phase_s=phase_s, **meter)).result for v in (0.051, 0.03))
    assert (good.method, good.verdict, low.verdict) == (Method.FIXED, Verdict.OK, Verdict.LOW)
    assert good.als_current_a == pytest.approx(2.41, abs=0.03 if "noise_v" in meter else 0.005)
    assert good.als_uncertainty_a == pytest.approx(0.075 * 2.41, abs=0.02)
    assert (good.k_per, good.code, good.zone_m, good.speed_kmh) == (47.3, "green", None, None)


@pytest.mark.parametrize(("pulse_v", "verdict"), [(0.043, Verdict.UNCERTAIN), (0.7, Verdict.HIGH)])
def test_near_the_norm_and_over_the_limit(pulse_v, verdict):
    assert analyse(SETUP, stepped(pulse_v)).result.verdict is verdict


@pytest.mark.parametrize(
    ("noise_v", "reason"), [(0, Reason.NO_CODE), (0.02, Reason.TOO_FEW_PULSES)]
)
def test_the_code_is_absent_only_if_it_would_have_shown(noise_v, reason):
    result = analyse(SETUP, stepped(0, noise_v=noise_v)).result
    assert (result.reason, result.als_current_a) == (reason, None)


def test_the_fit_needs_an_approach():
    result = analyse(replace(SETUP, k_per=None), stepped(3.0)).result
    assert (result.verdict, result.reason) == (Verdict.NOT_MEASURED, Reason.NO_APPROACH)


@pytest.mark.parametrize("direction", Direction)
def test_the_receiver_releases_at_the_nominal_zone(direction):
    circuit = SETUP.circuit
    shunt = Lump(circuit.position_m(nominal_zone_m(SETUP, direction), direction), 0.06)
    assert 6.5 * abs(receiver_gain(circuit, Track(50, [shunt]))) == pytest.approx(0.28, rel=1e-3)


@pytest.mark.parametrize("change", [{"jointless": False}, {"generator_v": 60}, {"generator_v": 1}])
def test_no_zone(change):
    assert nominal_zone_m(replace(SETUP, circuit=replace(SETUP.circuit, **change))) is None


def test_k_per_is_given_or_computed():
    assert nominal_k_per(SETUP) == 47.3
    assert 0.35 < nominal_k_per(replace(SETUP, k_per=None)) < 0.5
