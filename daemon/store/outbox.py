"""The records that still await delivery to InfluxDB, and the lines that it would not take."""

import time
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from trackwatch.daemon.common.records import AlarmEvent, DeviceRecord, Summaries
from trackwatch.daemon.store.alarm_events import find_alarm
from trackwatch.daemon.store.database import Database, transaction
from trackwatch.daemon.store.device_health import find_health
from trackwatch.daemon.store.levels.summaries import find_summary
from trackwatch.daemon.store.passes import StoredPass, find_pass

Queued: TypeAlias = AlarmEvent | StoredPass | DeviceRecord | Summaries

SET_ASIDE_KEPT = 10_000
_QUEUED_AT_ONCE = 20_000


class Topic(StrEnum):
    """The most urgent first."""

    ALARM = "alarm"
    PASS = "pass"
    DEVICE = "device"
    CIRCUIT = "circuit"


Entry: TypeAlias = tuple[Topic, int]

_FINDERS: dict[Topic, Callable[[Database, int], Queued | None]] = {
    Topic.ALARM: find_alarm,
    Topic.PASS: find_pass,
    Topic.DEVICE: find_health,
    Topic.CIRCUIT: find_summary,
}
_TABLES = {
    Topic.ALARM: ("alarm_events", "time_s"),
    Topic.PASS: ("passes", "time_s"),
    Topic.DEVICE: ("device_health", "time_s"),
    Topic.CIRCUIT: ("summaries", "start_s"),
}


@dataclass(frozen=True)
class Backlog:
    """One period's summary of all circuits counts as one record."""

    records: int = 0
    since_s: float | None = None


@dataclass(frozen=True)
class SetAside:
    line: str
    reason: str


def enqueue(db: Database, topic: Topic, record_ids: Iterable[int]) -> None:
    now_s = time.time()
    db.executemany(
        "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?)", [(topic, n, now_s) for n in record_ids]
    )


def enqueue_again(db: Database, start_s: float, stop_s: float) -> int:
    """Queue every stored record of that time, and give their number."""
    count = 0
    for topic, (table, time_column) in _TABLES.items():
        query = f"SELECT id FROM {table} WHERE {time_column} >= ? AND {time_column} < ?"
        ids = array("q", (record_id for (record_id,) in db.execute(query, [start_s, stop_s])))
        # Short transactions let a running daemon store its own results between them.
        for first in range(0, len(ids), _QUEUED_AT_ONCE):
            with transaction(db):
                enqueue(db, topic, ids[first : first + _QUEUED_AT_ONCE])
        count += len(ids)
    return count


def waiting(db: Database, limit: int) -> Iterator[Entry]:
    """Up to `limit` of each topic: the most urgent topic first, and the oldest first in each."""
    query = "SELECT record_id FROM outbox WHERE topic = ? ORDER BY record_id LIMIT ?"
    for topic in Topic:
        for (record_id,) in db.execute(query, [topic, limit]).fetchall():
            yield topic, record_id


def find_queued(db: Database, entry: Entry) -> Queued | None:
    """None if the record was shed meanwhile."""
    topic, record_id = entry
    return _FINDERS[topic](db, record_id)


def settle(db: Database, entries: Sequence[Entry], refused: Sequence[SetAside]) -> None:
    """These records need no more sending."""
    now_s = time.time()
    with transaction(db):
        db.executemany("DELETE FROM outbox WHERE topic = ? AND record_id = ?", entries)
        db.executemany(
            "INSERT INTO set_aside (time_s, line, reason) VALUES (?, ?, ?)",
            [(now_s, each.line, each.reason) for each in refused],
        )
        db.execute(
            "DELETE FROM set_aside WHERE id <= (SELECT max(id) FROM set_aside) - ?",
            [SET_ASIDE_KEPT],
        )


def backlog(db: Database) -> Backlog:
    query = "SELECT queued_s FROM outbox WHERE topic = ? ORDER BY record_id LIMIT 1"
    heads_s = [row[0] for topic in Topic for row in db.execute(query, [topic]).fetchall()]
    records = db.execute("SELECT count(*) FROM outbox").fetchone()[0]
    return Backlog(records, min(heads_s, default=None))


def set_aside(db: Database) -> list[SetAside]:
    """The most recent refusals, oldest first."""
    return [SetAside(*row) for row in db.execute("SELECT line, reason FROM set_aside ORDER BY id")]
