"""Levels and time monitored over any range: from roll-ups where they serve, else summaries."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trackwatch.daemon.store.database import Database, snapshot
from trackwatch.daemon.store.levels.hours import HOUR_S, Tally, levels_between, unrolled_hours
from trackwatch.daemon.store.levels.summaries import LEVELS, longest_period_s, read_summaries
from trackwatch.models.arrays import Floats

_ROLLED_HOURS = """FROM hourly_levels WHERE circuit = ? AND start_s >= ? AND start_s < ?
    AND start_s NOT IN unrolled_hours"""


@dataclass(frozen=True)
class History:
    """One circuit in equal steps that begin at multiples of `step_s`. NaN is unknown."""

    start_s: Floats
    step_s: float
    monitored_share: Floats
    u_receiver_v: Floats
    u_receiver_min_v: Floats
    u_receiver_max_v: Floats
    u_generator_v: Floats


def level_history(
    db: Database, circuit: str, start_s: float, stop_s: float, points: int = 1000
) -> History:
    """A circuit's levels in volts, from `start_s` to `stop_s` in Unix seconds.

    There are about `points` steps, or fewer if the record is not so fine. Beyond three days a step
    is an hour or more. A brief dip still shows in the minimum.
    """
    if not (0 < stop_s - start_s < math.inf and points > 0):
        raise ValueError("a history needs a range that ends after it starts, and a point or more")
    with snapshot(db):
        wanted_s = (stop_s - start_s) / points
        # Beyond a few days, reading every summary takes too long to be worth the detail.
        hourly = wanted_s >= HOUR_S or stop_s - start_s > 72 * HOUR_S
        hourly = hourly or _has_only_roll_ups(db, circuit, start_s, stop_s)
        unit_s = HOUR_S if hourly else longest_period_s(db) or HOUR_S
        step_s = unit_s * math.ceil(wanted_s / unit_s)
        edges_s = step_s * np.arange(math.floor(start_s / step_s), math.ceil(stop_s / step_s) + 1)
        tally = (_from_hours if hourly else _from_summaries)(db, circuit, edges_s.astype(float))
    seconds, *levels = tally.rows().T
    return History(edges_s[:-1].astype(float), step_s, (seconds / step_s).clip(0, 1), *levels)


def monitored_share(
    db: Database, circuits: Sequence[str], start_s: float, stop_s: float
) -> dict[str, float]:
    """The share, from 0 to 1, of a range of Unix seconds in which each receiver was read.

    Time with no record counts as not monitored. So does part of an hour at either end of the
    range, once that hour's summaries have been deleted.
    """
    if not 0 < stop_s - start_s < math.inf:
        raise ValueError("a share needs a range that ends after it starts")
    first_s = min(math.ceil(start_s / HOUR_S) * HOUR_S, stop_s)
    last_s = max(math.floor(stop_s / HOUR_S) * HOUR_S, first_s)
    seconds: dict[str, float] = defaultdict(float)
    with snapshot(db):
        for circuit in set(circuits):
            seconds[circuit] = db.execute(
                f"SELECT total(monitored_s) {_ROLLED_HOURS}", [circuit, first_s, last_s]
            ).fetchone()[0]
        for span in [(start_s, first_s), *_unrolled_spans(db, first_s, last_s), (last_s, stop_s)]:
            for circuit, row in levels_between(db, *span).items():
                seconds[circuit] += row[0]
    return {circuit: min(seconds[circuit] / (stop_s - start_s), 1.0) for circuit in circuits}


def _unrolled_spans(db: Database, start_s: float, stop_s: float) -> Iterator[tuple[float, float]]:
    return (
        (hour_s, hour_s + HOUR_S) for hour_s in unrolled_hours(db) if start_s <= hour_s < stop_s
    )


def _has_only_roll_ups(db: Database, circuit: str, start_s: float, stop_s: float) -> bool:
    """Whether the first hour on record in the range has lost its summaries."""
    query = f"SELECT min(start_s) {_ROLLED_HOURS}"
    hour_s = db.execute(query, [circuit, start_s // HOUR_S * HOUR_S, stop_s]).fetchone()[0]
    return hour_s is not None and not any(read_summaries(db, hour_s, hour_s + HOUR_S, circuit))


def _from_hours(db: Database, circuit: str, edges_s: Floats) -> Tally:
    start_s, stop_s = edges_s[[0, -1]].tolist()
    hours = db.execute(
        f"SELECT start_s, monitored_s, {', '.join(LEVELS)} {_ROLLED_HOURS}",
        [circuit, start_s, stop_s],
    ).fetchall()
    for span in _unrolled_spans(db, start_s, stop_s):
        hours += [(span[0], *row) for row in levels_between(db, *span, circuit).values()]
    tally = Tally(len(edges_s) - 1)
    if hours:
        table = np.array(hours, dtype=np.float64)
        tally.add(edges_s.searchsorted(table[:, 0], "right") - 1, table[:, 1:])
    return tally


def _from_summaries(db: Database, circuit: str, edges_s: Floats) -> Tally:
    start_s, stop_s = edges_s[[0, -1]].tolist()
    tally = Tally(len(edges_s) - 1)
    for piece in read_summaries(db, start_s, stop_s, circuit):
        middles_s = piece.start_s + piece.period_s / 2
        tally.add_summaries(edges_s[1:-1].searchsorted(middles_s)[:, None], piece, start_s, stop_s)
    return tally
