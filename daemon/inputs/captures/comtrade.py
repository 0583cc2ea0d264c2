"""The samples of a COMTRADE record, a block at a time."""

import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from trackwatch.daemon.common.files.source import Source
from trackwatch.daemon.common.files.text import text_chunks
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.capture import BLOCK_BYTES, Capture, cut_short
from trackwatch.daemon.inputs.captures.comtrade_cfg import Layout
from trackwatch.drivers.pcm.samples import finite_or_missing
from trackwatch.models.arrays import Flags, Floats

_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_MISSING = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31)}
# The columns of a row: its number, its time stamp, and then the analog channels.
_NUMBER, _STAMP, _FIRST_VALUE = range(3)


def read_comtrade(layout: Layout, data: Source) -> Capture:
    reader = _ascii_rows if layout.encoding == "ASCII" else _binary_rows
    rows, rate_hz = reader(layout, data), layout.rate_hz
    if not rate_hz:
        first = next(rows, np.empty((0, _FIRST_VALUE)))
        rows, rate_hz = chain([first], rows), _stamped_rate_hz(first[:, _STAMP], layout, data.path)
    warnings: list[str] = []
    channels = tuple(analog.channel for analog in layout.analogs)
    blocks = _blocks(rows, layout, warnings)
    return Capture(rate_hz, channels, blocks, data.share_read, warnings, True, layout.start)


def _blocks(
    tables: Iterator[Floats], layout: Layout, warnings: list[str]
) -> Iterator[tuple[Floats, Flags]]:
    gain, offset, least, most = np.array(
        [(analog.gain, analog.offset, analog.least, analog.most) for analog in layout.analogs]
    ).T
    found, jumps, before = 0, 0, np.empty(0)
    for table in tables:
        rows = table[: layout.samples - found] if layout.more_rates else table
        found += len(rows)
        numbers = np.append(before, rows[:, _NUMBER])
        jumps, before = jumps + int(np.count_nonzero(np.diff(numbers) != 1)), numbers[-1:]
        raw = rows[:, _FIRST_VALUE:]
        raw[raw == _MISSING.get(layout.encoding, np.nan)] = np.nan
        yield (
            finite_or_missing(raw * gain + offset),
            ((raw == least) | (raw == most)) & (least < most),
        )
        if len(rows) < len(table):
            warnings.append(f"the sampling rate changes: only the first {found} samples are read")
            break
    if found < layout.samples:
        warnings.append(cut_short(found, layout.samples))
    if jumps:
        warnings.append(
            f"the samples' numbers jump {jumps} times: samples are lost, "
            "or the CFG file does not describe this data"
        )


def _stamped_rate_hz(stamps: Floats, layout: Layout, path: Path) -> float:
    steps = np.diff(stamps)
    step = float(steps.mean()) if steps.size else math.nan
    # A stamp is a whole number, so it may be one off.
    if not (step * layout.stamp_s > 0 and np.abs(steps - step).max() <= 1 + 0.01 * step):
        raise InputError(f"{path}: no sampling rate is given, and the time stamps are not even")
    return 1 / (step * layout.stamp_s)


def _binary_rows(layout: Layout, data: Source) -> Iterator[Floats]:
    record = np.dtype(
        [
            ("head", "<u4", (_FIRST_VALUE,)),
            ("values", _TYPES[layout.encoding], (len(layout.analogs),)),
            ("status", "<u2", (math.ceil(layout.digitals / 16),)),
        ]
    )
    size = record.itemsize
    while len(chunk := data.stream.read(max(BLOCK_BYTES // size, 1) * size)) >= size:
        records = np.frombuffer(chunk, record, len(chunk) // size)
        yield np.hstack([records["head"], finite_or_missing(records["values"])])


def _ascii_rows(layout: Layout, data: Source) -> Iterator[Floats]:
    width = _FIRST_VALUE + len(layout.analogs) + layout.digitals
    first_line, unfinished = 1, ""
    for chunk in text_chunks(data):
        *lines, unfinished = (unfinished + chunk).split("\n")
        if len(unfinished) > BLOCK_BYTES:
            raise InputError(f"{data.path}, line {first_line + len(lines)}: the line has no end")
        if any(map(str.strip, lines)):
            yield _parse(lines, layout, data.path, first_line)
        first_line += len(lines)
    # With no line end, the last line may have lost digits, unless the count of samples is right.
    cells = unfinished.split(",")
    if len(cells) >= width and cells[_NUMBER].strip().lstrip("0") == str(layout.samples):
        yield _parse([unfinished], layout, data.path, first_line)


def _parse(lines: list[str], layout: Layout, path: Path, first_line: int) -> Floats:
    width = _FIRST_VALUE + len(layout.analogs)
    try:
        table = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)
        if width <= table.shape[1] <= width + layout.digitals:
            return finite_or_missing(table[:, :width])
    except ValueError:
        pass
    rows = [
        _parse_line(line, width, layout.digitals, f"{path}, line {number}")
        for number, line in enumerate(lines, first_line)
        if line.strip(", \t")
    ]
    return finite_or_missing(np.array(rows).reshape(-1, width))


def _parse_line(line: str, width: int, digitals: int, place: str) -> list[float]:
    """The slow way, which takes empty fields and can say what is wrong."""
    cells = [cell.strip(' \t"') for cell in line.split(",")]
    if len(cells) < width or any(cells[width + digitals :]):
        raise InputError(
            f"{place}: there are {len(cells)} fields between commas, "
            f"but the CFG file describes {width + digitals}"
        )
    values = []
    for cell in cells[:width]:
        try:
            values.append(float(cell) if cell else math.nan)
        except ValueError:
            raise InputError(f"{place}: {quoted(cell)} is not a number") from None
    return values
