"""Which signals may be read from one input of a device.

Two signals may share an input only if they are one quantity on the track: the volts of one
generator, or the volts, the amperes or the code relay of one connection. Any other pair is a slip
of the address, which would give one circuit the readings of another.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.drivers.spec import ChannelSpec, DeviceSpec
from trackwatch.models.circuit import Direction
from trackwatch.models.neighbours import ENTRY_SIDE, SENDING_SIDE, Links, Side, find_links
from trackwatch.models.setup import (
    CODE_SIGNALS,
    RECEIVER_SIGNALS,
    SENT_SIGNALS,
    CircuitSetup,
    Signal,
)

_VOLTS, _AMPERES, _RELAY = "capacitor", "cable", "code relay"
# What each signal of the code belongs to, and at which side of its circuit.
_AT_CONNECTION: dict[Signal, tuple[str, Side]] = {
    signal: part
    for way in Direction
    for signal, part in {
        CODE_SIGNALS[way][0]: (_VOLTS, ENTRY_SIDE[way]),
        CODE_SIGNALS[way][1]: (_RELAY, SENDING_SIDE[way]),
        SENT_SIGNALS[way][0]: (_VOLTS, SENDING_SIDE[way]),
        SENT_SIGNALS[way][1]: (_AMPERES, SENDING_SIDE[way]),
    }.items()
}


@dataclass(frozen=True)
class SharedInput:
    """A sharing of the input of `channel` that is impossible, or that the site does not confirm."""

    channel: str
    message: str
    is_impossible: bool


@dataclass(frozen=True)
class _Wire:
    channel: ChannelSpec
    setup: CircuitSetup
    signal: Signal
    is_stream: bool


def find_shared_inputs(
    devices: Sequence[DeviceSpec], setups: Sequence[CircuitSetup]
) -> Iterator[SharedInput]:
    """At most one finding for each channel, which names a channel that comes before it."""
    links, told = find_links(setups), set[str]()
    for place, wires in _wires_by_input(devices, setups):
        found = [shared for pair in _pairs(wires) if (shared := _judge(*pair, place, links))]
        if not any(shared.is_impossible for shared in found):
            found = [*_too_many_circuits(wires, place), *found]
        for shared in sorted(found, key=lambda shared: not shared.is_impossible):
            if shared.channel not in told:
                told.add(shared.channel)
                yield shared


def _wires_by_input(
    devices: Sequence[DeviceSpec], setups: Sequence[CircuitSetup]
) -> Iterator[tuple[str, list[_Wire]]]:
    """Each address that has several channels. Two devices may be one unit on one bus."""
    by_name = {setup.name: setup for setup in setups}
    inputs: dict[tuple[str, int, str], list[_Wire]] = defaultdict(list)
    for device in devices:
        framing, bus = device.endpoint.framing, device.endpoint.place
        for channel in device.channels:
            circuit, _, signal = channel.name.rpartition(".")
            wire = _Wire(channel, by_name[circuit], Signal(signal), framing == "pcm")
            if framing in ("pcm", "dcon"):
                inputs[bus, device.unit, f"input {channel.address + 1}"].append(wire)
                continue
            for address in range(channel.address, channel.address + channel.width):
                inputs[bus, device.unit, f"{channel.table} {address}"].append(wire)
    return ((place, wires) for (_, _, place), wires in inputs.items() if len(wires) > 1)


def _pairs(wires: Sequence[_Wire]) -> Iterator[tuple[_Wire, _Wire]]:
    """The pairs that get the same readings. A stream's input is split by frequency first."""
    for first, second in combinations(wires, 2):
        if _part_read(first) == _part_read(second) or None in map(_part_read, (first, second)):
            yield first, second


def _part_read(wire: _Wire) -> object:
    """The frequency or the bit that a channel takes from its input; None if it takes all."""
    if not wire.is_stream:
        return wire.channel.bit
    if wire.signal not in _AT_CONNECTION:
        return wire.setup.circuit.carrier_hz
    return _RELAY if _AT_CONNECTION[wire.signal][0] == _RELAY else wire.setup.circuit.als_hz


def _judge(first: _Wire, second: _Wire, place: str, links: Links) -> SharedInput | None:
    both = f"{quoted(first.channel.name)} and {quoted(second.channel.name)} both read {place}"
    if cause := _why_impossible(first, second, links):
        return SharedInput(second.channel.name, f"{both}, but {cause}.", True)
    if first.signal in _AT_CONNECTION and not _are_known_to_meet(first, second, links):
        advice = "That is right only if the two circuits meet there: name them as neighbours."
        return SharedInput(second.channel.name, f"{both}. {advice}", False)
    return None


def _why_impossible(first: _Wire, second: _Wire, links: Links) -> str | None:
    signals, (ours, theirs) = {first.signal, second.signal}, (first.channel, second.channel)
    if (ours.address, ours.width, ours.bit) != (theirs.address, theirs.width, theirs.bit):
        return "they are different values. Check the addresses and types"
    if signals <= set(RECEIVER_SIGNALS):
        return "each receiver needs an input of its own"
    if signals == {Signal.U_GENERATOR}:
        is_one = first.setup.circuit.carrier_hz == second.setup.circuit.carrier_hz
        return None if is_one else "one generator cannot give two carriers"
    parts = {_AT_CONNECTION[s][0] if s in _AT_CONNECTION else None for s in signals}
    if len(parts) > 1 or None in parts:
        return "they are different quantities"
    here, there = _side(first), _side(second)
    if first.setup is second.setup:
        return None if here == there else f"each end of a circuit has its own {parts.pop()}"
    for side, other in ((here, there), (there, here)):
        link = links.get(side)
        if link and not link.guessed and (link.name, link.side) != other:
            return (
                f"the {side[1]} end of {quoted(side[0])} meets the {link.side} end of "
                f"{quoted(link.name)}, so they do not belong to one {parts.pop()}"
            )
    return None


def _are_known_to_meet(first: _Wire, second: _Wire, links: Links) -> bool:
    link = links.get(_side(first))
    return first.setup is second.setup or (link is not None and link.name == second.setup.name)


def _too_many_circuits(wires: Sequence[_Wire], place: str) -> Iterator[SharedInput]:
    circuits: dict[object, set[str]] = defaultdict(set)
    for wire in wires:
        sharing = circuits[_part_read(wire)]
        sharing.add(wire.setup.name)
        if wire.signal in _AT_CONNECTION and len(sharing) > 2:
            message = f"{len(sharing)} circuits read {place}, but only two meet at a connection."
            yield SharedInput(wire.channel.name, message, True)


def _side(wire: _Wire) -> tuple[str, Side]:
    return wire.setup.name, _AT_CONNECTION[wire.signal][1]
