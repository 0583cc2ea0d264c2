"""Values as a device holds them: types, word orders, scaling and sentinels.

An order names where the bytes of a value lie, A being the most significant. CDAB reverses its
words, BADC swaps the bytes of each word, DCBA does both. Each acts within one value.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackwatch.drivers.spec import ChannelSpec, ValueType

MAX_DECIMALS = 9
# How the two types that have no registers lie in a row.
_ROW_TYPES = {"bit": "uint8", "decimal": "float64"}


def _dtype(value_type: ValueType) -> np.dtype[np.generic]:
    return np.dtype(_ROW_TYPES.get(value_type, value_type)).newbyteorder(">")


def _byte_order(channel: ChannelSpec) -> NDArray[np.intp]:
    """The place on the wire of each byte of the value. The permutation is its own inverse."""
    if channel.type in _ROW_TYPES:
        return np.arange(_dtype(channel.type).itemsize)
    words = np.arange(2 * channel.width).reshape(-1, 2)
    if channel.order in ("CDAB", "DCBA"):
        words = words[::-1]
    if channel.order in ("BADC", "DCBA"):
        words = words[:, ::-1]
    return words.ravel()


def _sentinels(channel: ChannelSpec) -> list[float]:
    """The raw values that `invalid` stands for: each number, and what it is as a bit pattern."""
    dtype = _dtype(channel.type)
    patterns = 256**dtype.itemsize
    sentinels = []
    for value in channel.invalid:
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                sentinels.append(np.array(float(value), dtype).item())
        # The bit pattern of a small number is a denormal float, which no device means.
        if dtype.kind != "f" or (isinstance(value, int) and patterns >> 8 <= value < patterns):
            pattern = (int(value) % patterns).to_bytes(dtype.itemsize, "big")
            sentinels.append(np.frombuffer(pattern, dtype).item())
    return sentinels


class _Companions:
    """One more register for each channel that has one: its status, or its decimal places."""

    def __init__(self, distances: Sequence[int | None], offsets: Sequence[int]) -> None:
        places = {c: offsets[c] + 2 * at for c, at in enumerate(distances) if at is not None}
        self.columns = list(places)
        self._places = [place + byte for place in places.values() for byte in (0, 1)]

    def words(self, rows: NDArray[np.uint8]) -> NDArray[np.uint16]:
        return rows.take(self._places, axis=1).view(">u2")


class Decoder:
    """Turns rows of reply bytes into rows of values, with a few array operations a type.

    `offsets` says at which byte of a row each channel starts. A bit takes a whole byte.
    """

    def __init__(self, channels: Sequence[ChannelSpec], offsets: Sequence[int]) -> None:
        columns_of: dict[ValueType, list[int]] = defaultdict(list)
        for column, channel in enumerate(channels):
            columns_of[channel.type].append(column)
        self._gathers = [
            (
                _dtype(value_type),
                np.array(columns),
                np.concatenate([offsets[c] + _byte_order(channels[c]) for c in columns]),
            )
            for value_type, columns in columns_of.items()
        ]
        self._scale = np.array([channel.scale for channel in channels], dtype=np.float64)
        self._offset = np.array([channel.offset for channel in channels], dtype=np.float64)
        sentinels = [_sentinels(channel) for channel in channels]
        self._sentinels = np.full((max(map(len, sentinels), default=0), len(channels)), np.nan)
        for column, values in enumerate(sentinels):
            self._sentinels[: len(values), column] = values
        self._channels = channels
        self._statuses = _Companions([channel.status_at for channel in channels], offsets)
        self._decimals = _Companions([channel.decimals_at for channel in channels], offsets)
        # None becomes NaN, which no comparison passes.
        bounds = np.array([(c.raw_min, c.raw_max) for c in channels], dtype=np.float64)
        self._bounds = None if np.isnan(bounds).all() else bounds.T

    def raw(self, rows: NDArray[np.uint8]) -> NDArray[np.float64]:
        """The numbers in the device, before scaling: a column for each channel."""
        raw = np.empty((len(rows), len(self._scale)))
        # Widening a signalling NaN would warn.
        with np.errstate(invalid="ignore"):
            for dtype, columns, places in self._gathers:
                raw[:, columns] = rows.take(places, axis=1).view(dtype)
        return raw

    def scaled(self, raw: NDArray[np.float64], rows: NDArray[np.uint8]) -> NDArray[np.float64]:
        """The readings; NaN wherever the device gives none, and for anything not finite."""
        with np.errstate(invalid="ignore", over="ignore"):
            values = raw * self._scale
            if self._decimals.columns:
                places = self._decimals.words(rows)
                divisors = np.where(places <= MAX_DECIMALS, 10.0**places, np.nan)
                values[:, self._decimals.columns] /= divisors
            values += self._offset
        invalid = ~np.isfinite(values)
        for sentinel in self._sentinels:
            invalid |= raw == sentinel
        if self._bounds is not None:
            invalid |= (raw < self._bounds[0]) | (raw > self._bounds[1])
        if self._statuses.columns:
            invalid[:, self._statuses.columns] |= self._statuses.words(rows) != 0
        values[invalid] = np.nan
        return values

    def why_invalid(self, row: bytearray, column: int) -> str:
        """For the user, of a channel that was read and has no reading."""
        rows, channel = np.frombuffer(row, np.uint8)[np.newaxis], self._channels[column]
        if channel.status_at is not None and (
            status := int(self._statuses.words(rows)[0, self._statuses.columns.index(column)])
        ):
            meaning = dict(channel.statuses).get(status, "an error")
            return f"the device reports {meaning} (status 0x{status:04X})"
        raw = self.raw(rows)[0, column]
        if raw in self._sentinels[:, column]:
            return "the device gives a value that is listed as invalid"
        if self._bounds is not None and (
            raw < self._bounds[0, column] or raw > self._bounds[1, column]
        ):
            return "the device gives an error, or a value outside raw_min to raw_max"
        if channel.type == "decimal":
            return "the module reports the input out of range, or switched off"
        if np.isfinite(raw) and channel.decimals_at is not None:
            return f"the device gives more than {MAX_DECIMALS} decimal places; check decimals_at"
        return "the value is not a finite number; check type and order"


def decode(channel: ChannelSpec, registers: ArrayLike) -> NDArray[np.float64]:
    """Readings from registers or bits, whose last axis holds `channel.addresses`."""
    words = np.asarray(registers)
    wire = words.astype(np.uint8 if channel.type == "bit" else ">u2", order="C")
    decoder = Decoder([channel], [2 * channel.addresses.index(channel.address)])
    rows = wire.reshape(-1, len(channel.addresses)).view(np.uint8)
    return decoder.scaled(decoder.raw(rows), rows).reshape(words.shape[:-1])


def greatest_reading(channel: ChannelSpec) -> float:
    """The most that a channel's type and bounds let it read. It is infinite for most floats."""
    limits = np.iinfo(channel.type) if "int" in channel.type else None
    raws = np.array([limits.min, limits.max] if limits else [-np.inf, np.inf], dtype=np.float64)
    raws = np.fmin(np.fmax(raws, channel.raw_min or -np.inf), channel.raw_max or np.inf)
    return float((raws * channel.scale).max() + channel.offset)


def can_hold_no_reading(channel: ChannelSpec) -> bool:
    return bool(not channel.is_integer or channel.invalid or channel.status_at is not None)


def encode(channel: ChannelSpec, values: ArrayLike) -> NDArray[np.uint16]:
    """The registers or bits that hold `values`, on a new last axis for `channel.addresses`.

    An integer saturates, as a converter does. NaN sets the status, or else becomes the first
    sentinel; an integer channel that has neither cannot hold it, which is a ValueError.
    """
    raw = (np.asarray(values, dtype=np.float64) - channel.offset) / channel.scale
    unknown = np.isnan(raw)
    if unknown.any() and not can_hold_no_reading(channel):
        raise ValueError(f"{channel.name}: a {channel.type} cannot hold a missing reading")
    words = np.zeros((*np.shape(raw), len(channel.addresses)), np.uint16)
    at = channel.addresses.index(channel.address)
    if channel.status_at is not None:
        words[..., at + channel.status_at] = unknown * min(dict(channel.statuses), default=1)
    if channel.decimals_at is not None:
        # As many places as an int16 has room for, up to three.
        places = sum(np.abs(raw) < 2**15 / 10**place - 1 for place in (1, 2, 3))
        words[..., at + channel.decimals_at], raw = places, raw * 10.0**places
    words[..., at : at + channel.width] = _value_words(channel, raw)
    return words


def _value_words(channel: ChannelSpec, raw: NDArray[np.float64]) -> NDArray[np.uint16]:
    if channel.is_integer:
        limits = None if channel.type == "bit" else np.iinfo(channel.type)
        raw = np.clip(np.rint(raw), *((limits.min, limits.max) if limits else (0, 1)))
        raw = np.nan_to_num(raw, nan=next(iter(_sentinels(channel)), 0))
    if channel.type == "bit":
        return np.asarray(raw).astype(np.uint16)[..., np.newaxis]
    with np.errstate(over="ignore"):
        octets = np.reshape(raw, (-1, 1)).astype(_dtype(channel.type)).view(np.uint8)
    words = octets.take(_byte_order(channel), axis=1).view(">u2").astype(np.uint16)
    return words.reshape(*np.shape(raw), channel.width)
