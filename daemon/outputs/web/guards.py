"""The checks that every request passes, in the order of `MIDDLEWARES`."""

import ipaddress
import logging
import socket
from collections.abc import Awaitable, Callable
from typing import TypeAlias
from urllib.parse import urlsplit

from aiohttp import web

from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.web.access import ACCESS
from trackwatch.daemon.outputs.web.replies import RefusalError, json_reply
from trackwatch.daemon.site.sections.web import WebSettings, is_loopback
from trackwatch.models.errors import ImpossibleInputError

log = logging.getLogger(__name__)

Handler: TypeAlias = Callable[[web.Request], Awaitable[web.StreamResponse]]

SETTINGS = web.AppKey("settings", WebSettings)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "Trackwatch",
}
# These paths need no login: they tell nothing of the post, or check the user themselves.
_OPEN_PATHS = ("/", "/healthz", "/page/words", "/api/session")


async def add_headers(request: web.Request, reply: web.StreamResponse) -> None:
    reply.headers.update(_HEADERS)
    # After an upgrade, a browser must not mix old modules with new.
    reply.headers["Cache-Control"] = "no-cache" if _is_static(request) else "no-store"


@web.middleware
async def _explain_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RefusalError as refusal:
        return _refused(request, refusal)
    except (InputError, ImpossibleInputError) as error:
        return _refused(request, RefusalError(400, "bad_request", str(error)))
    except RunError as error:
        log.error("%s failed: %s", request.rel_url.raw_path, error)
        return _refused(request, RefusalError(503, "unavailable", str(error)))
    except web.HTTPClientError as error:
        code = error.reason.lower().replace(" ", "_")
        reply = _refused(request, RefusalError(error.status, code, f"{error.reason}."))
        reply.headers.extend(("Allow", each) for each in error.headers.getall("Allow", ()))
        return reply


def _refused(request: web.Request, refusal: RefusalError) -> web.Response:
    reply = json_reply(refusal.body, refusal.status)
    if "wait_s" in refusal.body:
        reply.headers["Retry-After"] = str(refusal.body["wait_s"])
    # The challenge would open the browser's own password box over the page's.
    if refusal.status == 401 and "X-Requested-With" not in request.headers:
        reply.headers["WWW-Authenticate"] = 'Basic realm="Trackwatch", charset="UTF-8"'
    return reply


@web.middleware
async def _refuse_foreign_hosts(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Refuse DNS rebinding, in which another site points its own name at this computer."""
    if "Host" in request.headers and not is_our_host(request.host, request.app[SETTINGS]):
        cause = "The post is not served under this host name. Add it to hosts in [web]."
        raise RefusalError(403, "foreign_host", cause)
    return await handler(request)


def is_our_host(header: str, settings: WebSettings) -> bool:
    try:
        host = (urlsplit(f"//{header}").hostname or "").removesuffix(".")
    except ValueError:
        return False
    if is_loopback(host) or host in (settings.host.lower(), *settings.hosts):
        return True
    # Behind address translation the post cannot know its address, but no site can own one.
    return not is_loopback(settings.host) and (
        _is_address(host) or host == socket.gethostname().lower()
    )


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


@web.middleware
async def _refuse_other_sites(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Refuse cross-site requests. Only browsers mark them, so scripts are not affected."""
    origin = request.headers.get("Origin")
    is_foreign = origin is not None and origin.partition("://")[2].lower() != request.host.lower()
    is_foreign |= request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    # Other sites may link to the page itself.
    if is_foreign and request.path != "/":
        raise RefusalError(403, "cross_site", "Requests from other sites are refused.")
    return await handler(request)


@web.middleware
async def _require_user(request: web.Request, handler: Handler) -> web.StreamResponse:
    access = request.app[ACCESS]
    is_open = not access.users or request.path in _OPEN_PATHS or _is_static(request)
    if not is_open and await access.user(request) is None:
        raise RefusalError(401, "sign_in", "Sign in, or send a name and password by HTTP Basic.")
    return await handler(request)


@web.middleware
async def _refuse_changes_by_viewers(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The rule goes by the method, not by a list of routes, so that it covers every new route."""
    is_change = request.method not in ("GET", "HEAD") and request.path != "/api/session"
    if is_change and await request.app[ACCESS].user(request) in request.app[SETTINGS].viewers:
        raise RefusalError(403, "viewer", "This user may only look.")
    return await handler(request)


def _is_static(request: web.Request) -> bool:
    return isinstance(request.match_info.route.resource, web.StaticResource)


MIDDLEWARES = (
    _explain_failures,
    _refuse_foreign_hosts,
    _refuse_other_sites,
    _require_user,
    _refuse_changes_by_viewers,
)
