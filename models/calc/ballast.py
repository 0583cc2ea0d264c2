"""Ballast from the free level. It is a range: on dry track the level hardly depends on it."""

from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Circuit, Track, receiver_v
from trackwatch.models.circuit.checks import require_positive
from trackwatch.models.circuit.parts import LOSSES, PARTS, with_losses_scaled, with_part_scaled
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.setup import Tolerances

BALLASTS_OHM_KM = np.geomspace(0.01, 10_000, 1201)


@dataclass(frozen=True)
class LevelBand:
    """The free level on each of `BALLASTS_OHM_KM`, and its bounds 19 times in 20."""

    low_v: Floats
    nominal_v: Floats
    high_v: Floats


@dataclass(frozen=True)
class BallastRange:
    """A bound is None where the level sets none; `likely_ohm_km`, if no nominal level matches."""

    least_ohm_km: float | None
    likely_ohm_km: float | None
    most_ohm_km: float | None


def level_band(circuit: Circuit, tolerances: Tolerances) -> LevelBand:
    """The parts err independently, as do the meters at the generator and at the receiver."""
    require_positive(generator_v=circuit.generator_v)

    def log_level(variant: Circuit) -> Floats:
        volts = receiver_v(variant, Track(BALLASTS_OHM_KM))
        return np.log(np.maximum(volts, np.finfo(np.float64).tiny))

    nominal = log_level(circuit)
    shifts = [
        log_level(with_part_scaled(circuit, part, end, 1 + getattr(tolerances, part))) - nominal
        for part, end in PARTS
    ]
    shifts += [
        log_level(with_losses_scaled(circuit, part, 1 + getattr(tolerances, part))) - nominal
        for part in LOSSES
    ]
    spread = np.sqrt(np.sum(np.square(shifts), axis=0) + 2 * tolerances.meter**2)
    return LevelBand(np.exp(nominal - spread), np.exp(nominal), np.exp(nominal + spread))


def ballast_range(circuit: Circuit, tolerances: Tolerances, level_v: float) -> BallastRange:
    """The ballast in Ω·km that could give `level_v`, in RMS volts, at the main route's receiver.

    The track is free and sound, with the same ballast on the neighbours. The range holds 19 times
    in 20 if the parts are within `tolerances`. Raises ImpossibleInputError if no ballast fits.
    """
    require_positive(level_v=level_v)
    band = level_band(circuit, tolerances)
    if not band.low_v.min() <= level_v <= band.high_v.max():
        raise ImpossibleInputError(
            f"no ballast gives {level_v:g} V: with the generator at {circuit.generator_v:g} V, "
            f"free track gives {band.low_v.min():.3g} to {band.high_v.max():.3g} V. "
            "Check the reading and the generator."
        )
    return BallastRange(
        least_ohm_km=_first_reaching(band.high_v, level_v),
        likely_ohm_km=_first_reaching(band.nominal_v, level_v),
        # The least level on this ballast or any drier, in case the level has a hump.
        most_ohm_km=_first_reaching(np.minimum.accumulate(band.low_v[::-1])[::-1], level_v),
    )


def _first_reaching(levels_v: Floats, level_v: float) -> float | None:
    beyond = int(np.argmax(levels_v >= level_v))
    edge = slice(beyond - 1, beyond + 1)
    return float(np.interp(level_v, levels_v[edge], BALLASTS_OHM_KM[edge])) if beyond else None
