"""The page's files, and the feeds under /page that only it reads: they may change with it."""

import asyncio
import gzip
import time
from collections.abc import Callable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from aiohttp import web

from trackwatch.daemon.common.language.catalog import phrases
from trackwatch.daemon.outputs.reports.make import FORMATS
from trackwatch.daemon.outputs.web.backend import Backend, OnceASecond
from trackwatch.daemon.outputs.web.layout import diagram_json
from trackwatch.daemon.outputs.web.parameters import Parameters
from trackwatch.daemon.outputs.web.replies import column, encoded, json_reply
from trackwatch.daemon.processing.alarms.operator_actions import Alarm, alarm_json
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.passes import page_of_passes
from trackwatch.models.passes.result import PassResult

_STATIC = Path(__file__).with_name("static")


def routes(backend: Backend) -> list[web.AbstractRouteDef]:
    return [
        web.get("/", _index),
        web.static("/static", _STATIC),
        web.get("/page/words", partial(_words, backend)),
        web.get("/page/post", partial(_post, backend)),
        web.get("/page/diagram", partial(_diagram, cache(partial(diagram_json, backend.site)))),
        web.get("/page/live", partial(_live, OnceASecond(partial(_packed_live, backend)))),
        web.get("/page/alarms", partial(_open_alarms, backend)),
        web.get("/page/passes", partial(_replayed_passes, backend)),
    ]


async def _index(_request: web.Request) -> web.StreamResponse:
    return web.FileResponse(_STATIC / "index.html")


async def _words(backend: Backend, request: web.Request) -> web.Response:
    language = Parameters.of_query(request, backend.site, "language").language()
    books = await asyncio.to_thread(_phrases)
    words = {name: versions[language] for name, versions in books.items()}
    return json_reply({"language": language, "phrases": words})


def _phrases() -> dict[str, dict[str, str]]:
    """The page's own phrases, and those that it shares with the report and the alarms."""
    causes = {
        name: versions
        for name, versions in phrases("alarms").items()
        if name.startswith("calibration_void.cause.")
    }
    return phrases("terms") | phrases("page") | phrases("diagram") | causes


async def _post(backend: Backend, _request: web.Request) -> web.Response:
    """The facts of the post that change only with the site file."""
    site = backend.site
    circuits = [
        {
            "name": setup.name,
            "carrier_hz": setup.circuit.carrier_hz,
            "length_m": setup.circuit.length_m,
            "norm_a": setup.limits.als_min_a,
            "branch_count": len(setup.circuit.branches),
        }
        for setup in site.circuits
    ]
    return json_reply(
        {
            "revision": backend.revision,
            "version": version("trackwatch"),
            "name": site.post.name,
            "timezone": site.post.timezone,
            "simulated": backend.simulated,
            "formats": list(FORMATS),
            "circuits": circuits,
        }
    )


async def _diagram(lay_out: Callable[[], object], _request: web.Request) -> web.Response:
    return json_reply(await asyncio.to_thread(lay_out))


async def _live(packed: OnceASecond[bytes], request: web.Request) -> web.Response:
    if "gzip" not in request.headers.get("Accept-Encoding", ""):
        return json_reply(gzip.decompress(packed()))
    reply = json_reply(packed())
    reply.headers["Content-Encoding"] = "gzip"
    return reply


def _packed_live(backend: Backend) -> bytes:
    """The live feed, which a page reads every second: columns in the order of the circuits."""
    status, now_s = backend.status, time.time()
    snapshot = status.snapshot
    passes = [status.last_passes.get(setup.name) for setup in backend.site.circuits]
    live = {
        "revision": backend.revision,
        "alarms_revision": str(
            hash(tuple(_alarm_fingerprint(alarm, now_s) for alarm in status.alarms))
        ),
        "time_s": now_s,
        "stalled": status.stalled,
        "devices_offline": sum(health.online is False for health in status.devices),
        "state": snapshot.state.tolist(),
        "coded": snapshot.coded.tolist(),
        "u_receiver_v": column(snapshot.u_receiver_v, 3),
        "branches_v": [column(volts, 3) for volts in snapshot.branches_v[: backend.most_branches]],
        "last_pass": [last and _pass_figures(last) for last in passes],
    }
    return gzip.compress(encoded(live), compresslevel=1)


def _pass_figures(result: PassResult) -> tuple[Any, ...]:
    """A pass in whole seconds, centiamperes and metres, which are much quicker to encode."""
    current_a, uncertainty_a, zone_m = result.als_current_a, result.als_uncertainty_a, result.zone_m
    return (
        int(result.time_s),
        result.verdict,
        current_a and round(100 * current_a),
        uncertainty_a and round(100 * uncertainty_a),
        zone_m and round(zone_m),
    )


async def _replayed_passes(backend: Backend, request: web.Request) -> web.Response:
    """For each circuit, its last pass before a range and its passes within it, oldest first."""
    given = Parameters.of_query(request, backend.site, "from", "to")
    start_s, stop_s = (given.required(end, given.read_time_s) for end in ("from", "to"))

    def read(db: Database, name: str) -> list[tuple[Any, ...]]:
        within = page_of_passes(db, circuit=name, start_s=start_s, stop_s=stop_s)
        before = page_of_passes(db, circuit=name, stop_s=start_s, limit=1)
        results = [stored.result for stored in reversed(within + before)]
        return [
            (int(1000 * result.time_s) / 1000, *_pass_figures(result)[1:]) for result in results
        ]

    names = [setup.name for setup in backend.site.circuits]
    return json_reply(await backend.with_database(lambda db: {n: read(db, n) for n in names}))


def _alarm_fingerprint(alarm: Alarm, now_s: float) -> tuple[Any, ...]:
    """The fields of an alarm whose change makes the page read its alarms again."""
    times = alarm.key, alarm.id, alarm.severity, alarm.cleared_s, alarm.acknowledged_s
    silence = alarm.is_shelved(now_s), alarm.shelved_until_s, alarm.cause_key, alarm.maintenance
    return times, silence, alarm.outcome_s, tuple(alarm.evidence.items())


async def _open_alarms(backend: Backend, request: web.Request) -> web.Response:
    """The open alarms come from memory, so that they show even while the disk is full."""
    language = Parameters.of_query(request, backend.site, "language").language()
    alarms = backend.status.alarms
    body = await asyncio.to_thread(
        lambda: encoded([alarm_json(alarm, language) | {"key": alarm.key} for alarm in alarms])
    )
    return json_reply(body)
