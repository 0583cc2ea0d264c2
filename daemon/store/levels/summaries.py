"""The summaries as they came: a row for each period, holding a packed cell for each circuit."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from trackwatch.daemon.common.records import Summaries
from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database
from trackwatch.models.arrays import Floats

LEVELS = ("u_receiver_v", "u_receiver_min_v", "u_receiver_max_v", "u_generator_v")
# A stored format: more fields need a table of their own.
CELL = np.dtype([("state", "u1"), ("monitored", "<u2"), *((name, "<f4") for name in LEVELS)])
_WHOLE_PERIOD = 10_000
# Neighbouring periods may seem to overlap by the rounding of their times.
_ROUNDING_S = 1e-4


@dataclass(frozen=True)
class CircuitList:
    """The circuits that a row holds, in their order. The table of these lists is `rosters`."""

    period_s: float
    circuits: tuple[str, ...]


def add_summaries(db: Database, summaries: Summaries) -> list[int]:
    """The ids of the periods that told something new."""
    cells = _pack(summaries)
    whole_list_id = circuit_list_id(db, summaries.circuits, summaries.period_s)
    ids = []
    for start_s, period in zip(summaries.start_s.tolist(), cells, strict=True):
        roster_id = whole_list_id
        if stored := list(read_summaries(db, start_s, start_s + summaries.period_s)):
            # Another recording of the same time may bring circuits that were not watched.
            watched = {name for each in stored for name in _watched_circuits(each)}
            new = (period["monitored"] > 0) & [name not in watched for name in summaries.circuits]
            if not new.any():
                continue
            period = period[new]
            roster_id = circuit_list_id(
                db, tuple(compress(summaries.circuits, new)), summaries.period_s
            )
        row = {"start_s": start_s, "roster_id": roster_id, "cells": period.tobytes()}
        ids.append(rows.insert(db, "summaries", row))
    return ids


def find_summary(db: Database, summary_id: int) -> Summaries | None:
    query = "SELECT roster_id, start_s, cells FROM summaries WHERE id = ?"
    for roster_id, start_s, cells in db.execute(query, [summary_id]).fetchall():
        listed = read_circuit_list(db, roster_id)
        return _unpack(listed.circuits, listed.period_s, [(start_s, cells)])
    return None


def read_summaries(
    db: Database, start_s: float, stop_s: float, circuit: str | None = None
) -> Iterator[Summaries]:
    """The periods that overlap a range, of one circuit or all. They may have gaps between them."""
    longest_s = longest_period_s(db)
    before_s = stop_s - _ROUNDING_S
    within = "FROM summaries WHERE start_s > ? AND start_s < ?"
    for (roster_id,) in db.execute(
        f"SELECT DISTINCT roster_id {within}", [start_s - longest_s + _ROUNDING_S, before_s]
    ).fetchall():
        listed = read_circuit_list(db, roster_id)
        if circuit is not None and circuit not in listed.circuits:
            continue
        circuits = listed.circuits if circuit is None else (circuit,)
        cursor = db.execute(
            f"SELECT start_s, substr(cells, ?, ?) {within} AND roster_id = ? ORDER BY start_s",
            [
                listed.circuits.index(circuits[0]) * CELL.itemsize + 1,
                len(circuits) * CELL.itemsize,
                start_s - listed.period_s + _ROUNDING_S,
                before_s,
                roster_id,
            ],
        )
        # In pieces of some 30,000 cells, so that memory does not depend on the range.
        while periods := cursor.fetchmany(30_000 // len(circuits) + 1):
            yield _unpack(circuits, listed.period_s, periods)


def longest_period_s(db: Database) -> float:
    return float(db.execute("SELECT ifnull(max(period_s), 0) FROM rosters").fetchone()[0])


def _watched_circuits(summaries: Summaries) -> Iterator[str]:
    return compress(summaries.circuits, summaries.monitored_share.max(axis=0))


def circuit_list_id(db: Database, circuits: tuple[str, ...], period_s: float) -> int:
    values = {"period_s": float(period_s), "circuits": rows.to_json(circuits)}
    return rows.find_or_insert(db, "rosters", values)


def read_circuit_list(db: Database, roster_id: int) -> CircuitList:
    query = "SELECT period_s, circuits FROM rosters WHERE id = ?"
    period_s, circuits = db.execute(query, [roster_id]).fetchone()
    return CircuitList(period_s, tuple(json.loads(circuits)))


def _pack(summaries: Summaries) -> NDArray[np.void]:
    cells = np.empty(summaries.state.shape, CELL)
    cells["state"] = summaries.state
    share = np.nan_to_num(summaries.monitored_share).clip(0, 1)
    cells["monitored"] = np.rint(share * _WHOLE_PERIOD)
    with np.errstate(over="ignore"):
        for name in LEVELS:
            cells[name] = getattr(summaries, name)
    return cells


def _unpack(
    circuits: tuple[str, ...], period_s: float, periods: list[tuple[float, bytes]]
) -> Summaries:
    starts_s, blobs = zip(*periods, strict=True)
    cells = np.frombuffer(b"".join(blobs), CELL).reshape(len(periods), len(circuits))
    levels: dict[str, Floats] = {name: cells[name].astype(np.float64) for name in LEVELS}
    share = cells["monitored"] / _WHOLE_PERIOD
    return Summaries(circuits, np.array(starts_s), period_s, cells["state"], share, **levels)
