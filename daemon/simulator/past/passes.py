"""The past's passes. Each circuit's latest is simulated and analysed whole, with its traces.

The earlier ones are that result, moved by the circuit model to their own weather, with scatter.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trackwatch.daemon.records import PassRecord
from trackwatch.daemon.simulator.demo import LOW_CURRENT_CIRCUIT, SLOW_CODE_CIRCUIT
from trackwatch.daemon.simulator.faults import USUAL, Cause
from trackwatch.daemon.simulator.past.story import LIVE_BALLAST_OHM_KM, Story
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.daemon.simulator.regulation import entry_a_per_v, standing
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.simulator.trains import TYPICAL_AXLES
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction, Track, receiver_v
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.entry import Entry, Trace
from trackwatch.models.passes.result import PassResult, judge
from trackwatch.models.setup import Calibration, CircuitSetup, Signal

_BALLASTS_OHM_KM = np.geomspace(2, 40, 8)
_AHEAD_M = np.linspace(0, 300, 61)
_BEFORE_S, _AFTER_S = 25.0, 8.0
_ZONE_SCATTER = 0.03


def latest_pass(post: SimulatedPost, setup: CircuitSetup, time_s: float) -> PassRecord:
    """The train that the live post begins with, as if it had come at `time_s`."""
    simulation = Simulation(post.scene(setup.name, -_BEFORE_S, 100))
    release_s = simulation.truths()[0].release_s
    offsets_s = np.arange(-_BEFORE_S, _AFTER_S, 1 / post.site.devices[0].poll_hz)
    readings = simulation.sample(release_s + offsets_s)
    traces = {signal: Trace(time_s + offsets_s, values) for signal, values in readings.items()}
    free_v = float(readings[Signal.U_RECEIVER][:50].mean())
    analysis = analyse(setup, Entry(time_s, traces, free_v))
    return PassRecord(analysis.result, setup, traces, analysis.fitted)


def earlier_passes(
    story: Story, latest: PassRecord, healthy_a: float, rng: np.random.Generator
) -> Iterator[PassResult]:
    """`healthy_a` is the circuit's current on the live ballast with no fault."""
    setup, model = latest.setup, latest.result
    if not (model.als_current_a and model.als_uncertainty_a and model.zone_m):
        return
    times_s = story.trains_s[setup.name][:-1]
    ballasts = story.weather.ballast_ohm_km(times_s)
    gains = _weathered(_currents_a_per_v(setup), ballasts) * healthy_a / model.als_current_a
    if setup.name == LOW_CURRENT_CIRCUIT:
        gains[story.weak_code.covers(times_s)] *= model.als_current_a / healthy_a
    random_share = (model.als_random_a or 0) / model.als_current_a
    gains *= rng.lognormal(0, random_share / 2, times_s.size)
    zones_m = model.zone_m * _weathered(_zones_m(setup), ballasts)
    zones_m *= rng.lognormal(0, _ZONE_SCATTER, times_s.size)
    is_slow = story.slow_code.covers(times_s) & (setup.name == SLOW_CODE_CIRCUIT)
    for at, time_s in enumerate(times_s.tolist()):
        yield replace(
            _amplified(model, setup, float(gains[at])),
            time_s=time_s,
            zone_m=float(zones_m[at]),
            speed_kmh=rng.uniform(40, 75),
            first_gap_s=USUAL[Cause.CODE_TIMING].size if is_slow[at] else model.first_gap_s,
            ballast_ohm_km=float(ballasts[at]),
            ballast_least_ohm_km=None,
            ballast_greatest_ohm_km=None,
        )


def corrected(result: PassResult, setup: CircuitSetup, calibration: Calibration) -> PassResult:
    """As the analysis would have given it with this calibration in force."""
    current_a = calibration.factor * (result.als_current_a or math.nan)
    doubt_a = math.hypot(result.als_random_a or 0, calibration.uncertainty * current_a)
    return replace(
        result,
        verdict=judge(current_a, doubt_a, setup.limits),
        als_current_a=current_a,
        als_uncertainty_a=doubt_a,
        calibration_factor=calibration.factor,
        calibration_time_s=calibration.time_s,
    )


def _amplified(result: PassResult, setup: CircuitSetup, gain: float) -> PassResult:
    current_a, doubt_a, random_a, u_bm_v = (
        gain * (getattr(result, name) or 0.0)
        for name in ("als_current_a", "als_uncertainty_a", "als_random_a", "u_bm_v")
    )
    return replace(
        result,
        verdict=judge(current_a, doubt_a, setup.limits),
        als_current_a=current_a,
        als_uncertainty_a=doubt_a,
        als_random_a=random_a,
        u_bm_v=u_bm_v,
    )


def _weathered(by_ballast: list[float], ballasts_ohm_km: Floats) -> Floats:
    """A quantity known at `_BALLASTS_OHM_KM`, as a share of what it is on the live ballast."""
    logs = np.log(_BALLASTS_OHM_KM)
    live = np.interp(math.log(LIVE_BALLAST_OHM_KM), logs, by_ballast)
    return np.asarray(np.interp(np.log(ballasts_ohm_km), logs, by_ballast) / live)


def _currents_a_per_v(setup: CircuitSetup) -> list[float]:
    shunt_ohm = setup.limits.normative_shunt_ohm
    return [
        entry_a_per_v(setup.circuit, Track(ballast), shunt_ohm, Direction.FORWARD)
        for ballast in _BALLASTS_OHM_KM
    ]


def _zones_m(setup: CircuitSetup) -> list[float]:
    circuit = setup.circuit
    train = standing(circuit, TYPICAL_AXLES, _AHEAD_M)
    approaches_v = receiver_v(circuit, Track(_BALLASTS_OHM_KM[:, None], train))
    return [float(np.interp(circuit.receiver.release_v, each, _AHEAD_M)) for each in approaches_v]
