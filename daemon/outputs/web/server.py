"""The HTTP server: its port and its TLS, and the thread that serves them."""

import asyncio
import logging
import socket
import ssl
import threading
from contextlib import closing

from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.outputs.web.sessions import Sessions
from trackwatch.daemon.site.sections.web import WebSettings

log = logging.getLogger(__name__)


class WebServer:
    """The server takes its port when it is made, so that a port in use stops the start.

    `settings` are the site's unless given. `simulated` makes the page say so. `sessions`
    are those of the server that this one replaces.
    """

    def __init__(
        self,
        status: Status,
        settings: WebSettings | None = None,
        *,
        simulated: bool = False,
        sessions: Sessions | None = None,
    ) -> None:
        self._settings = settings = settings or status.site.web or WebSettings()
        self._status, self._simulated = status, simulated
        self._sessions = sessions or Sessions()
        self._tls = tls_context(settings)
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        try:
            self._socket = socket.create_server((settings.host, settings.port), family=family)
        except OSError as error:
            raise RunError(f"Cannot listen on {settings.host}:{settings.port}: {error}") from error
        self.port: int = self._socket.getsockname()[1]
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.address = f"{'https' if self._tls else 'http'}://{host}:{self.port}/"

    def run(self, stop: threading.Event) -> None:
        # aiohttp is slow to import, and the first poll need not wait for it.
        from trackwatch.daemon.outputs.web.app import build_app, serve
        from trackwatch.daemon.outputs.web.backend import Backend

        log.info("The page is at %s", self.address)
        with closing(Backend(self._status, stop, simulated=self._simulated)) as backend:
            app = build_app(backend, self._settings, self.port, self._sessions)
            asyncio.run(serve(app, self._socket, self._tls, stop))


def tls_context(settings: WebSettings) -> ssl.SSLContext | None:
    certificate, key = settings.tls_certificate, settings.tls_key
    if certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    files = f"{certificate} and {key}" if key else certificate
    try:
        # Without a password to try, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        cause = "must hold a certificate and its own key, in PEM form and with no passphrase"
        raise InputError(f"[web]: {files} {cause}.") from error
    except OSError as error:
        raise InputError(f"[web]: cannot read {files}: {error.strerror}.") from error
    return context
