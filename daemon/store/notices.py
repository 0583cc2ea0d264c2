"""The outbox of notifications, and what the recipients have been told so far."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from trackwatch.daemon.store import rows
from trackwatch.daemon.store.alarm_records import Alarm
from trackwatch.daemon.store.database import Database
from trackwatch.models.diagnosis.finding import FaultKey

ALARM_TOPIC = "alarm"

_LISTS = ("attachments", "reached")


@dataclass(frozen=True)
class Notice:
    """A message for one recipient, in its language. It replaces any of its `series` still unsent.

    `fault` is an alarm's `FaultKey` as JSON. `reached` marks the addresses that already have it.
    """

    key: str
    recipient: str
    topic: str
    title: str
    body: str
    severity: str | None = None
    series: str | None = None
    attachments: tuple[str, ...] = ()
    fault: str | None = None
    reached: tuple[str, ...] = ()


@dataclass(frozen=True)
class Episode:
    """One fault from its first notification until it has stayed away, through any raisings.

    `alarm` is the latest raising, `withheld` why it was last passed over, and `changed_s` when
    the fault last came or went. `told_s` is None if nobody has been told. `stands` is whether
    the alarm was open at the last review, from which the policy sees it close.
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
    """With no `episode`, the fault is over."""

    fault_key: FaultKey
    episode: Episode | None


def add_notice(db: Database, notice: Notice) -> bool:
    """False for a repeat of its key."""
    query = "SELECT 1 FROM notices WHERE key = ? AND receiver = ?"
    if db.execute(query, [notice.key, notice.recipient]).fetchone():
        return False
    db.execute(
        "DELETE FROM notices WHERE receiver = ? AND NOT sent AND series = ?",
        [notice.recipient, notice.series],
    )
    values = rows.fields_of(notice)
    values["receiver"] = values.pop("recipient")
    rows.insert(db, "notices", values | {name: rows.to_json(values[name]) for name in _LISTS})
    return True


def was_queued(db: Database, key: str) -> bool:
    return bool(db.execute("SELECT 1 FROM notices WHERE key = ?", [key]).fetchone())


def waiting_notices(db: Database, recipient: str) -> list[Notice]:
    """Oldest first."""
    query = (
        "SELECT *, receiver AS recipient FROM notices WHERE receiver = ? AND NOT sent ORDER BY id"
    )
    return [
        rows.build(Notice, row | {name: json.loads(row[name]) for name in _LISTS})
        for row in rows.select(db, query, [recipient])
    ]


def note_reached(db: Database, recipient: str, reached: Mapping[str, Sequence[str]]) -> None:
    """`reached` is by each notice's key."""
    db.executemany(
        "UPDATE notices SET reached = ? WHERE key = ? AND receiver = ?",
        [(rows.to_json(addresses), key, recipient) for key, addresses in reached.items()],
    )


def settle_notices(db: Database, recipient: str, keys: Collection[str]) -> None:
    where = "key = ? AND receiver = ?"
    pairs = [(key, recipient) for key in keys]
    db.executemany(f"DELETE FROM notices WHERE {where} AND topic = '{ALARM_TOPIC}'", pairs)
    db.executemany(f"UPDATE notices SET sent = true, body = '' WHERE {where}", pairs)


def drop_orphans(db: Database, recipients: Sequence[str]) -> int:
    """Forget what waits for any recipient but these. Gives the number of notices."""
    marks = ", ".join("?" * len(recipients))
    query = f"DELETE FROM notices WHERE NOT sent AND receiver NOT IN ({marks})"
    return db.execute(query, recipients).rowcount


def save_episode(db: Database, change: EpisodeChange) -> bool:
    key = rows.to_json(change.fault_key)
    db.execute("DELETE FROM episodes WHERE trouble = ?", [key])
    if change.episode:
        db.execute("INSERT INTO episodes VALUES (?, ?)", [key, rows.to_json(change.episode)])
    return True


def read_episodes(db: Database) -> list[Episode]:
    states: list[Any] = db.execute("SELECT state FROM episodes").fetchall()
    return [rows.build(Episode, json.loads(state)) for (state,) in states]
