"""What is wrong with a site, gathered so that one message can tell all of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from trackwatch.daemon.common.values.spelling import nearest, printable, suggestion
from trackwatch.daemon.errors import InputError

KeyPath = tuple[str | int, ...]

MOST_LISTED = 100


@dataclass(frozen=True)
class Place:
    """A table of the site file or a row of the circuit table. Lines are found only on demand."""

    file: Path
    find_line: Callable[[KeyPath], int | None]
    keys: KeyPath = ()
    label: str = ""
    is_row: bool = False

    def inside(self, *keys: str | int, label: str) -> "Place":
        return replace(self, keys=(*self.keys, *keys), label=label)

    def line(self, *keys: str | int) -> int | None:
        return self.find_line((*self.keys, *keys))

    def position(self, *keys: str | int) -> str:
        line = self.line(*keys)
        unit = "row" if self.is_row else "line"
        return str(self.file) if line is None else f"{self.file}, {unit} {line}"


class Problems:
    """Collects problems, and raises them together in the order of the file."""

    def __init__(self, site_file: Path) -> None:
        self._site_file = site_file
        self._listed: dict[str, tuple[bool, int]] = {}
        self._unlisted = 0

    def add(self, place: Place, key: str | None, cause: str) -> None:
        keys = () if key is None else (key,)
        column = key and ("column " if place.is_row else "") + printable(key)
        subject = ", ".join(part for part in (place.label, column) if part)
        text = ": ".join(part for part in (place.position(*keys), subject, cause) if part)
        self._list(text, (place.is_row, place.line(*keys) or 0))

    def add_error(self, error: InputError) -> None:
        """A fault in a file that the site file names. Its message already gives its place."""
        self._list(str(error), (True, 0))

    def nearest(self, word: str, names: Iterable[str]) -> str | None:
        """Searching a thousand names is slow, so it stops once nothing more will be shown."""
        return None if self._full else nearest(word, names)

    def suggestion(self, word: str, names: Iterable[str]) -> str:
        return "" if self._full else suggestion(word, names)

    def raise_if_any(self) -> None:
        lines = sorted(self._listed, key=self._listed.__getitem__)
        if len(lines) > 1:
            lines.insert(0, f"{self._site_file} has {len(lines) + self._unlisted} problems:")
        if self._unlisted:
            lines.append(f"... and {self._unlisted} more.")
        if lines:
            raise InputError("\n".join(lines))

    def _list(self, text: str, order: tuple[bool, int]) -> None:
        text += "" if text.endswith((".", "?")) else "."
        if self._full:
            self._unlisted += text not in self._listed
        else:
            self._listed[text] = order

    @property
    def _full(self) -> bool:
        return len(self._listed) >= MOST_LISTED
