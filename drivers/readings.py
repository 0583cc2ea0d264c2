"""What every driver gives: blocks of timed readings, and the health of each device."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Quality(IntEnum):
    GOOD = 0
    MISSING = 1
    NO_REPLY = 2
    BAD_REPLY = 3
    REFUSED = 4
    INVALID = 5
    OFFLINE = 6

    @property
    def word(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Block:
    """Consecutive readings of one source: a row for each poll, a column for each channel.

    A value that is not GOOD is NaN. `time_s` rises; drivers give `time.monotonic()` seconds,
    recordings Unix seconds. The source has no more rows to give before `until_s`, so a block
    with no rows still says that time has passed.
    """

    source: str
    channels: tuple[str, ...]
    time_s: NDArray[np.float64]
    values: NDArray[np.float64]
    quality: NDArray[np.uint8]
    until_s: float


@dataclass(frozen=True)
class DeviceHealth:
    """Counts are since the start. `online` is None until the device answers or is given up.

    `swapped_inputs` lists a converter's inputs that have changed places, as "1, 4", and
    `swapped_circuits` the circuits that are not read for that reason. Both are empty while the
    inputs are in order, and None while that is not known.
    """

    device: str
    bus: str
    online: bool | None = None
    cause: str | None = None
    polls: int = 0
    failed_polls: int = 0
    skipped_polls: int = 0
    latency_s: float | None = None
    swapped_inputs: str | None = None
    swapped_circuits: str | None = None
