"""The lock that allows only one daemon on a data folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trackwatch.daemon.errors import RunError

# Opening the database takes some room, which a clean stop hands back. This file keeps it meanwhile,
# so that a disk that has filled up does not prevent the start that would report it.
_ROOM_TO_START_BYTES = 256 * 2**10


class AlreadyRunningError(RunError):
    """Another process holds the lock."""


@contextmanager
def data_lock(data_dir: Path) -> Iterator[None]:
    """The kernel holds the lock, so it ends with its process however that dies."""
    data_dir.mkdir(parents=True, exist_ok=True)
    with (data_dir / "daemon.lock").open("a+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.seek(0)
            holder = file.read(20).decode(errors="replace").strip() or "unknown"
            raise AlreadyRunningError(
                f"Trackwatch is already running on {data_dir} (process {holder}). Stop it first."
            ) from None
        # The number only helps a person, so a full disk must not stop the start.
        with suppress(OSError):
            file.truncate(0)
            file.write(b"%d\n" % os.getpid())
        try:
            yield
        finally:
            with suppress(OSError):
                file.write(b" " * _ROOM_TO_START_BYTES)
