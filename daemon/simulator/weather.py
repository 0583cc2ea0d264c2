"""Ballast resistance over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Floats

HOUR_S = 3600.0


@dataclass(frozen=True)
class Weather:
    """The ballast moves geometrically between `times_s`, and is constant beyond them."""

    times_s: tuple[float, ...]
    ballasts_ohm_km: tuple[float, ...]

    @classmethod
    def steady(cls, ballast_ohm_km: float) -> "Weather":
        return cls((0.0,), (ballast_ohm_km,))

    @classmethod
    def showers(
        cls, rng: np.random.Generator, duration_s: float, wettest_ohm_km: float = 1.2
    ) -> "Weather":
        """Dry weather, and about two showers a day that soak in quickly and dry off for hours."""
        times_s, ballasts = [-rng.uniform(0, 12) * HOUR_S], [rng.uniform(10, 50)]
        while times_s[-1] < duration_s:
            wet = wettest_ohm_km * rng.uniform(1, 4)
            hours = rng.uniform([1, 0.3, 0.2, 2], [12, 1, 2, 6])
            times_s += (times_s[-1] + HOUR_S * np.cumsum(hours)).tolist()
            ballasts += [rng.uniform(10, 50), wet, wet, rng.uniform(10, 50)]
        return cls(tuple(times_s), tuple(ballasts))

    def ballast_ohm_km(self, time_s: ArrayLike) -> Floats:
        logs = np.interp(np.asarray(time_s, float), self.times_s, np.log(self.ballasts_ohm_km))
        return np.asarray(np.exp(logs))
