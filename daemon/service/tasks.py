"""The daemon's threads, and whether they still live."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeAlias

from trackwatch.daemon.errors import RunError

log = logging.getLogger(__name__)

Work: TypeAlias = Callable[[threading.Event], None]

_LONGEST_STOP_S = 15.0
# For a task that may hang on a server or a lock, and whose unfinished work the next start takes up.
BRIEF_STOP_S = 3.0


class Tasks:
    """Threads that stop together. Each runs until the event that it is given is set."""

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._threads: dict[threading.Thread, float] = {}

    def start(self, name: str, work: Work, stop_within_s: float = _LONGEST_STOP_S) -> None:
        """A task that takes longer to stop is left behind."""
        thread = threading.Thread(target=self._run, args=(name, work), name=name, daemon=True)
        self._threads[thread] = stop_within_s
        thread.start()

    def check(self) -> None:
        """End the daemon if a task has died: half a monitor must not look like a whole one."""
        for thread in self._threads:
            if not thread.is_alive():
                raise RunError(f"The task '{thread.name}' has ended, so the daemon stops.")

    def ask_to_stop(self) -> None:
        """Tell the tasks to end, without waiting for them."""
        self._stop.set()

    def stop(self) -> None:
        self.ask_to_stop()
        told_s = time.monotonic()
        for thread, stop_within_s in self._threads.items():
            thread.join(max(told_s + stop_within_s - time.monotonic(), 0))

    def _run(self, name: str, work: Work) -> None:
        try:
            work(self._stop)
        except Exception:
            log.exception("The task '%s' failed", name)
