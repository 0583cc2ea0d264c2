"""The kinds of value that a key can hold, read as people type them.

Each reader raises ValueError with a cause that is fit to show. Every kind also reads its
value from text, since people put numbers in quotes and a table's cells hold nothing else.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from trackwatch.daemon.common.values.numbers import FLAG_WORDS, Notation
from trackwatch.daemon.common.values.spelling import appearance, quoted, suggestion

_FLAGS = FLAG_WORDS | {"1": True, "0": False}
_LONGEST_NAME = 200


def shown(value: object) -> str:
    """A value as the site file would spell it."""
    match value:
        case str():
            return quoted(value)
        case bool():
            return str(value).lower()
        case dict():
            return "a table"
        case list():
            return "a list"
    return str(value)[:80]


@dataclass(frozen=True)
class Number:
    """A finite number from `least` to `most`. As text it may carry a unit, as in "2.4 km"."""

    least: float = -math.inf
    most: float = math.inf
    unit: str = ""

    def __call__(self, value: object) -> float:
        number = Notation(None).number(value, self.unit) if isinstance(value, str) else value
        if isinstance(number, bool) or not isinstance(number, int | float):
            raise ValueError(f"must be a number, not {shown(value)}.")
        if not abs(number) < 1e308:
            raise ValueError(f"must be a finite number, not {shown(value)}.")
        if not self.least <= number <= self.most:
            raise ValueError(f"must be from {self.span}, not {number:.10g}.")
        return float(number)

    @property
    def span(self) -> str:
        return f"{self.least:.10g} to {self.most:.10g} {self.unit}".strip()


@dataclass(frozen=True)
class Whole:
    """A whole number. As text it may be hexadecimal, as manuals print addresses."""

    least: int
    most: int

    def __call__(self, value: object) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*0[xX][0-9a-fA-F]{1,16}\s*", value):
            value = int(value, 16)
        number = Number(self.least, self.most)(value)
        if not number.is_integer():
            raise ValueError(f"must be a whole number, not {shown(value)}.")
        return int(number)


@dataclass(frozen=True)
class Choice:
    """One of a few words, in any case."""

    words: Collection[str]

    def __call__(self, value: object) -> str:
        if isinstance(value, str):
            for word in self.words:
                if value == word or appearance(value) == appearance(word):
                    return word
        hint = suggestion(value, self.words) if isinstance(value, str) else ""
        raise ValueError(f"must be one of {', '.join(self.words)}, not {shown(value)}.{hint}")


def read_positive(value: object) -> float:
    number = Number()(value)
    if number <= 0:
        raise ValueError(f"must be above zero, not {number:g}.")
    return number


def read_flag(value: object) -> bool:
    word = str(value).strip().casefold()
    if word not in _FLAGS:
        raise ValueError(f"must be true or false, not {shown(value)}.")
    return _FLAGS[word]


def read_text(value: object) -> str:
    """One line of text. It may be a secret, so no message repeats it."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be text in quotes.")
    text = str(value).strip()
    if not text:
        raise ValueError("must not be empty.")
    if _has_control_character(text):
        raise ValueError(
            "holds a line break, a tab or another control character. "
            "If a backslash was meant, put the text in 'single quotes'."
        )
    return text


def plain_name(text: str) -> str:
    """One spelling for a name, whichever way a keyboard or a spreadsheet encoded it."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def read_name(value: object) -> str:
    name = plain_name(read_text(value))
    if len(name) > _LONGEST_NAME:
        raise ValueError(f"must be at most {_LONGEST_NAME} characters long, not {len(name)}.")
    return name


def read_path(value: object, info: ValidationInfo) -> Path:
    """An absolute path. The validation context is the folder of the site file."""
    text = read_text(str(value) if isinstance(value, Path) else value)
    if re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        raise ValueError(
            f"{quoted(text)} is a Windows path. "
            "Give a path on this computer, or one relative to the site file."
        )
    folder: Path = info.context or Path.cwd()
    path = Path(text.replace("\\", "/"))
    return path.expanduser() if path.parts[:1] == ("~",) else folder / path


def _has_control_character(text: str) -> bool:
    return not text.isprintable() and any(
        unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text
    )


Flag = Annotated[bool, PlainValidator(read_flag)]
Name = Annotated[str, PlainValidator(read_name)]
Positive = Annotated[float, PlainValidator(read_positive)]
SitePath = Annotated[Path, PlainValidator(read_path)]
Text = Annotated[str, PlainValidator(read_text)]
