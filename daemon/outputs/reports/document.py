"""A report in words and figures, laid out for no format in particular. Text is always plain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import TypeAlias

from trackwatch.daemon.common.language.catalog import number, text
from trackwatch.daemon.outputs.reports.drawing import Drawing
from trackwatch.models.passes.result import Verdict

UNKNOWN = "—"


@dataclass(frozen=True)
class Figure:
    """A number that is already rounded to `digits`, so that a spreadsheet agrees with the paper."""

    value: float
    digits: int
    uncertainty: float | None = None


@dataclass(frozen=True)
class Mark:
    """A verdict in words, which a format may also colour."""

    verdict: Verdict
    words: str


# Times are the post's local times.
Cell: TypeAlias = str | int | Figure | Mark | date | datetime | None


@dataclass(frozen=True)
class Column:
    """The head of a column. A `blank` column is left wide and empty, to be filled in by hand.

    In a spreadsheet, an `uncertain` column is followed by a column for its uncertainties.
    """

    title: str
    numeric: bool = False
    uncertain: bool = False
    blank: bool = False


@dataclass(frozen=True)
class Table:
    """A table. A workbook shows the fuller `in_spreadsheet` in its place, if there is one."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    in_spreadsheet: "Table | None" = None


@dataclass(frozen=True)
class Paragraph:
    """Running text. A `note` is small print; a `warning` or a `reservation` stands out."""

    words: str
    style: str = "text"


@dataclass(frozen=True)
class Tally:
    counts: Sequence[tuple[Mark, int]]


@dataclass(frozen=True)
class Plots:
    """Plots that are drawn one at a time, because together they would take too much memory."""

    drawings: Sequence[Callable[[], Drawing]]


@dataclass(frozen=True)
class Signatures:
    roles: Sequence[str]
    captions: Sequence[str]


Block: TypeAlias = Paragraph | Table | Tally | Plots | Signatures


@dataclass(frozen=True)
class Section:
    """A titled part of the report. In a workbook it goes on the sheet named `sheet`."""

    title: str
    blocks: Sequence[Block]
    sheet: str
    new_page: bool = False


@dataclass(frozen=True)
class Document:
    """A whole report. `results` is the CSV file's table, and `data` is the JSON file's object."""

    language: str
    title: str
    post: str
    period: str
    footer: str
    sections: Sequence[Section]
    results: Table
    data: Mapping[str, object]

    @property
    def subtitle(self) -> str:
        return f"{self.post} · {self.period}"

    def say(self, key: str, /, **values: object) -> str:
        return text(self.language, f"report.{key}", **values)


def cell_text(cell: Cell, language: str) -> str:
    match cell:
        case None:
            return UNKNOWN
        case Figure():
            figures = (each for each in (cell.value, cell.uncertainty) if each is not None)
            return "\xa0±\xa0".join(number(language, each, f".{cell.digits}f") for each in figures)
        case Mark():
            return cell.words
        case datetime():
            return f"{cell_text(cell.date(), language)} {cell:%H:%M}"
        case date():
            return cell.isoformat() if language == "en" else f"{cell:%d.%m.%Y}"
    return str(cell)


def one_value_a_cell(table: Table) -> Table:
    """The table for a spreadsheet, with each uncertainty in a column beside its figure."""

    def cells(column: Column, cell: Cell) -> list[Cell]:
        if isinstance(cell, Figure) and cell.uncertainty is not None:
            return [Figure(cell.value, cell.digits), Figure(cell.uncertainty, cell.digits)]
        return [cell, None] if column.uncertain else [cell]

    columns = []
    for column in table.columns:
        columns.append(Column(column.title, column.numeric, blank=column.blank))
        if column.uncertain:
            columns.append(Column(f"{column.title}: ±", numeric=True))
    rows = [
        [part for pair in zip(table.columns, row, strict=True) for part in cells(*pair)]
        for row in table.rows
    ]
    return Table(columns, rows)
