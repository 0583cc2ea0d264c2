"""The days that a report covers, by the post's own calendar."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from trackwatch.daemon.common.values.written_times import YEARS
from trackwatch.daemon.errors import InputError

DAY = timedelta(days=1)


@dataclass(frozen=True)
class Period:
    """Whole local days, both ends included."""

    first_day: date
    last_day: date
    zone: ZoneInfo

    @property
    def start_s(self) -> float:
        return midnight_s(self.first_day, self.zone)

    @property
    def stop_s(self) -> float:
        return midnight_s(self.last_day + DAY, self.zone)

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @property
    def quarter(self) -> str | None:
        """The quarter's name, such as 2026Q4, if the period is exactly a quarter."""
        if self != quarter_of(self.first_day, self.zone):
            return None
        return f"{self.first_day.year}Q{self.last_day.month // 3}"

    @property
    def label(self) -> str:
        """The period in a file's name: 2026Q4, 2026-10-03 or 2026-10-05_2026-10-11."""
        if self.days == 1:
            return str(self.first_day)
        return self.quarter or f"{self.first_day}_{self.last_day}"


def midnight_s(day: date, zone: ZoneInfo) -> float:
    return datetime.combine(day, time(), zone).timestamp()


def day_of(time_s: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(time_s, zone).date()


def quarter_of(day: date, zone: ZoneInfo) -> Period:
    first_day = date(day.year, (day.month - 1) // 3 * 3 + 1, 1)
    return Period(first_day, (first_day + 92 * DAY).replace(day=1) - DAY, zone)


def quarter_period(name: str, zone: ZoneInfo) -> Period:
    found = re.fullmatch(r"(\d{4})[-_ ]?[Qq]([1-4])", name.strip(), re.ASCII)
    if not found or int(found[1]) not in YEARS:
        raise InputError(f'"{name}" is not a quarter. Write the year, Q and 1 to 4, as in 2026Q4.')
    return quarter_of(date(int(found[1]), 3 * int(found[2]), 1), zone)


def range_period(first_day: date, last_day: date, zone: ZoneInfo) -> Period:
    for day in (first_day, last_day):
        if day.year not in YEARS:
            raise InputError(f"{day} is not between the years {YEARS[0]} and {YEARS[-1]}.")
    if last_day < first_day:
        raise InputError(f"The period ends on {last_day}, before it begins on {first_day}.")
    return Period(first_day, last_day, zone)
