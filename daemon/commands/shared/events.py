"""Prints passes and alarms, a line each, for people or as JSON."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

from trackwatch.daemon.common.records import AlarmEvent, event_json
from trackwatch.daemon.processing.pipeline.recorder import Announce
from trackwatch.models.passes.result import PassResult


def event_printer(zone: ZoneInfo, *, as_json: bool) -> Announce:
    def announce(event: PassResult | AlarmEvent) -> None:
        print(json.dumps(event_json(event)) if as_json else event_line(event, zone), flush=True)

    return announce


def event_line(event: PassResult | AlarmEvent, zone: ZoneInfo) -> str:
    when = f"{datetime.fromtimestamp(event.time_s, zone):%Y-%m-%d %H:%M:%S}"
    if isinstance(event, AlarmEvent):
        return f"{when}  alarm {event.kind} {event.state}  {event.message}"
    facts = [
        template.format(value)
        for template, value in (
            ("zone {:.0f} m", event.zone_m),
            ("{:.0f} km/h", event.speed_kmh),
            ("{} code", event.code),
        )
        if value is not None
    ]
    return f"{when}  pass over {event.circuit}: {', '.join([current_text(event), *facts])}"


def current_text(result: PassResult) -> str:
    if result.als_current_a is None:
        return f"not measured ({result.reason})".replace("_", " ")
    why = " (a bad bond is not ruled out)" * result.bond_not_excluded
    return f"{result.als_current_a:.2f} ± {result.als_uncertainty_a:.2f} A {result.verdict}{why}"
