"""What a polled protocol gives the bus: one row of raw bytes a poll, and what went wrong."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from trackwatch.drivers.causes import Cause
from trackwatch.drivers.encoding import Decoder
from trackwatch.drivers.readings import Quality
from trackwatch.drivers.spec import DeviceSpec


class ReadError(Exception):
    """A read brought no data. `code` is the Modbus exception code of a refusal."""

    def __init__(self, quality: Quality, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.quality = quality
        self.cause = cause
        self.code = code


class Fault(NamedTuple):
    """Why some of a device's channels have no reading. `cause` is for the user."""

    columns: tuple[int, ...]
    quality: Quality
    cause: str


@dataclass(slots=True)
class Poll:
    """`row` means something only to the reader that made it, and not where there is a fault.

    `answered` says that the device gave a proper reply, even a refusal; `failed` that some
    request brought no data. Neither is true where nothing was asked.
    """

    time_s: float
    row: bytearray
    faults: list[Fault]
    answered: bool = False
    failed: bool = False


class Decoded(NamedTuple):
    """A row for each poll. `raw` is NaN where nothing was read; `values` wherever not GOOD."""

    raw: NDArray[np.float64]
    values: NDArray[np.float64]
    quality: NDArray[np.uint8]


class DeviceReader(Protocol):
    """One device of a protocol that answers when asked."""

    @property
    def device(self) -> DeviceSpec: ...

    @property
    def row_size(self) -> int: ...

    @property
    def decoder(self) -> Decoder: ...

    @property
    def lasting_cause(self) -> str | None:
        """Why some channels stay unread although the device answers."""

    async def poll(self, *, persist: bool = False) -> Poll:
        """Read every channel. Silence ends the poll, to spare the bus, unless told to persist."""


def unread_cause(device: DeviceSpec, columns: Sequence[int], reason: str) -> Cause:
    """Names the first of some channels that stay unread, and counts the rest."""
    key = "channels_unread" if len(columns) > 1 else "channel_unread"
    name = device.channels[columns[0]].name
    return Cause(key, channel=name, others=len(columns) - 1, reason=reason)


def decode_polls(reader: DeviceReader, polls: Sequence[Poll]) -> Decoded:
    octets = np.frombuffer(b"".join([poll.row for poll in polls]), dtype=np.uint8)
    rows = octets.reshape(len(polls), reader.row_size)
    raw = reader.decoder.raw(rows)
    values = reader.decoder.scaled(raw, rows)
    quality = np.isnan(values).view(np.uint8) * np.uint8(Quality.INVALID)
    for row, poll in enumerate(polls):
        for fault in poll.faults:
            columns = np.array(fault.columns, dtype=np.intp)
            raw[row, columns] = values[row, columns] = np.nan
            quality[row, columns] = fault.quality
    return Decoded(raw, values, quality)
