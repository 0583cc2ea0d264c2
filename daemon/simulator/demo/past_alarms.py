"""The past's alarms. All are over, so that the live daemon raises its own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trackwatch.daemon.processing.alarms import wording
from trackwatch.daemon.simulator.demo import LOW_CURRENT_CIRCUIT, SLOW_CODE_CIRCUIT
from trackwatch.daemon.simulator.demo.past_events import Interval, PastEvents
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.alarm_records import Action, Alarm, AlarmChange, AuditEntry
from trackwatch.models.diagnosis.finding import Finding, Kind
from trackwatch.models.passes.result import PassResult

AUTHOR = "Simulator"
_NOTICED_AFTER_S = 840.0


def alarm_changes(
    past: PastEvents, site: Site, passes: Sequence[PassResult]
) -> Iterator[AlarmChange]:
    device = site.devices[0]
    evidence = {"bus": device.endpoint.name}
    silence = Finding(Kind.DEVICE_OFFLINE, past.outage.start_s, True, None, device.name, evidence)
    yield from _raised_and_cleared(
        silence, past.outage.stop_s, "Simulated: the power supply has failed."
    )

    for first, mended_s in _first_and_mended(past.weak_code, LOW_CURRENT_CIRCUIT, passes):
        figures = {"current_a": first.als_current_a or 0.0, "limit_a": first.norm_a}
        finding = Finding(Kind.ALS_LOW, first.time_s, True, first.circuit, evidence=figures)
        yield from _raised_and_cleared(
            finding, mended_s, "Simulated: a loose terminal on the code transformer."
        )

    for first, mended_s in _first_and_mended(past.slow_code, SLOW_CODE_CIRCUIT, passes):
        limits = site.circuit(first.circuit).limits
        figures = {
            "first_gap_s": first.first_gap_s or 0.0,
            "least_s": limits.first_gap_min_s,
            "greatest_s": limits.first_gap_max_s,
        }
        finding = Finding(Kind.CODE_TIMING, first.time_s, True, first.circuit, evidence=figures)
        yield from _raised_and_cleared(
            finding, mended_s, "Simulated: the transmitter relay is worn."
        )


def _first_and_mended(
    fault: Interval, circuit: str, passes: Sequence[PassResult]
) -> Iterator[tuple[PassResult, float]]:
    """The first pass that met the fault, and the time of the first that found it mended."""
    own = [each for each in passes if each.circuit == circuit]
    first, mended = np.searchsorted([each.time_s for each in own], fault)
    if first < mended < len(own):
        yield own[first], own[mended].time_s


def _raised_and_cleared(finding: Finding, cleared_s: float, note: str) -> Iterator[AlarmChange]:
    kind, raised_s = finding.kind, finding.time_s
    noticed_s = raised_s + _NOTICED_AFTER_S
    raised = Alarm(f"simulated {kind}", kind, wording.severity(kind), raised_s, finding.circuit)
    over = replace(
        raised,
        device=finding.device,
        evidence=finding.evidence,
        acknowledged_s=noticed_s,
        acknowledged_by=AUTHOR,
        cleared_s=cleared_s,
        closed_s=cleared_s,
        announced="cleared",
    )
    yield AlarmChange(over, AuditEntry(raised_s, Action.RAISED))
    yield AlarmChange(over, AuditEntry(noticed_s, Action.ACKNOWLEDGED, note, AUTHOR))
    yield AlarmChange(over, AuditEntry(cleared_s, Action.CLEARED))
