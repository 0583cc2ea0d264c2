"""The browsers that are signed in."""

import math
import secrets
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

SESSION_IDLE_S = 12 * 3600.0
_MOST_SESSIONS = 1000


class _Session(NamedTuple):
    name: str
    password_hash: str
    used_s: float


class Sessions:
    """The sessions outlive a web server, so that a reload of the site file signs nobody out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._by_token: dict[str, _Session] = {}

    def open(self, name: str, password_hash: str) -> str:
        """Begin a session, and give its token."""
        sessions = self._by_token
        if len(sessions) >= _MOST_SESSIONS:
            del sessions[min(sessions, key=lambda token: sessions[token].used_s)]
        token = secrets.token_urlsafe(32)
        sessions[token] = _Session(name, password_hash, self._clock())
        return token

    def close(self, token: str) -> None:
        self._by_token.pop(token, None)

    def user(self, token: str, users: Mapping[str, str]) -> str | None:
        """The session's user. It ends if `users` has lost them, or has another password."""
        name, password_hash, used_s = self._by_token.pop(token, ("", "", -math.inf))
        if self._clock() - used_s > SESSION_IDLE_S or users.get(name) != password_hash:
            return None
        self._by_token[token] = _Session(name, password_hash, self._clock())
        return name
