"""Passes, each with the version and the settings that it was worked out under."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database, snapshot
from trackwatch.daemon.store.traces import add_traces, read_traces
from trackwatch.models.passes.result import PassResult
from trackwatch.models.setup import CircuitSetup

# No two trains enter one circuit this close together: it is one train, seen twice.
SAME_PASS_S = 1.0


@dataclass(frozen=True)
class StoredPass:
    id: int
    settings_id: int
    result: PassResult


@dataclass(frozen=True)
class Settings:
    """What was in force when a pass was measured. `version` is Trackwatch's."""

    post: str
    version: str
    setup: CircuitSetup


@dataclass(frozen=True)
class Replacement:
    """When, by whom and why a pass's result was replaced by that of a new analysis."""

    time_s: float
    author: str
    reason: str


@dataclass(frozen=True)
class ReplacedResult:
    replacement: Replacement
    result: PassResult
    settings: Settings


def add_pass(db: Database, record: PassRecord, post: str, by_version: str = "") -> int | None:
    """Give the new id, or None for a repeat. `by_version` is the version that measured it."""
    result = record.result
    if db.execute(
        "SELECT 1 FROM passes WHERE circuit = ? AND time_s BETWEEN ? AND ?",
        [result.circuit, result.time_s - SAME_PASS_S, result.time_s + SAME_PASS_S],
    ).fetchone():
        return None
    pass_id: int = db.execute("SELECT ifnull(max(id), 0) + 1 FROM passes").fetchone()[0]
    keys = {"id": pass_id, "settings_id": settings_id_of(db, record.setup, post, by_version)}
    rows.insert(db, "passes", rows.fields_of(result) | keys | {"free_v": record.free_v})
    add_traces(db, pass_id, record.traces, fitted=False)
    add_traces(db, pass_id, record.fitted, fitted=True)
    return pass_id


def replace_result(
    db: Database, pass_id: int, record: PassRecord, post: str, replacement: Replacement
) -> None:
    """Give a pass the result and curves of a new analysis. The old result is kept."""
    if (old := find_pass(db, pass_id)) is None:
        return
    replaced = ReplacedResult(replacement, old.result, read_settings(db, old.settings_id))
    keep_replaced(db, pass_id, replaced)
    settings = {"settings_id": settings_id_of(db, record.setup, post), "free_v": record.free_v}
    rows.update(db, "passes", pass_id, rows.fields_of(record.result) | settings)
    db.execute("DELETE FROM traces WHERE pass_id = ?", [pass_id])
    add_traces(db, pass_id, record.traces, fitted=False)
    add_traces(db, pass_id, record.fitted, fitted=True)


def keep_replaced(db: Database, pass_id: int, replaced: ReplacedResult) -> None:
    then = replaced.settings
    keys = {
        "pass_id": pass_id,
        "settings_id": settings_id_of(db, then.setup, then.post, then.version),
    }
    result = {"result": rows.to_json(replaced.result)}
    rows.insert(db, "replaced_results", keys | result | rows.fields_of(replaced.replacement))


def replaced_results(db: Database, pass_id: int) -> list[ReplacedResult]:
    """The results that a pass had before its present one, oldest first."""
    query = "SELECT * FROM replaced_results WHERE pass_id = ? ORDER BY id"
    return [
        ReplacedResult(
            rows.build(Replacement, row),
            rows.build(PassResult, json.loads(row["result"])),
            read_settings(db, row["settings_id"]),
        )
        for row in rows.select(db, query, [pass_id])
    ]


def settings_id_of(db: Database, setup: CircuitSetup, post: str, by_version: str = "") -> int:
    """The id of these settings, which are added if they are new."""
    settings = {"post": post, "version": by_version or _version(), "setup": rows.to_json(setup)}
    return rows.find_or_insert(db, "settings", settings)


def find_pass(db: Database, pass_id: int) -> StoredPass | None:
    return next(iter(_select(db, "id = ?", [pass_id])), None)


def read_pass(db: Database, pass_id: int) -> PassRecord | None:
    """A pass with its setup and whatever traces are still kept. None if there is none."""
    with snapshot(db):
        stored = find_pass(db, pass_id)
        if stored is None:
            return None
        return PassRecord(
            stored.result,
            # The settings keep the name that the circuit had then.
            replace(read_settings(db, stored.settings_id).setup, name=stored.result.circuit),
            read_traces(db, pass_id, fitted=False),
            read_traces(db, pass_id, fitted=True),
            db.execute("SELECT free_v FROM passes WHERE id = ?", [pass_id]).fetchone()[0],
        )


def read_settings(db: Database, settings_id: int) -> Settings:
    """The post, version and setup behind the `settings_id` of a stored pass."""
    [row] = rows.select(db, "SELECT * FROM settings WHERE id = ?", [settings_id])
    setup = json.loads(row["setup"])
    for calibration in setup.get("calibrations", ()):
        calibration.setdefault("fit_version", 1)
    return rows.build(Settings, row | {"setup": setup})


def page_of_passes(
    db: Database,
    *,
    circuit: str | None = None,
    start_s: float = -math.inf,
    stop_s: float = math.inf,
    after_id: int | None = None,
    limit: int = 100,
) -> list[StoredPass]:
    """Up to `limit` passes of one circuit or of all, newest first. A `limit` of -1 gives all.

    The range is in Unix seconds, and excludes `stop_s`. To get the next page, give the id of the
    last pass as `after_id`. Passes that are added meanwhile do not shift the pages.
    """
    last_s, last_id = stop_s, 0
    if after_id is not None:
        if (last := find_pass(db, after_id)) is None:
            return []
        last_s, last_id = min((last_s, last_id), (last.result.time_s, last.id))
    where = "time_s BETWEEN ?1 AND ?2 AND (time_s < ?2 OR id < ?3)"
    parameters: list[object] = [start_s, last_s, last_id, limit]
    if circuit is None:
        return _select(db, f"{where} ORDER BY time_s DESC, id DESC LIMIT ?4", parameters)
    return _select(
        db, f"{where} AND circuit = ?5 ORDER BY time_s DESC LIMIT ?4", [*parameters, circuit]
    )


def pass_columns(
    db: Database, circuit: str, start_s: float, stop_s: float, columns: Sequence[str]
) -> list[tuple[Any, ...]]:
    """Some columns of a circuit's passes, oldest first. This is the fast way to read many.

    The range is in Unix seconds, and excludes `stop_s`. The columns have the names and units of
    the fields of `PassResult`. Raises ValueError for a name that has no column.
    """
    known = {row[1] for row in db.execute("PRAGMA table_info(passes)")}
    if unknown := set(columns) - known - {field.name for field in fields(PassResult)}:
        raise ValueError(f"passes have no column {', '.join(sorted(unknown))}")
    terms = (name if name in known else f"json_extract(extra, '$.{name}')" for name in columns)
    return db.execute(
        f"SELECT {', '.join(terms)} FROM passes"
        " WHERE circuit = ? AND time_s >= ? AND time_s < ? ORDER BY time_s",
        [circuit, start_s, stop_s],
    ).fetchall()


def count_passes(db: Database, start_s: float, stop_s: float) -> tuple[int, int]:
    """How many passes there were, and how many of them gave a current."""
    query = "SELECT count(*), count(als_current_a) FROM passes WHERE time_s >= ? AND time_s < ?"
    passes, measured = db.execute(query, [start_s, stop_s]).fetchone()
    return passes, measured


def latest_passes(db: Database) -> dict[str, PassResult]:
    """Each circuit's last pass. The search steps by circuit, so old passes do not slow it."""
    latest = {}
    found = _select(db, "true ORDER BY circuit DESC, time_s DESC LIMIT 1", [])
    while found:
        result = found[0].result
        latest[result.circuit] = result
        found = _select(
            db, "circuit < ? ORDER BY circuit DESC, time_s DESC LIMIT 1", [result.circuit]
        )
    return latest


def _select(db: Database, where: str, parameters: Sequence[object]) -> list[StoredPass]:
    return [
        StoredPass(row["id"], row["settings_id"], rows.build(PassResult, row))
        for row in rows.select(db, f"SELECT * FROM passes WHERE {where}", parameters)
    ]


@cache
def _version() -> str:
    return version("trackwatch")
