"""What a CSV file and a worksheet have in common: a header, and rows of text below it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from trackwatch.daemon.common.files.headings import MAX_COLUMNS, Header, Names, NumberedRow
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.common.values.units import is_unit
from trackwatch.daemon.errors import InputError


class Run(NamedTuple):
    """Consecutive rows. `rows` is lazy, so that a reader with a faster way may take `text`, the
    same lines unparsed, instead. A worksheet has no text."""

    first_line: int
    rows: Iterator[NumberedRow]
    text: str = ""

    @property
    def is_unended(self) -> bool:
        """A last line with no line end is a run of its own."""
        return bool(self.text) and not self.text.endswith("\n")


@dataclass(frozen=True)
class Grid:
    """`runs` begin below the header. `delimiter` is None for a worksheet."""

    path: Path
    header: Header
    runs: Iterator[Run]
    delimiter: str | None
    share_read: Callable[[], float]

    def place(self, line: int, column: int | None = None) -> str:
        place = f"{self.path}, {'line' if self.delimiter else 'row'} {line}"
        if column is None:
            return place
        heading = "".join(self.header.headings[column : column + 1]).strip()
        return f"{place}, column {quoted(heading) if heading else column + 1}"

    def error(self, line: int, column: int | None, cause: str) -> InputError:
        return InputError(f"{self.place(line, column)}: {cause}")

    def columns(self, names: Names) -> dict[str, int]:
        """The position of each known column, in the order of the file."""
        if len(self.header.headings) > MAX_COLUMNS:
            raise self.error(self.header.line, None, f"over the limit of {MAX_COLUMNS} columns")
        found: dict[str, int] = {}
        headings, remarks = self.header.headings, self.header.remarks
        plain = {names.match(h) for h, remark in zip(headings, remarks, strict=True) if not remark}
        for column, heading in enumerate(headings):
            name = names.match(heading)
            # Beside `u_bm`, a column headed `u_bm (old)` is something else.
            if name is None or (name in plain and remarks[column] and not is_unit(remarks[column])):
                continue
            if found.setdefault(name, column) != column and name not in names.repeatable:
                cause = f"columns {found[name] + 1} and {column + 1} are both {quoted(name)}"
                raise self.error(self.header.line, None, cause)
        return found

    def misfit(self, line: int, cells: list[str], width: int) -> InputError:
        cause = f"{len(cells)} cells where {width} are expected"
        if len(cells) > width and self.delimiter == ",":
            cause += "; decimal commas need quotes, or semicolons between the cells"
        return self.error(line, None, cause)
