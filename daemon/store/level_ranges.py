"""The least and greatest voltages of each day, which the measurement protocol is made from."""

from collections import defaultdict
from dataclasses import astuple

from trackwatch.daemon.common.records import LevelRange, LevelRanges
from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database

_KEY = "circuit, level, receiver, allowed_least, allowed_greatest"


def add_ranges(db: Database, record: LevelRanges) -> bool:
    """Widen the stored ranges, and say whether any changed. A repeat changes nothing."""
    cursor = db.executemany(
        f"""INSERT INTO level_ranges (day_start_s, {_KEY}, least, greatest)
        VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
        SET least = min(least, excluded.least), greatest = max(greatest, excluded.greatest)
        WHERE excluded.least < least OR excluded.greatest > greatest""",
        map(astuple, record.ranges),
    )
    return cursor.rowcount > 0


def read_ranges(db: Database, start_s: float, stop_s: float) -> dict[str, list[LevelRange]]:
    """Each circuit's ranges over the days that begin in this time, one for each pair of limits.

    `day_start_s` is that of the last day. The ranges are in the order of that day.
    """
    found = defaultdict(list)
    for row in rows.select(
        db,
        f"""SELECT max(day_start_s) AS day_start_s, {_KEY},
            min(least) AS least, max(greatest) AS greatest
        FROM level_ranges WHERE day_start_s >= ? AND day_start_s < ?
        GROUP BY {_KEY} ORDER BY 1""",
        [start_s, stop_s],
    ):
        found[row["circuit"]].append(rows.build(LevelRange, row))
    return dict(found)
