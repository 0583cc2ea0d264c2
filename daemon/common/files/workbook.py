"""XLSX worksheets as rows of text, spelled as a clean CSV file would spell them."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from itertools import chain, islice
from typing import Any

from trackwatch.daemon.common.files.grid import Grid, Run
from trackwatch.daemon.common.files.headings import Header, Names, NumberedRow, find_header
from trackwatch.daemon.common.files.source import MEGABYTE, Source, too_large
from trackwatch.daemon.common.values.numbers import unambiguous
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError

MAX_UNPACKED_BYTES = 512 * MEGABYTE
# Unlike worksheets, the other XML parts (shared text, styles) are held in memory whole.
MAX_HELD_PART_BYTES = 64 * MEGABYTE
MAX_ROWS = 1_048_576

_RUN_CELLS = 150_000
# In streaming, openpyxl gives both of these as empty cells.
_UNCALCULATED = re.compile(
    rb'<c r="(?P<cell>[A-Z]+(?P<row>\d+))"(?![^>]*t="str")[^>]*>'
    rb"<f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)
_MERGED_DOWN = re.compile(rb'<mergeCell ref="(?P<cell>[A-Z]+(?P<row>\d+)):[A-Z]+(?!(?P=row)")\d')
_FALSE_GAPS = {
    _UNCALCULATED: "its formula was never calculated; open and save the file in a spreadsheet",
    _MERGED_DOWN: "it is merged with the cells below; unmerge them and fill in each",
}


def workbook_grid(source: Source, names: Names, limit_bytes: int | None) -> Grid:
    # Imported here: the daemon seldom needs it.
    import openpyxl

    # Its warnings are about styles and extensions that would be lost in saving.
    warnings.filterwarnings("ignore", module=r"openpyxl\.")
    with _reading(source):
        _check_archive(source, limit_bytes or MAX_UNPACKED_BYTES)
        book = openpyxl.load_workbook(source.stream, read_only=True, data_only=True)
    sheet, header = _choose_sheet(source, book.worksheets, names)
    with _reading(source):
        _refuse_false_gaps(source, sheet, header)
    rows = islice(_rows(source, sheet), header.line, None)
    return Grid(source.path, header, _runs(rows, header), None, source.share_read)


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # On a damaged workbook openpyxl raises whatever its parsers happen to meet.
    except Exception as error:
        raise InputError(f"{source.path}: the workbook is damaged: {quoted(str(error))}") from None


def _check_archive(source: Source, limit_bytes: int) -> None:
    with zipfile.ZipFile(source.stream) as archive:
        parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(
            f"{source.path}: this is a ZIP archive, or a spreadsheet that is not XLSX; "
            "unpack it, or save it as XLSX or CSV"
        )
    if sum(part.file_size for part in parts) > limit_bytes:
        raise too_large(source.path, limit_bytes)
    if any(p.file_size > MAX_HELD_PART_BYTES and "worksheets/" not in p.filename for p in parts):
        raise too_large(source.path, MAX_HELD_PART_BYTES)


def _choose_sheet(source: Source, sheets: list[Any], names: Names) -> tuple[Any, Header]:
    found = [
        (sheet, header)
        for sheet in sheets
        if sheet.sheet_state == "visible" and (header := find_header(_rows(source, sheet), names))
    ]
    if not found:
        raise InputError(f"{source.path}: no header row: the workbook is empty")
    certain = [quoted(sheet.title) for sheet, header in found if header.is_certain]
    if len(certain) > 1:
        raise InputError(
            f"{source.path}: sheets {certain[0]} and {certain[1]} both hold such a table; "
            "hide or delete all but one"
        )
    return max(found, key=lambda item: item[1].rank)


def _refuse_false_gaps(source: Source, sheet: Any, header: Header) -> None:
    """Refuse cells that show a value in a spreadsheet, but would be read as empty."""
    with sheet._get_source() as part:
        tail = b""
        while chunk := part.read(MEGABYTE):
            xml = tail + chunk
            tail = xml[-10_000:]
            for pattern, cause in _FALSE_GAPS.items():
                for match in pattern.finditer(xml):
                    if int(match["row"]) > header.line:
                        raise InputError(f"{source.path}, cell {match['cell'].decode()}: {cause}")


def _runs(rows: Iterator[NumberedRow], header: Header) -> Iterator[Run]:
    size = max(_RUN_CELLS // len(header.headings), 1)
    for first in rows:
        yield Run(first[0], chain([first], islice(rows, size - 1)))


def _rows(source: Source, sheet: Any) -> Iterator[NumberedRow]:
    # Some programs state a wrong size, which openpyxl would take on trust.
    sheet.reset_dimensions()
    with _reading(source):
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            if number > MAX_ROWS:
                raise InputError(f"{source.path}: over the limit of {MAX_ROWS} rows")
            yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        return unambiguous(value)
    return str(value)
