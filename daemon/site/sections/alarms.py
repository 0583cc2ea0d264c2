"""`[alarms]` and `[[maintenance]]`: the life cycle of alarms, and planned work."""

from datetime import datetime, time
from typing import Annotated

from pydantic import Field, PlainValidator

from trackwatch.daemon.common.values.kinds import Choice, Text, read_name
from trackwatch.daemon.common.values.times import read_duration_s, read_moment, read_time_of_day
from trackwatch.daemon.site.sections.base import Section
from trackwatch.models.diagnosis.finding import Kind


def _listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _read_names(value: object) -> tuple[str, ...]:
    return tuple(map(read_name, _listed(value)))


def _read_kinds(value: object) -> tuple[Kind, ...]:
    return tuple(Kind(Choice(tuple(Kind))(word)) for word in _listed(value))


def _read_interval_s(value: object) -> float | None:
    if str(value).strip().casefold() in ("never", "false"):
        return None
    if (interval_s := read_duration_s(value)) < 1:
        raise ValueError('must be a second or more, or "never".')
    return interval_s


Names = Annotated[tuple[str, ...], PlainValidator(_read_names)]
IntervalSeconds = Annotated[float | None, PlainValidator(_read_interval_s)]
LocalMoment = Annotated[datetime, PlainValidator(read_moment)]


class AlarmSettings(Section):
    """Lengths of time are held in seconds."""

    latch: Annotated[tuple[Kind, ...], PlainValidator(_read_kinds)] = ()
    quiet_for: Annotated[float, PlainValidator(read_duration_s)] = Field(
        default="1h", validate_default=True
    )
    repeat_every: IntervalSeconds = Field(default="4h", validate_default=True)
    escalate_after: IntervalSeconds = Field(default="30m", validate_default=True)
    digest_at: Annotated[time, PlainValidator(read_time_of_day)] = Field(
        default="08:00", validate_default=True
    )


class MaintenanceSection(Section):
    start: LocalMoment
    end: LocalMoment
    reason: Text
    circuits: Names = ()
    devices: Names = ()
