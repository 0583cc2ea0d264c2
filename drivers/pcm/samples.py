"""Interleaved samples, as streams and WAV files hold them. The names are those of FFmpeg."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

# Samples as [frame, input], with full scale at 1.
Shares: TypeAlias = NDArray[np.float32]

# Bytes that were never floats decode to huge numbers, which no arithmetic survives.
_GREATEST_FLOAT = 1e15


@dataclass(frozen=True)
class SampleFormat:
    """`kind` is u, i or f, as in NumPy, and `size` is in bytes.

    `used_bits` is for a converter that is narrower than its samples. Its bits lie at the top of
    each sample, or at the bottom if `is_low`.
    """

    kind: str
    size: int
    order: str = "<"
    used_bits: int | None = None
    is_low: bool = False

    def decode(self, data: bytes, channels: int) -> Shares:
        """Decode whole frames. A sample that is not finite becomes NaN."""
        if self.kind == "f":
            floats = np.frombuffer(data, f"{self.order}f{self.size}").reshape(-1, channels)
            return finite_or_missing(floats).astype(np.float32)
        bits = 8 * self.size
        if self.size == 3:
            # Each sample is read together with one byte of its neighbour, which is then dropped.
            padded = b"\0" + data if self.order == "<" else data + b"\0"
            raw = np.ndarray(len(data) // 3, f"{self.order}i4", padded, strides=3) >> 8
        else:
            raw = np.frombuffer(data, f"{self.order}{self.kind}{self.size}")
        if self.is_low:
            # The unused bits may hold the sign, zeros, or anything else.
            raw = raw << (bits - (self.used_bits or bits))
        shares: Shares = raw.reshape(-1, channels).astype(np.float32)
        shares *= np.float32(2.0 ** (1 - bits))
        return shares - np.float32(1) if self.kind == "u" else shares

    def clipped(self, shares: Shares) -> NDArray[np.bool_] | None:
        """Which samples are at full scale, or None if none is.

        A float may go beyond full scale, so only one that is held exactly at it counts.
        """
        bits = self.used_bits or 8 * self.size
        limit = np.float32(1 if self.kind == "f" else 1 - 2.0 ** (1 - bits))
        if -limit < shares.min(initial=0) and shares.max(initial=0) < limit:
            return None
        return np.asarray(np.abs(shares) == limit if self.kind == "f" else np.abs(shares) >= limit)


def finite_or_missing(raw: NDArray[np.floating]) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore"):
        values = raw.astype(np.float64)
    values[np.abs(values) > _GREATEST_FLOAT] = np.nan
    return values


FORMATS = {
    "u8": SampleFormat("u", 1),
    **{
        f"{letter}{8 * size}{end}": SampleFormat(kind, size, order)
        for end, order in (("le", "<"), ("be", ">"))
        for letter, kind, sizes in (("s", "i", (2, 3, 4)), ("f", "f", (4, 8)))
        for size in sizes
    },
    # ALSA's S24_LE, which FFmpeg has no name for: 24 bits at the bottom of four bytes.
    "s24_32le": SampleFormat("i", 4, "<", 24, is_low=True),
}
