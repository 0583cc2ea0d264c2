"""Finds which user sent a request, and limits how fast passwords can be guessed."""

import asyncio
import base64
import hmac
import logging
import math
import secrets
import time
from collections.abc import Callable, Mapping

from aiohttp import web

from trackwatch.daemon.common.values.kinds import plain_name, read_name
from trackwatch.daemon.outputs.web.parameters import Parameters
from trackwatch.daemon.outputs.web.replies import RefusalError
from trackwatch.daemon.outputs.web.sessions import Sessions
from trackwatch.daemon.site.passwords import matches

log = logging.getLogger(__name__)

MOST_GUESSES, GUESS_WINDOW_S = 5, 60.0


class Access:
    """Checks passwords. A post with no users is open, and asks for a name with each change."""

    def __init__(
        self,
        users: Mapping[str, str],
        port: int,
        sessions: Sessions,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.users, self.sessions, self._clock = users, sessions, clock
        # A browser sends a cookie to every port, and one computer may serve several posts.
        self.cookie = f"trackwatch-{port}"
        self._failures_s: dict[str, list[float]] = {}
        self._proof_key, self._proofs = secrets.token_bytes(32), dict[str, bytes]()
        self._hashing = asyncio.Lock()

    async def user(self, request: web.Request) -> str | None:
        """The user whom a script's Basic credentials or a browser's session names."""
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        if self.users and scheme.lower() == "basic":
            try:
                name, _, password = base64.b64decode(credentials).decode().partition(":")
            except ValueError:
                name = password = ""
            return await self.verify(name, password, request.remote or "")
        return self.sessions.user(request.cookies.get(self.cookie, ""), self.users)

    async def verify(self, name: str, password: str, address: str) -> str:
        """Give the user's name, or refuse. One hash runs at a time, so polling keeps its core."""
        name = plain_name(name)
        proof = hmac.digest(self._proof_key, password.encode(errors="replace"), "sha256")
        self._refuse_if_guessing(address)
        # A script that sends its password with every request pays for the slow hash only once.
        if hmac.compare_digest(proof, self._proofs.get(name, b"")):
            return name
        async with self._hashing:
            self._refuse_if_guessing(address)
            if await asyncio.to_thread(matches, password, self.users.get(name)):
                self._proofs[name] = proof
                return name
            self._failures_s.setdefault(address, []).append(self._clock())
        log.warning("A wrong name or password was given from %s", address)
        raise RefusalError(401, "wrong_password", "The name or the password is wrong.")

    def _refuse_if_guessing(self, address: str) -> None:
        since_s = self._clock() - GUESS_WINDOW_S
        self._failures_s = {
            each: recent_s
            for each, times_s in self._failures_s.items()
            if (recent_s := [time_s for time_s in times_s if time_s > since_s])
        }
        if len(failures_s := self._failures_s.get(address, [])) >= MOST_GUESSES:
            wait_s = math.ceil(failures_s[0] - since_s)
            cause = f"Too many wrong passwords. Try again in {wait_s} s."
            raise RefusalError(429, "too_many_guesses", cause, wait_s=wait_s)


ACCESS = web.AppKey("access", Access)


async def author(request: web.Request, parameters: Parameters) -> str:
    """The name under which a change is recorded. A signed-in user cannot give another."""
    return await request.app[ACCESS].user(request) or parameters.required("by", read_name)
