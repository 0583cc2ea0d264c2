"""The reports that the daemon has kept, and one of any period on demand."""

import asyncio
import mimetypes
import tempfile
import time
from functools import partial
from pathlib import Path

from aiohttp import web

from trackwatch.daemon.common.records import iso_time
from trackwatch.daemon.common.values.kinds import Choice, read_text
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.common.values.times import read_day
from trackwatch.daemon.outputs.reports.archive import list_reports
from trackwatch.daemon.outputs.reports.make import FORMATS, ReportRequest
from trackwatch.daemon.outputs.reports.period import Period, quarter_period, range_period
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.parameters import Parameters, bad_parameter
from trackwatch.daemon.outputs.web.replies import RefusalError, json_reply
from trackwatch.daemon.site.model import Site

_FIELDS = ("quarter", "first_day", "last_day", "format", "language")
_LONGEST_QUEUE = 3


def routes(backend: Backend) -> list[web.RouteDef]:
    return [
        web.get("/api/reports", partial(_kept_reports, backend)),
        web.get("/api/reports/{name}", partial(_kept_report, backend)),
        web.get(
            "/api/report",
            partial(_new_report, backend, asyncio.Semaphore(_LONGEST_QUEUE)),
            allow_head=False,
        ),
    ]


async def _kept_reports(backend: Backend, request: web.Request) -> web.Response:
    Parameters.of_query(request, backend.site)
    return json_reply(
        [
            {
                "name": kept.name,
                "kind": kept.kind,
                "period": kept.label,
                "format": kept.format,
                "size_bytes": kept.size_bytes,
                "time": iso_time(kept.made_s),
            }
            for kept in await asyncio.to_thread(list_reports, backend.site)
        ]
    )


async def _kept_report(backend: Backend, request: web.Request) -> web.StreamResponse:
    name = request.match_info["name"]
    # The name is looked for in the list, and never becomes part of a path.
    for kept in await asyncio.to_thread(list_reports, backend.site):
        if kept.name == name:
            return web.FileResponse(kept.path, headers=_as_download(name))
    raise RefusalError(404, "no_report", f"There is no kept report {quoted(name)}.")


async def _new_report(
    backend: Backend, places: asyncio.Semaphore, request: web.Request
) -> web.StreamResponse:
    given = Parameters.of_query(request, backend.site, *_FIELDS)
    period, language = _period(given, backend.site), given.language()
    name = f"trackwatch-{period.label}.{given.optional('format', Choice(FORMATS)) or 'pdf'}"
    if places.locked():
        raise RefusalError(429, "busy", "Other reports are being made. Try again soon.", wait_s=30)
    async with places:
        body = await asyncio.to_thread(_made, backend, period, name, language)
    content_type = mimetypes.guess_type(name)[0] or "application/octet-stream"
    return web.Response(body=body, content_type=content_type, headers=_as_download(name))


def _made(backend: Backend, period: Period, name: str, language: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="trackwatch-report-") as folder:
        path = Path(folder, name)
        ReportRequest(backend.site, period, [path], language, time.time()).write_in_subprocess(
            backend.stop
        )
        return path.read_bytes()


def _period(given: Parameters, site: Site) -> Period:
    zone = site.post.zone
    quarter = given.optional("quarter", lambda name: quarter_period(read_text(name), zone))
    has_days = any(given.optional(name, read_day) for name in ("first_day", "last_day"))
    if has_days == (quarter is not None):
        raise bad_parameter("quarter", "give either a quarter, or first_day and last_day.")
    return quarter or range_period(
        given.required("first_day", read_day), given.required("last_day", read_day), zone
    )


def _as_download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
