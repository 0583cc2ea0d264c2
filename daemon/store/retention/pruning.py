"""Deleting one small batch of one kind of record, the first stored first.

Each function runs inside the caller's transaction. `last_id` is the newest record that may go.
"""

from collections.abc import Sequence
from typing import NamedTuple

from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.levels.hours import HOUR_S
from trackwatch.daemon.store.levels.summaries import longest_period_s
from trackwatch.daemon.store.outbox import Topic

ANY_ID = 2**63 - 1
# A summary of 1,000 circuits, or a pass with its traces, takes some 20 to 30 kB.
_LARGE_ROWS = 100
_SMALL_ROWS = 2_000
# An alarm raised so near a pass, on its circuit, may rest on that pass.
_ALARM_NEAR_S = 300


class Pruned(NamedTuple):
    records: int
    undelivered: int = 0


def delivered_until(db: Database, topic: Topic, last_id: int) -> int:
    """`last_id`, or less if InfluxDB still waits for a record up to it."""
    waiting = db.execute("SELECT min(record_id) FROM outbox WHERE topic = ?", [topic]).fetchone()[0]
    return last_id if waiting is None else min(last_id, int(waiting) - 1)


def summaries(db: Database, last_id: int, now_s: float) -> Pruned | None:
    """Summaries stay until their hour is over and rolled up: time monitored rests on them."""
    rolled_up = f"""NOT EXISTS (
        SELECT 1 FROM (SELECT start_s FROM unrolled_hours UNION SELECT ?) AS hour
        WHERE summaries.start_s + ? > hour.start_s AND summaries.start_s < hour.start_s + {HOUR_S}
    )"""
    parameters = [now_s // HOUR_S * HOUR_S, longest_period_s(db)]
    ids = _oldest(db, "summaries", last_id, _LARGE_ROWS, rolled_up, parameters)
    return _delete(db, "summaries", Topic.CIRCUIT, ids)


def device_health(db: Database, last_id: int) -> Pruned | None:
    ids = _oldest(db, "device_health", last_id, _SMALL_ROWS)
    return _delete(db, "device_health", Topic.DEVICE, ids)


def state_spans(db: Database, last_id: int) -> Pruned | None:
    ids = _oldest(db, "state_spans", last_id, _SMALL_ROWS)
    db.executemany("DELETE FROM state_spans WHERE id = ?", [(each,) for each in ids])
    return Pruned(len(ids)) if ids else None


def passes(db: Database, last_id: int) -> Pruned | None:
    return _delete(db, "passes", Topic.PASS, _oldest(db, "passes", last_id, _LARGE_ROWS))


def set_aside(db: Database) -> Pruned | None:
    count = db.execute(
        "DELETE FROM set_aside WHERE id IN (SELECT id FROM set_aside ORDER BY id LIMIT ?)",
        [_SMALL_ROWS],
    ).rowcount
    return Pruned(count, count) if count else None


def ordinary_traces(db: Database, last_id: int) -> Pruned | None:
    """The traces of passes that neither failed nor lie behind an alarm. Counts passes."""
    checked = db.execute(
        """SELECT id, verdict IN ('low', 'high') OR EXISTS (
            SELECT 1 FROM alarm_events AS event INDEXED BY alarm_events_by_time
            WHERE event.time_s BETWEEN passes.time_s - ?1 AND passes.time_s + ?1
                AND event.circuit = passes.circuit AND event.state = 'raised'
        ) FROM passes WHERE id > (SELECT pass_id FROM traces_sifted) AND id <= ?2
        ORDER BY id LIMIT ?3""",
        [_ALARM_NEAR_S, last_id, _LARGE_ROWS],
    ).fetchall()
    if not checked:
        return None
    db.execute("UPDATE traces_sifted SET pass_id = ?", [checked[-1][0]])
    return _delete_traces(db, [pass_id for pass_id, is_evidence in checked if not is_evidence])


def any_traces(db: Database) -> Pruned | None:
    query = "SELECT DISTINCT pass_id FROM traces ORDER BY pass_id LIMIT ?"
    pass_ids = [pass_id for (pass_id,) in db.execute(query, [_LARGE_ROWS])]
    return _delete_traces(db, pass_ids) if pass_ids else None


def hourly_levels(db: Database, before_s: float) -> Pruned | None:
    if before_s <= 0:
        return None
    # Naming the circuits lets the search use the key, and not read every hour on record.
    old = db.execute(
        """SELECT circuit, start_s FROM hourly_levels WHERE start_s < ?
        AND circuit IN (SELECT value FROM rosters, json_each(circuits)) LIMIT ?""",
        [before_s, _LARGE_ROWS],
    ).fetchall()
    db.executemany("DELETE FROM hourly_levels WHERE circuit = ? AND start_s = ?", old)
    return Pruned(len(old)) if old else None


def level_ranges(db: Database, before_s: float) -> Pruned | None:
    """Delete the ranges of the oldest day, if it began before that time."""
    count = db.execute(
        """DELETE FROM level_ranges
        WHERE day_start_s = (SELECT min(day_start_s) FROM level_ranges) AND day_start_s < ?""",
        [before_s],
    ).rowcount
    return Pruned(count) if count else None


def _oldest(
    db: Database,
    table: str,
    last_id: int,
    limit: int,
    condition: str = "true",
    parameters: Sequence[object] = (),
) -> list[int]:
    """The newest row always stays, or its id would be given out again."""
    query = f"""SELECT id FROM {table} WHERE id <= min(?, (SELECT max(id) FROM {table}) - 1)
        AND {condition} ORDER BY id LIMIT ?"""
    return [row_id for (row_id,) in db.execute(query, [last_id, *parameters, limit])]


def _delete(db: Database, table: str, topic: Topic, ids: Sequence[int]) -> Pruned | None:
    if not ids:
        return None
    undelivered = db.executemany(
        "DELETE FROM outbox WHERE topic = ? AND record_id = ?", [(topic, each) for each in ids]
    ).rowcount
    db.executemany(f"DELETE FROM {table} WHERE id = ?", [(each,) for each in ids])
    return Pruned(len(ids), undelivered)


def _delete_traces(db: Database, pass_ids: Sequence[int]) -> Pruned:
    statement = "DELETE FROM traces WHERE pass_id = ?"
    return Pruned(sum(db.execute(statement, [each]).rowcount > 0 for each in pass_ids))
