"""CSV with commas, semicolons, tabs or bars, read a piece at a time."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from trackwatch.daemon.common.files.grid import Grid, Run
from trackwatch.daemon.common.files.headings import (
    MAX_HEADER_LINE,
    Header,
    Names,
    NumberedRow,
    find_header,
)
from trackwatch.daemon.common.files.source import Source
from trackwatch.daemon.common.files.text import text_chunks
from trackwatch.daemon.errors import InputError

MAX_LINE_CHARACTERS = 1_000_000

_PLENTY_KNOWN = 20
_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(rf'"?sep=([{_DELIMITERS}])"?[{_DELIMITERS} ]*$', re.IGNORECASE)
_OPEN_QUOTE = "a quote is opened and never closed, or a cell is far too long"


class _Piece(NamedTuple):
    first_line: int
    text: str


def delimited_grid(source: Source, names: Names, limit_bytes: int | None) -> Grid:
    pieces = _pieces(source, limit_bytes)
    # Two pieces hold a title and a header of the greatest length allowed.
    head = list(islice(pieces, 2))
    lines = list(islice(io.StringIO("".join(piece.text for piece in head)), MAX_HEADER_LINE))
    delimiter, header = _choose_delimiter(source.path, lines, names)
    body = _below(header.line, chain(head, pieces))
    runs = (
        Run(piece.first_line, _rows(source.path, piece, body, delimiter, header), piece.text)
        for piece in body
    )
    return Grid(source.path, header, runs, delimiter, source.share_read)


def _choose_delimiter(path: Path, lines: list[str], names: Names) -> tuple[str, Header]:
    delimiters = _DELIMITERS
    if lines and (declared := _DECLARATION.match(lines[0])):
        delimiters, lines = declared[1], ["\n", *lines[1:]]
    headers: dict[str, Header] = {}
    for delimiter in delimiters:
        # The wrong delimiter may make one overlong cell of a whole line.
        with suppress(csv.Error):
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            if header := find_header(((reader.line_num, cells) for cells in reader), names):
                headers[delimiter] = header
                # A wrong delimiter gives no header, and trying each on a wide file takes long.
                if header.known_count > _PLENTY_KNOWN:
                    break
    if not headers:
        raise InputError(f"{path}: no header line: the file is empty, or is not a table")
    return max(headers.items(), key=lambda item: item[1].rank)


def _pieces(source: Source, limit_bytes: int | None) -> Iterator[_Piece]:
    """The text in whole lines, and then any last line that has no line end."""
    line, rest = 1, ""
    for chunk in text_chunks(source, limit_bytes):
        if "\0" in chunk:
            # One zero byte marks the damage as well as the millions that a power cut may leave.
            chunk = re.sub("\0+", "\0", chunk)
        if len(rest) + len(chunk.partition("\n")[0]) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{source.path}, line {line}: "
                f"longer than the limit of {MAX_LINE_CHARACTERS} characters"
            )
        whole, end, rest = (rest + chunk).rpartition("\n")
        if end:
            yield _Piece(line, whole + end)
            line += chunk.count("\n")
    # A power cut leaves zeros where the last lines should be.
    if rest := rest.rstrip("\0"):
        yield _Piece(line, rest)


def _below(line: int, pieces: Iterator[_Piece]) -> Iterator[_Piece]:
    for piece in pieces:
        skipped = max(line + 1 - piece.first_line, 0)
        if text := "".join(piece.text.split("\n", skipped)[skipped:]):
            yield _Piece(piece.first_line + skipped, text)


def _rows(
    path: Path, piece: _Piece, later: Iterator[_Piece], delimiter: str, header: Header
) -> Iterator[NumberedRow]:
    """The rows of `piece`, and of the next too if a quoted cell runs on into it."""
    waiting = deque(io.StringIO(piece.text))

    def lines() -> Iterator[str]:
        while True:
            while waiting:
                yield waiting.popleft()
            if (following := next(later, None)) is None:
                return
            waiting.extend(io.StringIO(following.text))

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    while waiting:
        lines_before = reader.line_num
        line = piece.first_line + lines_before
        try:
            cells = next(reader)
        except csv.Error:
            raise InputError(f"{path}, line {line}: {_OPEN_QUOTE}") from None
        # A note may run over several lines, but a stray quote swallows whole rows.
        if reader.line_num > lines_before + 1 and any(
            "\n" in cell and cell.count(delimiter) >= len(header.headings) - 1 for cell in cells
        ):
            raise InputError(f"{path}, line {line}: {_OPEN_QUOTE}")
        yield line, cells
