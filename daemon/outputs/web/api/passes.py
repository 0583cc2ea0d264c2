"""Stored passes, and the traces of one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from aiohttp import web

from trackwatch.daemon.common.records import event_json
from trackwatch.daemon.outputs.web.api.circuits import limits_json
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.parameters import Parameters, bad_parameter, id_in_path, read_id
from trackwatch.daemon.outputs.web.replies import (
    RefusalError,
    column,
    encoded,
    json_reply,
    list_reply,
)
from trackwatch.daemon.outputs.web.usual_approach import usual_approach
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.passes import find_pass, page_of_passes, read_pass
from trackwatch.models.passes.entry import Trace
from trackwatch.models.setup import Signal


def routes(backend: Backend) -> list[web.RouteDef]:
    return [
        web.get("/api/passes", partial(_passes, backend)),
        web.get("/api/passes/{id}", partial(_pass, backend)),
        web.get("/api/passes/{id}/usual", partial(_usual, backend)),
    ]


async def _passes(backend: Backend, request: web.Request) -> web.Response:
    given = Parameters.of_query(request, backend.site, "circuit", "from", "to", "after", "limit")
    circuit, (start_s, stop_s), limit = given.circuit(), given.span_s(), given.limit()
    after_id = given.optional("after", read_id)

    def read(db: Database) -> list[dict[str, Any]]:
        if after_id and find_pass(db, after_id) is None:
            raise bad_parameter("after", f"there is no pass {after_id}.")
        page = page_of_passes(
            db, circuit=circuit, start_s=start_s, stop_s=stop_s, after_id=after_id, limit=limit + 1
        )
        return [{"id": stored.id} | event_json(stored.result) for stored in page]

    return list_reply(request, await backend.with_database(read), limit)


async def _pass(backend: Backend, request: web.Request) -> web.Response:
    Parameters.of_query(request, backend.site)
    pass_id = id_in_path(request)

    def read(db: Database) -> bytes:
        if (record := read_pass(db, pass_id)) is None:
            raise _no_pass(pass_id)
        evidence = {
            "limits": limits_json(record.setup),
            "traces": _curves(record.traces, record.result.time_s),
            "fitted": _curves(record.fitted, record.result.time_s),
        }
        return encoded({"id": pass_id} | event_json(record.result) | evidence)

    return json_reply(await backend.with_database(read))


async def _usual(backend: Backend, request: web.Request) -> web.Response:
    Parameters.of_query(request, backend.site)
    pass_id = id_in_path(request)

    def read(db: Database) -> dict[str, Any] | None:
        if (stored := find_pass(db, pass_id)) is None:
            raise _no_pass(pass_id)
        if (usual := usual_approach(db, stored.result)) is None:
            return None
        names = ("time_s", "low_v", "median_v", "high_v")
        columns = {name: column(getattr(usual, name), 5) for name in names}
        return {"count": usual.count, "at_same_speed": usual.at_same_speed, **columns}

    return json_reply(await backend.with_database(read))


def _no_pass(pass_id: int) -> RefusalError:
    return RefusalError(404, "no_pass", f"There is no pass {pass_id}.")


def _curves(traces: Mapping[Signal, Trace], release_s: float) -> dict[str, Any]:
    return {
        signal: {"time_s": column(trace.time_s - release_s, 3), "values": column(trace.values, 5)}
        for signal, trace in traces.items()
    }
