"""A workbook with a sheet for each part of the report, holding real numbers and dates."""

import math
from datetime import date, datetime
from typing import Any, BinaryIO

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.worksheet import Worksheet

from trackwatch.daemon.outputs.reports import drawing
from trackwatch.daemon.outputs.reports.document import (
    Block,
    Cell,
    Column,
    Document,
    Figure,
    Mark,
    Paragraph,
    Plots,
    Signatures,
    Table,
    Tally,
    cell_text,
    one_value_a_cell,
)

_NARROWEST, _WIDEST, _LINE_PT = 13, 60, 15
_PROSE_COLUMNS, _PROSE_CHARACTERS = 8, 100
# A table this near the top has its sheet to itself.
_MOST_FROZEN_ROWS = 7
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_RULED = Border(bottom=Side("thin", drawing.RULE[1:]))


def write(document: Document, file: BinaryIO) -> None:
    book, sheets = Workbook(), dict[str, _Sheet]()
    book.remove(book.worksheets[0])
    book.properties.title, book.properties.creator = document.title, "Trackwatch"
    for section in document.sections:
        if any(isinstance(block, Plots) for block in section.blocks):
            continue
        if section.sheet not in sheets:
            sheets[section.sheet] = _Sheet(book.create_sheet(section.sheet), document)
        sheets[section.sheet].add(section.title, *section.blocks)
    book.save(file)


class _Sheet:
    def __init__(self, sheet: Worksheet, document: Document) -> None:
        self._sheet, self._language, self._row = sheet, document.language, 0
        sheet.page_setup.orientation, sheet.page_setup.paperSize = "landscape", 9
        sheet.page_setup.fitToHeight = 0
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        for column in range(1, _PROSE_COLUMNS + 1):
            self._widen(column, _NARROWEST)
        self._prose(document.title, Font(bold=True, size=12))
        self._prose(document.subtitle, Font(bold=True, size=11))
        self._prose(document.footer, Font(size=9))

    def add(self, title: str, *blocks: Block) -> None:
        self._row += 1
        if title:
            self._prose(title, Font(bold=True, size=11))
        for block in blocks:
            match block:
                case Paragraph():
                    self._prose(
                        block.words, Font(bold=block.style in ("warning", "reservation"), size=11)
                    )
                case Tally():
                    for row in block.counts:
                        self._cells(*row)
                case Signatures():
                    columns = [Column(title, blank=True) for title in ("", *block.captions)]
                    self._table(Table(columns, [[role, "", "", ""] for role in block.roles]))
                case Table():
                    self._table(one_value_a_cell(block.in_spreadsheet or block))

    def _table(self, table: Table) -> None:
        for cell in self._cells(*(column.title for column in table.columns), widen=False):
            cell.font, cell.fill = Font(bold=True, size=11), _fill(drawing.PAPER)
        top = self._row
        for row in table.rows:
            self._cells(*row)
        if top <= _MOST_FROZEN_ROWS:
            last = get_column_letter(len(table.columns))
            self._sheet.auto_filter.ref = f"A{top}:{last}{self._row}"
            self._sheet.freeze_panes = f"A{top + 1}"
            self._sheet.print_title_rows = f"{top}:{top}"

    def _prose(self, words: str, font: Font) -> None:
        """Excel does not fit the height of merged cells by itself."""
        self._row += 1
        self._put(1, words).font = font
        self._sheet.merge_cells(f"A{self._row}:{get_column_letter(_PROSE_COLUMNS)}{self._row}")
        lines = math.ceil(len(words) / _PROSE_CHARACTERS)
        self._sheet.row_dimensions[self._row].height = _LINE_PT * lines + 2

    def _cells(self, *values: Cell, widen: bool = True) -> list[Any]:
        self._row += 1
        cells = []
        for column, value in enumerate(values, start=1):
            cells.append(self._put(column, value))
            cells[-1].border = _RULED
            words = cell_text(value, self._language)
            self._widen(column, 2 + max(map(len, [words] if widen else words.split()), default=0))
        return cells

    def _widen(self, column: int, characters: int) -> None:
        dimension = self._sheet.column_dimensions[get_column_letter(column)]
        dimension.width = min(max(dimension.width, characters), _WIDEST)

    def _put(self, column: int, value: Cell) -> Any:
        cell: Any = self._sheet.cell(self._row, column)
        cell.alignment = _WRAPPED
        match value:
            case Figure():
                cell.value, cell.number_format = value.value, f"{0:.{value.digits}f}"
            case Mark():
                ink, background = drawing.VERDICT_COLOURS[value.verdict]
                cell.value, cell.fill = value.words, _fill(background)
                cell.font = Font(bold=True, size=11, color=ink[1:])
            case date():
                day = "yyyy-mm-dd" if self._language == "en" else r"dd\.mm\.yyyy"
                cell.value = value
                cell.number_format = f"{day} hh:mm" if isinstance(value, datetime) else day
            case str() if value:
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                # Text stays text, even if it begins with = and even after someone edits it.
                cell.data_type, cell.quotePrefix = "s", True
            case int():
                cell.value = value
        return cell


def _fill(colour: str) -> PatternFill:
    return PatternFill("solid", fgColor=colour[1:])
