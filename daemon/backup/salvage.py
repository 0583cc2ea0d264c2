"""Adding the compliance records of a damaged or set-aside database to the present one."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import TypeAlias, TypeVar

from trackwatch.daemon.backup.wreck import Key, Wreck, open_wreck
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.records import AlarmEvent, LevelRanges, PassRecord
from trackwatch.daemon.store import alarm_events, alarm_states, passes, rows, traces
from trackwatch.daemon.store.alarm_records import UNSHELVED, Action, Alarm, AlarmChange, AuditEntry
from trackwatch.daemon.store.calibrations import (
    CalibrationRecord,
    add_calibration,
    read_calibrations,
)
from trackwatch.daemon.store.database import Database, transaction
from trackwatch.daemon.store.level_ranges import add_ranges, read_ranges
from trackwatch.daemon.store.levels import hours
from trackwatch.daemon.store.outbox import Topic, enqueue
from trackwatch.daemon.store.store import Store
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.result import PassResult
from trackwatch.models.setup import Signal

T = TypeVar("T")
_Hour: TypeAlias = tuple[str, int, list[float | None]]

_BATCH = 100
_PASS_LISTINGS = [
    ("SELECT circuit, time_s FROM passes", "circuit, time_s"),
    ("SELECT circuit, time_s FROM passes", "time_s, id"),
    ("SELECT circuit, time_s FROM passes", "id"),
]


@dataclass(frozen=True)
class Salvaged:
    """How many records were added. `is_whole` if nothing that was looked for was unreadable."""

    passes: int
    calibrations: int
    alarms: int
    alarm_events: int
    circuit_hours: int
    is_whole: bool


def salvage(store: Store, path: Path, *, deliver: bool) -> Salvaged:
    """Adds nothing twice, and is safe beside a running daemon. `deliver` queues for InfluxDB."""
    with open_wreck(path) as wreck, store.reading() as db:
        if store.path and path.samefile(store.path):
            raise InputError(f"{path}: this is the present database. Name the one kept aside.")
        return _Salvage(wreck, db, deliver=deliver).run()


class _Salvage:
    def __init__(self, wreck: Wreck, db: Database, *, deliver: bool) -> None:
        self._wreck, self._db, self._deliver = wreck, db, deliver
        self._settings: dict[int, passes.Settings] = {}

    def run(self) -> Salvaged:
        records = self._wreck.records
        hour_keys = ("SELECT circuit, start_s FROM hourly_levels", "circuit, start_s")
        calibrations = records(_by_id("calibrations"), _read_calibration)
        events = records(_by_id("alarm_events", "time_s"), _read_event)
        days = ("SELECT DISTINCT day_start_s FROM level_ranges", "day_start_s")
        if self._wreck.attempt(_has_table, ("level_ranges",)):
            self._add_all(records([days], _read_ranges), partial(add_ranges, self._db))
        return Salvaged(
            self._add_all(records(_PASS_LISTINGS, self._read_pass), self._add_pass),
            self._add_all(calibrations, self._add_calibration),
            self._add_all(records(_by_id("alarms", "raised_s"), self._read_alarm), self._add_alarm),
            self._add_all(events, self._add_event),
            self._add_all(records([hour_keys], _read_hour), self._add_hour),
            self._wreck.is_whole,
        )

    def _add_all(self, records: Iterator[T], add: Callable[[T], bool]) -> int:
        added = 0
        # A batch is read before the lock is taken, which leaves the daemon its turn.
        while batch := list(islice(records, _BATCH)):
            with transaction(self._db):
                added += sum(map(add, batch))
        return added

    def _read_pass(self, db: Database, key: Key) -> tuple[PassRecord, passes.Settings]:
        """A pass whose settings are lost is left behind: nobody could say how it was measured."""
        [row] = rows.select(db, "SELECT * FROM passes WHERE circuit = ? AND time_s = ?", key)
        if row["settings_id"] not in self._settings:
            self._settings[row["settings_id"]] = passes.read_settings(db, row["settings_id"])
        settings = self._settings[row["settings_id"]]
        measured, fitted = (
            self._wreck.attempt(_read_traces, (row["id"], is_fitted)) or {}
            for is_fitted in (False, True)
        )
        result = rows.build(PassResult, row)
        return PassRecord(result, settings.setup, measured, fitted, row.get("free_v")), settings

    def _add_pass(self, found: tuple[PassRecord, passes.Settings]) -> bool:
        record, settings = found
        pass_id = passes.add_pass(self._db, record, settings.post, settings.version)
        return self._queue(Topic.PASS, pass_id)

    def _add_calibration(self, record: CalibrationRecord) -> bool:
        """Its correction may have been derived again since, and its circuit renamed."""
        entered = attrgetter("time_s", "entered_s", "direction", "measured_a", "author")
        if entered(record) in map(entered, read_calibrations(self._db)):
            return False
        add_calibration(self._db, record)
        return True

    def _read_alarm(self, db: Database, key: Key) -> tuple[Alarm, list[AuditEntry]]:
        [row] = rows.select(db, "SELECT * FROM alarms WHERE id = ?", key)
        alarm = rows.build(Alarm, row | {"evidence": json.loads(row["evidence"])} | UNSHELVED)
        return alarm, self._wreck.attempt(_read_entries, key) or []

    def _add_alarm(self, found: tuple[Alarm, list[AuditEntry]]) -> bool:
        """It comes as history. If its fault is still there, the daemon has raised it anew."""
        alarm, entries = found
        if alarm_states.select_alarms(self._db, "key = ?", [alarm.key]):
            return False
        if alarm.is_open:
            last_s = max([alarm.raised_s, *(entry.time_s for entry in entries)])
            alarm = replace(alarm, closed_s=last_s)
            entries = [*entries, AuditEntry(time.time(), Action.CLOSED, "salvaged")]
        alarm = replace(alarm, announced=alarm.announced and "cleared")
        # The steps of a replayed alarm would be sifted for repeats.
        live = replace(alarm, replayed=False)
        for entry in (None, *entries):
            alarm_states.apply_change(self._db, AlarmChange(live, entry))
        self._db.execute(
            "UPDATE alarms SET replayed = ? WHERE key = ?", [alarm.replayed, alarm.key]
        )
        return True

    def _add_event(self, event: AlarmEvent) -> bool:
        return self._queue(Topic.ALARM, alarm_events.add_alarm(self._db, event))

    def _add_hour(self, hour: _Hour) -> bool:
        circuit, start_s, levels = hour
        query = "SELECT 1 FROM hourly_levels WHERE circuit = ? AND start_s = ? AND monitored_s >= ?"
        if self._db.execute(query, [circuit, start_s, levels[0]]).fetchone():
            return False
        self._db.execute(
            "INSERT OR REPLACE INTO hourly_levels VALUES (?, ?, ?, ?, ?, ?, ?)",
            [circuit, start_s, *levels],
        )
        return True

    def _queue(self, topic: Topic, record_id: int | None) -> bool:
        if record_id is not None and self._deliver:
            enqueue(self._db, topic, [record_id])
        return record_id is not None


def _by_id(table: str, *other_orders: str) -> list[tuple[str, str]]:
    return [(f"SELECT id FROM {table}", order) for order in ("id", *other_orders)]


def _has_table(db: Database, key: Key) -> bool:
    """A store of an earlier schema lacks some tables, which is no damage."""
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", key).fetchone())


def _read_ranges(db: Database, key: Key) -> LevelRanges:
    by_circuit = read_ranges(db, key[0], key[0] + 1)
    return LevelRanges(key[0], tuple(each for found in by_circuit.values() for each in found))


def _read_traces(db: Database, key: Key) -> Mapping[Signal, Trace]:
    return traces.read_traces(db, key[0], fitted=key[1])


def _read_entries(db: Database, key: Key) -> list[AuditEntry]:
    return alarm_states.read_entries(db, *key)


def _read_event(db: Database, key: Key) -> AlarmEvent | None:
    return alarm_events.find_alarm(db, *key)


def _read_calibration(db: Database, key: Key) -> CalibrationRecord:
    [row] = rows.select(db, "SELECT * FROM calibrations WHERE id = ?", key)
    return rows.build(CalibrationRecord, row)


def _read_hour(db: Database, key: Key) -> _Hour:
    query = "SELECT * FROM hourly_levels WHERE circuit = ? AND start_s = ?"
    circuit, start_s, *levels = db.execute(query, key).fetchone()
    if not 0 < levels[0] <= hours.HOUR_S + 1:
        raise ValueError("no hour is so long")
    return str(circuit), int(start_s), [None if each is None else float(each) for each in levels]
