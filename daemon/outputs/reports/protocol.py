"""The measurement protocol of one circuit, from its stored ranges, its passes and its alarms."""

from collections.abc import Iterator, Sequence

import numpy as np

from trackwatch.daemon.common.records import LevelRange
from trackwatch.daemon.outputs.reports.facts import ProtocolLine
from trackwatch.daemon.outputs.reports.pass_arrays import PassArrays
from trackwatch.daemon.store.alarm_records import Alarm
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.protocol import (
    Allowed,
    Interval,
    MeasuredRange,
    Quantity,
    allowed_for,
    ballast_from_gain,
    judge_ranges,
)
from trackwatch.models.setup import RECEIVER_SIGNALS, CircuitSetup, Tolerances

_HOUR_S = 3600
# The alarms that speak against each quantity.
_ALARMS = {
    Quantity.RECEIVER: (Kind.LEVEL_LOW, Kind.LEVEL_HIGH, Kind.FALSE_OCCUPANCY),
    Quantity.GENERATOR: (Kind.GENERATOR_DRIFT,),
    Quantity.RESIDUAL: (Kind.POOR_SHUNT, Kind.SHUNT_LOST),
    Quantity.BALLAST: (Kind.BALLAST_LOW,),
}


def protocol_lines(
    setup: CircuitSetup | None,
    levels: Sequence[LevelRange],
    passes: PassArrays,
    alarms: Sequence[Alarm],
) -> Iterator[ProtocolLine]:
    """A line for every quantity and receiver that the circuit has, measured or not.

    `setup` is the circuit at the end of the period, or None if that was never recorded. A train
    on one branch leaves the other receivers high, so the residual voltage is the lowest one's.
    """
    branches = len(setup.circuit.branches) if setup else 0
    meter_share = (setup.tolerances if setup else Tolerances()).meter
    for receiver in range(1 + max([branches, *(each.receiver for each in levels)])):
        for quantity in Quantity if receiver == 0 else [Quantity.RECEIVER]:
            if quantity is Quantity.BALLAST:
                ranges = _ballast(setup, levels, passes) if setup else []
            else:
                ranges = [
                    _with_uncertainty(each, meter_share)
                    for each in levels
                    if each.level == quantity.value and each.receiver == receiver
                ]
            final = (
                [allowed_for(setup, quantity, receiver)] if setup and receiver <= branches else []
            )
            # Two pairs of limits may end on the same day. The circuit's final ones came later.
            ranges.sort(key=lambda each: (each.last_s, each.allowed in final))
            kinds = _alarmed(alarms, quantity, receiver)
            yield ProtocolLine(
                quantity=quantity,
                receiver=receiver,
                verdict=judge_ranges(ranges, alarmed=bool(kinds)),
                least=min((each.least for each in ranges), default=None),
                greatest=max((each.greatest for each in ranges), default=None),
                allowed=tuple([each.allowed for each in ranges] or final),
                last_s=ranges[-1].last_s if ranges else None,
                alarms=kinds,
            )


def _with_uncertainty(level: LevelRange, share: float) -> MeasuredRange:
    return MeasuredRange(
        Interval.within(level.least, share),
        Interval.within(level.greatest, share),
        Allowed(level.allowed_least, level.allowed_greatest),
        level.day_start_s,
    )


def _alarmed(alarms: Sequence[Alarm], quantity: Quantity, receiver: int) -> tuple[Kind, ...]:
    """The kinds of alarm on this quantity. One that names no signal is the main receiver's."""
    signal = RECEIVER_SIGNALS[receiver]
    kinds = {
        alarm.kind
        for alarm in alarms
        if quantity is not Quantity.RECEIVER or (alarm.signal or RECEIVER_SIGNALS[0]) == signal
    }
    return tuple(kind for kind in _ALARMS[quantity] if kind in kinds)


def _ballast(
    setup: CircuitSetup, levels: Sequence[LevelRange], passes: PassArrays
) -> list[MeasuredRange]:
    """The range from the fits of passes if there are any, and otherwise from the free level."""
    allowed = allowed_for(setup, Quantity.BALLAST)
    if fitted := passes.where(~np.isnan(passes.ballast_ohm_km + passes.ballast_least_ohm_km)):
        # Ballast changes slowly, so each hour is represented by its middle pass, not by a stray.
        hours = fitted.time_s // _HOUR_S
        _, starts, counts = np.unique(hours, return_index=True, return_counts=True)
        middles = np.lexsort((fitted.ballast_ohm_km, hours))[starts + (counts - 1) // 2]
        columns = fitted.ballast_ohm_km, fitted.ballast_least_ohm_km, fitted.ballast_greatest_ohm_km
        least, greatest = (
            Interval(*(float(column[at]) for column in columns))
            for at in middles[fitted.ballast_ohm_km[middles].argsort()[[0, -1]]]
        )
        return [MeasuredRange(least, greatest, allowed, float(fitted.time_s[-1]))]
    return [
        MeasuredRange(
            ballast_from_gain(setup, each.least),
            ballast_from_gain(setup, each.greatest),
            allowed,
            each.day_start_s,
        )
        for each in levels
        if each.level == "gain"
    ]
