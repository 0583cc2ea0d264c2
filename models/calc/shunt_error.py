"""Romantsev's error: U_BM · k_per misreads the current when a shunt is not the normative one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Circuit, Direction, Lump, k_per
from trackwatch.models.circuit.checks import require, require_not_negative, require_positive
from trackwatch.models.circuit.twoport import line


@dataclass(frozen=True)
class ShuntError:
    """Shares of the true current in the shunt, positive where the post reads too much.

    `formula` is the paper's, (R′ − R) / |R + B/A|. `exact` is from the whole circuit, and is
    smaller away from the connection, where the rails' impedance is out of phase with R.
    """

    formula: Floats
    exact: Floats


def shunt_error(
    circuit: Circuit,
    ballast_ohm_km: float,
    ahead_m: ArrayLike,
    actual_ohm: ArrayLike,
    normative_ohm: float = 0.06,
    direction: Direction = Direction.FORWARD,
) -> ShuntError:
    """How far U_BM · k_per is off when a shunt of `actual_ohm` is taken for `normative_ohm`.

    The shunt stands alone, `ahead_m` metres before the entry connection. `ahead_m` and
    `actual_ohm` broadcast. The formula is from Romantsev, "Definition of coded current of
    automated locomotive signalization within central location of automated blocking system".
    """
    require_not_negative(ahead_m=ahead_m, shunt_ohm=actual_ohm)
    require_positive(ballast_ohm_km=ballast_ohm_km, normative_ohm=normative_ohm)
    ahead = np.asarray(ahead_m, dtype=np.float64)
    require(circuit.jointless | (ahead == 0), ahead, "on jointed track ahead_m must be 0")
    zone = line(circuit.rail.impedance_ohm_km(circuit.als_hz), 1 / ballast_ohm_km, ahead / 1000)
    assumed, true = (
        k_per(circuit, ballast_ohm_km, Lump(circuit.position_m(ahead, direction), ohm), direction)
        for ohm in (normative_ohm, actual_ohm)
    )
    excess_ohm = np.asarray(actual_ohm, dtype=np.float64) - normative_ohm
    return ShuntError(excess_ohm / np.abs(normative_ohm + zone.b / zone.a), assumed / true - 1)
