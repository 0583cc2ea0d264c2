"""Dataclasses as table rows, in a way that lets them gain fields with no migration."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from trackwatch.daemon.store.database import Database

T = TypeVar("T")


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def to_json(value: object) -> str:
    return json.dumps(value, default=_plain, ensure_ascii=False, separators=(",", ":"))


def build(kind: type[T], values: Mapping[str, Any]) -> T:
    """A field that `values` lacks takes its default; a value that has no field is ignored."""
    record: T = _adapter(kind).validate_python(values)  # type: ignore[arg-type]
    return record


def insert(db: Database, table: str, values: Mapping[str, Any]) -> int:
    """Values that have no column go into `extra`. Gives the new rowid, if the table has them."""
    row = _row(db, table, values)
    statement = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    return db.execute(statement, list(row.values())).lastrowid or 0


def update(db: Database, table: str, row_id: int, values: Mapping[str, Any]) -> None:
    """If any of the values has no column, `extra` is replaced whole."""
    row = _row(db, table, values)
    assignments = ", ".join(f"{name} = ?" for name in row)
    db.execute(f"UPDATE {table} SET {assignments} WHERE id = ?", [*row.values(), row_id])


def select(db: Database, query: str, parameters: Sequence[object] = ()) -> Iterator[dict[str, Any]]:
    """Rows by column name, with `extra` unpacked.

    It prevails, so that old rows stay whole after a migration gives a field its own column.
    """
    cursor = db.cursor()
    cursor.row_factory = sqlite3.Row
    for row in cursor.execute(query, parameters).fetchall():
        values = dict(row)
        extra = values.pop("extra", None)
        yield values | json.loads(extra) if extra else values


def find_or_insert(db: Database, table: str, values: Mapping[str, Any]) -> int:
    """The id of the one row with these values, which is added if there is none."""
    digest = hashlib.sha256(to_json(values).encode()).digest()
    found = db.execute(f"SELECT id FROM {table} WHERE digest = ?", [digest]).fetchone()
    return int(found[0]) if found else insert(db, table, {"digest": digest, **values})


def _row(db: Database, table: str, values: Mapping[str, Any]) -> dict[str, object]:
    columns = {column[0] for column in db.execute(f"SELECT * FROM {table} LIMIT 0").description}
    row = {name: _native(value) for name, value in values.items() if name in columns}
    if extra := {name: value for name, value in values.items() if name not in columns}:
        row["extra"] = to_json(extra)
    return row


@cache
def _adapter(kind: type[Any]) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _native(value: object) -> object:
    """sqlite3 would store most NumPy scalars as their raw bytes."""
    return value.item() if isinstance(value, np.generic) else value


def _plain(value: object) -> object:
    if is_dataclass(value):
        return fields_of(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, complex):
        return str(complex(value))
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be stored")
