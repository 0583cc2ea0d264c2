"""Small records of every kind, for tests of what keeps and delivers them."""

import numpy as np

from trackwatch.daemon.common.records import (
    STATE_CHANGE,
    AlarmEvent,
    DeviceRecord,
    PassRecord,
    StateSpan,
    Summaries,
)
from trackwatch.drivers.readings import DeviceHealth
from trackwatch.models.circuit import Circuit
from trackwatch.models.circuit.equipment import End
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.result import Method, PassResult, Verdict
from trackwatch.models.setup import CircuitSetup, Signal
from trackwatch.models.watch.levels import State

# A whole hour, in October 2025.
T0 = 1_760_000_400.0


def a_pass(circuit="7P", time_s=T0, **changes):
    fields = {"method": Method.FIT, "verdict": Verdict.OK, "norm_a": 2.0, "als_current_a": 2.41}
    setup = CircuitSetup(circuit, Circuit(480, 500, 6.5, End(2.4), End(2.0)))
    times_s = time_s + np.arange(-100, 50) / 50
    traces = {Signal.U_RECEIVER: Trace(times_s, np.linspace(0.6, 0, 150))}
    fitted = {Signal.U_BM: Trace(times_s[::10], np.linspace(1, 3, 15))}
    return PassRecord(PassResult(circuit, time_s, **fields | changes), setup, traces, fitted)


def an_alarm(kind=Kind.ALS_LOW, time_s=T0, state="raised", **changes):
    fields = {"severity": "high", "message": "Low", "circuit": "7P", "evidence": {"norm_a": 2.0}}
    return AlarmEvent(kind, time_s, state, **fields | changes)


def a_health(device="adc1", time_s=T0, **changes):
    return DeviceRecord(time_s, DeviceHealth(device, "bus1", **changes))


def a_span(circuits=("7P",), start_s=T0, length_s=10, changes=()):
    """Free and not coded at first. A change is seconds from the start, an index, state, coded."""
    ones = np.ones(len(circuits), np.uint8)
    timed = np.array([(start_s + at_s, *rest) for at_s, *rest in changes], STATE_CHANGE)
    return StateSpan(tuple(circuits), start_s, start_s + length_s, ones, ones, timed)


def summaries(circuits=("7P",), start_s=T0, periods=1, volts=0.5, period_s=10.0):
    """`volts` broadcasts to [period, circuit]. NaN is a circuit that was not being read."""
    volts = np.broadcast_to(volts, (periods, len(circuits))).astype(float)
    known = ~np.isnan(volts)
    return Summaries(
        tuple(circuits),
        start_s + period_s * np.arange(periods),
        period_s,
        np.where(known, State.FREE, State.UNKNOWN).astype(np.uint8),
        known.astype(float),
        volts,
        volts - 0.125,
        volts + 0.125,
        np.full(volts.shape, np.nan),
    )
