"""A table that fits the page. Its cells are plain strings, never read as markup."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

from reportlab import platypus
from reportlab.pdfbase.pdfmetrics import stringWidth

from trackwatch.daemon.outputs.reports import drawing
from trackwatch.daemon.outputs.reports.document import Mark, Table, cell_text
from trackwatch.daemon.outputs.reports.formats.pdf_text import BOLD, REGULAR, words_of, wrapped

_PADDING = 3.0
# The gutter separates a column of words from the figures before it.
_GUTTER = 8.0
_LEADING_PER_SIZE = 1.25
_BLANK_WIDTH, _BLANK_HEIGHT = 80.0, 22.0
_LONGEST_WORD, _WIDEST_NAME = 105.0, 170.0
# A row must fit on a page.
_MOST_LINES = 40

# A text and its font.
_Run: TypeAlias = tuple[str, str]


def table_flowable(table: Table, language: str, width: float) -> platypus.Table:
    """Lay a table out to this width, with its head repeated on every page."""
    size = 8.0 if len(table.columns) < 10 else 7.0
    cells = [[(column.title, REGULAR) for column in table.columns]] + [
        [(cell_text(cell, language), BOLD if isinstance(cell, Mark) else REGULAR) for cell in row]
        for row in table.rows
    ]
    margins = [2 * _PADDING + _GUTTER * each for each in _after_figures(table)]
    rooms = _rooms(table, cells, size, width - sum(margins))
    lines = [
        [
            wrapped(text, font, size, room)[:_MOST_LINES]
            for (text, font), room in zip(row, rooms, strict=True)
        ]
        for row in cells
    ]
    least = _BLANK_HEIGHT if any(column.blank for column in table.columns) else 0
    leading = size * _LEADING_PER_SIZE
    return platypus.Table(
        [["\n".join(cell) for cell in row] for row in lines],
        colWidths=[room + margin for room, margin in zip(rooms, margins, strict=True)],
        rowHeights=[max(least, max(map(len, row)) * leading + 5) for row in lines],
        style=[
            ("FONT", (0, 0), (-1, -1), REGULAR, size, leading),
            *_style(table),
            *_verdict_colours(table),
        ],
        repeatRows=1,
        spaceAfter=4,
    )


def _after_figures(table: Table) -> list[bool]:
    return [False, *(left.numeric and not right.numeric for left, right in pairwise(table.columns))]


def _rooms(table: Table, cells: Sequence[Sequence[_Run]], size: float, width: float) -> list[float]:
    """Each column gets room for its longest word, then for its longest cell, then what is left."""
    by_word, by_cell = [], []
    for column, (head, *body) in zip(table.columns, zip(*cells, strict=True), strict=True):
        words = {(word, font) for text, font in (head, *body) for word in words_of(text)}
        longest = min(max(stringWidth(word, font, size) for word, font in words), _LONGEST_WORD)
        by_word.append(_BLANK_WIDTH if column.blank else longest)
        by_cell.append(
            max(by_word[-1], *(stringWidth(text, font, size) for text, font in set(body)))
        )
    by_cell[0] = min(by_cell[0], _WIDEST_NAME)
    rooms = [0.0] * len(by_word)
    for wanted in (by_word, by_cell, [width] * len(rooms)):
        smallest_first = sorted((wanted[index] - room, index) for index, room in enumerate(rooms))
        for served, (extra, index) in enumerate(smallest_first):
            rooms[index] += min(extra, (width - sum(rooms)) / (len(rooms) - served))
    return rooms


def _style(table: Table) -> Iterator[tuple[Any, ...]]:
    everything = (0, 0), (-1, -1)
    yield "TEXTCOLOR", *everything, drawing.INK
    yield "VALIGN", *everything, "MIDDLE"
    yield "LINEBELOW", *everything, 0.4, drawing.RULE
    for side in ("LEFT", "RIGHT", "TOP", "BOTTOM"):
        yield f"{side}PADDING", *everything, _PADDING if side in ("LEFT", "RIGHT") else 0
    yield "BACKGROUND", (0, 0), (-1, 0), drawing.PAPER
    yield "LINEBELOW", (0, 0), (-1, 0), 0.7, drawing.ACCENT
    for index, (column, gutter) in enumerate(
        zip(table.columns, _after_figures(table), strict=True)
    ):
        if gutter:
            yield "LEFTPADDING", (index, 0), (index, -1), _PADDING + _GUTTER
        if column.numeric:
            yield "ALIGN", (index, 0), (index, -1), "RIGHT"
        if column.blank:
            yield "LINEBEFORE", (index, 0), (index, -1), 0.4, drawing.RULE


def _verdict_colours(table: Table) -> Iterator[tuple[Any, ...]]:
    for row_index, row in enumerate(table.rows, start=1):
        for index, cell in enumerate(row):
            if isinstance(cell, Mark):
                here = ((index, row_index),) * 2
                ink, background = drawing.VERDICT_COLOURS[cell.verdict]
                yield "FONTNAME", *here, BOLD
                yield "TEXTCOLOR", *here, ink
                yield "BACKGROUND", *here, background
