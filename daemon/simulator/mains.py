"""The mains, from which both the code and the hum come. Its frequency and its level wander."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from trackwatch.models.arrays import Floats

MAINS_HZ = 50.0
# Each harmonic's order, and its level over the fundamental's. A rectifier gives the even ones.
_HARMONICS = {3: 0.05, 5: 0.04, 6: 0.05, 7: 0.02, 9: 0.01, 11: 0.01, 12: 0.02, 13: 0.005, 15: 0.005}
# The period and the size of each wave in which the frequency wanders.
_WANDER_S_HZ = ((173.0, 0.025), (47.0, 0.012), (11.0, 0.004))
_SMOOTHING_S, _TABLE_HZ = 0.2, 4000


class Mains(Protocol):
    def phase(self, time_s: Floats) -> Floats:
        """Radians of the fundamental."""

    def level(self, time_s: Floats) -> Floats:
        """The fundamental's RMS over its usual RMS."""

    def distortion(self, time_s: Floats) -> Floats:
        """The waveform of all but the fundamental, over the fundamental's usual RMS."""


class SyntheticMains:
    def phase(self, time_s: Floats) -> Floats:
        wander = sum(
            hz * period_s * np.sin(2 * np.pi * time_s / period_s) for period_s, hz in _WANDER_S_HZ
        )
        return 2 * np.pi * MAINS_HZ * time_s + wander

    def level(self, time_s: Floats) -> Floats:
        return 1 + 0.005 * np.sin(time_s / 9)

    def distortion(self, time_s: Floats) -> Floats:
        return _harmonics(self.phase(time_s), above_hz=0)


@dataclass(frozen=True)
class RecordedMains:
    """A recording of real mains, from `offset_s` on. Harmonics too high for it are made up."""

    rate_hz: float
    phases: Floats
    levels: Floats
    rest: Floats
    offset_s: float = 0.0

    @classmethod
    def of(cls, samples: Floats, rate_hz: int) -> Self:
        # This import takes a second, which the demo's start cannot spare.
        from scipy.signal import fftconvolve, resample_poly

        centred = samples - samples.mean()
        nominal = 2 * np.pi * MAINS_HZ * np.arange(samples.size) / rate_hz
        window = np.hanning(round(_SMOOTHING_S * rate_hz) + 1)
        peak = 2 * fftconvolve(centred * np.exp(-1j * nominal), window / window.sum(), "same")
        usual = np.median(np.abs(peak))
        rest = (centred - (peak * np.exp(1j * nominal)).real) * np.sqrt(2) / usual
        phases = nominal + np.unwrap(np.angle(peak))
        return cls(rate_hz, phases, np.abs(peak) / usual, resample_poly(rest, _TABLE_HZ, rate_hz))

    @property
    def duration_s(self) -> float:
        return self.phases.size / self.rate_hz

    def phase(self, time_s: Floats) -> Floats:
        return self._at(self.phases, self.rate_hz, time_s)

    def level(self, time_s: Floats) -> Floats:
        return self._at(self.levels, self.rate_hz, time_s)

    def distortion(self, time_s: Floats) -> Floats:
        made_up = _harmonics(self.phase(time_s), above_hz=self.rate_hz / 2)
        return self._at(self.rest, _TABLE_HZ, time_s) + made_up

    def _at(self, table: Floats, rate_hz: float, time_s: Floats) -> Floats:
        rows = (time_s + self.offset_s) * rate_hz % (table.size - 1)
        before = rows.astype(np.int64)
        return np.asarray(table[before] + (rows - before) * (table[before + 1] - table[before]))


def _harmonics(phase: Floats, above_hz: float) -> Floats:
    wave = np.zeros(phase.shape)
    for order, share in _HARMONICS.items():
        if order * MAINS_HZ > above_hz:
            wave += np.sqrt(2) * share * np.cos(order * (phase + order))
    return wave
