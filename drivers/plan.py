"""The reads that fetch a device's channels, and the share of a bus's time that they take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from trackwatch.drivers.causes import Cause
from trackwatch.drivers.spec import BIT_TABLES, ChannelSpec, DeviceSpec, Table

MAX_READ_BITS = 2000
# Assumed, not measured: how long a device thinks before it replies, with the network's delay.
TURNAROUND_S = 0.001
# A DCON module sends all its inputs, wanted or not. Most have eight.
USUAL_DCON_INPUTS = 8
_DCON_FIELD = 7
# The mode of an input changes only when someone sets the module up, so it is read rarely.
MODE_PERIOD_S = 5.0


@dataclass(frozen=True)
class Read:
    """One request. `columns` are the places of what it brings in the device's `fetched`.

    A read with a `period_s` is sent only so often, and not in every poll.
    """

    table: Table
    address: int
    count: int
    columns: tuple[int, ...]
    period_s: float = 0.0

    @cached_property
    def size(self) -> int:
        """Bytes of data in the reply."""
        return (self.count + 7) // 8 if self.table in BIT_TABLES else 2 * self.count

    @property
    def label(self) -> Cause:
        """Such as "input 0 to 7", for a cause that names this read."""
        key, last = "addresses" if self.count > 1 else "address", self.address + self.count - 1
        return Cause(key, table=self.table, address=self.address, last=last)

    def __str__(self) -> str:
        return str(self.label)


def plan_reads(device: DeviceSpec) -> list[Read]:
    """As few reads as the limits allow. A value is never split between two."""
    channels = device.fetched
    if channels and device.endpoint.framing == "dcon":
        count = max(
            device.input_count or USUAL_DCON_INPUTS, *(channel.address + 1 for channel in channels)
        )
        return [Read("input", 0, count, tuple(range(len(channels))))]
    sides = enumerate(device.side_registers, len(device.channels))
    modes = {column for column, side in sides if side.purpose == "mode"}
    values = [column for column in range(len(channels)) if column not in modes]
    mode_reads = (replace(read, period_s=MODE_PERIOD_S) for read in _joined(device, modes))
    return [*mode_reads, *_joined(device, values)]


def _joined(device: DeviceSpec, columns: Iterable[int]) -> list[Read]:
    channels = device.fetched
    reads: list[Read] = []
    for column in sorted(columns, key=lambda c: (_position(channels[c]), c)):
        channel = channels[column]
        if reads and _can_join(reads[-1], channel, device):
            reads[-1] = _covering(channels, (*reads[-1].columns, column))
        else:
            reads.append(_covering(channels, (column,)))
    return reads


def halve(read: Read, channels: Sequence[ChannelSpec]) -> list[Read]:
    """Two reads of half the channels each; none if the channels all hold the same value."""
    positions = [_position(channels[column]) for column in read.columns]
    cuts = [cut for cut in range(1, len(positions)) if positions[cut] != positions[cut - 1]]
    if not cuts:
        return []
    cut = cuts[len(cuts) // 2]
    halves = (_covering(channels, part) for part in (read.columns[:cut], read.columns[cut:]))
    return [replace(half, period_s=read.period_s) for half in halves]


def _position(channel: ChannelSpec) -> tuple[str, int, int]:
    return channel.table, channel.addresses.start, channel.addresses.stop


def _can_join(read: Read, channel: ChannelSpec, device: DeviceSpec) -> bool:
    limit = MAX_READ_BITS if read.table in BIT_TABLES else device.max_registers
    return (
        channel.table == read.table
        and channel.addresses.start <= read.address + read.count + device.max_gap
        and channel.addresses.stop - read.address <= limit
    )


def _covering(channels: Sequence[ChannelSpec], columns: tuple[int, ...]) -> Read:
    first = channels[columns[0]]
    start = first.addresses.start
    end = max(channels[column].addresses.stop for column in columns)
    return Read(first.table, start, end - start, columns)


def line_time_s(device: DeviceSpec, read: Read) -> float:
    """How long a request and its reply occupy the serial line; zero if none is known."""
    endpoint = device.endpoint
    if endpoint.framing == "dcon":
        # "#AA" and ">", each with its checksum and a carriage return.
        return (6 + 4 * endpoint.checksum + _DCON_FIELD * read.count) * endpoint.character_s
    # A request has 6 bytes and a reply 3 and its data, before the checksums and delimiters.
    content = 6 + 3 + read.size
    characters = 2 * content + 10 if endpoint.framing == "ascii" else content + 4
    return characters * endpoint.character_s


def bus_load(devices: Iterable[DeviceSpec]) -> float:
    """The share of one bus's time that its devices ask for; above 1, polls must be skipped.

    A lower bound: a real device may take longer than TURNAROUND_S to reply.
    """
    load = 0.0
    for device in devices:
        if device.endpoint.framing == "pcm":
            continue
        gap_s = device.endpoint.frame_gap_s
        idle_s = max(device.pause_s, gap_s) + gap_s + TURNAROUND_S
        for read in plan_reads(device):
            period_s = max(read.period_s, 1 / device.poll_hz)
            load += (line_time_s(device, read) + idle_s) / period_s
    return load
