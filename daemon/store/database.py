"""The SQLite connection: its settings, its transactions and its schema."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import TypeAlias

from trackwatch.daemon.errors import RunError

Database: TypeAlias = sqlite3.Connection

FILE_NAME = "trackwatch.db"
_LOCK_WAIT_S = 30
_PRAGMAS = (
    # In WAL mode, anything less than FULL may lose the last commits with the power.
    "synchronous = FULL",
    "foreign_keys = ON",
    f"journal_size_limit = {16 * 2**20}",
)


class StoreError(RunError):
    """The database cannot be used. Nothing of a failed commit is kept, so it can be repeated."""


class LockedError(StoreError):
    """Another connection is writing, and has not finished in time."""


class DamageError(StoreError):
    """The database file is damaged, so trying again will not help."""


def connect(path: Path | str) -> Database:
    """A connection to a database with the current schema."""
    db = sqlite3.connect(path, timeout=_LOCK_WAIT_S, isolation_level=None, check_same_thread=False)
    try:
        for pragma in _PRAGMAS:
            db.execute(f"PRAGMA {pragma}")
        migrate(db, path, migrations())
    except BaseException:
        db.close()
        raise
    return db


def wait_for_locks(db: Database, wait_s: float = _LOCK_WAIT_S) -> None:
    """Set how long a write waits for another's to end."""
    db.execute(f"PRAGMA busy_timeout = {round(1000 * wait_s)}")


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """Commit all writes or none. The lock is taken first, so other writers wait and do not fail."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.commit()
    except BaseException:
        db.rollback()
        raise


@contextmanager
def snapshot(db: Database) -> Iterator[None]:
    """Several queries see one state of the database, whatever is committed meanwhile."""
    if db.in_transaction:
        yield
        return
    db.execute("BEGIN")
    try:
        yield
    finally:
        db.rollback()


def migrations() -> list[str]:
    """The scripts in order. A database's version is the number of them that it has had."""
    folder = files("trackwatch.daemon.store") / "migrations"
    names = sorted(file.name for file in folder.iterdir() if file.name.endswith(".sql"))
    return [(folder / name).read_text(encoding="utf-8") for name in names]


def migrate(db: Database, path: Path | str, scripts: Sequence[str]) -> None:
    version = _version(db, path, len(scripts))
    if version == 0:
        # Lets retention hand pages back to the disk without rewriting the file.
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
    _use_write_ahead_log(db)
    if version == len(scripts):
        return
    with transaction(db):
        # Asked again under the lock: another process may have come first.
        for script in scripts[_version(db, path, len(scripts)) :]:
            for statement in _statements(script):
                db.execute(statement)
        db.execute(f"PRAGMA user_version = {len(scripts)}")


def _use_write_ahead_log(db: Database) -> None:
    """SQLite does not wait for this one lock, which two processes making a new file both want."""
    deadline = time.monotonic() + _LOCK_WAIT_S
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _version(db: Database, path: Path | str, newest: int) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > newest:
        raise StoreError(
            f"{path} was written by a newer Trackwatch (schema {version}; this one knows up to "
            f"{newest}). Upgrade Trackwatch, or choose another data_dir."
        )
    return version


def _statements(script: str) -> Iterator[str]:
    """The statements one by one, because `executescript` would commit the transaction first."""
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
    yield statement
