"""Which columns of a recording are read, and in what units.

A wide table has a column for each channel. A long table names the channel in each row: whole,
beside a column of values, or by its circuit, beside a column for each signal.
"""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import permutations

from trackwatch.daemon.common.files.grid import Grid
from trackwatch.daemon.common.files.headings import Names, NumberedRow, is_blank
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.common.values.times import named_offset, time_unit_s
from trackwatch.daemon.common.values.units import is_unit, power_of_ten, split_heading
from trackwatch.models.setup import Signal
from trackwatch.models.signal_ranges import CONTACT_SIGNALS, CURRENT_SIGNALS

VALUE = "value"

# The headings of each kind of column. Of several in one file, the earlier in the list is read.
_TIME = (
    *("time", "_time", "timestamp", "time stamp", "datetime", "date time", "date&time", "ts"),
    *("date & time", "date/time", "date and time", "unix time", "epoch", "час", "время"),
    *("дата і час", "дата та час", "дата/час", "дата час", "мітка часу"),
    *("дата и время", "дата/время", "дата время", "метка времени"),
)
_DATE = ("date", "дата")
_FRACTIONS = dict.fromkeys(("ms", "msec", "millisecond", "milliseconds", "millitm", "мс"), 1e-3)
_FRACTIONS |= dict.fromkeys(("us", "µs", "microseconds", "мкс"), 1e-6)
_VALUE = (VALUE, "_value", "val", "reading", "значення", "значение")
_NAME = (
    *("tag", "tags", "tagname", "tag name", "name", "channel", "signal", "circuit", "series"),
    *("metric", "field", "_field", "measurement", "_measurement", "variable", "parameter"),
    *("sensor", "point", "тег", "канал", "сигнал", "параметр", "назва", "имя", "коло", "цепь"),
)
_UNIT = ("unit", "units", "одиниця", "одиниці", "единица", "единицы")
_QUALITY = ("quality", "якість", "качество")
_SIGNALS = tuple(signal.value for signal in Signal)
_ROLES = {*_TIME, *_DATE, *_FRACTIONS, *_VALUE, *_NAME, *_UNIT, *_QUALITY, *_SIGNALS}

_ZONE_NAME = re.compile(r"[A-Z]{1,3}[SDE]T|MSK|[A-Z][a-z]{3,}/[A-Z][a-z]+")
_MAX_LISTED = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TimeColumns:
    """`date` holds the day if `time` lacks it. `fractions` give the seconds in a count of each."""

    time: int
    date: int | None
    fractions: dict[int, float]
    unit_s: float | None
    zone: tzinfo | None


@dataclass(frozen=True)
class ValueColumn:
    """`name` is a channel, or in a long table a signal or VALUE. `unit` is as the file gives it."""

    position: int
    name: str
    unit: str


@dataclass(frozen=True)
class Layout:
    """Only a long table has `labels`, the columns that name each row's channel."""

    times: TimeColumns
    values: list[ValueColumn]
    labels: list[int] = field(default_factory=list)
    unit: int | None = None
    quality: int | None = None

    @property
    def positions(self) -> set[int]:
        """Every column that is read."""
        times = self.times.time, self.times.date, *self.times.fractions
        others = *self.labels, self.unit, self.quality, *(c.position for c in self.values)
        return {position for position in (*times, *others) if position is not None}


def recording_names(channels: Collection[str]) -> Names:
    """A title may hold words such as Date and Name, so a header needs a time and readings."""

    def make_header(found: Collection[str]) -> bool:
        has = [any(name in found for name in role) for role in (_TIME + _DATE, _NAME)]
        is_long = has[1] and any(name in found for name in _VALUE + _SIGNALS)
        return has[0] and (is_long or not _ROLES.issuperset(found))

    return Names([*channels, *sorted(_ROLES)], make_header, repeatable=_ROLES.difference(_TIME))


def unit_of(channel: str) -> str:
    """The unit that readings are converted to. A relay's contact may be logged in volts."""
    return "A" if channel.rpartition(".")[2] in CURRENT_SIGNALS else "V"


def is_contact(channel: str) -> bool:
    return channel.rpartition(".")[2] in CONTACT_SIGNALS


def checked_unit(channel: str, unit: str) -> str:
    """The unit, less a remark on a relay such as `0/1`. Raises ValueError for a wrong one."""
    if is_contact(channel) and not is_unit(unit):
        return ""
    power_of_ten(unit, unit_of(channel))
    return unit


def find_time_column(grid: Grid, found: dict[str, int]) -> int:
    if (time := _first(found, _TIME + _DATE)) is None:
        headings = listed([heading for heading in grid.header.headings if heading.strip()])
        raise grid.error(grid.header.line, None, f"no column is headed 'time' among {headings}")
    return time


def choose_layout(
    grid: Grid, found: dict[str, int], channels: Collection[str], below: Sequence[NumberedRow]
) -> Layout:
    """`found` are the known columns, and `below` the rows between the header and the readings."""
    time = find_time_column(grid, found)
    named = {name: position for name, position in found.items() if name not in _ROLES}
    labels = [] if named else [found[name] for name in _NAME if name in found]
    if labels:
        named = {name: found[name] for name in _SIGNALS if name in found}
        named |= {} if (value := _first(found, _VALUE)) is None else {VALUE: value}
    remarks = _remarks(grid, time, named, below)
    values = [
        ValueColumn(position, name, _column_unit(grid, name, position, remarks[position]))
        for name, position in named.items()
    ]
    times = _time_columns(grid, found, time, remarks[time])
    extras = (_first(found, _UNIT), _first(found, _QUALITY)) if labels else (None, None)
    layout = Layout(times, values, labels, *extras)
    used = layout.positions
    ignored = [h.strip() for at, h in enumerate(grid.header.headings) if at not in used]
    ignored = list(filter(None, ignored))
    if not values:
        cause = describe_unknown(ignored, channels) if ignored else "there is only the time"
        raise grid.error(grid.header.line, None, f"no column is a signal of this site: {cause}")
    if ignored:
        unknown = listed(ignored) if labels else describe_unknown(ignored, channels)
        log.warning("%s: ignoring columns %s", grid.path, unknown)
    return layout


def channel_of_row(labels: Iterable[str], column: str, channels: Names) -> tuple[str, str] | None:
    """The channel that a long table's row names, and any unit written after the name."""
    # InfluxDB 1 puts all tags in one cell, as `circuit=7P,post=A`.
    words = [*labels, *(tag for text in labels for tag in re.findall(r"=([^,]+)", text))]
    if column == VALUE:
        spellings = [*words, *map(".".join, permutations(words, 2))]
    else:
        spellings = [f"{word}.{column}" for word in words]
    found = {name: text for text in spellings if (name := channels.match(text))}
    if len(found) > 1:
        raise ValueError(f"this row may be of {' or of '.join(map(quoted, found))}")
    return next(((name, channels.remark(text)) for name, text in found.items()), None)


def warn_of_unmeasured(grid: Grid, channels: Collection[str], found: Collection[str]) -> None:
    circuits = dict.fromkeys(channel.rpartition(".")[0] for channel in channels)
    if lacking := [name for name in circuits if f"{name}.{Signal.U_RECEIVER}" not in found]:
        log.warning(
            "%s: no u_receiver column for %s, so this file shows no trains there",
            grid.path,
            listed(lacking),
        )


def describe_unknown(names: list[str], channels: Collection[str]) -> str:
    # A name that is spelled like a signal is likelier to be a slip than a column of notes is.
    slip = next((name for name in names if "." in name), names[0])
    return f"{listed(names)}; for {quoted(slip)}, {Names(channels).hint(slip)}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(quoted, names[:_MAX_LISTED])) + more


def _first(found: dict[str, int], role: Iterable[str]) -> int | None:
    return next((found[name] for name in role if name in found), None)


def _remarks(
    grid: Grid, time: int, named: dict[str, int], below: Sequence[NumberedRow]
) -> dict[int, list[tuple[int, str]]]:
    """What the heading and any rows of units say of each column, with the line that says it."""
    header = grid.header
    remarks = {
        at: [(header.line, header.remarks[at])] if header.remarks[at] else []
        for at in (time, *named.values())
    }
    measures = [at for name, at in named.items() if not is_contact(name)] or list(named.values())
    for line, row in (*header.other_rows, *below):
        cells = {at: "".join(row[at : at + 1]).strip() for at in remarks}
        # A logger's own name for an input may carry the unit, as `CH1[mV]` does.
        cells = {at: c if is_unit(c) else split_heading(c)[1] or c for at, c in cells.items()}
        units = [is_unit(cells[at]) for at in measures if cells[at]]
        if line > header.line:
            is_labelled = cells[time].casefold() in _UNIT or time_unit_s(cells[time]) is not None
            holds_units = any(units) or is_labelled
        else:
            # A title may hold a unit by chance, but not above every reading.
            holds_units = bool(units) and all(units) and is_blank(row[len(header.headings) :])
            holds_units &= len(row) > max(measures, default=0)
        for at, cell in cells.items():
            if cell and (holds_units or (at == time and line > header.line)):
                remarks[at].append((line, cell))
    return remarks


def _column_unit(grid: Grid, name: str, position: int, remarks: list[tuple[int, str]]) -> str:
    if name == VALUE:
        return remarks[0][1] if remarks else ""
    units: dict[int, str] = {}
    for line, remark in remarks:
        try:
            if (unit := checked_unit(name, remark)).strip("-–—"):
                units[power_of_ten(unit, unit_of(name))] = unit
        except ValueError as error:
            raise grid.error(line, position, str(error)) from None
        if len(units) > 1:
            both = " and as ".join(map(quoted, units.values()))
            raise grid.error(line, position, f"the unit is given as {both}")
    return next(iter(units.values()), "")


def _time_columns(
    grid: Grid, found: dict[str, int], time: int, remarks: list[tuple[int, str]]
) -> TimeColumns:
    unit_s = zone = None
    for line, remark in remarks:
        unit_s, zone = unit_s or time_unit_s(remark), zone or named_offset(remark)
        if zone is None and _ZONE_NAME.fullmatch(remark) and remark != "Date/Time":
            raise grid.error(
                line,
                time,
                f"the zone {quoted(remark)} is not read; write its offset, as in (UTC+2), or "
                "remove it if it is the post's own zone",
            )
    date = _first(found, _DATE)
    fractions = {found[name]: unit_s for name, unit_s in _FRACTIONS.items() if name in found}
    return TimeColumns(time, None if date == time else date, fractions, unit_s, zone)
