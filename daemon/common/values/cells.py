"""Many cells of text as spans of one buffer, so that NumPy can work on them all at once."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Flags, Indices

Codes: TypeAlias = NDArray[np.uint8]

_MAX_PADDING = 32


class CellError(ValueError):
    """A cause fit for the user, and the position of the cell among those given."""

    def __init__(self, index: int | np.integer[Any], cause: str) -> None:
        super().__init__(cause)
        self.index = int(index)


@dataclass(frozen=True)
class Cells:
    """`data` is UTF-8. Indexing selects cells, as it would from an array of them."""

    data: bytes
    starts: Indices
    ends: Indices

    @classmethod
    def of(cls, texts: list[str]) -> Self:
        encoded = [text.strip().encode(errors="replace") for text in texts]
        lengths = np.fromiter(map(len, encoded), np.intp, len(encoded))
        ends = np.cumsum(lengths)
        # The line end keeps the buffer from being empty.
        return cls(b"".join(encoded) + b"\n", ends - lengths, ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Indices | Flags | slice) -> "Cells":
        return Cells(self.data, self.starts[chosen].ravel(), self.ends[chosen].ravel())

    @property
    def lengths(self) -> Indices:
        return self.ends - self.starts

    def text(self, index: int | np.integer[Any]) -> str:
        return self.data[self.starts[index] : self.ends[index]].decode()

    def spellings(self) -> list[bytes]:
        spans = map(slice, self.starts.tolist(), self.ends.tolist())
        return list(map(self.data.__getitem__, spans))

    def codes(self, width: int) -> Codes:
        """The first `width` bytes of the cells, a row for each position, padded with zeros."""
        buffer = np.frombuffer(self.data, np.uint8)
        codes = np.empty((width, len(self)), np.uint8)
        lengths = self.lengths
        for position, row in enumerate(codes):
            buffer.take(self.starts + position, out=row, mode="clip")
            row *= position < lengths
        return codes

    def enclosed_by(self, character: str) -> tuple[Flags, Flags]:
        """Which cells begin with the character, and which have another of it at their end."""
        buffer, code = np.frombuffer(self.data, np.uint8), ord(character)
        begins = (buffer[self.starts] == code) & (self.lengths > 0)
        return begins, (buffer[self.ends - 1] == code) & (self.lengths > begins)

    def without(self, first: Flags, last: Flags) -> "Cells":
        """The cells less the first and last bytes so marked."""
        return Cells(self.data, self.starts + first, self.ends - last)

    def unpadded(self) -> "Cells":
        cells = self
        for _ in range(_MAX_PADDING if b" " in self.data else 0):
            first, last = cells.enclosed_by(" ")
            if not (first | last).any():
                break
            cells = cells.without(first, last)
        return cells


def split_lines(text: str, delimiter: str, width: int) -> tuple[Indices, Cells] | None:
    """The indices of the lines that are not empty, and their cells row after row.

    None unless each such line is ended and has `width` cells, and no quote hides a delimiter.
    """
    if not text.endswith("\n"):
        return None
    data = text.encode()
    buffer = np.frombuffer(data, np.uint8)
    is_line_end = buffer == ord("\n")
    ends = np.flatnonzero(is_line_end | (buffer == ord(delimiter)))
    cells = Cells(data, np.r_[0, ends[:-1] + 1], ends)
    line_ends = np.flatnonzero(is_line_end)
    lines = np.flatnonzero(np.diff(line_ends, prepend=-1) > 1)
    if len(lines) < len(line_ends):
        cells = cells[~(is_line_end[ends] & is_line_end[ends - 1])]
    if not len(lines) or not np.array_equal(cells.ends[width - 1 :: width], line_ends[lines]):
        return None
    if b'"' in data:
        is_quoted = np.logical_and(*cells.enclosed_by('"'))
        if np.count_nonzero(buffer == ord('"')) != 2 * np.count_nonzero(is_quoted):
            return None
        cells = cells.without(is_quoted, is_quoted)
    return lines, cells.unpadded()
