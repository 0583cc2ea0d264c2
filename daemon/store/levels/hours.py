"""Hourly roll-ups of the summaries, which outlive them and make long ranges quick."""

import math
from collections.abc import Iterable

import numpy as np

from trackwatch.daemon.common.records import Summaries
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.levels.summaries import LEVELS, read_summaries
from trackwatch.models.arrays import Floats, Indices

HOUR_S = 3600


class Tally:
    """Merges levels into bins: means weighted by the time monitored, and true extremes.

    A row holds the seconds monitored, followed by `LEVELS`. NaN is unknown.
    """

    def __init__(self, bins: int) -> None:
        # Seconds monitored, then volt-seconds and seconds for each of the two means.
        self._sums = np.zeros((5, bins))
        self._extremes = np.full((2, bins), np.nan)

    def grow(self, bins: int) -> None:
        more = ((0, 0), (0, bins - self._sums.shape[1]))
        self._sums = np.pad(self._sums, more)
        self._extremes = np.pad(self._extremes, more, constant_values=np.nan)

    def add(self, bins: Indices, rows: Floats) -> None:
        seconds, receiver_v, least_v, greatest_v, generator_v = rows.T
        terms = [seconds]
        for volts in (receiver_v, generator_v):
            known = np.isfinite(volts)
            terms += [np.where(known, volts, 0) * seconds, known * seconds]
        for total, term in zip(self._sums, terms, strict=True):
            total += np.bincount(bins, term, len(total))
        np.fmin.at(self._extremes[0], bins, least_v)
        np.fmax.at(self._extremes[1], bins, greatest_v)

    def add_summaries(self, bins: Indices, piece: Summaries, start_s: float, stop_s: float) -> None:
        """`bins` broadcasts to [period, circuit]. Only the time inside the range counts."""
        begins_s = piece.start_s.clip(start_s, stop_s)
        ends_s = (piece.start_s + piece.period_s).clip(start_s, stop_s)
        seconds = piece.monitored_share * (ends_s - begins_s)[:, None]
        columns = [seconds, *(getattr(piece, name) for name in LEVELS)]
        self.add(
            np.broadcast_to(bins, seconds.shape).ravel(), np.reshape(columns, (len(columns), -1)).T
        )

    def rows(self) -> Floats:
        with np.errstate(invalid="ignore"):
            receiver_v, generator_v = self._sums[1::2] / self._sums[2::2]
        return np.column_stack([self._sums[0], receiver_v, *self._extremes, generator_v])


def note_summaries(db: Database, summaries: Summaries) -> None:
    """Roll up each hour once, when summaries have moved on from it: that spares the flash."""
    first = math.floor(summaries.start_s[0] / HOUR_S)
    last = math.ceil((summaries.start_s[-1] + summaries.period_s) / HOUR_S) - 1
    db.executemany(
        "INSERT OR IGNORE INTO unrolled_hours VALUES (?)",
        [(hour * HOUR_S,) for hour in range(first, last + 1)],
    )
    roll_up(db, [start_s for start_s in unrolled_hours(db) if start_s != last * HOUR_S])


def unrolled_hours(db: Database) -> list[int]:
    return [start_s for (start_s,) in db.execute("SELECT start_s FROM unrolled_hours")]


def roll_up(db: Database, hours_s: Iterable[int]) -> None:
    for start_s in hours_s:
        # An hour whose summaries were deleted must not be replaced by a short recording of it.
        db.executemany(
            """INSERT OR REPLACE INTO hourly_levels SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7
            WHERE ?3 > 0 AND NOT EXISTS (
                SELECT 1 FROM hourly_levels WHERE circuit = ?1 AND start_s = ?2 AND monitored_s > ?3
            )""",
            [
                (circuit, start_s, *levels)
                for circuit, levels in levels_between(db, start_s, start_s + HOUR_S).items()
            ],
        )
        db.execute("DELETE FROM unrolled_hours WHERE start_s = ?", [start_s])


def add_hours(db: Database, rows: Iterable[tuple[object, ...]]) -> None:
    """Hours that have no summaries: each a circuit, its start, and a row of `Tally.rows`."""
    db.executemany("INSERT OR IGNORE INTO hourly_levels VALUES (?, ?, ?, ?, ?, ?, ?)", rows)


def levels_between(
    db: Database, start_s: float, stop_s: float, circuit: str | None = None
) -> dict[str, list[float]]:
    """Each circuit's summaries over a short range, as one row of `Tally.rows`."""
    places: dict[str, int] = {}
    tally = Tally(0)
    for piece in read_summaries(db, start_s, stop_s, circuit):
        bins = np.array([places.setdefault(name, len(places)) for name in piece.circuits])
        tally.grow(len(places))
        tally.add_summaries(bins, piece, start_s, stop_s)
    return dict(zip(places, tally.rows().tolist(), strict=True))
