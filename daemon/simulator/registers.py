"""The devices' registers at every instant, worked out ahead so that a reply is only a look-up."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.simulator import DataType, SimData, SimDevice

from trackwatch.daemon.simulator.clock import Lookahead, PostClock
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.drivers.encoding import can_hold_no_reading, encode
from trackwatch.drivers.plan import plan_reads
from trackwatch.drivers.spec import BIT_TABLES, ChannelSpec, DeviceSpec, Table
from trackwatch.models.arrays import Flags, Floats

FRAME_HZ = 250
SEGMENT_S = 20
_FRAMES = FRAME_HZ * SEGMENT_S
_BITS_IN_WORD = 16
# In the order in which pymodbus takes the tables.
_READ_FUNCTIONS: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


@dataclass(frozen=True)
class _Words:
    """One table of one device: a row for each frame, a column for each word in `addresses`.

    `refused` says when each address that cannot hold "no reading" has none. A DCON module has
    floats in place of words.
    """

    addresses: list[int]
    frames: NDArray[Any]
    refused: dict[int, Flags]


_Segment: TypeAlias = dict[tuple[str, Table], _Words]


def _words(channels: Sequence[ChannelSpec], table: Table, readings: dict[str, Floats]) -> _Words:
    columns: dict[int, NDArray[Any]] = defaultdict(lambda: np.zeros(_FRAMES, np.uint16))
    refused = {}
    for channel in (channel for channel in channels if channel.table == table):
        values = readings[channel.name]
        if channel.type == "decimal":
            columns[channel.address] = (values - channel.offset) / channel.scale
            continue
        unknown = np.isnan(values)
        if unknown.any() and not can_hold_no_reading(channel):
            refused[channel.address], values = unknown, np.nan_to_num(values)
        encoded = encode(channel, values)
        if table in BIT_TABLES:
            word, bit = divmod(channel.address, _BITS_IN_WORD)
            columns[word] |= encoded[:, 0] << bit
        elif channel.bit is not None:
            for address, bits in enumerate(encoded.T, channel.addresses.start):
                columns[address] |= bits
        else:
            columns.update(enumerate(encoded.T, channel.addresses.start))
    for channel in channels:
        if table == "holding" and channel.mode_address is not None:
            # The module is in the mode that needs no further scaling.
            columns[channel.mode_address][:] = next(m for m, factor in channel.modes if factor == 1)
    frames = np.array(list(columns.values())).reshape(-1, _FRAMES).T
    return _Words(list(columns), frames, refused)


def _layout(devices: Sequence[DeviceSpec], table: Table) -> list[SimData]:
    """The addresses that the site file's reads cover. Like a real module, it refuses the rest."""
    reads = [read for device in devices for read in plan_reads(device) if read.table == table]
    addresses = {read.address + offset for read in reads for offset in range(read.count)}
    if table in BIT_TABLES:
        bits = [False] * (max(addresses, default=0) + 1)
        return [SimData(0, values=bits, datatype=DataType.BITS)]
    registers = [SimData(at, datatype=DataType.REGISTERS, readonly=True) for at in addresses]
    return registers or [SimData(0, datatype=DataType.INVALID)]


class Registers:
    """Every device of a post, answering with the values of the instant of each request."""

    def __init__(self, post: SimulatedPost, clock: PostClock) -> None:
        self._post = post
        polled = [device for device in post.site.devices if device.endpoint.framing != "pcm"]
        self._keys = {d.name: f"{d.endpoint.place} unit {d.unit}" for d in polled}
        self._channels: dict[str, list[ChannelSpec]] = defaultdict(list)
        for device in polled:
            self._channels[self._keys[device.name]] += device.channels
        self._clock = clock
        self._segments = Lookahead(self._segment)

    async def prepare(self) -> None:
        if self._channels:
            await self._segments.get(int(self._clock.start_s // SEGMENT_S))

    def sim_devices(self, bus: Sequence[DeviceSpec]) -> list[SimDevice]:
        """A pymodbus device for each unit. A site may list a unit twice, for two rates."""
        units = {device.unit for device in bus}
        return [self._sim_device([each for each in bus if each.unit == unit]) for unit in units]

    async def inputs(self, devices: Sequence[DeviceSpec]) -> dict[int, float] | None:
        """The inputs of the DCON module that `devices` describe, or None while it is dead."""
        if self._is_dead(devices):
            return None
        table, frame = await self._present(devices[0], "input")
        return dict(zip(table.addresses, table.frames[frame].tolist(), strict=True))

    def _sim_device(self, devices: Sequence[DeviceSpec]) -> SimDevice:
        async def refresh(
            function: int, first: int, address: int, count: int, words: list[int], _written: object
        ) -> ExcCodes | None:
            if self._is_dead(devices):
                # The server keeps silent for a unit that is not there.
                raise NoSuchIdException(devices[0].name)
            if function not in _READ_FUNCTIONS:
                return ExcCodes.ILLEGAL_FUNCTION
            table, frame = await self._present(devices[0], _READ_FUNCTIONS[function])
            if any(when[frame] for at, when in table.refused.items() if 0 <= at - address < count):
                return ExcCodes.ILLEGAL_ADDRESS
            for at, word in zip(table.addresses, table.frames[frame].tolist(), strict=True):
                words[at - first] = word
            return None

        coil, discrete, holding, inputs = (_layout(devices, t) for t in _READ_FUNCTIONS.values())
        return SimDevice(devices[0].unit, (coil, discrete, holding, inputs), action=refresh)

    def _is_dead(self, devices: Sequence[DeviceSpec]) -> bool:
        now_s = self._clock.request_s(time.monotonic())
        return any(self._post.is_dead(device.name, now_s) for device in devices)

    async def _present(self, device: DeviceSpec, table: Table) -> tuple[_Words, int]:
        number, frame = divmod(round(self._clock.request_s(time.monotonic()) * FRAME_HZ), _FRAMES)
        return (await self._segments.get(number))[self._keys[device.name], table], frame

    def _segment(self, number: int) -> _Segment:
        time_s = number * SEGMENT_S + np.arange(_FRAMES, dtype=np.float64) / FRAME_HZ
        readings = dict(self._post.readings(time_s))
        return {
            (key, table): _words(channels, table, readings)
            for key, channels in self._channels.items()
            for table in get_args(Table)
        }
