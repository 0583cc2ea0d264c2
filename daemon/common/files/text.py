"""Decoding text: UTF-8, UTF-16, UTF-32 or Windows-1251, with any line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from trackwatch.daemon.common.files.source import MEGABYTE, Source, open_source, too_large
from trackwatch.daemon.errors import InputError

MAX_TEXT_BYTES = 8 * MEGABYTE
CHUNK_BYTES = MEGABYTE

# UTF-32 goes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
# Almost any bytes decode as Windows-1251, so look for what other code pages turn into.
_NOT_WINDOWS_1251 = re.compile(
    r"[^\x00-\x7fА-яЁёЄєІіЇїҐґЎў\xa0«»№°–—‘’“”„…µ±§·•©]"  # DOS 866, or damaged UTF-8
    r"|[A-Za-z][а-я][a-z]|[a-z]{2}[А-я]|\b[А-я][a-z]{2}"  # accented Latin letters
    r"|§[^\s\d§]"  # Cyrillic in the Chinese GBK
    r"|\b[а-я][А-Я]{4}"  # KOI8, whose cases are the other way round
)


def read_text(path: Path | str, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole text, with line feeds for line ends and no byte-order mark."""
    with open_source(Path(path)) as source:
        if source.is_workbook:
            raise InputError(f"{path}: this is a workbook or a ZIP archive, not plain text")
        return "".join(text_chunks(source, limit_bytes))


def text_chunks(source: Source, limit_bytes: int | None = None) -> Iterator[str]:
    """The text in pieces of bounded size, which may end in the middle of a line."""
    data = source.stream.read(CHUNK_BYTES)
    encoding = _evident_encoding(data, source.path)
    decoder = codecs.getincrementaldecoder(encoding or "ascii")()
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    line, size_bytes = 1, 0
    while True:
        size_bytes += len(data)
        if limit_bytes is not None and size_bytes > limit_bytes:
            raise too_large(source.path, limit_bytes)
        if encoding is None and not data.isascii():
            # The first letter that tells may be the chunk's last byte: see what follows it.
            ahead = source.stream.read(256)
            data, size_bytes = data + ahead, size_bytes + len(ahead)
            encoding = _unmarked_encoding(data, source.path, line)
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = line_ends.decode(decoder.decode(data, final=not data), final=not data)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].count(b"\n")
            raise InputError(
                f"{source.path}, line {line}: damaged text, or not {encoding} like the rest"
            ) from None
        # Joined files have a byte-order mark at each seam. DOS ends a file with Ctrl-Z.
        yield text.replace("\ufeff", "").removesuffix("\x1a")
        if not data:
            return
        line += text.count("\n")
        data = source.stream.read(CHUNK_BYTES)


def _evident_encoding(head: bytes, path: Path) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # A power cut leaves runs of zeros in a file, and they say nothing of its encoding.
    sample = re.sub(rb"(\0\0){2,}", b"", head[:65_536].rstrip(b"\0"))[:4096]
    if b"\0" not in head[:4096]:
        return None
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) <= max(even, odd) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > len(sample) / 16 or _CONTROL.search(sample):
        raise InputError(f"{path}: this is not text: it holds binary data")
    return None


def _unmarked_encoding(data: bytes, path: Path, first_line: int) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError as error:
        if _NOT_WINDOWS_1251.search(data.decode("windows-1251", "replace")):
            line = first_line + data.count(b"\n", 0, error.start)
            raise InputError(
                f"{path}, line {line}: the encoding is neither UTF-8 nor Windows-1251; "
                "save the file as UTF-8"
            ) from None
        return "windows-1251"
    return "utf-8"
