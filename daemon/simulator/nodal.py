"""Nodal analysis of a pair of rails at one frequency, for many moments at once.

Every connection, choke, bond and axle is a node. The rail between two neighbouring nodes is an
exact pi section, so the matrix of each moment is tridiagonal. The matrices of all moments stand
on one diagonal, and LAPACK solves them in one call. The daemon's model cascades two-ports
instead, so each method can reveal a mistake in the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from trackwatch.models.arrays import Complexes, Floats

# Two nodes at one place would be joined by an infinite admittance.
_SHORTEST_KM = 1e-7


@dataclass(frozen=True)
class Nodes:
    """The nodes that do not move. `at_m` rises; the other arrays have a row for each moment.

    `series_ohm` and `ballast_ohm_km` belong to the rail that follows each node. `endless` says
    whether the track goes on before the first node and after the last, or ends at joints.
    """

    at_m: Floats
    shunt_siemens: Complexes
    source_a: Complexes
    series_ohm: Complexes
    ballast_ohm_km: Floats
    endless: tuple[bool, bool]


def rail_volts(
    nodes: Nodes, rail_ohm_km: complex, axles_m: Floats, axles_siemens: Floats
) -> Complexes:
    """The volts at each of `nodes`. The axles' arrays have a row for each moment."""
    moments, fixed = nodes.shunt_siemens.shape
    first_m = -np.inf if nodes.endless[0] else nodes.at_m[0]
    last_m = np.inf if nodes.endless[1] else nodes.at_m[-1]
    on_rails = (axles_m >= first_m) & (axles_m <= last_m) & (axles_siemens > 0)
    present = on_rails.any(axis=0)
    at_m = np.hstack(
        [np.tile(nodes.at_m, (moments, 1)), np.clip(axles_m[:, present], first_m, last_m)]
    )
    order = np.argsort(at_m, axis=1, kind="stable")
    is_fixed = order < fixed
    at_m = np.take_along_axis(at_m, order, axis=1)

    last_fixed = np.maximum.accumulate(np.where(is_fixed, order, 0), axis=1)
    root_ballast = np.take_along_axis(np.sqrt(nodes.ballast_ohm_km), last_fixed, axis=1)
    root_rail = np.sqrt(rail_ohm_km)
    wave_siemens = (1 / root_ballast) * (1 / root_rail)
    km = np.maximum(np.diff(at_m, axis=1) / 1000, _SHORTEST_KM)
    decay = np.exp(-root_rail * (km / root_ballast[:, :-1]))
    common = wave_siemens[:, :-1] / (1 - decay * decay)
    leakage = common * (1 - decay) ** 2
    link = np.zeros(at_m.shape, np.complex128)
    link[:, :-1] = 2 * decay * common
    if nodes.series_ohm.any():
        link[is_fixed] /= 1 + link[is_fixed] * nodes.series_ohm.ravel()

    bands = np.zeros((3, *at_m.shape), np.complex128)
    shunts = np.hstack([nodes.shunt_siemens, (axles_siemens * on_rails)[:, present]])
    bands[1] = np.take_along_axis(shunts, order, axis=1)
    leakage += link[:, :-1]
    bands[1, :, :-1] += leakage
    bands[1, :, 1:] += leakage
    for end, endless in zip((0, -1), nodes.endless, strict=True):
        bands[1, :, end] += endless * wave_siemens[:, end]
    bands[2] = -link
    bands[0, :, 1:] = bands[2, :, :-1]
    amps = np.zeros(at_m.shape, np.complex128)
    amps[is_fixed] = nodes.source_a.ravel()
    volts = solve_banded(
        (1, 1), bands.reshape(3, -1), amps.ravel(), overwrite_ab=True, check_finite=False
    )
    return np.asarray(volts[is_fixed.ravel()].reshape(moments, fixed), np.complex128)
