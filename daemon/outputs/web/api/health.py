"""The health of the daemon and of its devices."""

import asyncio
from functools import partial
from typing import Any

from aiohttp import web

from trackwatch.daemon.outputs.web.access import ACCESS
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.parameters import Parameters
from trackwatch.daemon.outputs.web.replies import json_reply
from trackwatch.daemon.store.rows import fields_of
from trackwatch.drivers.causes import in_language
from trackwatch.drivers.readings import DeviceHealth
from trackwatch.drivers.spec import DeviceSpec


def routes(backend: Backend) -> list[web.RouteDef]:
    return [
        web.get("/healthz", partial(_health, backend)),
        web.get("/metrics", partial(_metrics, backend)),
        web.get("/api/devices", partial(_devices, backend)),
    ]


async def _health(backend: Backend, request: web.Request) -> web.Response:
    health, access = backend.status.health(), request.app[ACCESS]
    if access.users and await access.user(request) is None:
        health = {"ok": health["ok"]}
    return json_reply(health, 200 if health["ok"] else 503)


async def _metrics(backend: Backend, _request: web.Request) -> web.Response:
    from trackwatch.daemon.outputs.web.metrics import render_metrics

    body = await asyncio.to_thread(render_metrics, backend.status)
    return web.Response(body=body, content_type="text/plain; version=0.0.4", charset="utf-8")


async def _devices(backend: Backend, request: web.Request) -> web.Response:
    language = Parameters.of_query(request, backend.site, "language").language()
    status = backend.status
    known = {} if status.stalled else {health.device: health for health in status.devices}

    def device_json(spec: DeviceSpec) -> dict[str, Any]:
        health = known.get(spec.name) or DeviceHealth(spec.name, spec.endpoint.name)
        return fields_of(health) | {
            "cause_text": health.cause and in_language(health.cause, language),
            "unit": spec.unit,
            "poll_hz": spec.poll_hz,
            "channels": len(spec.channels),
        }

    return json_reply([device_json(spec) for spec in backend.site.devices])
