"""The past's passes. Each circuit's last few are simulated and analysed, with their traces.

The earlier ones are the latest result, moved by the model to their own weather, with scatter.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.simulator.demo import LOW_CURRENT_CIRCUIT, SLOW_CODE_CIRCUIT
from trackwatch.daemon.simulator.demo.past_events import LIVE_BALLAST_OHM_KM, M_S, PastEvents
from trackwatch.daemon.simulator.faults import USUAL, Cause
from trackwatch.daemon.simulator.plain_circuit import entry_a_per_v, standing
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.daemon.simulator.simulation import CircuitSimulation, LineSimulation
from trackwatch.daemon.simulator.trains import TYPICAL_AXLES
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction, Track, receiver_v
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.entry import Entry, Trace
from trackwatch.models.passes.result import PassResult, judge
from trackwatch.models.setup import SENT_SIGNALS, Calibration, CircuitSetup, Signal

_BALLASTS_OHM_KM = np.geomspace(2, 40, 8)
_AHEAD_M = np.linspace(0, 300, 61)
# The page draws a pass over the usual approach, which takes three others with their traces.
ANALYSED_TRAINS = 4
_BEFORE_S, _AFTER_S = 30.0, 4.0
_ZONE_SCATTER = 0.03


def analysed_passes(past: PastEvents, post: SimulatedPost) -> dict[str, list[PassRecord]]:
    """Each circuit's last few passes, oldest first.

    The very last is the train that the live post begins with. Those before it meet no fault.
    """
    records: dict[str, list[PassRecord]] = {setup.name: [] for setup in post.site.circuits}
    for line in post.lines:
        timetable, names = line.timetable, [each.setup.name for each in line.empty.sections]
        healthy = tuple(replace(section, faults=()) for section in line.empty.sections)
        for number in reversed(range(ANALYSED_TRAINS)):
            arrival_s = timetable.first_arrival_s + number * timetable.interval_s
            scene = line.scene(
                arrival_s - 2 * _BEFORE_S, arrival_s + line.empty.length_m / M_S + _AFTER_S
            )
            scene = replace(scene, trains=(timetable.train(number),))
            if number:
                ballast = float(past.weather.ballast_ohm_km(past.trains_s[names[0]][-1 - number]))
                scene = replace(
                    scene,
                    sections=healthy,
                    weather=Weather.steady(ballast),
                    regulated_ohm_km=LIVE_BALLAST_OHM_KM,
                )
            for name, circuit in LineSimulation(scene).circuits.items():
                time_s = float(past.trains_s[name][-1 - number])
                records[name].append(_analysed(post, circuit, time_s))
    return records


def _analysed(post: SimulatedPost, circuit: CircuitSimulation, time_s: float) -> PassRecord:
    """The simulation's train, as if it had released the receiver at `time_s`."""
    setup, release_s = circuit.setup, circuit.truths()[0].release_s
    after_s = setup.circuit.length_m / M_S + _AFTER_S
    offsets_s = np.arange(-_BEFORE_S, after_s, 1 / post.site.devices[0].poll_hz)
    # The daemon takes the sent volts from the next circuit's U_BM, where they have no channel.
    signals = {*post.wired(setup), SENT_SIGNALS[circuit.placed.section.direction][0]}
    readings = circuit.sample(release_s + offsets_s, sorted(signals))
    traces = {signal: Trace(time_s + offsets_s, values) for signal, values in readings.items()}
    free_v = float(readings[Signal.U_RECEIVER][:50].mean())
    analysis = analyse(setup, Entry(time_s, traces, free_v))
    return PassRecord(analysis.result, setup, traces, analysis.fitted)


def earlier_passes(
    past: PastEvents, latest: PassRecord, healthy_a: float, rng: np.random.Generator
) -> Iterator[PassResult]:
    """The passes without traces. `healthy_a` is the current on the live ballast with no fault."""
    setup, model = latest.setup, latest.result
    if not (model.als_current_a and model.als_uncertainty_a):
        return
    times_s = past.trains_s[setup.name][:-ANALYSED_TRAINS]
    ballasts = past.weather.ballast_ohm_km(times_s)
    by_weather = _weather_share(_currents_a_per_v(setup, model.direction), ballasts)
    gains = np.full(times_s.size, healthy_a / model.als_current_a)
    if setup.name == LOW_CURRENT_CIRCUIT:
        gains[past.weak_code.covers(times_s)] *= model.als_current_a / healthy_a
    random_share = (model.als_random_a or 0) / model.als_current_a
    gains *= rng.lognormal(0, random_share / 2, times_s.size)
    zones = rng.lognormal(0, _ZONE_SCATTER, times_s.size)
    if setup.circuit.jointless:
        zones *= _weather_share(_zones_m(setup, model.direction), ballasts)
    is_slow = past.slow_code.covers(times_s) & (setup.name == SLOW_CODE_CIRCUIT)
    for at, time_s in enumerate(times_s.tolist()):
        yield replace(
            _amplified(model, setup, float(gains[at]), float(by_weather[at])),
            time_s=time_s,
            zone_m=model.zone_m and model.zone_m * float(zones[at]),
            speed_kmh=rng.uniform(60, 110),
            first_gap_s=USUAL[Cause.CODE_TIMING].size if is_slow[at] else model.first_gap_s,
            ballast_ohm_km=float(ballasts[at]),
            ballast_least_ohm_km=None,
            ballast_greatest_ohm_km=None,
        )


def corrected(result: PassResult, setup: CircuitSetup, calibration: Calibration) -> PassResult:
    """The result that the analysis would have given with this calibration in force."""
    current_a = calibration.factor * (result.als_current_a or math.nan)
    uncertainty_a = math.hypot(result.als_random_a or 0, calibration.uncertainty * current_a)
    return replace(
        result,
        verdict=judge(current_a, uncertainty_a, setup.limits),
        als_current_a=current_a,
        als_uncertainty_a=uncertainty_a,
        als_wet_a=result.als_wet_a and calibration.factor * result.als_wet_a,
        calibration_factor=calibration.factor,
        calibration_time_s=calibration.time_s,
    )


def _amplified(
    result: PassResult, setup: CircuitSetup, gain: float, by_weather: float
) -> PassResult:
    """The result with `gain` times its source, and with the day's current times `by_weather`."""
    current_a, uncertainty_a, random_a, u_bm_v = (
        gain * by_weather * (getattr(result, name) or 0.0)
        for name in ("als_current_a", "als_uncertainty_a", "als_random_a", "u_bm_v")
    )
    return replace(
        result,
        verdict=judge(current_a, uncertainty_a, setup.limits),
        als_current_a=current_a,
        als_uncertainty_a=uncertainty_a,
        als_random_a=random_a,
        u_bm_v=u_bm_v or None,
        als_wet_a=result.als_wet_a and gain * result.als_wet_a,
        als_wet_uncertainty_a=result.als_wet_uncertainty_a and gain * result.als_wet_uncertainty_a,
    )


def _weather_share(by_ballast: list[float], ballasts_ohm_km: Floats) -> Floats:
    """A quantity known at `_BALLASTS_OHM_KM`, as a share of what it is on the live ballast."""
    logs = np.log(_BALLASTS_OHM_KM)
    live = np.interp(math.log(LIVE_BALLAST_OHM_KM), logs, by_ballast)
    return np.asarray(np.interp(np.log(ballasts_ohm_km), logs, by_ballast) / live)


def _currents_a_per_v(setup: CircuitSetup, direction: Direction) -> list[float]:
    shunt_ohm = setup.limits.normative_shunt_ohm
    return [
        entry_a_per_v(setup.as_built, Track(ballast), shunt_ohm, direction)
        for ballast in _BALLASTS_OHM_KM
    ]


def _zones_m(setup: CircuitSetup, direction: Direction) -> list[float]:
    circuit = setup.as_built
    train = standing(circuit, TYPICAL_AXLES, _AHEAD_M, direction)
    approaches_v = receiver_v(circuit, Track(_BALLASTS_OHM_KM[:, None], train))
    return [float(np.interp(circuit.receiver.release_v, each, _AHEAD_M)) for each in approaches_v]
