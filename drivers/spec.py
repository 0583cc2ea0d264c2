"""What to read and where: channels, devices and their endpoints. Light to import.

Whatever is wrong with a description is a ValueError whose message is fit for the user.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from trackwatch.drivers.endpoint import Endpoint, parse_endpoint

__all__ = [
    "ChannelSpec",
    "DeviceSpec",
    "Endpoint",
    "Order",
    "Table",
    "ValueType",
    "group_by_bus",
    "parse_endpoint",
]

Table: TypeAlias = Literal["input", "holding", "discrete", "coil"]
# A decimal is a number that comes as text, as in DCON.
ValueType: TypeAlias = Literal[
    "int16", "uint16", "int32", "uint32", "float32", "float64", "bit", "decimal"
]
Order: TypeAlias = Literal["ABCD", "CDAB", "BADC", "DCBA"]

BIT_TABLES = ("discrete", "coil")
ADDRESS_COUNT = 0x10000
MAX_READ_REGISTERS = 125
MAX_DCON_INPUTS = 32
_WIDTHS = {"int32": 2, "uint32": 2, "float32": 2, "float64": 4}


@dataclass(frozen=True)
class ChannelSpec:
    """One value in a device: reading = raw · scale + offset.

    `name` is "CIRCUIT.signal". `invalid` lists the raw values that mean "no reading", each as
    the number or as its bit pattern: for an int16, -32768 and 0x8000 are the same. Nor is there a
    reading outside `raw_min` to `raw_max`.

    `status_at` and `decimals_at` count registers from `address`. The first must hold zero, and
    `statuses` words its other codes. The second holds the raw value's decimal places. A status
    may instead lie far off, at `status_address`, and is then fetched by a read of its own.

    The holding register at `mode_address` says what the input is set to measure. `modes` gives
    each mode that measures volts, with the factor by which it multiplies `scale`. With
    `unit_assumed`, nobody has said whether a DCON module gives volts or millivolts.

    A reading outside `possible` is no reading. A channel that `is_contact` gives the state of a
    relay. That is one `bit` of the value, or the reading's being above `threshold_v`, or else the
    whole value. With `invert`, the contact is closed while the relay is down.
    """

    name: str
    table: Table
    address: int
    type: ValueType = "uint16"
    order: Order = "ABCD"
    scale: float = 1.0
    offset: float = 0.0
    invalid: tuple[float, ...] = ()
    raw_min: float | None = None
    raw_max: float | None = None
    status_at: int | None = None
    decimals_at: int | None = None
    statuses: tuple[tuple[int, str], ...] = ()
    status_address: int | None = None
    mode_address: int | None = None
    modes: tuple[tuple[int, float], ...] = ()
    unit_assumed: bool = False
    possible: tuple[float, float] = (-math.inf, math.inf)
    is_contact: bool = False
    bit: int | None = None
    threshold_v: float | None = None
    invert: bool = False

    def __post_init__(self) -> None:
        if self.table in BIT_TABLES and self.type != "bit":
            raise ValueError(f"the {self.table} table holds bits, not {self.type}")
        if self.table not in BIT_TABLES and self.type == "bit":
            raise ValueError(
                f"a bit is in the discrete or coil table, not in {self.table}; "
                "for one bit of a register, give its number as `bit`"
            )
        if not 0 <= self.address <= ADDRESS_COUNT - self.width:
            last = ADDRESS_COUNT - self.width
            raise ValueError(f"the address of a {self.type} is 0 to {last}, not {self.address}")
        if self.scale == 0 or not math.isfinite(self.scale) or not math.isfinite(self.offset):
            raise ValueError("scale and offset must be finite, and scale must not be zero")
        for sentinel in self.invalid:
            if not self._can_hold(sentinel):
                raise ValueError(f"a {self.type} can never be the invalid value {sentinel}")
        if self.raw_min is not None and self.raw_max is not None and self.raw_min >= self.raw_max:
            raise ValueError("raw_min must be below raw_max")
        self._check_companions()
        self._check_contact()

    @property
    def width(self) -> int:
        """How many addresses the value takes."""
        return _WIDTHS.get(self.type, 1)

    @property
    def is_integer(self) -> bool:
        return self.type not in ("float32", "float64", "decimal")

    @cached_property
    def addresses(self) -> range:
        """The value with its status and its decimal places: one read must bring them all."""
        places = [0, self.width - 1, self.status_at or 0, self.decimals_at or 0]
        return range(self.address + min(places), self.address + max(places) + 1)

    def _check_companions(self) -> None:
        places = [at for at in (self.status_at, self.decimals_at) if at is not None]
        if places and self.type in ("bit", "decimal"):
            raise ValueError(f"a {self.type} has no status_at or decimals_at")
        if len(set(places) - set(range(self.width))) < len(places):
            raise ValueError("status_at and decimals_at each need a register of their own")
        if self.addresses.start < 0 or self.addresses.stop > ADDRESS_COUNT:
            raise ValueError("status_at or decimals_at points outside the table")

    def _check_contact(self) -> None:
        if self.bit is None:
            return
        if "int" not in self.type:
            raise ValueError(f"bit picks one bit of a whole number, not of a {self.type}")
        if not 0 <= self.bit < 16 * self.width:
            raise ValueError(f"a {self.type} has bits 0 to {16 * self.width - 1}, not {self.bit}")
        if self.threshold_v is not None:
            raise ValueError("give bit or threshold_v, not both")

    def _can_hold(self, raw: float) -> bool:
        if not self.is_integer:
            return True
        if self.type == "bit":
            return raw in (0, 1)
        patterns: int = 2 ** (16 * self.width)
        return -patterns // 2 <= raw < patterns and raw == int(raw)


class SideRegister(NamedTuple):
    """A register that lies apart from the channel at `column`, and says how to take its value."""

    column: int
    purpose: Literal["status", "mode"]
    register: ChannelSpec


@dataclass(frozen=True)
class DeviceSpec:
    """One unit on a bus.

    `pause_s` is silence kept before each request to it. `max_gap` is how many unused addresses
    one read may cross, and `max_registers` the most that one read may ask for. `sample_hz` is how
    often the device itself measures each channel, and `input_count` how many inputs a DCON module
    has, if these are known.
    """

    name: str
    endpoint: Endpoint
    unit: int
    poll_hz: float
    timeout_s: float
    channels: tuple[ChannelSpec, ...]
    pause_s: float = 0.0
    max_gap: int = 0
    max_registers: int = MAX_READ_REGISTERS
    sample_hz: float | None = None
    input_count: int | None = None

    def __post_init__(self) -> None:
        # On a Modbus line, unit 0 is the broadcast, which no device answers.
        first_unit = 0 if self.endpoint.framing in ("tcp", "dcon") else 1
        if not first_unit <= self.unit <= 255:
            raise ValueError(f"unit is {first_unit} to 255 on this bus, not {self.unit}")
        if not (0 < self.poll_hz < math.inf and 0 < self.timeout_s < math.inf):
            raise ValueError("poll_hz and timeout_s must be above zero")
        if not 0 <= self.pause_s < math.inf or self.max_gap < 0:
            raise ValueError("pause_s and max_gap must not be negative")
        widest = max((len(channel.addresses) for channel in self.channels), default=1)
        if not widest <= self.max_registers <= MAX_READ_REGISTERS:
            raise ValueError(f"max_registers is {widest} to {MAX_READ_REGISTERS} for this device")
        for channel in self.channels:
            _check_protocol(channel, is_dcon=self.endpoint.framing == "dcon")

    @cached_property
    def side_registers(self) -> tuple[SideRegister, ...]:
        found = []
        for column, channel in enumerate(self.channels):
            if channel.status_address is not None:
                register = ChannelSpec(channel.name, channel.table, channel.status_address)
                found.append(SideRegister(column, "status", register))
            if channel.mode_address is not None:
                register = ChannelSpec(channel.name, "holding", channel.mode_address)
                found.append(SideRegister(column, "mode", register))
        return tuple(found)

    @cached_property
    def fetched(self) -> tuple[ChannelSpec, ...]:
        """All that must be read from the device: its channels, and then their side registers."""
        return (*self.channels, *(side.register for side in self.side_registers))


def _check_protocol(channel: ChannelSpec, *, is_dcon: bool) -> None:
    fits_dcon = channel.type == "decimal" and channel.table == "input"
    if is_dcon and not (fits_dcon and channel.address < MAX_DCON_INPUTS):
        raise ValueError(
            f"{channel.name}: DCON has no registers, only inputs 1 to {MAX_DCON_INPUTS}: "
            "write { input = 1 }"
        )
    if not is_dcon and channel.type == "decimal":
        raise ValueError(f"{channel.name}: only DCON has the type decimal")


def group_by_bus(devices: Iterable[DeviceSpec]) -> dict[Endpoint, tuple[DeviceSpec, ...]]:
    """The devices of each bus. Devices that share a port must agree on its settings."""
    buses: dict[str, list[DeviceSpec]] = {}
    for device in devices:
        members = buses.setdefault(device.endpoint.place, [])
        if members and members[0] is not device and device.endpoint.framing == "pcm":
            raise ValueError(
                f"devices {members[0].name} and {device.name} share one stream: "
                "give all its channels to one device"
            )
        if members and members[0].endpoint.settings != device.endpoint.settings:
            raise ValueError(
                f"devices {members[0].name} and {device.name} share one port but differ in its "
                f"settings: {members[0].endpoint.url} and {device.endpoint.url}"
            )
        members.append(device)
    return {members[0].endpoint: tuple(members) for members in buses.values()}
