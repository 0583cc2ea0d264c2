"""The aiohttp application: its routes and guards, served on a socket until told to stop."""

import asyncio
import logging
import socket
import ssl
import threading

from aiohttp import web
from aiohttp.http import HttpProcessingError

from trackwatch.daemon.outputs.web import guards, page
from trackwatch.daemon.outputs.web.access import ACCESS, Access
from trackwatch.daemon.outputs.web.api import (
    alarms,
    calibrations,
    circuits,
    faults,
    health,
    passes,
    reports,
    sign_in,
    states,
)
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.sessions import Sessions
from trackwatch.daemon.site.sections.web import WebSettings

_LONGEST_BODY_BYTES = 16_384
_STOP_CHECK_S, _LONGEST_STOP_S = 0.2, 1.0


def build_app(
    backend: Backend, settings: WebSettings, port: int, sessions: Sessions
) -> web.Application:
    app = web.Application(middlewares=guards.MIDDLEWARES, client_max_size=_LONGEST_BODY_BYTES)
    app.on_response_prepare.append(guards.add_headers)
    app[guards.SETTINGS], app[ACCESS] = settings, Access(settings.users, port, sessions)
    records = circuits, states, passes, faults, alarms, calibrations, reports
    for part in (page, health, sign_in, *records):
        app.add_routes(part.routes(backend))
    return app


async def serve(
    app: web.Application, listener: socket.socket, tls: ssl.SSLContext | None, stop: threading.Event
) -> None:
    logging.getLogger("aiohttp.server").addFilter(_is_our_failure)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_LONGEST_STOP_S)
    await runner.setup()
    await web.SockSite(runner, listener, ssl_context=tls).start()
    while not stop.is_set():
        await asyncio.sleep(_STOP_CHECK_S)
    await runner.cleanup()


def _is_our_failure(record: logging.LogRecord) -> bool:
    """A client that speaks no HTTP, or leaves early, must not fill the log with tracebacks."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)
