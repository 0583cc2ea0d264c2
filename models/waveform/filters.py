"""The streaming filter on which all meters are built, and the kernels that it is given.

Every kernel is finite and symmetric in time. So a 66 V pulse is wholly forgotten once it has left
the window, and signals that went through different filters stay in step.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackwatch.models.arrays import Complexes, Floats

Samples: TypeAlias = NDArray[np.inexact[Any]]

# One period of 25 Hz. A mean over it is blind to the other code frequencies and to every harmonic.
CODE_PERIOD_S = 0.04
# Kaiser's design for a stop band 80 dB down: the window's shape, and its length by transition.
_KAISER_BETA, _KAISER_CYCLES = 7.86, 5.02


class FilterBank:
    """FIR filters, as columns of `kernels`, run on every channel at every `hop`-th sample.

    Row k is centred on sample k · hop, however the samples were cut into blocks. It is NaN if
    its window holds a NaN, or reaches back before the first sample. `sample_type` sets the
    precision: single precision holds a 24-bit sample, and takes half the time.
    """

    def __init__(self, kernels: Samples, hop: int, sample_type: type[Any] = np.float64) -> None:
        kernels = kernels.reshape(len(kernels), -1)
        self._hop, self._next = hop, 0
        self._held: Samples = np.full((len(kernels) // 2, 1), np.nan, sample_type)
        # Real samples meet the two parts of a complex kernel as two real kernels: half the work.
        self._is_split = np.iscomplexobj(kernels) and not np.iscomplexobj(self._held)
        if self._is_split:
            kernels = np.ascontiguousarray(kernels, np.complex128).view(np.float64)
        self._kernels = np.ascontiguousarray(kernels.T, sample_type)

    def push(self, samples: Samples) -> Samples:
        """From [sample, channel] to the rows that these complete, as [row, channel, kernel]."""
        held = np.empty((len(self._held) + len(samples), samples.shape[1]), self._held.dtype)
        held[: len(self._held)], held[len(self._held) :] = self._held, samples
        taps, (frame_bytes, sample_bytes) = self._kernels.shape[1], held.strides
        count = max((len(held) - self._next - taps) // self._hop + 1, 0)
        # The windows overlap in memory, and the matrix product reads them without a copy.
        windows: Samples = np.ndarray(
            (count, taps, held.shape[1]),
            held.dtype,
            held[self._next :],
            strides=(self._hop * frame_bytes, frame_bytes, sample_bytes),
        )
        rows: Samples = (self._kernels @ windows).swapaxes(1, 2)
        start = self._next + count * self._hop
        self._held, self._next = held[start:], max(start - len(held), 0)
        if self._is_split:
            return np.ascontiguousarray(rows).view(np.result_type(rows, np.complex64))
        return rows


def box(length_s: float, rate_hz: float) -> Floats:
    """An even mean. The end taps count in part, so that its nulls hold at any rate."""
    half = length_s * rate_hz / 2
    return _unit_gain(np.clip(half + 0.5 - np.abs(_offsets(half)), 0, 1))


def hann(length_s: float, rate_hz: float) -> Floats:
    half = length_s * rate_hz / 2
    return _unit_gain(1 + np.cos(np.pi * np.clip(_offsets(half) / half, -1, 1)))


def low_pass(flat_hz: float, stop_hz: float, rate_hz: float) -> Floats:
    offsets = _offsets(_KAISER_CYCLES * rate_hz / (stop_hz - flat_hz) / 2)
    ideal = np.sinc((flat_hz + stop_hz) * offsets / rate_hz)
    return _unit_gain(ideal * np.kaiser(offsets.size, _KAISER_BETA))


def tuned(kernel: Floats, hz: ArrayLike, rate_hz: float) -> Complexes:
    """The low-pass `kernel` moved up to each of `hz`, a column each."""
    turns = np.outer(_offsets(len(kernel) // 2), np.asarray(hz, np.float64)) / rate_hz
    return np.asarray(kernel[:, None] * np.exp(-2j * np.pi * turns))


def rms_phasor(kernel: Floats, hz: ArrayLike, rate_hz: float) -> Complexes:
    """As `tuned`, but scaled so that a real sine gives its RMS."""
    return math.sqrt(2) * tuned(kernel, hz, rate_hz)


def _offsets(half: float) -> Floats:
    reach = math.ceil(half)
    return np.arange(-reach, reach + 1, dtype=np.float64)


def _unit_gain(kernel: Floats) -> Floats:
    return np.asarray(kernel / kernel.sum())
