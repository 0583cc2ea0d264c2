"""Hum of the code's own frequency, which traction current leaves on a connection's capacitor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trackwatch.models.arrays import Complexes, Floats

# The level and the phase take a new value this often, and repeat after so many values.
_STEP_S, _STEPS = 4.0, 251
_LEVEL_SPREAD, _PHASE_SPREAD_RAD = 0.35, 0.7


@dataclass(frozen=True)
class Hum:
    """Hum as strong as the U_BM that `amps` of code give with a shunt 40 m away.

    Hum from the rails fades as a train comes near. Hum that the cable picks up does not.
    """

    amps: float
    from_rails: bool = False
    offset_hz: float = 0.0
    seed: int = 0

    @classmethod
    def random(cls, rng: np.random.Generator) -> Self:
        amps, offset_hz = rng.uniform([0.05, -0.1], [0.25, 0.1]).tolist()
        return cls(amps, bool(rng.integers(2)), offset_hz, int(rng.integers(2**32)))

    def phasor_a(self, time_s: Floats) -> Complexes:
        """The hum's level, and its phase against the code. It depends on the time alone."""
        steps = time_s / _STEP_S % _STEPS
        wander = np.interp(steps, np.arange(_STEPS + 1), self._logarithms)
        return np.asarray(self.amps * np.exp(wander + 2j * np.pi * self.offset_hz * time_s))

    @cached_property
    def _logarithms(self) -> Complexes:
        rng = np.random.default_rng(self.seed)
        level, phase = rng.standard_normal((2, _STEPS))
        values = _LEVEL_SPREAD * level + 1j * (_PHASE_SPREAD_RAD * phase + rng.uniform(0, 7))
        return np.append(values, values[0])
