"""How far beyond its connections a jointless circuit feels a shunt."""

from functools import lru_cache

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit.checks import require_positive
from trackwatch.models.circuit.design import Circuit, Direction, Lump, Track
from trackwatch.models.circuit.response import lowest_receiver_v

AHEAD_M = np.concatenate([[0.0], np.geomspace(0.5, 2000.0, 400)])


# The nominal k_per rests on the zone, so callers that want both ask twice.
@lru_cache(maxsize=64)
def approach_zone_m(
    circuit: Circuit,
    threshold_v: float,
    ballast_ohm_km: float,
    shunt_ohm: float,
    direction: Direction = Direction.FORWARD,
) -> float | None:
    """How far before the entry connection a lone shunt holds a receiver below `threshold_v`.

    None where there is no zone: the track is jointed, the shunt is not felt even on the
    connection, or the receiver is below the threshold with the shunt 2 km away.
    """
    require_positive(threshold_v=threshold_v)
    if not circuit.jointless:
        return None
    shunt = Lump(circuit.position_m(AHEAD_M, direction), shunt_ohm)
    return zone_edge_m(lowest_receiver_v(circuit, Track(ballast_ohm_km, [shunt])), threshold_v)


def zone_edge_m(levels: Floats, threshold: float) -> float | None:
    """Where `levels`, one for a shunt at each of `AHEAD_M`, first rise through `threshold`."""
    beyond = int(np.argmax(levels >= threshold))
    if beyond == 0:
        return None
    edge = slice(beyond - 1, beyond + 1)
    return float(np.interp(threshold, levels[edge], AHEAD_M[edge]))
