"""Records as line protocol. A record always gives the same lines, so a resend overwrites."""

import math
import re
from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from trackwatch.daemon.common.records import AlarmEvent, DeviceRecord, Summaries
from trackwatch.daemon.store.levels.summaries import LEVELS
from trackwatch.daemon.store.outbox import Queued
from trackwatch.daemon.store.passes import StoredPass
from trackwatch.daemon.store.rows import fields_of
from trackwatch.models.passes.result import PassResult
from trackwatch.models.watch.levels import State

_SUMMARY_FIELDS = ("monitored_share", *LEVELS)
# Without kind and state, alarms of one instant would overwrite each other.
_ALARM_TAGS = ("circuit", "device", "kind", "severity", "state", "direction", "signal")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f]")
_TAG_SYNTAX = re.compile(r"[,= ]")


class Dialect(StrEnum):
    """The servers that speak line protocol, and how they differ in reading it."""

    INFLUX_1 = "InfluxDB 1"
    INFLUX_2 = "InfluxDB 2"
    INFLUX_3 = "InfluxDB 3"
    VICTORIA = "VictoriaMetrics"

    @property
    def keeps_text(self) -> bool:
        """VictoriaMetrics would store a text field as the number 0."""
        return self is not Dialect.VICTORIA

    def escape(self, name: str) -> str:
        """A tag's value or a field's key. Control characters cannot be sent, and become spaces."""
        name = _CONTROLS.sub(" ", name)
        if self in (Dialect.INFLUX_3, Dialect.VICTORIA):
            name = name.replace("\\", "\\\\")
        elif name.endswith("\\"):
            # InfluxDB 1 and 2 read a backslash as itself, but a last one hides the separator.
            name += " "
        return _TAG_SYNTAX.sub(r"\\\g<0>", name)


def _quote(text: str) -> str:
    """A text field's value."""
    escaped = _CONTROLS.sub(" ", text).replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


class LineWriter:
    """Times are in milliseconds. Every number is a float, and an unknown one is left out."""

    def __init__(self, post: str, dialect: Dialect) -> None:
        self._post = post
        self._dialect = dialect
        self._circuit_series: dict[str, str] = {}

    def lines(self, record: Queued) -> list[str]:
        match record:
            case StoredPass():
                return self._pass_lines(record.result)
            case AlarmEvent():
                return [self._alarm_line(record)]
            case DeviceRecord():
                fields = fields_of(record.health)
                tags = {"device": fields.pop("device")}
                return [self._line("device", tags, fields, record.time_s)]
            case Summaries():
                return self._summary_lines(record)

    def _pass_lines(self, result: PassResult) -> list[str]:
        fields = fields_of(result)
        time_s, tags = fields.pop("time_s"), {"circuit": fields.pop("circuit")}
        lines = [self._line("pass", tags, fields, time_s)]
        if not self._dialect.keeps_text:
            # The verdict and the other words go as labels of `pass_info`, as in Prometheus.
            words = {name: value for name, value in fields.items() if isinstance(value, str)}
            lines.append(self._line("pass", tags | words, {"info": 1}, time_s))
        return lines

    def _alarm_line(self, event: AlarmEvent) -> str:
        fields = fields_of(event)
        tags = {name: fields.pop(name) for name in _ALARM_TAGS}
        del fields["time_s"]
        fields["active"] = event.state == "raised"
        for name, value in event.evidence.items():
            # A field keeps its first type for ever, so text and numbers never share a name.
            fields[f"evidence_{name}{'_text' if isinstance(value, str) else ''}"] = value
        return self._line("alarm", tags, fields, event.time_s)

    def _summary_lines(self, summaries: Summaries) -> list[str]:
        """The bulk of all lines: circuits with the same fields known share one template."""
        for name in set(summaries.circuits) - self._circuit_series.keys():
            self._circuit_series[name] = self._series("circuit", {"circuit": name})
        series = [self._circuit_series[name] for name in summaries.circuits]
        values = np.stack([getattr(summaries, name) for name in _SUMMARY_FIELDS], axis=-1)
        lines = []
        for start_s, states, period in zip(
            summaries.start_s.tolist(), summaries.state, values, strict=True
        ):
            known = np.isfinite(period)
            shapes = np.packbits(known, axis=1)[:, 0] + (states.astype(int) << 8)
            for shape in np.unique(shapes):
                [members] = np.nonzero(shapes == shape)
                sent = known[members[0]]
                numbers = ",".join(f"{name}=%.6g" for name in np.compress(sent, _SUMMARY_FIELDS))
                state = self._state_fields(State(states[members[0]]))
                template = f"%s {','.join([numbers, *state])} {_milliseconds(start_s)}"
                rows = zip(members.tolist(), period[members][:, sent].tolist(), strict=True)
                lines += [template % (series[member], *row) for member, row in rows]
        return lines

    def _state_fields(self, state: State) -> list[str]:
        occupied = None if state is State.UNKNOWN else state is State.OCCUPIED
        return self._fields({"state": state.word, "occupied": occupied})

    def _line(
        self,
        measurement: str,
        tags: Mapping[str, str | None],
        fields: Mapping[str, object],
        time_s: float,
    ) -> str:
        field_set = ",".join(self._fields(fields))
        return f"{self._series(measurement, tags)} {field_set} {_milliseconds(time_s)}"

    def _series(self, measurement: str, tags: Mapping[str, str | None]) -> str:
        pairs = sorted({"post": self._post, **tags}.items())
        return measurement + "".join(f",{key}={self._dialect.escape(v)}" for key, v in pairs if v)

    def _fields(self, fields: Mapping[str, object]) -> list[str]:
        pairs = []
        for name, value in fields.items():
            if isinstance(value, str) and self._dialect.keeps_text:
                pairs.append(f"{self._dialect.escape(name)}={_quote(value)}")
            elif isinstance(value, int | float) and math.isfinite(value):
                pairs.append(f"{self._dialect.escape(name)}={float(value)!r}")
        return pairs


def _milliseconds(time_s: float) -> int:
    """Cut short as an event's `time` is, so that the two name the same instant."""
    return round(time_s * 1e6) // 1000
