"""What is known of each possible fault, and how that knowledge changes.

Theory of operation: a fault's life.

1. A fault is named by its `FaultKey`: the kind, the circuit or device, and the direction or signal.
   Each key has one state: ok, fault or unknown, since some time. A key never judged is unknown.
2. A check looks at present conditions and gives a `Finding`. It need not have seen the beginning.
   Checks of levels wait for a delay first, and checks of passes for enough trains.
3. `FaultStates.note` turns the finding into the new state. Only ok ends a fault: a fault that can
   no longer be observed is still a fault.
4. The daemon stores each change together with its alarm (`alarms/state_machine.py`). An
   alarm is raised when the state becomes fault, and cleared when it becomes ok.
5. After a restart the checks get the stored states back. The evidence of a state holds what its
   check must remember, such as the usual level, or how many trains have shown a fault so far.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple, TypeAlias

import numpy as np

Evidence: TypeAlias = Mapping[str, float | str]

SEVERITIES = ("low", "medium", "high", "critical")


class Kind(StrEnum):
    ALS_LOW = "als_low"
    ALS_HIGH = "als_high"
    ALS_UNMEASURED = "als_unmeasured"
    CODE_ABSENT = "code_absent"
    CODE_TIMING = "code_timing"
    ZONE_LONG = "zone_long"
    ZONE_SHORT = "zone_short"
    POOR_SHUNT = "poor_shunt"
    SHUNT_LOST = "shunt_lost"
    FALSE_OCCUPANCY = "false_occupancy"
    LONG_OCCUPANCY = "long_occupancy"
    LEVEL_LOW = "level_low"
    LEVEL_HIGH = "level_high"
    BALLAST_LOW = "ballast_low"
    BOND_FAULT = "bond_fault"
    GENERATOR_DRIFT = "generator_drift"
    CHANNEL_FAULT = "channel_fault"
    ALS_TREND = "als_trend"
    LEVEL_TREND = "level_trend"
    CALIBRATION_VOID = "calibration_void"
    DEVICE_OFFLINE = "device_offline"
    INPUTS_SWAPPED = "inputs_swapped"
    INFLUX_BACKLOG = "influx_backlog"
    INFLUX_REFUSED = "influx_refused"
    NOTIFY_FAILED = "notify_failed"
    DISK_LOW = "disk_low"
    CLOCK_STEP = "clock_step"
    STORE_DAMAGED = "store_damaged"
    REPORT_FAILED = "report_failed"
    BACKUP_FAILED = "backup_failed"


# These kinds tell of something that happened, so no reading can show them to be over.
MOMENTARY = frozenset({Kind.SHUNT_LOST, Kind.STORE_DAMAGED, Kind.CLOCK_STEP, Kind.INFLUX_REFUSED})


class FaultKey(NamedTuple):
    """Names one fault. With no circuit and no device, the fault is the post's own.

    A fault that passes show has a `direction`. A fault of a channel has a `signal`, and so has a
    fault in the level of a branch's receiver.
    """

    kind: Kind
    circuit: str | None = None
    device: str | None = None
    direction: str | None = None
    signal: str | None = None


@dataclass(frozen=True)
class Finding:
    """Says that a fault is `present`, absent, or unknown (None). Repeating one changes nothing.

    `evidence` holds the measured values and their limits, under names that carry units. A fault's
    state is a Finding too, whose `time_s` is when that state began.
    """

    kind: Kind
    time_s: float
    present: bool | None
    circuit: str | None = None
    device: str | None = None
    evidence: Evidence = field(default_factory=dict)
    direction: str | None = None
    signal: str | None = None

    @property
    def fault_key(self) -> FaultKey:
        return FaultKey(self.kind, self.circuit, self.device, self.direction, self.signal)

    @property
    def state(self) -> str:
        return "unknown" if self.present is None else "fault" if self.present else "ok"


class FaultStates(dict[FaultKey, Finding]):
    """The state of each fault that has been judged."""

    def __init__(self, states: Iterable[Finding] = ()) -> None:
        super().__init__((state.fault_key, state) for state in states)

    def note(self, finding: Finding) -> Finding | None:
        """Take a finding. Gives the new state, or None if the finding changes nothing."""
        # Messages, and older programs, read a fault's direction and signal in its evidence.
        part = {"direction": finding.direction, "signal": finding.signal} if finding.present else {}
        evidence = _known({**finding.evidence, **{name: at for name, at in part.items() if at}})
        new = replace(finding, time_s=float(finding.time_s), evidence=evidence)
        old = self.get(new.fault_key)
        if old and old.present and not _changes_fault(old, new):
            return None
        if old and old.present == new.present and not (new.present and new.kind in MOMENTARY):
            kept = old.evidence if new.present else {}
            new = replace(old, evidence={**kept, **new.evidence})
        if new == old:
            return None
        self[new.fault_key] = new
        return new


def number_in(evidence: Evidence, name: str) -> float:
    """NaN if the evidence lacks that number."""
    value = evidence.get(name)
    return float(value) if isinstance(value, int | float) else np.nan


def _changes_fault(fault: Finding, finding: Finding) -> bool:
    old, new = fault.evidence, finding.evidence
    if finding.present is None:
        return False
    if not finding.present:
        # A measurement on the track outweighs the passes that it has not yet corrected.
        return not number_in(new, "calibrated_s") < number_in(old, "measured_s")
    if fault.kind in MOMENTARY:
        return finding.time_s != fault.time_s or ("cause" in new and "cause" not in old)
    restated = any(name in new and new[name] != old.get(name) for name in _RESTATED)
    return restated or ("cause" in new and "cause" not in old)


# A fault keeps the evidence that raised it, unless a finding brings one of these anew.
_RESTATED = ("due_date", "measured_s")


def _known(evidence: Evidence) -> Evidence:
    """JSON has no NaN, and an unknown figure is no evidence."""
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in evidence.items()
        if isinstance(value, str) or np.isfinite(value)
    }
