"""Streaming a recording, in constant memory, as the blocks that a device would give.

The steps, each in its own module: the `layout` of the columns is chosen; lines are gathered into
`batches` of cells; `parsing` makes numbers of them; the `timeline` puts the rows in order; and
`screening` takes out the numbers that are no readings.
"""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import tzinfo
from itertools import chain
from pathlib import Path

import numpy as np

from trackwatch.daemon.common.files.grid import Grid
from trackwatch.daemon.common.files.table import open_grid
from trackwatch.daemon.common.values.times import EARLIEST_SANE_S, EARLIEST_SANE_YEAR
from trackwatch.daemon.inputs.recordings.batches import Batcher, DamagedLines, split_header_rows
from trackwatch.daemon.inputs.recordings.layout import (
    choose_layout,
    find_time_column,
    recording_names,
    warn_of_unmeasured,
)
from trackwatch.daemon.inputs.recordings.parsing import LongTable, RowTimes, wide_rows
from trackwatch.daemon.inputs.recordings.screening import Screen
from trackwatch.daemon.inputs.recordings.timeline import Rows, Timeline, held, oldest_first
from trackwatch.drivers.readings import Block, Quality
from trackwatch.models.setup import CircuitSetup, Signal
from trackwatch.models.signal_ranges import possible_range

log = logging.getLogger(__name__)


def channel_ranges(circuits: Iterable[CircuitSetup]) -> dict[str, tuple[float, float]]:
    """Every channel that a recording of these circuits may have, with its possible readings."""
    return {c.channel(signal): possible_range(c, signal) for c in circuits for signal in Signal}


def read_recording(
    path: Path | str,
    channels: Collection[str],
    zone: tzinfo,
    progress: Callable[[float], None] | None = None,
    *,
    start_s: float | None = None,
    hold_s: float | None = None,
    needs_true_time: bool = False,
) -> Iterator[Block]:
    """Blocks of the columns that are among `channels`, timed in Unix seconds.

    If `channels` comes from `channel_ranges`, a number outside its range is no reading. `start_s`
    moves the first row to that time. With `hold_s`, a reading stands for that long or until the
    next. `needs_true_time` refuses the times of a clock that was never set.

    No block is empty. `progress` is told the share of the file read, from 0 to 1. A fault in the
    file raises InputError when it is reached, which may be after some blocks.
    """
    progress = progress or (lambda share: None)
    with open_grid(Path(path), recording_names(channels)) as grid:
        damaged = DamagedLines(grid)
        units, parts = _read_rows(grid, channels, zone, damaged, is_moved=start_s is not None)
        if (first := next(parts, None)) is None:
            raise grid.error(grid.header.line, None, "there are no readings below the header")
        names = tuple(units)
        warn_of_unmeasured(grid, channels, units)
        if start_s is None:
            _check_start(grid, first, needs_true_time)
        shift_s = 0.0 if start_s is None else start_s - first.time_s[0]
        ranges = channels if isinstance(channels, Mapping) else {}
        screen = Screen(grid, names, ranges, {name for name in names if units[name]})
        parts = map(screen.screened, chain([first], parts))
        del first
        for rows in held(parts, hold_s) if hold_s else parts:
            yield _block(str(path), names, rows._replace(time_s=rows.time_s + shift_s))
            progress(grid.share_read())
        damaged.tell()
        screen.tell()
    progress(1.0)


def _read_rows(
    grid: Grid, channels: Collection[str], zone: tzinfo, damaged: DamagedLines, is_moved: bool
) -> tuple[dict[str, str], Iterator[Rows]]:
    """Each channel's written unit, which is known once a row is read, and the rows by time."""
    found = grid.columns(recording_names(channels))
    below, runs = split_header_rows(grid, find_time_column(grid, found))
    layout = choose_layout(grid, found, channels, below)
    batches = Batcher(grid, layout, below, damaged).batches(runs)
    timed = RowTimes(grid, layout, zone, damaged, may_be_ahead=is_moved).timed(batches)
    timeline = Timeline(grid, layout.times.time)
    if layout.labels:
        table = LongTable(grid, layout, channels)
        return table.units, timeline.rising(table.rows(timed))
    rows = oldest_first(wide_rows(grid, layout, timed), timeline)
    return {column.name: column.unit for column in layout.values}, timeline.rising(rows)


def _check_start(grid: Grid, first: Rows, needs_true_time: bool) -> None:
    if first.time_s[0] >= EARLIEST_SANE_S:
        return
    cause = (
        f"the times are before the year {EARLIEST_SANE_YEAR}: they count from the start of the "
        "recording, or the logger's clock was not set. Give the true time of the first row with "
        "--start"
    )
    if needs_true_time or first.time_s[0] < 0:
        raise grid.error(first.lines[0], None, cause)
    log.warning("%s: %s", grid.path, cause)


def _block(source: str, channels: tuple[str, ...], rows: Rows) -> Block:
    quality = np.full(rows.values.shape, Quality.GOOD, np.uint8)
    quality[np.isnan(rows.values)] = Quality.MISSING
    is_mark = np.isinf(rows.values)
    quality[is_mark] = Quality.INVALID
    rows.values[is_mark] = np.nan
    return Block(source, channels, rows.time_s, rows.values, quality, float(rows.time_s[-1]))
