"""Written dates and times, parsed a column at once, and local time across summer time.

Stamps that differ only in their digits have the same shape. A regular expression finds the
fields of each shape once, and NumPy then reads those fields from all its stamps.
"""

import math
import re
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trackwatch.daemon.common.values.cells import CellError, Cells, Codes
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.models.arrays import Flags, Floats, Indices

Integers: TypeAlias = NDArray[np.int64]

# The years that a stored time can have. A clock that was never set stamps its records 1970.
YEARS = range(1970, 3000)

_MAX_CHARACTERS = 64
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_CLOCK = (
    r"(?P<hour>\d\d|\d(?=:)){0}(?P<minute>\d\d)"
    r"(?:{0}(?P<second>\d\d)(?:[.,](?P<fraction>\d{{1,9}})\d*)?)?\s*(?P<half>[AP]M)?"
)
_ZONE = r"\s*(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
_COLONS, _PACKED = _CLOCK.format(":") + _ZONE, _CLOCK.format(":?") + _ZONE
_THEN = r"(?:T|,?\s+|_)"
_FORMS = [
    re.compile(rf"\s*'?{form}\s*", re.IGNORECASE | re.ASCII)
    for form in [
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?:{_THEN}{_COLONS})?",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}})(?:{_THEN}{_COLONS})?",
        rf"(?P<first>\d\d?)[-/](?P<middle>\d\d?)[-/](?P<year>\d{{4}})(?:{_THEN}{_COLONS})?",
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:{_THEN}?{_PACKED})?",
    ]
]
_TIME_OF_DAY = [re.compile(rf"\s*'?{_COLONS}\s*", re.IGNORECASE | re.ASCII)]
_ADVICE = "write it as 2026-10-03 07:01:21.6, as 03.10.2026 07:01:21,6 or in Unix seconds"
_OFFSET_ADVICE = "add the offset from UTC, as in 2026-10-25T03:30:00+03:00, or use Unix seconds"


class ImpossibleDateError(CellError):
    """A date whose form is right, but which does not exist or is outside `YEARS`."""


class _Stamps:
    """Stamps of one shape, as a row of character codes for each position."""

    def __init__(
        self, cells: Cells, rows: Indices, codes: Codes, forms: list[re.Pattern[str]] = _FORMS
    ) -> None:
        self._cells, self._rows, self._codes = cells, rows, codes
        sample = cells.text(rows[0])
        match = next(filter(None, (form.fullmatch(sample) for form in forms)), None)
        if match is None:
            raise _unreadable(cells, rows[0])
        self._match = match
        self.sample = {name: text for name, text in match.groupdict().items() if text}

    def __getitem__(self, field: str) -> Integers:
        """The field's number in each stamp, or 0 if the shape lacks it."""
        number = np.zeros(len(self._rows), np.int64)
        for position in range(*self._match.span(field)):
            number = number * 10 + (self._codes[position] - ord("0"))
        return number

    def refuse(self, wrong: Flags, cause: str, error: type[CellError] = CellError) -> None:
        if wrong.any():
            index = self._rows[wrong.argmax()]
            raise error(index, f"{quoted(self._cells.text(index))} {cause}")


class Calendar:
    """Remembers whether a file's dates with slashes have the day or the month first."""

    def __init__(self) -> None:
        self._day_first: bool | None = None

    def read(self, cells: Cells) -> tuple[Floats, Floats]:
        """Seconds since 1970 on the written clock, and its offset from UTC or else NaN."""
        clock_s, offset_s = np.empty((2, len(cells)))
        for rows, codes in _by_shape(cells):
            stamps = _Stamps(cells, rows, codes)
            clock_s[rows] = self._days(stamps) * 86_400 + _seconds_of_day(stamps)
            offset_s[rows] = _offset_s(stamps)
        return clock_s, offset_s

    def _days(self, stamps: _Stamps) -> Integers:
        year = stamps["year"]
        day, month = self._day_and_month(stamps)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        wrong = (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
        stamps.refuse(wrong, "has a date that does not exist", ImpossibleDateError)
        outside = (year < YEARS[0]) | (year > YEARS[-1])
        cause = f"is outside the years {YEARS[0]} to {YEARS[-1]}"
        stamps.refuse(outside, cause, ImpossibleDateError)
        return np.asarray(dates, np.int64)

    def _day_and_month(self, stamps: _Stamps) -> tuple[Integers, Integers]:
        if "day" in stamps.sample:
            return stamps["day"], stamps["month"]
        first, middle = stamps["first"], stamps["middle"]
        if self._day_first is None:
            telling = np.maximum(first, middle) > 12
            if telling.any():
                self._day_first = bool(first[telling.argmax()] > 12)
            else:
                stamps.refuse(first != middle, f"may have the day or the month first; {_ADVICE}")
        return (first, middle) if self._day_first else (middle, first)


def is_time_of_day(text: str) -> bool:
    return bool(_TIME_OF_DAY[0].fullmatch(text[:_MAX_CHARACTERS]))


def times_of_day(cells: Cells) -> tuple[Floats, Floats]:
    """Seconds since midnight, and the offset from UTC or else NaN."""
    clock_s, offset_s = np.empty((2, len(cells)))
    for rows, codes in _by_shape(cells):
        stamps = _Stamps(cells, rows, codes, _TIME_OF_DAY)
        clock_s[rows], offset_s[rows] = _seconds_of_day(stamps), _offset_s(stamps)
    return clock_s, offset_s


def _by_shape(cells: Cells) -> list[tuple[Indices, Codes]]:
    if cells.lengths.max() > _MAX_CHARACTERS:
        raise _unreadable(cells, int(cells.lengths.argmax()))
    codes = cells.codes(int(cells.lengths.max()))
    digits = codes - np.uint8(ord("0"))
    shapes = codes - digits * (digits < 10)
    is_change = (shapes[:, 1:] != shapes[:, :-1]).any(axis=0) | (np.diff(cells.lengths) != 0)
    if not is_change.any():
        return [(np.arange(len(cells)), codes)]
    # Only the first stamp of each run of one shape needs looking up.
    starts = np.flatnonzero(np.r_[True, is_change])
    kinds: dict[bytes, int] = {}
    firsts = cells[starts].spellings()
    of_runs = [kinds.setdefault(first.translate(_DIGITS_TO_ZERO), len(kinds)) for first in firsts]
    of_rows = np.repeat(of_runs, np.diff(starts, append=len(cells)))
    groups = np.split(np.argsort(of_rows, kind="stable"), np.cumsum(np.bincount(of_rows))[:-1])
    return [(rows, codes[:, rows]) for rows in groups]


def _seconds_of_day(stamps: _Stamps) -> Floats:
    hour, minute, second = stamps["hour"], stamps["minute"], stamps["second"]
    wrong = (hour > 23) | (minute > 59) | (second > 59)
    if half := stamps.sample.get("half"):
        wrong |= (hour < 1) | (hour > 12)
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    stamps.refuse(wrong, "has a time of day that does not exist", ImpossibleDateError)
    fraction = stamps["fraction"] / 10.0 ** len(stamps.sample.get("fraction", ""))
    return hour * 3600 + minute * 60 + second + fraction


def _offset_s(stamps: _Stamps) -> Floats | float:
    if "sign" not in stamps.sample:
        return 0.0 if "utc" in stamps.sample else np.nan
    hours, minutes = stamps["zone_hour"], stamps["zone_minute"]
    stamps.refuse(
        (hours > 14) | (minutes > 59),
        "has an offset from UTC that does not exist",
        ImpossibleDateError,
    )
    return (hours * 60 + minutes) * (60.0 if stamps.sample["sign"] == "+" else -60.0)


def _unreadable(cells: Cells, index: int) -> CellError:
    text = cells.text(index)
    if not text:
        return CellError(index, "the time is missing")
    return CellError(index, f"{quoted(text)} is not a full date and time; {_ADVICE}")


class LocalTime:
    """Follows one rising series of local times, given in consecutive pieces.

    An hour occurs twice when the clocks go back. The stamps tell which of the two is meant by
    running into that hour, stepping back within it or running out of it. Otherwise they are
    refused.
    """

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last_s = -math.inf
        self._in_first_hour = False
        self._in_second_hour = False

    def unix_s(self, local_s: Floats) -> Floats:
        early_s, late_s = self._both_meanings(local_s)
        if (skipped := late_s < early_s).any():
            raise CellError(
                int(skipped.argmax()),
                f"this time does not exist in {self._zone}, as the clocks went forward; "
                f"{_OFFSET_ADVICE}",
            )
        time_s = early_s.copy()
        repeated = late_s > early_s
        edges = [0, *np.flatnonzero(np.diff(repeated)) + 1, len(time_s)]
        for start, stop in pairwise(edges):
            if repeated[start]:
                turn = start + self._first_hour_rows(early_s, late_s, start, stop)
                time_s[turn:stop] = late_s[turn:stop]
                self._in_first_hour, self._in_second_hour = turn == stop, turn < stop
            elif self._in_first_hour:
                # The hour came only once, so its rows may have been of either.
                raise self._undecided(start)
            else:
                self._in_second_hour = False
            self._last_s = time_s[stop - 1]
        return time_s

    def _first_hour_rows(self, early_s: Floats, late_s: Floats, start: int, stop: int) -> int:
        if self._in_second_hour:
            return 0
        half_shift_s = (late_s[start] - early_s[start]) / 2
        steps_s = np.diff(early_s[start:stop], prepend=self._last_s)
        if (turns := (steps_s <= -half_shift_s) & (steps_s >= -2 * half_shift_s)).any():
            return int(turns.argmax())
        if self._in_first_hour or 0 <= steps_s[0] <= half_shift_s:
            return stop - start
        if stop < len(early_s) and 0 <= early_s[stop] - late_s[stop - 1] < half_shift_s:
            return 0
        raise self._undecided(start)

    def _both_meanings(self, local_s: Floats) -> tuple[Floats, Floats]:
        minutes, of_rows = np.unique(np.floor(local_s / 60), return_inverse=True)
        offsets_s = np.array([self._offsets_s(minute * 60) for minute in minutes.tolist()])
        return local_s - offsets_s[of_rows, 0], local_s - offsets_s[of_rows, 1]

    def _offsets_s(self, local_s: float) -> list[float]:
        written = datetime.fromtimestamp(local_s, UTC)
        return [local_s - written.replace(tzinfo=self._zone, fold=f).timestamp() for f in (0, 1)]

    def _undecided(self, index: int) -> CellError:
        return CellError(
            index,
            f"an hour occurs twice that night in {self._zone}, as the clocks went back, "
            f"and nothing shows which is meant; {_OFFSET_ADVICE}",
        )
