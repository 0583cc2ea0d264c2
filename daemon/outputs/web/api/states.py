"""Occupancy and coding as they were at any time."""

import time
from functools import partial
from typing import Any

from aiohttp import web

from trackwatch.daemon.common.records import iso_time
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.parameters import Parameters, bad_parameter
from trackwatch.daemon.outputs.web.replies import encoded, json_reply
from trackwatch.daemon.store import state_spans
from trackwatch.daemon.store.database import Database, snapshot
from trackwatch.models.watch.code_relays import Coded
from trackwatch.models.watch.levels import State

_USUAL_S, _LONGEST_S = 600, 86_400


def routes(backend: Backend) -> list[web.RouteDef]:
    return [web.get("/api/states", partial(_states, backend))]


async def _states(backend: Backend, request: web.Request) -> web.Response:
    given = Parameters.of_query(request, backend.site, "circuit", "from", "to")
    circuit = given.circuit()
    names = [backend.setup(circuit).name] if circuit else [s.name for s in backend.site.circuits]
    start_s, stop_s = (given.optional(end, given.read_time_s) for end in ("from", "to"))
    start_s = start_s or (stop_s or time.time()) - _USUAL_S
    stop_s = stop_s or start_s + _USUAL_S
    if not 0 < stop_s - start_s <= _LONGEST_S:
        raise bad_parameter("to", "must be later than from, and by a day at most.")

    def read(db: Database) -> bytes:
        with snapshot(db):
            span = state_spans.read_states(db, names, start_s, stop_s)
            before_s = state_spans.change_before_s(db, start_s)
            after_s = state_spans.change_from_s(db, stop_s)
        at_start = zip(names, span.state.tolist(), span.coded.tolist(), strict=True)
        return encoded(
            {
                "from": iso_time(start_s),
                "to": iso_time(stop_s),
                "circuits": [_state_json(*each) for each in at_start],
                "changes": [
                    {"time": iso_time(time_s)} | _state_json(names[at], state, coded)
                    for time_s, at, state, coded in span.changes.tolist()
                ],
                "previous_change": before_s and iso_time(before_s),
                "next_change": after_s and iso_time(after_s),
            }
        )

    return json_reply(await backend.with_database(read))


def _state_json(circuit: str, state: int, coded: int) -> dict[str, Any]:
    return {"circuit": circuit, "state": State(state).word, "coded": Coded(coded).word}
