"""Dunaev's line impedance: at a point, the impedances toward the two ends in parallel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Complexes, Floats
from trackwatch.models.circuit import Circuit, Lump, Track
from trackwatch.models.circuit.checks import require_within
from trackwatch.models.circuit.response import tone_a_per_v
from trackwatch.models.errors import ImpossibleInputError

CARRIERS_HZ = (420.0, 480.0, 580.0, 720.0, 780.0)
_TEST_OHM = 1.0


@dataclass(frozen=True)
class StraightLine:
    """|Z| = intercept + slope·f. `deviation` is the greatest miss, as a share of the larger."""

    intercept_ohm: float
    slope_ohm_per_hz: float
    deviation: float

    def ohm(self, hz: ArrayLike) -> Floats:
        return self.intercept_ohm + self.slope_ohm_per_hz * np.asarray(hz, dtype=np.float64)


def line_impedance_ohm(circuit: Circuit, ballast_ohm_km: ArrayLike, at_m: ArrayLike) -> Complexes:
    """The complex ohms across free track at the carrier, `at_m` metres from the feed connection.

    `ballast_ohm_km` and `at_m` broadcast. The quantity is from Dunaev, "Mathematical modelling of
    tonal track circuits in normal and shunt modes" (2011).
    """
    require_within(at_m, circuit.length_m, "the point")
    # The line is a source E behind Z, so a shunt R draws E/(Z + R), and two shunts tell Z.
    dead, loaded = (
        tone_a_per_v(circuit, Track(ballast_ohm_km), Lump(at_m, ohm)) for ohm in (0.0, _TEST_OHM)
    )
    if np.any(dead == loaded):
        raise ImpossibleInputError("no tone reaches that far along the rails on so wet a ballast.")
    return _TEST_OHM * loaded / (dead - loaded)


def impedance_by_carrier_ohm(
    circuit: Circuit, carriers_hz: Sequence[float], ballasts_ohm_km: Sequence[float], at_m: Floats
) -> Floats:
    """|Z| as [carrier, ballast, place], with the equipment tuned to each carrier in turn."""
    ballasts = np.asarray(ballasts_ohm_km, dtype=np.float64)[:, None]
    return np.abs([line_impedance_ohm(circuit.retuned(hz), ballasts, at_m) for hz in carriers_hz])


def straight_line(carriers_hz: Sequence[float], ohms: Floats) -> StraightLine | None:
    """Dunaev's fit, through the lowest carrier and the highest. None for a single carrier."""
    hz = np.asarray(carriers_hz, dtype=np.float64)
    low, high = hz.argmin(), hz.argmax()
    if low == high:
        return None
    slope = float((ohms[high] - ohms[low]) / (hz[high] - hz[low]))
    fitted = ohms[low] + slope * (hz - hz[low])
    deviation = np.abs(fitted - ohms) / np.maximum(fitted, ohms)
    return StraightLine(float(ohms[low] - slope * hz[low]), slope, float(deviation.max()))
