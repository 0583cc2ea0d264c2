"""Circuits as they are now, and the history of one."""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from aiohttp import web

from trackwatch.daemon.common.values.kinds import Whole, read_name
from trackwatch.daemon.outputs.web.backend import Backend, OnceASecond
from trackwatch.daemon.outputs.web.parameters import Parameters, bad_parameter
from trackwatch.daemon.outputs.web.replies import column, encoded, json_reply, list_reply
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.levels.history import level_history
from trackwatch.daemon.store.levels.summaries import LEVELS
from trackwatch.daemon.store.passes import pass_columns
from trackwatch.models.setup import CircuitSetup

_DAY_S = 86_400
_USUAL_POINTS, _MOST_POINTS = 500, 5000
_PASS_COLUMNS = (
    "time_s",
    "als_current_a",
    "zone_m",
    "als_uncertainty_a",
    "zone_uncertainty_m",
    "id",
    "verdict",
)


def routes(backend: Backend) -> list[web.RouteDef]:
    listing = OnceASecond(lambda: encoded(backend.status.circuits()))
    return [
        web.get("/api/circuits", partial(_circuits, backend, listing)),
        web.get("/api/history", partial(_history, backend)),
    ]


async def _circuits(
    backend: Backend, listing: OnceASecond[bytes], request: web.Request
) -> web.Response:
    given = Parameters.of_query(request, backend.site, "circuit", "after", "limit")
    if not request.query:
        return json_reply(listing())
    circuits = backend.status.circuits()
    if after := given.optional("after", read_name):
        names = [circuit["name"] for circuit in circuits]
        circuits = circuits[names.index(backend.setup(after).name) + 1 :]
    if name := given.circuit():
        setup = backend.setup(name)
        circuits = [circuit for circuit in circuits if circuit["name"] == setup.name]
    return list_reply(request, circuits, given.limit(), "name")


async def _history(backend: Backend, request: web.Request) -> web.Response:
    given = Parameters.of_query(request, backend.site, "circuit", "from", "to", "points")
    setup = backend.setup(given.required("circuit", read_name))
    points = given.optional("points", Whole(1, _MOST_POINTS)) or _USUAL_POINTS
    start_s, stop_s = given.span_s()
    stop_s = stop_s if math.isfinite(stop_s) else time.time()
    start_s = start_s if math.isfinite(start_s) else stop_s - _DAY_S
    if start_s >= stop_s:
        raise bad_parameter("from", "must be in the past.")

    def read(db: Database) -> bytes:
        levels = _levels(db, setup.name, start_s, stop_s, points)
        passes = _passes(db, setup.name, start_s, stop_s, points)
        head = {"circuit": setup.name, "limits": limits_json(setup)}
        return encoded(head | {"levels": levels, "passes": passes})

    return json_reply(await backend.with_database(read))


def limits_json(setup: CircuitSetup) -> dict[str, float]:
    limits, receiver = setup.limits, setup.circuit.receiver
    return {
        "als_min_a": limits.als_min_a,
        "als_max_a": limits.als_max_a,
        "zone_min_m": limits.zone_min_m,
        "zone_max_m": limits.zone_max_m,
        "pickup_v": receiver.pickup_v,
        "release_v": receiver.release_v,
    }


def _levels(db: Database, name: str, start_s: float, stop_s: float, points: int) -> dict[str, Any]:
    history = level_history(db, name, start_s, stop_s, points)
    columns = {each: column(getattr(history, each), 5) for each in ("monitored_share", *LEVELS)}
    return {"step_s": history.step_s, "start_s": history.start_s.tolist(), **columns}


def _passes(db: Database, name: str, start_s: float, stop_s: float, points: int) -> dict[str, Any]:
    rows = pass_columns(db, name, start_s, stop_s, _PASS_COLUMNS)
    shown = rows if len(rows) <= points else _extremes(rows, start_s, stop_s, points)
    columns = {each: [row[at] for row in shown] for at, each in enumerate(_PASS_COLUMNS)}
    return {"count": len(rows), **columns}


def _extremes(
    rows: list[tuple[Any, ...]], start_s: float, stop_s: float, points: int
) -> list[tuple[Any, ...]]:
    """Keep each step's passes with the least and greatest current and zone, to lose no dip."""
    time_s, current_a, zone_m = np.array([row[:3] for row in rows], dtype=np.float64).T
    steps = np.floor((time_s - start_s) / (stop_s - start_s) * max(points // 4, 1))
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    orders = [np.lexsort((key, steps)) for key in (current_a, -current_a, zone_m, -zone_m)]
    return [rows[at] for at in np.unique([order[firsts] for order in orders])]
