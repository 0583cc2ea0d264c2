"""Alarms as they stand, their audit trail, and the maintenance windows given by command."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from trackwatch.daemon.store import rows
from trackwatch.daemon.store.alarm_records import Action, Alarm, AlarmChange, AuditEntry, Window
from trackwatch.daemon.store.database import Database

# A recording of what the daemon saw live gives its alarms within this much of their times.
_SAME_ALARM_S = 2.0


def select_alarms(db: Database, where: str, parameters: Sequence[object] = ()) -> list[Alarm]:
    query = f"""SELECT *, (SELECT id FROM alarms AS cause WHERE key = alarms.cause_key) AS hidden_by
        FROM alarms WHERE {where}"""
    return [
        rows.build(Alarm, row | {"evidence": json.loads(row["evidence"])})
        for row in rows.select(db, query, parameters)
    ]


def live_alarms(db: Database) -> list[Alarm]:
    """The alarms that are open, shelved, or not yet announced as cleared. Oldest first."""
    return select_alarms(
        db,
        """NOT replayed AND id IN (
            SELECT id FROM alarms WHERE closed_s IS NULL
            UNION ALL SELECT id FROM alarms WHERE announced = 'raised'
            UNION ALL SELECT id FROM alarms WHERE shelved_until_s IS NOT NULL
        ) ORDER BY id""",
    )


def revision(db: Database) -> int:
    """Changes whenever anybody does anything to an alarm or a window."""
    return int(db.execute("SELECT ifnull(max(id), 0) FROM alarm_audit").fetchone()[0])


def apply_change(db: Database, change: AlarmChange) -> bool:
    """Store one step of an alarm. Gives False for a replayed step that is already stored."""
    alarm, entry = change.alarm, change.entry
    found = db.execute("SELECT id FROM alarms WHERE key = ?", [alarm.key]).fetchone()
    if alarm.replayed and _is_repeat(db, change, found[0] if found else None):
        return False
    values = rows.fields_of(alarm) | {"evidence": rows.to_json(alarm.evidence)}
    del values["id"], values["hidden_by"]
    alarm_id = found[0] if found else rows.insert(db, "alarms", values)
    if found and change.changed:
        update_alarm(db, alarm_id, {name: values[name] for name in change.changed})
    if entry:
        add_entry(db, alarm_id, entry)
    return True


def update_alarm(db: Database, alarm_id: int, values: Mapping[str, Any]) -> None:
    assignments = ", ".join(f"{name} = ?" for name in values)
    db.execute(f"UPDATE alarms SET {assignments} WHERE id = ?", [*values.values(), alarm_id])


def add_entry(db: Database, alarm_id: int | None, entry: AuditEntry) -> None:
    rows.insert(db, "alarm_audit", rows.fields_of(entry) | {"alarm_id": alarm_id})


def read_entries(db: Database, alarm_id: int | None) -> list[AuditEntry]:
    query = "SELECT * FROM alarm_audit WHERE alarm_id IS ? ORDER BY id"
    return [rows.build(AuditEntry, row) for row in rows.select(db, query, [alarm_id])]


def add_window(db: Database, window: Window) -> int:
    lists = {"circuits": rows.to_json(window.circuits), "devices": rows.to_json(window.devices)}
    return rows.insert(db, "maintenance_windows", rows.fields_of(window) | lists)


def read_windows(db: Database, after_s: float) -> list[Window]:
    """The maintenance windows that are not over by `after_s`."""
    query = "SELECT * FROM maintenance_windows WHERE stop_s > max(?, start_s) ORDER BY start_s, id"
    return [
        rows.build(Window, row | {name: json.loads(row[name]) for name in ("circuits", "devices")})
        for row in rows.select(db, query, [after_s])
    ]


def cut_window(db: Database, window_id: int, stop_s: float) -> None:
    db.execute("UPDATE maintenance_windows SET stop_s = ? WHERE id = ?", [stop_s, window_id])


def _is_repeat(db: Database, change: AlarmChange, alarm_id: int | None) -> bool:
    alarm, entry = change.alarm, change.entry
    if alarm_id is None:
        is_first_step = entry is not None and entry.action is Action.RAISED
        return not is_first_step or _is_on_record(db, alarm)
    if entry is None:
        return False
    query = "SELECT 1 FROM alarm_audit WHERE alarm_id = ? AND time_s = ? AND action = ?"
    return bool(db.execute(query, [alarm_id, entry.time_s, entry.action]).fetchone())


def _is_on_record(db: Database, alarm: Alarm) -> bool:
    """Whether the daemon saw this alarm live, or an earlier release replayed it."""
    where = """kind = ? AND circuit IS ? AND direction IS ? AND signal IS ?
        AND raised_s BETWEEN ? AND ? AND (NOT replayed OR raised_s = ?)"""
    span_s = alarm.raised_s - _SAME_ALARM_S, alarm.raised_s + _SAME_ALARM_S
    key = alarm.kind, alarm.circuit, alarm.direction, alarm.signal
    return bool(select_alarms(db, where, [*key, *span_s, alarm.raised_s]))
