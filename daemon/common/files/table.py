"""Tables in CSV, gzipped CSV or XLSX: streamed as a grid, or read whole."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from trackwatch.daemon.common.files.delimited import delimited_grid
from trackwatch.daemon.common.files.grid import Grid
from trackwatch.daemon.common.files.headings import Names, NumberedRow, is_blank
from trackwatch.daemon.common.files.source import MEGABYTE, open_source
from trackwatch.daemon.common.files.workbook import workbook_grid
from trackwatch.daemon.common.values.numbers import FLAG_WORDS, MISSING_WORDS, Notation
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.common.values.units import is_unit

MAX_TABLE_BYTES = 16 * MEGABYTE
MAX_TABLE_ROWS = 20_000

_DATE_CELL = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+")


@dataclass(frozen=True)
class Row:
    """`cells` holds trimmed text by known column name; empty and N/A cells are left out.

    `units` holds what the headings, or a row below them, give as the columns' units.
    `number` and `flag` raise ValueError with a cause fit for the user.
    """

    line: int
    cells: dict[str, str]
    _notation: Notation = field(repr=False, compare=False)
    units: dict[str, str] = field(repr=False, compare=False)

    def number(self, column: str, unit: str = "") -> float:
        """The number in `unit`, from whatever unit the cell or its column gives."""
        return self._notation.number(self.cells[column], unit, self.units.get(column, ""))

    def flag(self, column: str) -> bool:
        flag = (FLAG_WORDS | {"1": True, "0": False}).get(self.cells[column].casefold())
        if flag is None:
            raise ValueError(f"{quoted(self.cells[column])} is neither true nor false")
        return flag


@contextmanager
def open_grid(path: Path, names: Names, limit_bytes: int | None = None) -> Iterator[Grid]:
    """The rows below the header, which is the first row to hold `names`."""
    with open_source(path) as source:
        read = workbook_grid if source.is_workbook else delimited_grid
        yield read(source, names, limit_bytes)


def read_table(
    path: Path | str, known_columns: Collection[str], numeric: Collection[str] = ()
) -> list[Row]:
    """A small table, whole. An unknown column is refused, since it may be a mistyped one.

    A first row that has units and no numbers in the `numeric` columns is a row of units.
    """
    names = Names(known_columns)
    with open_grid(Path(path), names, MAX_TABLE_BYTES) as grid:
        columns = {column: name for name, column in grid.columns(names).items()}
        for column, heading in enumerate(grid.header.headings):
            if heading.strip() and column not in columns:
                raise grid.error(grid.header.line, column, f"unknown; {names.hint(heading)}")
        notation = Notation(grid.delimiter)
        units = {name: r for at, name in columns.items() if (r := grid.header.remarks[at])}
        rows: list[Row] = []
        for line, cells in chain.from_iterable(run.rows for run in grid.runs):
            if is_blank(cells) or cells == grid.header.headings:
                continue
            if len(rows) == MAX_TABLE_ROWS:
                raise grid.error(line, None, f"over the limit of {MAX_TABLE_ROWS} rows")
            if not rows and _holds_units(
                [c for at, c in enumerate(cells) if columns.get(at) in numeric]
            ):
                _add_units(grid, columns, (line, cells), units)
                continue
            notation.learn(cells)
            rows.append(Row(line, _named_cells(grid, columns, (line, cells)), notation, units))
        return rows


def _holds_units(cells: list[str]) -> bool:
    return any(map(is_unit, cells)) and not any(re.match(r"\s*[+-]?\d", cell) for cell in cells)


def _add_units(
    grid: Grid, columns: dict[int, str], row: NumberedRow, units: dict[str, str]
) -> None:
    line, cells = row
    for column, unit in enumerate(map(str.strip, cells)):
        if unit and column in columns and units.setdefault(columns[column], unit) != unit:
            both = f"{quoted(units[columns[column]])} and as {quoted(unit)}"
            raise grid.error(line, column, f"the unit is given as {both}")


def _named_cells(grid: Grid, columns: dict[int, str], row: NumberedRow) -> dict[str, str]:
    line, cells = row
    width = len(grid.header.headings)
    # With a cell too few or too many, nobody can tell which values have moved.
    if grid.delimiter and (len(cells) <= max(columns) or not is_blank(cells[width:])):
        raise grid.misfit(line, cells, width)
    named = {}
    for column, text in enumerate(map(str.strip, cells)):
        if text.casefold() in MISSING_WORDS:
            continue
        if column not in columns:
            raise grid.error(line, column, f"{quoted(text)} stands under no heading")
        if grid.delimiter is None and _DATE_CELL.fullmatch(text):
            cause = "the spreadsheet made a date of this cell; format it as text and type it again"
            raise grid.error(line, column, cause)
        named[columns[column]] = text
    return named
