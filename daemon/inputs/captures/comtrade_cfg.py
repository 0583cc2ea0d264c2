"""The CFG file of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013).

Only what the samples need must be right, so a name, a date or a ratio that a recorder writes its
own way does no harm.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

from trackwatch.daemon.common.files.source import open_source
from trackwatch.daemon.common.files.text import MAX_TEXT_BYTES, read_text
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.capture import Channel

ENCODINGS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
# A recorder that follows the mains lists many rates that differ by less than this share.
_ONE_RATE = 0.002
_CYRILLIC_WORD = re.compile(r"[А-ЯЁЄІЇҐ]+[а-яёєіїґ]{0,3}|[А-ЯЁЄІЇҐ]?[а-яёєіїґ]+[ВА]?|[№°µ«»\xa0]")


@dataclass(frozen=True)
class Analog:
    """A value is raw · `gain` + `offset`. The converter gives raw values within the limits."""

    channel: Channel
    gain: float
    offset: float
    least: float
    most: float


@dataclass(frozen=True)
class Layout:
    """`rate_hz` is 0 where only the stamps tell it; they count in units of `stamp_s`.

    `samples` is how many were taken at that rate, and `more_rates` whether others follow.
    `start` is the first sample's time by the recorder's clock, if the file gives it plainly.
    """

    analogs: tuple[Analog, ...]
    digitals: int
    rate_hz: float
    samples: int
    more_rates: bool
    encoding: str
    stamp_s: float
    start: datetime | None


class _Lines:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = _text(path).split("\n")
        self._number = 0

    def take(self, what: str, least_cells: int = 1) -> list[str]:
        self._number += 1
        if not any(line.strip() for line in self._lines[self._number - 1 :]):
            raise self.error(f"the file ends before {what}")
        cells = [cell.strip() for cell in self._lines[self._number - 1].split(",")]
        if len(cells) < least_cells:
            raise self.error(f"{what} takes {least_cells} fields with commas between them")
        return cells

    def optional(self) -> str:
        self._number += 1
        return "".join(self._lines[self._number - 1 : self._number]).strip()

    def number(self, text: str, what: str, default: float | None = None) -> float:
        if not text and default is not None:
            return default
        try:
            if math.isfinite(number := float(text)):
                return number
        except ValueError:
            pass
        raise self.error(f"{what} must be a number, not {quoted(text)}")

    def count(self, text: str, what: str) -> int:
        if (number := self.number(text, what)) < 0 or not number.is_integer():
            raise self.error(f"{what} must be a whole number, not {quoted(text)}")
        return int(number)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._number}: {cause}")


def read_layout(path: Path) -> Layout:
    lines = _Lines(path)
    revision = "".join(lines.take("the station's name")[2:3])
    counts = lines.take("the count of channels", 3)
    analog_count = lines.count(counts[1].rstrip("AaАа "), "the count of analog channels")
    digitals = lines.count(counts[2].rstrip("Dd "), "the count of status channels")
    if not analog_count:
        raise lines.error("the record has no analog channel")
    analogs = tuple(_analog(lines) for _ in range(analog_count))
    for _ in range(digitals):
        lines.take("a status channel")
    lines.take("the line frequency")
    rates = _rates(lines)
    first_time = lines.take("the first sample's time")
    is_in_nanoseconds = len(first_time[-1].partition(".")[2]) > 6
    lines.take("the trigger's time")
    encoding = lines.take("the type of the data file")[0].upper()
    if encoding not in ENCODINGS:
        raise lines.error(f"the type is one of {', '.join(ENCODINGS)}, not {quoted(encoding)}")
    rate_hz, samples = rates[0]
    stamp_s = 1e-9 if is_in_nanoseconds else 1e-6
    multiplier = lines.optional()
    if not rate_hz:
        stamp_s *= lines.number(multiplier, "the time multiplier", 1)
    # The standard of 1991 puts the month first, but not every recorder of that time does.
    start = _start(first_time, lines.optional()) if revision >= "1999" else None
    return Layout(analogs, digitals, rate_hz, samples, len(rates) > 1, encoding, stamp_s, start)


def _text(path: Path) -> str:
    """Recorders write names in their own code page, and a name guessed wrongly spoils no sample."""
    with open_source(path) as source:
        data = source.stream.read(MAX_TEXT_BYTES)
    with suppress(UnicodeDecodeError):
        if _is_chinese(data):
            return data.decode("gb18030")
    try:
        return read_text(path)
    except InputError:
        if b"\0" in data or b"," not in data:
            raise
        return data.decode("windows-1252", "replace")


def _is_chinese(data: bytes) -> bool:
    """Whether the bytes beyond ASCII come in pairs, and are neither UTF-8 nor Cyrillic words."""
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return False
    runs = re.findall(rb"[\x80-\xff]+", data)
    pairs = [run.decode("windows-1251", "replace") for run in runs if len(run) % 2 == 0]
    strange = sum(not _CYRILLIC_WORD.fullmatch(word) for word in pairs)
    return b"\0" not in data and 3 * strange > len(runs)


def _start(cells: list[str], zones: str) -> datetime | None:
    """`zones` is the line of 2013 that begins with the offset from UTC, such as "+5h30"."""
    with suppress(ValueError):
        day, month, year = cells[0].split("/")
        start = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2} {cells[-1]}")
        if not (offset := re.match(r"([+-]?)(\d+)(?:h(\d+))?\s*,", zones)):
            return start
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return start.replace(tzinfo=timezone(-ahead if offset[1] == "-" else ahead))
    return None


def _analog(lines: _Lines) -> Analog:
    cells = lines.take("an analog channel", 10)
    if len(cells) > 13 and any(cells[13:]):
        raise lines.error("too many fields: a name or a number holds a comma")
    return Analog(
        Channel(cells[1] or None, cells[4] or None),
        gain=lines.number(cells[5], "the multiplier"),
        offset=lines.number(cells[6], "the offset", 0),
        least=lines.number(cells[8], "the least value", 0),
        most=lines.number(cells[9], "the greatest value", 0),
    )


def _rates(lines: _Lines) -> list[tuple[float, int]]:
    """Each rate with its last sample. Neighbours of nearly one rate are joined at their mean."""
    what = "the count of sampling rates"
    rates: list[tuple[float, int]] = []
    for _ in range(max(lines.count(lines.take(what)[0], what), 1)):
        rate, last, *rest = lines.take("a sampling rate", 2)
        if any(rest):
            raise lines.error("too many fields: write a rate with a point, not a comma")
        rate_hz = lines.number(rate, "the sampling rate")
        end = lines.count(last, "the last sample's number")
        if rates and math.isclose(rates[-1][0], rate_hz, rel_tol=_ONE_RATE):
            before_hz, middle = rates.pop()
            first = rates[-1][1] if rates else 0
            if before_hz != rate_hz and first < middle < end:
                rate_hz = (end - first) / ((middle - first) / before_hz + (end - middle) / rate_hz)
        rates.append((rate_hz, end))
    return rates
