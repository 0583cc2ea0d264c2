"""What every reader of a waveform file gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from trackwatch.models.arrays import Flags
from trackwatch.models.signal_ranges import CURRENT_SIGNALS
from trackwatch.models.waveform.filters import Samples

BLOCK_BYTES = 1 << 20
# How the names of the channels end that are in amperes. All others are in volts.
CURRENTS = tuple(f".{signal}" for signal in CURRENT_SIGNALS)


@dataclass(frozen=True)
class Channel:
    """The name and the unit of a channel. A WAV file gives neither."""

    name: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Capture:
    """`blocks` gives the samples, NaN where missing, and which are clipped, as [sample, channel].

    The flags are None if no sample is clipped. With `has_units` the samples are in each channel's
    unit, and otherwise full scale is 1. `start` and `device` are there if the file tells them.
    `warnings` is complete only once the last block has been read.
    """

    rate_hz: float
    channels: tuple[Channel, ...]
    blocks: Iterator[tuple[Samples, Flags | None]]
    share_read: Callable[[], float]
    warnings: list[str] = field(default_factory=list)
    has_units: bool = False
    start: datetime | None = None
    device: str | None = None


def cut_short(found: int, declared: int) -> str:
    return f"the file is cut short: it holds {found} of its {declared} samples"
