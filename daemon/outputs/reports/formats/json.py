"""The report for programs."""

import json
from dataclasses import is_dataclass
from typing import BinaryIO

from trackwatch.daemon.outputs.reports.document import Document
from trackwatch.daemon.store.rows import fields_of


def write(document: Document, file: BinaryIO) -> None:
    text = json.dumps(document.data, ensure_ascii=False, allow_nan=False, indent=1, default=_plain)
    file.write(f"{text}\n".encode())


def _plain(value: object) -> object:
    """The settings hold dataclasses, and complex numbers for a measured transformer."""
    return fields_of(value) if is_dataclass(value) else str(value)
