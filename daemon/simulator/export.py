"""Simulations in the forms that the daemon takes in: blocks, and a recording."""

import csv
import gzip
from collections.abc import Collection, Iterable, Iterator, Sequence
from math import isnan
from pathlib import Path

import numpy as np

from trackwatch.daemon.simulator.simulation import (
    FORWARD_SIGNALS,
    CircuitSimulation,
    LineSimulation,
)
from trackwatch.drivers.readings import Block, Quality
from trackwatch.models.arrays import Floats
from trackwatch.models.setup import Signal

# The Unix time of a scene's second 0, unless another is given: 3 October 2026, 04:00 UTC.
EPOCH_S = 1_791_000_000.0


def blocks(
    simulations: Sequence[CircuitSimulation],
    time_s: Floats,
    signals: Sequence[Signal] = FORWARD_SIGNALS,
    *,
    epoch_s: float = EPOCH_S,
    rows: int = 5000,
    source: str = "simulation",
) -> Iterator[Block]:
    """The circuits' readings side by side, in blocks of `rows`, as one source would give them.

    `time_s` is on the scenes' clock, whose second 0 is the Unix time `epoch_s`.
    """
    return _blocks([(each, signals) for each in simulations], time_s, epoch_s, rows, source)


def line_blocks(
    line: LineSimulation,
    time_s: Floats,
    signals: Collection[Signal] = tuple(Signal),
    *,
    epoch_s: float = EPOCH_S,
    rows: int = 5000,
    source: str = "simulation",
) -> Iterator[Block]:
    """Every circuit of a line, with those of `signals` that it has for the scene's trains.

    The other arguments are those of `blocks`.
    """
    wired = [
        (each, [signal for signal in each.signals if signal in signals])
        for each in line.circuits.values()
    ]
    return _blocks(wired, time_s, epoch_s, rows, source)


def _blocks(
    wired: Sequence[tuple[CircuitSimulation, Sequence[Signal]]],
    time_s: Floats,
    epoch_s: float,
    rows: int,
    source: str,
) -> Iterator[Block]:
    channels = tuple(each.setup.channel(signal) for each, signals in wired for signal in signals)
    for first in range(0, time_s.size, rows):
        part_s = time_s[first : first + rows]
        columns = [v for each, signals in wired for v in each.sample(part_s, signals).values()]
        values = np.column_stack(columns)
        quality = np.where(np.isnan(values), Quality.MISSING, Quality.GOOD).astype(np.uint8)
        yield Block(source, channels, epoch_s + part_s, values, quality, epoch_s + part_s[-1])


def write_recording(path: Path, recorded: Iterable[Block]) -> None:
    """Write the blocks of one source as CSV, gzipped if the name ends in .gz."""
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for number, block in enumerate(recorded):
            if number == 0:
                writer.writerow(["time", *block.channels])
            writer.writerows(
                [f"{time_s:.4f}", *("" if isnan(value) else f"{value:.7g}" for value in row)]
                for time_s, row in zip(block.time_s.tolist(), block.values.tolist(), strict=True)
            )
