"""What the receiver tells of a pass that has no approach, as on jointed track.

The joint hides the train until it is in the circuit, so there is no zone and no speed. The level
before the train gives the ballast, and the level that the train leaves gives its shunt.
"""

import numpy as np

from trackwatch.models.circuit import Direction
from trackwatch.models.passes.entry import Entry
from trackwatch.models.passes.network import PARTS, TONE, Leakage, Trains, network_of
from trackwatch.models.passes.readings import present
from trackwatch.models.setup import CircuitSetup, Signal

_SHUNTS_OHM = np.geomspace(1e-5, 30, 90)
# The share of the level that a shunt leaves hardly depends on the ballast.
_USUAL_LEAKAGE = Leakage(*np.full((3, 1, 1), 1e-3 / 5))
_FREE_S, _SETTLED_S = (-5.0, -0.5), (0.5, 3.0)


def free_level_v(setup: CircuitSetup, entry: Entry) -> float | None:
    """The receiver's level with no train near. Behind a joint it lasts until the train is in."""
    before = present(entry.traces[Signal.U_RECEIVER]).between(*np.add(entry.release_s, _FREE_S))
    if setup.circuit.jointless or not before.values.size:
        return entry.free_v
    return max(float(np.median(before.values)), 0) or None


def residual_shunt_ohm(setup: CircuitSetup, entry: Entry, direction: Direction) -> float | None:
    """The lone shunt at the entry connection that would leave the level seen just after entry."""
    after = present(entry.traces[Signal.U_RECEIVER]).between(*np.add(entry.release_s, _SETTLED_S))
    free_v = free_level_v(setup, entry)
    if not free_v or not after.values.size:
        return None
    siemens = np.append(1 / _SHUNTS_OHM, 0)[None]
    response = network_of(setup.as_built, direction).solve(
        np.zeros((1, len(PARTS))),
        np.full(siemens.size, TONE),
        _USUAL_LEAKAGE,
        Trains(0 * siemens, siemens),
    )
    shares = response.meter_v[0, :-1] / response.meter_v[0, -1]
    return float(np.interp(np.median(after.values) / free_v, shares, _SHUNTS_OHM))
