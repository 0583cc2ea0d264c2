"""The table of results, as Excel in the report's language expects it."""

import csv
import io
from typing import BinaryIO

from trackwatch.daemon.outputs.reports.document import Cell, Document, cell_text, one_value_a_cell

_FORMULA_STARTS = ("=", "+", "-", "@")


def write(document: Document, file: BinaryIO) -> None:
    language, table, text = document.language, one_value_a_cell(document.results), io.StringIO()
    # Where the decimal mark is a comma, Excel splits columns at semicolons.
    writer = csv.writer(text, delimiter="," if language == "en" else ";")
    writer.writerow(column.title for column in table.columns)
    writer.writerows([_field(cell, language) for cell in row] for row in table.rows)
    # Without the byte order mark, Excel takes the file for its own code page.
    file.write(text.getvalue().encode("utf-8-sig"))


def _field(cell: Cell, language: str) -> str:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return "" if cell is None else cell_text(cell, language)
