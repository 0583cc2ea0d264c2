"""Making the rows of a recording rise strictly in time, and holding readings between rows."""

import logging
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from trackwatch.daemon.common.files.grid import Grid
from trackwatch.daemon.errors import RunError
from trackwatch.models.arrays import Flags, Floats, Indices

# A logger may stamp two polls alike now and then. More than this share is lost precision.
_MAX_REPEATED_SHARE = 0.05
_CELLS_AT_ONCE = 200_000
# Held readings are repeated as often as a device is polled, so that code pulses keep their length.
_HOLD_STEP_S = 0.02

log = logging.getLogger(__name__)


class Rows(NamedTuple):
    """In `values`, NaN is a gap and infinity is a mark that the reading failed."""

    lines: Indices
    time_s: Floats
    values: Floats

    def part(self, rows: slice | Flags | Indices) -> "Rows":
        return Rows(self.lines[rows], self.time_s[rows], self.values[rows])

    def after(self, earlier: "Rows | None") -> "Rows":
        if earlier is None:
            return self
        return Rows._make(map(np.concatenate, zip(earlier, self, strict=True)))


class Timeline:
    """Refuses time that changes its direction, and makes one row of those that share a time."""

    def __init__(self, grid: Grid, time_column: int) -> None:
        self._grid = grid
        self._time_column = time_column
        self._has_warned = False

    def rising(self, parts: Iterable[Rows]) -> Iterator[Rows]:
        # The latest row is kept back, since the next part may begin at the same time.
        latest = None
        for part in parts:
            rows = part.after(latest)
            steps_s = np.diff(rows.time_s)
            self._refuse_turn(rows.lines[1:], -steps_s, "backwards")
            if not steps_s.all():
                rows = self._merged(rows, np.r_[True, steps_s > 0])
            latest = rows.part(np.array([-1]))
            if len(rows.time_s) > 1:
                yield rows.part(slice(-1))
        if latest is not None:
            yield latest

    def falling(self, parts: Iterable[Rows]) -> Iterator[Rows]:
        latest_s = np.inf
        for rows in parts:
            steps_s = np.diff(rows.time_s, prepend=latest_s)
            self._refuse_turn(rows.lines, steps_s, "backwards above this row, and here forwards")
            latest_s = rows.time_s[-1]
            yield rows

    def _refuse_turn(self, lines: Indices, wrong_way_s: Floats, direction: str) -> None:
        if (turns := wrong_way_s > 0).any():
            raise self._grid.error(
                lines[turns.argmax()],
                self._time_column,
                f"time runs {direction} by {round(wrong_way_s[turns.argmax()], 6):g} s; sort the "
                "rows from oldest to newest, or split the file here if the clock was set back",
            )

    def _merged(self, rows: Rows, is_first: Flags) -> Rows:
        """Each channel keeps its first reading at each time: devices may write a row each."""
        count = len(is_first)
        read_at = np.where(np.isnan(rows.values), count - 1, np.arange(count)[:, None])
        starts = np.flatnonzero(is_first)
        # A channel with no reading at some time takes the gap in that time's last row.
        last = np.r_[starts[1:], count] - 1
        chosen = np.minimum(np.minimum.reduceat(read_at, starts), last[:, None])
        values = np.take_along_axis(rows.values, chosen, axis=0)
        differs = (rows.values != values[np.cumsum(is_first) - 1]) & ~np.isnan(rows.values)
        if differs.any():
            self._report_clash(rows.lines[differs.any(axis=1).argmax()], 1 - len(starts) / count)
        return rows.part(is_first)._replace(values=values)

    def _report_clash(self, line: int, repeated_share: float) -> None:
        cause = "the same time as the row before, with other readings"
        if repeated_share > _MAX_REPEATED_SHARE:
            raise self._grid.error(
                line,
                self._time_column,
                f"{cause}. A spreadsheet may have cut the times to whole seconds or minutes: use "
                "the original file, or save it with the format yyyy-mm-dd hh:mm:ss.000 "
                "(0.000 for Unix seconds)",
            )
        if not self._has_warned:
            self._has_warned = True
            log.warning("%s: %s; the first of such rows is used", self._grid.place(line), cause)


def oldest_first(parts: Iterator[Rows], timeline: Timeline) -> Iterator[Rows]:
    """The rows, turned round if the first step in time shows that the newest come first."""
    head = None
    for rows in parts:
        head = rows.after(head)
        if len(steps_s := np.trim_zeros(np.diff(head.time_s))):
            ordered = chain([head], parts)
            return in_time_order(timeline.falling(ordered)) if steps_s[0] < 0 else ordered
    return iter([head] if head else [])


def in_time_order(parts: Iterable[Rows]) -> Iterator[Rows]:
    """Sorts any number of rows through a temporary file. Rows of one time come out together.

    Each part is sorted and written. A sample of the times then divides them all into intervals
    of about equal size, and each interval is collected from the parts that reach into it.
    """
    sizes, samples_s, samples_at_once = [0], [], 16
    with tempfile.TemporaryFile(buffering=0) as file:
        for rows in (rows for rows in parts if len(rows.time_s)):
            table = np.c_[rows.time_s, rows.lines, rows.values][np.argsort(rows.time_s)]
            try:
                table.tofile(file)
            except OSError:
                folder = tempfile.gettempdir()
                raise RunError(f"{folder} has no room to sort the recording; set TMPDIR.") from None
            stride = max(_CELLS_AT_ONCE // table.shape[1] // samples_at_once, 1)
            samples_s.append(table[::stride, 0].copy())
            sizes.append(len(table))
        if not samples_s:
            return
        whole = np.asarray(np.memmap(file, float, "r", shape=(sum(sizes), table.shape[1])))
        runs = [whole[start:stop] for start, stop in pairwise(np.cumsum(sizes))]
        first_s, last_s = np.array([run[[0, -1], 0] for run in runs]).T
        edges_s = np.unique(np.sort(np.concatenate(samples_s))[::samples_at_once])
        for start_s, stop_s in pairwise([*edges_s, np.inf]):
            reaching = (runs[at] for at in np.flatnonzero((first_s < stop_s) & (last_s >= start_s)))
            table = np.concatenate(
                [r[bisect_left(r[:, 0], start_s) : bisect_left(r[:, 0], stop_s)] for r in reaching]
            )
            table = table[np.lexsort((table[:, 1], table[:, 0]))]
            yield Rows(table[:, 1].astype(np.intp), table[:, 0], table[:, 2:])


def spread_by_channel(readings: Rows, width: int) -> Iterator[Rows]:
    """Readings in time order, each a column's number and a value, as rows of `width` columns.

    A channel's second reading at one time begins another row, for the `Timeline` to compare.
    """
    readings = readings.part(np.lexsort((readings.values[:, 0], readings.time_s)))
    columns, values = readings.values[:, 0].astype(np.intp), readings.values[:, 1]
    begins_row = np.r_[True, (np.diff(readings.time_s) > 0) | (np.diff(columns) == 0)]
    starts, row_of = np.flatnonzero(begins_row), np.cumsum(begins_row) - 1
    for first in range(0, len(starts), count := max(_CELLS_AT_ONCE // width, 1)):
        rows = readings.part(starts[first : first + count])
        chosen = slice(*np.searchsorted(row_of, [first, first + count]))
        spread = np.full((len(rows.lines), width), np.nan)
        spread[row_of[chosen] - first, columns[chosen]] = values[chosen]
        yield rows._replace(values=spread)


def held(parts: Iterable[Rows], hold_s: float) -> Iterator[Rows]:
    """A log of changes as regular readings: each stands until the next, or for `hold_s`."""
    latest, latest_read_s = None, None
    for part in parts:
        rows = part.after(latest)
        read_s = np.repeat(rows.time_s[:, None], rows.values.shape[1], axis=1)
        if latest_read_s is not None:
            read_s[0] = latest_read_s
        own_row = np.where(np.isnan(rows.values), 0, np.arange(len(read_s))[:, None])
        source = np.maximum.accumulate(own_row)
        rows = rows._replace(values=np.take_along_axis(rows.values, source, axis=0))
        read_s = np.take_along_axis(read_s, source, axis=0)
        yield from _repeated(rows, read_s + hold_s, np.minimum(np.diff(rows.time_s), hold_s))
        latest, latest_read_s = rows.part(np.array([-1])), read_s[-1]
    if latest is not None and latest_read_s is not None:
        yield from _repeated(latest, latest_read_s[None] + hold_s, np.zeros(1))


def _repeated(rows: Rows, expiry_s: Floats, spans_s: Floats) -> Iterator[Rows]:
    """Each row that has a span, repeated through that span, without the readings that expire."""
    starts = np.r_[0, np.cumsum(np.maximum(np.round(spans_s / _HOLD_STEP_S), 1).astype(np.intp))]
    for first in range(0, starts[-1], count := max(_CELLS_AT_ONCE // rows.values.shape[1], 1)):
        numbers = np.arange(first, min(first + count, starts[-1]))
        source = np.searchsorted(starts, numbers, "right") - 1
        time_s = rows.time_s[source] + (numbers - starts[source]) * _HOLD_STEP_S
        values = np.where(time_s[:, None] <= expiry_s[source], rows.values[source], np.nan)
        yield Rows(rows.lines[source], time_s, values)
