"""Finding a table's header, and matching the headings that people type to the names we know."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from itertools import accumulate, islice, zip_longest
from typing import NamedTuple, TypeAlias

from trackwatch.daemon.common.values.spelling import appearance, quoted
from trackwatch.daemon.common.values.units import split_heading

MAX_COLUMNS = 16_384
MAX_HEADER_LINE = 100

_MAX_CHARACTERS = 300
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\xad"))
_LETTER = re.compile(r"[^\W\d]")

NumberedRow: TypeAlias = tuple[int, list[str]]


def fold(heading: str) -> str:
    """The heading without its case and stray spaces. A space within stands for an underscore."""
    text = unicodedata.normalize("NFKC", heading).translate(_INVISIBLE).casefold()
    return ".".join(re.sub(r"[\s_]+", "_", part.strip()) for part in text.split("."))


class Names:
    """The known columns. `make_header` says whether a row with those found is surely the header.

    By default it takes two, since one known word may be a title. Of the `repeatable` names a
    table may have several columns, and the first is read.
    """

    def __init__(
        self,
        names: Iterable[str],
        make_header: Callable[[Collection[str]], bool] = lambda found: len(found) >= 2,
        repeatable: Collection[str] = (),
    ) -> None:
        self.make_header, self.repeatable = make_header, repeatable
        self._exact = dict.fromkeys(names)
        self._folded: dict[str, list[str]] = {}
        for name in sorted(self._exact):
            self._folded.setdefault(fold(name), []).append(name)

    def match(self, heading: str) -> str | None:
        """The name meant, with or without a unit after it. `length (m)` is `length_m`."""
        # Split at the wrong delimiter, a whole line of a wide file comes here as one heading.
        if (name := self._match_whole(heading)) or len(heading) > _MAX_CHARACTERS:
            return name
        stem, remark = split_heading(heading)
        return self._match_whole(stem) or self._match_whole(f"{stem}_{remark}") if remark else None

    def remark(self, heading: str) -> str:
        """What a heading that matches says after the name: a unit, usually."""
        return "" if self._match_whole(heading) else split_heading(heading[:_MAX_CHARACTERS])[1]

    def _match_whole(self, heading: str) -> str | None:
        """Names that differ only in case must be spelled exactly."""
        if heading.strip() in self._exact:
            return heading.strip()
        names = self._folded.get(fold(heading), []) if len(heading) <= _MAX_CHARACTERS else []
        return names[0] if len(names) == 1 else None

    def hint(self, heading: str) -> str:
        """Words for a message that name the nearest valid name."""
        typed = fold(heading[:_MAX_CHARACTERS])
        looks = appearance(typed)
        for folded, names in self._folded.items():
            if folded != typed and appearance(folded) == looks:
                return f"{quoted(names[0])} looks the same, but Latin and Cyrillic letters differ"
        nearest = difflib.get_close_matches(typed, self._folded, n=1, cutoff=0.4)
        if not nearest:
            examples = ", ".join(map(quoted, list(self._exact)[:3]))
            return f"the valid names are such as {examples}"
        return f"the nearest valid name is {quoted(self._folded[nearest[0]][0])}"


class Header(NamedTuple):
    """`remarks` go with `headings`. `other_rows` stand above, or were joined into the headings."""

    line: int
    headings: list[str]
    known_count: int
    is_certain: bool
    remarks: list[str]
    other_rows: list[NumberedRow]

    @property
    def rank(self) -> tuple[bool, int, int]:
        return self.is_certain, self.known_count, sum(bool(h.strip()) for h in self.headings)


def find_header(rows: Iterable[NumberedRow], names: Names) -> Header | None:
    """The header among the first rows, or the likeliest row so that a message can quote it."""
    candidates: list[Header] = []
    seen: list[NumberedRow] = []
    for line, cells in islice(rows, MAX_HEADER_LINE):
        if is_blank(cells):
            continue
        header = _header(line, cells, names, seen[:])
        if not header.is_certain and seen and header.known_count:
            joined = _header(
                line, _joined(seen[-1][1], cells, names), names, [*seen, (line, cells)]
            )
            header = joined if joined.is_certain else header
        if header.is_certain:
            return header
        candidates.append(header)
        seen.append((line, cells))
    return max(candidates, key=lambda header: header.rank, default=None)


def is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _header(line: int, cells: list[str], names: Names, other_rows: list[NumberedRow]) -> Header:
    found = {c: name for c in cells[:MAX_COLUMNS] if _LETTER.search(c) and (name := names.match(c))}
    known = set(found.values())
    remarks = [names.remark(cell) if cell in found else "" for cell in cells]
    return Header(line, cells, len(known), names.make_header(known), remarks, other_rows)


def _joined(upper: list[str], lower: list[str], names: Names) -> list[str]:
    """Headings of two rows: a circuit above its signals, or some names in each row."""
    upper = (upper + [""] * len(lower))[: max(len(upper), len(lower))]
    # A spreadsheet saves a cell that is merged across columns in the first of them.
    spanning: Iterable[str] = accumulate(upper, lambda left, cell: cell.strip() or left)
    return [
        next(filter(names.match, (f"{group}.{below}", above, below)), below or above)
        for group, above, below in zip_longest(spanning, upper, lower, fillvalue="")
    ]
