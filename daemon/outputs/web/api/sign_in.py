"""Signing in and out, for browsers."""

from functools import partial

from aiohttp import web

from trackwatch.daemon.common.values.kinds import read_name
from trackwatch.daemon.outputs.web.access import ACCESS
from trackwatch.daemon.outputs.web.backend import Backend
from trackwatch.daemon.outputs.web.guards import SETTINGS
from trackwatch.daemon.outputs.web.parameters import Parameters
from trackwatch.daemon.outputs.web.replies import json_reply


def routes(backend: Backend) -> list[web.RouteDef]:
    return [
        web.get("/api/session", _who),
        web.post("/api/session", partial(_sign_in, backend)),
        web.delete("/api/session", _sign_out),
    ]


async def _who(request: web.Request) -> web.Response:
    return _session_reply(request, await request.app[ACCESS].user(request))


async def _sign_in(backend: Backend, request: web.Request) -> web.Response:
    access = request.app[ACCESS]
    given = await Parameters.of_body(request, backend.site, "name", "password")
    name, password = given.required("name", read_name), given.required("password", str)
    user = await access.verify(name, password, request.remote or "")
    reply = _session_reply(request, user)
    token = access.sessions.open(user, access.users[user])
    reply.set_cookie(access.cookie, token, httponly=True, samesite="Strict", secure=request.secure)
    return reply


async def _sign_out(request: web.Request) -> web.Response:
    access = request.app[ACCESS]
    access.sessions.close(request.cookies.get(access.cookie, ""))
    reply = _session_reply(request, None)
    reply.del_cookie(access.cookie)
    return reply


def _session_reply(request: web.Request, user: str | None) -> web.Response:
    settings = request.app[SETTINGS]
    return json_reply(
        {"user": user, "required": bool(settings.users), "viewer": user in settings.viewers}
    )
