"""The outbox of notifications, and what the receivers have been told so far."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from trackwatch.daemon.store import rows
from trackwatch.daemon.store.alarm_records import Alarm
from trackwatch.daemon.store.database import Database
from trackwatch.models.diagnosis.finding import FaultKey

ALARM_TOPIC = "alarm"


@dataclass(frozen=True)
class Notice:
    """A message for one receiver, in its language. It replaces any of its `series` still unsent."""

    key: str
    receiver: str
    topic: str
    title: str
    body: str
    severity: str | None = None
    series: str | None = None
    attachments: tuple[str, ...] = ()


@dataclass(frozen=True)
class Episode:
    """One trouble from its first notification until it has stayed away, through any raisings.

    `alarm` is the latest raising, `withheld` why it was last passed over, and `changed_s` when
    the trouble last came or went. `told_s` is None if nobody has been told.
    """

    alarm: Alarm
    changed_s: float
    stands: bool = True
    first_told_s: float | None = None
    told_s: float | None = None
    told_key: str | None = None
    escalated: bool = False
    withheld: str | None = None


@dataclass(frozen=True)
class EpisodeChange:
    """With no `episode`, the trouble is over."""

    fault_key: FaultKey
    episode: Episode | None


def add_notice(db: Database, notice: Notice) -> bool:
    """False for a repeat of its key."""
    query = "SELECT 1 FROM notices WHERE key = ? AND receiver = ?"
    if db.execute(query, [notice.key, notice.receiver]).fetchone():
        return False
    db.execute(
        "DELETE FROM notices WHERE receiver = ? AND NOT sent AND series = ?",
        [notice.receiver, notice.series],
    )
    attachments = rows.to_json(notice.attachments)
    rows.insert(db, "notices", rows.fields_of(notice) | {"attachments": attachments})
    return True


def was_queued(db: Database, key: str) -> bool:
    return bool(db.execute("SELECT 1 FROM notices WHERE key = ?", [key]).fetchone())


def waiting_notices(db: Database, receiver: str) -> list[Notice]:
    """Oldest first."""
    query = "SELECT * FROM notices WHERE receiver = ? AND NOT sent ORDER BY id"
    return [
        rows.build(Notice, row | {"attachments": json.loads(row["attachments"])})
        for row in rows.select(db, query, [receiver])
    ]


def settle_notices(db: Database, receiver: str, keys: Collection[str]) -> None:
    where = "key = ? AND receiver = ?"
    pairs = [(key, receiver) for key in keys]
    db.executemany(f"DELETE FROM notices WHERE {where} AND topic = '{ALARM_TOPIC}'", pairs)
    db.executemany(f"UPDATE notices SET sent = true, body = '' WHERE {where}", pairs)


def drop_orphans(db: Database, receivers: Sequence[str]) -> int:
    """Forget what waits for any receiver but these. Gives the number of notices."""
    marks = ", ".join("?" * len(receivers))
    query = f"DELETE FROM notices WHERE NOT sent AND receiver NOT IN ({marks})"
    return db.execute(query, receivers).rowcount


def save_episode(db: Database, change: EpisodeChange) -> bool:
    trouble = rows.to_json(change.fault_key)
    db.execute("DELETE FROM episodes WHERE trouble = ?", [trouble])
    if change.episode:
        db.execute("INSERT INTO episodes VALUES (?, ?)", [trouble, rows.to_json(change.episode)])
    return True


def read_episodes(db: Database) -> list[Episode]:
    states: list[Any] = db.execute("SELECT state FROM episodes").fetchall()
    return [rows.build(Episode, json.loads(state)) for (state,) in states]
