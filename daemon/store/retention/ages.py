"""How old records are: counted in days on which the daemon ran, and from when each was stored.

Neither a clock that leaps ahead nor a record stamped 1970 can then make anything old.
"""

from dataclasses import dataclass

from trackwatch.daemon.store.database import Database

DAY_S = 86_400


@dataclass(frozen=True)
class DayRun:
    """A day counted from 1970, and the newest id in each table as it began."""

    day: int = 0
    summaries: int = 0
    device_health: int = 0
    passes: int = 0
    state_spans: int = 0


def day_of(time_s: float) -> int:
    return int(time_s // DAY_S)


def note_day(db: Database, now_s: float) -> None:
    # Asked first, so that on all other calls of the day no lock is taken.
    if not db.execute("SELECT 1 FROM days_run WHERE day = ?", [day_of(now_s)]).fetchone():
        db.execute(
            """INSERT OR IGNORE INTO days_run (day, summaries, device_health, passes, state_spans)
            VALUES (?,
                (SELECT ifnull(max(id), 0) FROM summaries),
                (SELECT ifnull(max(id), 0) FROM device_health),
                (SELECT ifnull(max(id), 0) FROM passes),
                (SELECT ifnull(max(id), 0) FROM state_spans))""",
            [day_of(now_s)],
        )


def days_ago(db: Database, days: int, now_s: float) -> DayRun:
    """What had been stored so many days ago, both by the days run and by the calendar."""
    found = db.execute(
        """SELECT day, summaries, device_health, passes, state_spans FROM days_run
        WHERE id < (SELECT max(id) FROM days_run) - ?1 AND day < ?2 - ?1
        ORDER BY id DESC LIMIT 1""",
        [days, day_of(now_s)],
    ).fetchone()
    return DayRun(*found or ())
