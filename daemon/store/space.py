"""The room that the database takes, and handing it back to the disk."""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from trackwatch.daemon.store.database import Database

# Deleting is itself a write. This file is given up on a full disk, so that it can be done.
# The reserve is twice the usual size of the log, which must first be moved into the database.
RESERVE_NAME = "trackwatch.reserve"
RESERVE_BYTES = 8 * 2**20
_PAGES_AT_ONCE = 256
_LONGEST_LOG_PAGES = 2_000


@dataclass(frozen=True)
class Space:
    """`file_bytes` is the database with its log, of which `live_bytes` holds records."""

    file_bytes: int
    live_bytes: int
    free_bytes: int

    @property
    def attainable_free_bytes(self) -> int:
        """What will be free once all that was deleted is back on the disk."""
        return self.free_bytes + self.file_bytes - self.live_bytes


def measure(db: Database, path: Path) -> Space:
    return Space(file_bytes(path), live_bytes(db), free_bytes(path.parent))


def file_bytes(path: Path) -> int:
    total = 0
    for part in (path, Path(f"{path}-wal")):
        with suppress(OSError):
            total += part.stat().st_size
    return total


def live_bytes(db: Database) -> int:
    return (_pragma(db, "page_count") - _pragma(db, "freelist_count")) * _pragma(db, "page_size")


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def release_pages(db: Database) -> bool:
    """Cut some unused pages off the file, without rewriting it. False if there were none."""
    unused = _pragma(db, "freelist_count")
    if unused:
        # `execute` would stop after the first page.
        db.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE})")
    return _pragma(db, "freelist_count") < unused


def fold_log(db: Database) -> bool:
    """Move the log into the file. False if a long read, such as a backup, makes it pile up."""
    _, logged, folded = db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
    return bool(logged - folded < _LONGEST_LOG_PAGES)


def cut_log(db: Database) -> None:
    """Empty the log file if nobody is using it. To wait for a reader would hold every writer up."""
    wait_ms = _pragma(db, "busy_timeout")
    db.execute("PRAGMA busy_timeout = 0")
    try:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    finally:
        db.execute(f"PRAGMA busy_timeout = {wait_ms}")


def spend_reserve_if_full(folder: Path) -> None:
    with suppress(OSError):
        if free_bytes(folder) < RESERVE_BYTES // 2:
            (folder / RESERVE_NAME).unlink()


def keep_reserve(folder: Path) -> None:
    path = folder / RESERVE_NAME
    with suppress(OSError):
        is_whole = path.exists() and path.stat().st_size == RESERVE_BYTES
        if not is_whole and free_bytes(folder) > 2 * RESERVE_BYTES:
            with path.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, RESERVE_BYTES)


def _pragma(db: Database, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])
