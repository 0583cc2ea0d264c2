"""The faults that can be injected, named by cause, and the alarm that each ought to raise."""

from dataclasses import dataclass
from enum import StrEnum
from math import inf
from typing import NamedTuple

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.setup import Signal


class Cause(StrEnum):
    ALS_LOW = "als_low"
    ALS_HIGH = "als_high"
    CODE_ABSENT = "code_absent"
    CODE_TIMING = "code_timing"
    ZONE_LONG = "zone_long"
    ZONE_SHORT = "zone_short"
    POOR_SHUNT = "poor_shunt"
    SHUNT_LOST = "shunt_lost"
    BROKEN_RAIL = "broken_rail"
    BROKEN_CABLE = "broken_cable"
    LEVEL_LOW = "level_low"
    LEVEL_HIGH = "level_high"
    BALLAST_LOW = "ballast_low"
    BOND_STEP = "bond_step"
    BOND_FLICKER = "bond_flicker"
    BAD_BOND = "bad_bond"
    BAD_LEAD = "bad_lead"
    GENERATOR_DRIFT = "generator_drift"
    CHANNEL_MISSING = "channel_missing"
    CHANNEL_STUCK = "channel_stuck"
    DEVICE_OFFLINE = "device_offline"


class Usual(NamedTuple):
    alarm: Kind
    size: float = 0.0
    ramp_s: float = 0.0


# The comments say what `size` measures.
USUAL = {
    Cause.ALS_LOW: Usual(Kind.ALS_LOW, 0.7),  # current, over the least allowed
    Cause.ALS_HIGH: Usual(Kind.ALS_HIGH, 1.3),  # current, over the greatest allowed
    Cause.CODE_ABSENT: Usual(Kind.CODE_ABSENT),
    Cause.CODE_TIMING: Usual(Kind.CODE_TIMING, 0.26),  # the first gap, s
    Cause.ZONE_LONG: Usual(Kind.ZONE_LONG, 1.25),  # zone, over the longest allowed
    Cause.ZONE_SHORT: Usual(Kind.ZONE_SHORT, 0.4),  # zone, over the shortest allowed
    Cause.POOR_SHUNT: Usual(Kind.POOR_SHUNT, 1.1),  # residual voltage, over the greatest allowed
    Cause.SHUNT_LOST: Usual(Kind.SHUNT_LOST, 2.0),  # time without contact, s
    Cause.BROKEN_RAIL: Usual(Kind.FALSE_OCCUPANCY),
    Cause.BROKEN_CABLE: Usual(Kind.FALSE_OCCUPANCY),
    Cause.LEVEL_LOW: Usual(Kind.LEVEL_LOW, 1.05, 600),  # free level, over pick-up
    Cause.LEVEL_HIGH: Usual(Kind.LEVEL_HIGH, 1.6, 600),  # free level, over that on dry ballast
    Cause.BALLAST_LOW: Usual(Kind.BALLAST_LOW, 0.5, 1800),  # ballast, over the least allowed
    Cause.BOND_STEP: Usual(Kind.BOND_FAULT, 0.8),  # free level, over the healthy one
    Cause.BOND_FLICKER: Usual(Kind.BOND_FAULT, 0.8),  # the same, while the bond is open
    Cause.BAD_BOND: Usual(Kind.BOND_FAULT, 0.3),  # ohms in a rail
    Cause.BAD_LEAD: Usual(Kind.BOND_FAULT, 0.3),  # ohms in a connection's lead
    Cause.GENERATOR_DRIFT: Usual(Kind.GENERATOR_DRIFT, 0.8, 600),  # volts, over the healthy ones
    Cause.CHANNEL_MISSING: Usual(Kind.CHANNEL_FAULT),
    Cause.CHANNEL_STUCK: Usual(Kind.CHANNEL_FAULT),  # the reading held; by default, the last
    Cause.DEVICE_OFFLINE: Usual(Kind.DEVICE_OFFLINE),
}


@dataclass(frozen=True)
class Fault:
    """Grows over `ramp_s` from `start_s`, and is mended at once at `end_s`.

    `size` and `ramp_s` default to the cause's row in `USUAL`. A break or a bond lies at the share
    `place` of the circuit's length from the feed end. A bad lead is the feed end's up to a `place`
    of 0.5, and the relay end's beyond. A channel's fault is in `signal`. A broken cable or a wrong
    level is in a branch if `signal` is that branch's receiver.
    """

    cause: Cause
    start_s: float = -inf
    end_s: float = inf
    size: float | None = None
    ramp_s: float | None = None
    place: float = 0.5
    signal: Signal = Signal.U_RECEIVER

    @property
    def alarm(self) -> Kind:
        return USUAL[self.cause].alarm

    @property
    def full_size(self) -> float:
        return USUAL[self.cause].size if self.size is None else self.size

    def active(self, time_s: Floats) -> Flags:
        return (time_s >= self.start_s) & (time_s < self.end_s)

    def growth(self, time_s: Floats) -> Floats:
        """0 without the fault, 1 at its full size."""
        ramp_s = USUAL[self.cause].ramp_s if self.ramp_s is None else self.ramp_s
        grown = np.clip((time_s - self.start_s) / ramp_s, 0, 1) if ramp_s else 1.0
        return np.where(self.active(time_s), grown, 0.0)
