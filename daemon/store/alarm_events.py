"""The log of alarms raised and cleared."""

from collections.abc import Sequence

from trackwatch.daemon.common.records import AlarmEvent
from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database


def add_alarm(db: Database, event: AlarmEvent) -> int | None:
    """The new id, or None for a repeat. The wording does not count: the language may change."""
    where = "kind = ? AND circuit IS ? AND device IS ? AND time_s = ? AND state = ?"
    alike = _select(db, where, [event.kind, event.circuit, event.device, event.time_s, event.state])
    if any(_is_same(stored, event) for stored in alike):
        return None
    return rows.insert(db, "alarm_events", rows.fields_of(event))


def find_alarm(db: Database, event_id: int) -> AlarmEvent | None:
    return next(iter(_select(db, "id = ?", [event_id])), None)


def alarm_events(db: Database, start_s: float, stop_s: float) -> list[AlarmEvent]:
    """The events from `start_s` to before `stop_s`, in Unix seconds, oldest first."""
    return _select(db, "time_s >= ? AND time_s < ?", [start_s, stop_s])


def _is_same(stored: AlarmEvent, event: AlarmEvent) -> bool:
    """An event of the first release has no direction and no signal, so it stands for any."""
    is_old = "direction" in stored.evidence or "signal" in stored.evidence
    part = stored.direction, stored.signal
    return part == (event.direction, event.signal) or (is_old and part == (None, None))


def _select(db: Database, where: str, parameters: Sequence[object]) -> list[AlarmEvent]:
    query = f"SELECT * FROM alarm_events WHERE {where} ORDER BY time_s, id"
    return [rows.build(AlarmEvent, row) for row in rows.select(db, query, parameters)]
