"""Finds and measures the keyed tones in a few seconds of one channel.

Tones 60 Hz apart share spectral lines: the fifth sideband of one that is keyed at 12 Hz lies on
the other's carrier, and no filter parts them. So each tone is modelled from its strongest lines
and subtracted, far sidebands and all, before the next is measured. A tone with slow edges can still
be 3 % off beside a neighbour three times as strong, and 6 % beside one ten times as strong.

A tone must show both sidebands, in the right size and phase, so a harmonic is never taken for one.
It must be keyed within 0.8 Hz of 8 or 12 Hz, and be on for 35 to 65 % of the time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from trackwatch.models.arrays import Complexes, Flags, Floats, Indices
from trackwatch.models.waveform.keying import (
    CARRIERS_HZ,
    KEYINGS_HZ,
    LEAST_SPACING_HZ,
    PULSE_PER_LINE,
    least_rate_hz,
)

SHORTEST_S = 0.5
_GRID_HZ = 0.04
_CARRIER_SPAN_HZ, _KEYING_SPAN_HZ = 6.0, 0.8
_FLOOR_SPAN_HZ = 30.0
# Noise alone puts a line this far above its median once in 65,000 times, and a tone has three.
_LINE_OVER_FLOOR = 4.0
_LEAST_LINE_RATIO = 0.3
_WORST_PHASE_RAD = 0.9
_RAISED_SIDEBANDS, _NO_SIDEBANDS = 1.12, 0.1
# What is left of a subtracted tone, and of rounding the samples, can look like a weak tone.
_LEAST_OF_STRONGEST, _LEAST_OF_WHOLE = 0.03, 3e-4
# Two wrong shapes can explain each other's lines, so the first round of refits keeps them square.
_STRAY_FACTORS = (10, 1, 1, 1)
_SUBTRACTION_ERROR, _BEST_LINE_ERROR = 0.2, 0.01
_MAINS_HZ, _MAINS_SPAN_HZ = 50.0, 0.5
_HARMONICS = np.arange(7, 17)
_MODELLED_HZ = 380.0
_POINTS_IN_PERIOD = 2048
# The pulse shapes that are tried: the share of time on, and edges that are rounded or that lag.
_EDGES_S = np.arange(0.0005, 0.0081, 0.0005)
_DUTIES = np.linspace(0.35, 0.65, 151)
_SHAPES = np.array(
    [
        (duty, *edge)
        for edge in [(0, 0), *((s, 0) for s in _EDGES_S), *((0, s) for s in _EDGES_S)]
        for duty in _DUTIES
    ]
)
_SQUARE = _DUTIES.size // 2
_ORDERS = np.arange(-3, 4)


@dataclass(frozen=True)
class Tone:
    """`rms` is during a pulse, and `duty` the share of the time that the tone is on."""

    carrier_hz: int
    keying_hz: int
    rms: float
    measured_carrier_hz: float
    measured_keying_hz: float
    duty: float


class _Spectrum:
    """RMS phasors on a fine grid, with their phases at the middle of the stretch."""

    def __init__(self, samples: Floats, window: Floats, rate_hz: float) -> None:
        size = 1 << math.ceil(math.log2(max(rate_hz / _GRID_HZ, samples.size)))
        weighted = np.pad(math.sqrt(2) * samples * window, (0, size - samples.size))
        self.phasors = np.fft.rfft(np.roll(weighted, -(samples.size // 2)))
        self.step_hz = rate_hz / size
        self._sizes = np.abs(self.phasors)
        self._line_width_hz = 2.5 * rate_hz / samples.size

    def around(self, hz: float, span_hz: float) -> Indices:
        return np.arange(round((hz - span_hz) / self.step_hz), round((hz + span_hz) / self.step_hz))

    def likeliest(self, carrier_hz: int) -> tuple[int, int]:
        """The places of the carrier and of the keying whose three lines are strongest together."""
        carriers = self.around(carrier_hz, _CARRIER_SPAN_HZ)[:, None]
        keyings = np.concatenate([self.around(hz, _KEYING_SPAN_HZ) for hz in KEYINGS_HZ])
        sizes = self._sizes
        together = sizes[carriers - keyings] * sizes[carriers] * sizes[carriers + keyings]
        row, column = np.unravel_index(together.argmax(), together.shape)
        return int(carriers[row, 0]), int(keyings[column])

    def peak_hz(self, place: int) -> float:
        """The peak between the grid's points, since an error grows with each further sideband."""
        before, at, after = self._sizes[place - 1 : place + 2]
        bend = 2 * at - before - after
        shift = np.clip((after - before) / (2 * bend), -1, 1) if bend > 0 else 0
        return float((place + shift) * self.step_hz)

    def near_harmonic(self, places: Indices) -> Flags:
        tried_hz = _MAINS_HZ + _MAINS_SPAN_HZ * np.linspace(-1, 1, 201)
        combs = np.rint(np.outer(tried_hz, _HARMONICS) / self.step_hz).astype(np.intp)
        mains_hz = tried_hz[self._sizes.take(combs, mode="clip").sum(axis=1).argmax()]
        apart_hz = np.abs((places * self.step_hz + mains_hz / 2) % mains_hz - mains_hz / 2)
        return np.asarray(apart_hz < self._line_width_hz)

    def keyed_rms(self, carrier_hz: int) -> float:
        """The rough level, or zero unless the lines stand clear and agree in size and phase."""
        carrier, keying = self.likeliest(carrier_hz)
        lower, middle, upper = lines = self.phasors[carrier + keying * np.arange(-1, 2)]
        floor = np.median(self._sizes[self.around(carrier_hz, _FLOOR_SPAN_HZ)])
        levels = np.abs(lines) * PULSE_PER_LINE
        is_keyed = (
            np.abs(lines).min() > _LINE_OVER_FLOOR * floor
            and levels.min() > _LEAST_LINE_RATIO * levels.max()
            and abs(np.angle(lower * upper / middle**2)) < _WORST_PHASE_RAD
        )
        return float(np.median(levels)) if is_keyed else 0.0


def find_tones(samples: Floats, rate_hz: float) -> list[Tone]:
    """The tones, by rising carrier. Missing samples, as NaN, are given no weight."""
    known = np.isfinite(samples)
    if known.sum() < max(SHORTEST_S * rate_hz, 0.8 * known.size):
        return []
    window = np.hanning(samples.size) * known
    window /= window.sum()
    rest = np.where(known, samples - samples[known].mean(), 0)
    time_s = (np.arange(samples.size, dtype=np.float64) - samples.size // 2) / rate_hz
    least_rms = _LEAST_OF_WHOLE * float(rest.std())
    unseen = [hz for hz in CARRIERS_HZ if least_rate_hz(hz) <= rate_hz]
    tones: dict[int, Tone] = {}
    waves: dict[int, Floats] = {}
    whole = spectrum = _Spectrum(rest, window, rate_hz)
    while unseen:
        rms, carrier_hz = max((spectrum.keyed_rms(hz), hz) for hz in unseen)
        if rms <= least_rms:
            break
        least_rms = max(least_rms, _LEAST_OF_STRONGEST * rms)
        unseen = [hz for hz in unseen if abs(hz - carrier_hz) >= LEAST_SPACING_HZ]
        # The earlier tones were measured with this one still in the way.
        refits = product(_STRAY_FACTORS if tones else (), [*tones, carrier_hz])
        for factor, hz in [(1, carrier_hz), *refits]:
            alone = rest + waves.get(hz, 0)
            spectrum = _Spectrum(alone, window, rate_hz)
            stray_rms = factor * _stray_rms(tones.values(), hz)
            tones[hz], waves[hz] = _fit(spectrum, whole, hz, time_s, stray_rms)
            rest = alone - waves[hz]
        spectrum = _Spectrum(rest, window, rate_hz)
    return [tones[hz] for hz in sorted(tones) if _DUTIES[0] < tones[hz].duty < _DUTIES[-1]]


def _stray_rms(tones: Iterable[Tone], near_hz: int) -> float:
    """The lines that are not modelled: sharp keying spreads past 0 Hz, and is mirrored back."""
    return sum(tone.rms * tone.keying_hz / (np.pi * (tone.carrier_hz + near_hz)) for tone in tones)


def _fit(
    spectrum: _Spectrum, whole: _Spectrum, carrier_hz: int, time_s: Floats, stray_rms: float
) -> tuple[Tone, Floats]:
    """The tone near this carrier, and its waveform. `spectrum` is `whole` less the other tones."""
    carrier, keying = spectrum.likeliest(carrier_hz)
    lower_hz, upper_hz = spectrum.peak_hz(carrier - keying), spectrum.peak_hz(carrier + keying)
    found_hz, keyed_hz = (upper_hz + lower_hz) / 2, (upper_hz - lower_hz) / 2
    keying_hz = min(KEYINGS_HZ, key=lambda hz: abs(hz - keyed_hz))
    places = carrier + keying * _ORDERS
    lines = spectrum.phasors[places]
    trusted = (np.abs(_ORDERS) <= 1) | ~spectrum.near_harmonic(places)
    lower, middle, upper = lines[2:5]
    keying_rad = float(np.angle(upper * np.conj(middle) + middle * np.conj(lower)))
    # A line is the less sure, the more of another tone had to be taken from under it.
    uncertainty = _SUBTRACTION_ERROR * np.abs(whole.phasors[places] - lines)
    weights = trusted / (1 + (uncertainty / max(stray_rms, _BEST_LINE_ERROR * abs(middle))) ** 2)
    centred = lines * np.exp(-1j * _ORDERS * keying_rad)
    shape, phasor = _best_shape(centred, weights, keying_hz, stray_rms)
    gate = _gate(shape, keying_hz, keyed_hz * time_s + keying_rad / (2 * np.pi))
    wave = gate * np.cos(2 * np.pi * found_hz * time_s + np.angle(phasor))
    rms, duty = (2 * float(abs(middle)), 0.5) if _rings(lines) else (abs(phasor), float(shape[0]))
    tone = Tone(carrier_hz, keying_hz, rms, found_hz, keyed_hz, duty)
    return tone, math.sqrt(2) * abs(phasor) * wave


def _rings(lines: Complexes) -> bool:
    """Whether a tuned receiver has raised the sidebands, so that only the carrier tells the level.

    A short pulse raises them too, but it also has the second sidebands, which square keying lacks.
    """
    second_lower, lower, middle, upper, second_upper = np.abs(lines[1:6])
    is_raised = np.pi * min(lower, upper) > _RAISED_SIDEBANDS * 2 * middle
    return bool(is_raised and second_lower + second_upper < _NO_SIDEBANDS * (lower + upper))


def _best_shape(
    lines: Complexes, weights: Floats, keying_hz: int, stray_rms: float
) -> tuple[Floats, complex]:
    """The row of `_SHAPES` that explains the lines best, and the phasor during its pulse."""
    shapes = _tried_lines(keying_hz)
    shared, own = shapes.conj() @ (weights * lines), np.abs(shapes) ** 2 @ weights
    explained = np.abs(shared) ** 2 / own
    # Stray lines fall on every other one of ours, and must not be taken for an unusual shape.
    explained[_SQUARE] += weights.sum() / 2 * stray_rms**2
    best = int(explained.argmax())
    return _SHAPES[best], complex(shared[best] / own[best])


@cache
def _tried_lines(keying_hz: int) -> Complexes:
    return _lines_of(_SHAPES, keying_hz, _ORDERS)


def _lines_of(shapes: Floats, keying_hz: int, orders: Indices) -> Complexes:
    """Fourier terms of pulses of unit height, timed so that the first term is real."""
    duty, rounding_s, lag_s = shapes.T[..., None]
    first_rad_s = 2 * np.pi * keying_hz
    rad_s = first_rad_s * orders
    edges = np.exp(-((rad_s * rounding_s) ** 2) / 2) / (1 + 1j * rad_s * lag_s)
    advance = np.exp(1j * orders * np.arctan(first_rad_s * lag_s))
    return np.asarray(duty * np.sinc(duty * orders) * edges * advance)


def _gate(shape: Floats, keying_hz: int, periods: Floats) -> Floats:
    orders = np.arange(int(_MODELLED_HZ / keying_hz))
    period = np.fft.irfft(_lines_of(shape, keying_hz, orders), _POINTS_IN_PERIOD, norm="forward")
    return period[np.rint(periods * _POINTS_IN_PERIOD).astype(np.intp) % _POINTS_IN_PERIOD]
