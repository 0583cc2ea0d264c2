"""Which scheduled reports are done, and what the record holds on a period."""

from dataclasses import dataclass

from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database

_BETWEEN = "{0} >= ?1 AND {0} < ?2"
_PASSES = f"FROM passes WHERE {_BETWEEN.format('time_s')}"
_HOURS = f"FROM hourly_levels WHERE {_BETWEEN.format('start_s')}"
_SIGNS_OF_LIFE = (
    _PASSES,
    f"FROM summaries WHERE {_BETWEEN.format('start_s')}",
    f"FROM device_health WHERE {_BETWEEN.format('time_s')}",
)


@dataclass(frozen=True)
class MadeReport:
    kind: str
    label: str
    edition: int
    start_s: float
    stop_s: float
    made_s: float
    records: int
    premature: bool = False


@dataclass(frozen=True)
class Reanalysis:
    """How many passes of a circuit one person gave new results, and how many a new verdict."""

    circuit: str
    author: str
    reason: str
    last_s: float
    passes: int
    verdicts_changed: int


def read_reanalyses(db: Database, start_s: float, stop_s: float) -> list[Reanalysis]:
    """The replacements of results for the passes of this time, whenever they were made."""
    query = """SELECT circuit, author, old.reason, max(old.time_s) AS last_s,
            count(DISTINCT pass_id) AS passes,
            count(DISTINCT iif(json_extract(result, '$.verdict') = verdict, NULL, pass_id))
                AS verdicts_changed
        FROM replaced_results AS old CROSS JOIN passes ON passes.id = pass_id
        WHERE passes.time_s >= ? AND passes.time_s < ?
        GROUP BY circuit, author, old.reason ORDER BY last_s, circuit"""
    return [rows.build(Reanalysis, row) for row in rows.select(db, query, [start_s, stop_s])]


def find_made(db: Database, kind: str, label: str) -> MadeReport | None:
    found = rows.select(db, "SELECT * FROM reports WHERE kind = ? AND label = ?", [kind, label])
    return next((rows.build(MadeReport, row) for row in found), None)


def keep_made(db: Database, made: MadeReport) -> None:
    db.execute("DELETE FROM reports WHERE kind = ? AND label = ?", [made.kind, made.label])
    rows.insert(db, "reports", rows.fields_of(made))


def mark_premature(db: Database, now_s: float, made_after_s: float) -> None:
    """Note the reports on periods that are, by the clock, still running."""
    db.execute(
        "UPDATE reports SET premature = 1"
        " WHERE NOT premature AND start_s <= ?1 AND ?1 < stop_s AND made_s > ?2",
        [now_s, made_after_s],
    )


def order_summary(db: Database, kind: str | None, now_s: float) -> float:
    """Since when this kind, and no other, has been asked for."""
    db.execute("DELETE FROM summary_orders WHERE kind IS NOT ? OR since_s > ?", [kind, now_s])
    if kind is None:
        return now_s
    db.execute("INSERT OR IGNORE INTO summary_orders VALUES (?, ?)", [kind, now_s])
    return float(db.execute("SELECT since_s FROM summary_orders").fetchone()[0])


def has_record(db: Database, start_s: float, stop_s: float) -> bool:
    """Whether the post recorded anything, be it only that its devices did not answer."""
    return any(
        db.execute(f"SELECT 1 {source} LIMIT 1", [start_s, stop_s]).fetchone()
        for source in _SIGNS_OF_LIFE
    ) or bool(recorded_circuits(db, start_s, stop_s))


def count_records(db: Database, start_s: float, stop_s: float) -> int:
    """Passes and hours monitored: a number that grows if the post lives through more of it."""
    hours = (
        f"SELECT start_s {_HOURS} UNION"
        f" SELECT start_s FROM unrolled_hours WHERE {_BETWEEN.format('start_s')}"
    )
    query = f"SELECT (SELECT count(*) {_PASSES}) + (SELECT count(*) FROM ({hours}))"
    return int(db.execute(query, [start_s, stop_s]).fetchone()[0])


def recorded_circuits(db: Database, start_s: float, stop_s: float) -> set[str]:
    """Those with a pass or a monitored hour. It steps from name to name, and reads no others."""
    found = set()
    for table, source in (("passes", _PASSES), ("hourly_levels", _HOURS)):
        following = f"SELECT min(circuit) FROM {table} WHERE circuit > ?"
        name = ""
        while name := db.execute(following, [name]).fetchone()[0]:
            query = f"SELECT 1 {source} AND circuit = ?3 LIMIT 1"
            if db.execute(query, [start_s, stop_s, name]).fetchone():
                found.add(name)
    return found
