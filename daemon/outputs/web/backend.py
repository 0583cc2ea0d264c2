"""Gives the request handlers the daemon's status and its store."""

import asyncio
import math
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from trackwatch.daemon.common.values.spelling import quoted, suggestion
from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.outputs.web.replies import RefusalError
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.opening import post_record
from trackwatch.models.setup import CircuitSetup

T = TypeVar("T")

# An answer lasts under a second, so that a page which asks each second never gets it twice.
_FRESH_S = 0.95
# More threads would only take the interpreter from polling.
_DATABASE_THREADS = 2


class Backend:
    def __init__(self, status: Status, stop: threading.Event, *, simulated: bool) -> None:
        self.status, self.stop, self.simulated = status, stop, simulated
        # A reloaded site file gets a new server, and open pages must notice.
        self.revision = secrets.token_hex(4)
        self.most_branches = max(len(setup.circuit.branches) for setup in self.site.circuits)
        self._threads = ThreadPoolExecutor(_DATABASE_THREADS, "web database")

    @property
    def site(self) -> Site:
        return self.status.site

    def setup(self, name: str) -> CircuitSetup:
        setups = {setup.name: setup for setup in self.site.circuits}
        if name not in setups:
            cause = f"There is no circuit {quoted(name)}.{suggestion(name, setups)}"
            raise RefusalError(404, "no_circuit", cause)
        return setups[name]

    async def with_database(self, work: Callable[[Database], T]) -> T:
        """Run `work` in a thread, on a connection that is closed when it ends."""

        def run() -> T:
            with post_record(self.site, create=True) as db:
                return work(db)

        return await asyncio.get_running_loop().run_in_executor(self._threads, run)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


class OnceASecond(Generic[T]):
    """Caches an answer for about a second, so that more open pages cost little more."""

    def __init__(self, make: Callable[[], T], clock: Callable[[], float] = time.monotonic) -> None:
        self._make, self._clock, self._made_s = make, clock, -math.inf
        self._answer: T

    def __call__(self) -> T:
        if (now_s := self._clock()) - self._made_s >= _FRESH_S:
            self._answer, self._made_s = self._make(), now_s
        return self._answer
