"""Reading a store without changing it: from an archive disk, or as another user than the daemon."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import (
    FILE_NAME,
    Database,
    StoreError,
    migrate,
    migrations,
    snapshot,
    wait_for_locks,
)
from trackwatch.daemon.store.store import Store

# The ways to open the file. The last two take no locks, so they do not notice a writer.
_OWNER, _BESIDE_A_WRITER = "mode=rw", "mode=ro"
_WITH_A_LEFT_LOG, _FILE_ALONE = "mode=ro&vfs=unix-none", "mode=ro&immutable=1"


@contextmanager
def read_only_record(site: Site) -> Iterator[Database]:
    """One state of the post's store, in the present schema. No store reads as an empty one."""
    path, post = site.post.data_dir / FILE_NAME, site.post.name
    if _changed_ns(path) is None:
        with Store.in_memory(post) as empty:
            yield empty.db
        return
    with unchanged_file(path) as db, _in_present_schema(db, path) as present, snapshot(present):
        yield present


@contextmanager
def unchanged_file(path: Path) -> Iterator[Database]:
    """A store in whatever schema it has, also on a disk that is full or read-only."""
    changed_ns, mode = _changed_ns(path), _mode_for(path)
    if mode == _OWNER and _lacks_room_to_open(path):
        mode = _WITH_A_LEFT_LOG if Path(f"{path}-wal").exists() else _FILE_ALONE
    with Store(_connect(path, mode), path, "", outbox=False) as store, store.reading() as db:
        wait_for_locks(db)
        if mode == _WITH_A_LEFT_LOG:
            # SQLite then keeps the log's index in memory, and needs no -shm file.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        yield db
    if mode in (_WITH_A_LEFT_LOG, _FILE_ALONE) and _changed_ns(path) != changed_ns:
        raise StoreError(f"{path} changed while it was being read. Repeat the command.")


def _connect(path: Path, mode: str) -> Database:
    return sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, isolation_level=None)


def _lacks_room_to_open(path: Path) -> bool:
    """The first to open a store must make its -shm file. A running daemon has already made it."""
    try:
        with closing(_connect(path, _OWNER)) as db:
            db.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        no_room = sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN
        return getattr(error, "sqlite_errorcode", 0) & 0xFF in no_room
    return False


def _changed_ns(path: Path) -> int | None:
    """When the store's file was last written, or None if there is no store.

    It must not be opened here: closing it would drop the locks that this process holds on it.
    """
    try:
        state = path.stat()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StoreError(f"{path}: {error.strerror}") from error
    if not (path.is_file() and os.access(path, os.R_OK)):
        raise StoreError(f"{path}: this user may not read it, or it is not a file.")
    return state.st_mtime_ns if state.st_size else None


def _mode_for(path: Path) -> str:
    """Only one who may write the store lets SQLite make its -wal and -shm files.

    Those of any other user would stay behind, and the daemon could not write to them.
    """
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        return _OWNER
    if not Path(f"{path}-wal").exists():
        return _FILE_ALONE
    return _BESIDE_A_WRITER if Path(f"{path}-shm").exists() else _WITH_A_LEFT_LOG


@contextmanager
def _in_present_schema(db: Database, path: Path) -> Iterator[Database]:
    """An older store is migrated in a copy, because an older Trackwatch may still be using it."""
    scripts = migrations()
    if db.execute("PRAGMA user_version").fetchone()[0] == len(scripts):
        yield db
        return
    # With no name, SQLite uses a temporary file that is gone even after kill -9.
    with closing(sqlite3.connect("", isolation_level=None)) as copy:
        db.backup(copy)
        migrate(copy, path, scripts)
        yield copy
