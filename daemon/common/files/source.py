"""Opening a user's file by its content, whatever its name says."""

import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from trackwatch.daemon.errors import InputError

MEGABYTE = 1 << 20

_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old XLS workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
}


@dataclass(frozen=True)
class Source:
    """An open file. `stream` gives its bytes, unpacked if it is gzipped."""

    path: Path
    stream: io.BufferedIOBase
    is_workbook: bool
    _file: io.BufferedReader

    def share_read(self) -> float:
        """From 0 to 1. A pipe has no size, and stays at 0."""
        size = os.fstat(self._file.fileno()).st_size
        return min(self._file.tell() / size, 1.0) if size and self._file.seekable() else 0.0


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    """Failures to read or unpack, here or in the caller's block, become InputError."""
    try:
        with path.open("rb") as file:
            magic = file.peek(4)[:4]
            if magic in _FOREIGN:
                raise InputError(
                    f"{path}: this is {_FOREIGN[magic]}; only text, CSV and XLSX can be read"
                )
            stream = gzip.GzipFile(fileobj=file) if magic.startswith(_GZIP) else file
            yield Source(path, stream, magic == _ZIP, file)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip archive is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def too_large(path: Path, limit_bytes: int) -> InputError:
    return InputError(f"{path}: holds more than the limit of {limit_bytes / MEGABYTE:g} MB")
