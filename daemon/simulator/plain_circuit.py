"""Quick figures for one circuit from the daemon's model, for choosing cases and the demo's past."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trackwatch.daemon.simulator.trains import TYPICAL_AXLES, Axles
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Circuit, Direction, Lump, Track, als_a_per_v, receiver_v


def entry_a_per_v(circuit: Circuit, track: Track, shunt_ohm: float, direction: Direction) -> float:
    """Amperes through a shunt on the entry connection, per volt of code."""
    shunt = Lump(circuit.position_m(0, direction), shunt_ohm)
    return float(np.abs(als_a_per_v(circuit, track, shunt, direction)))


def standing(
    circuit: Circuit,
    axles: Axles,
    ahead_m: float | Floats,
    direction: Direction = Direction.FORWARD,
) -> Sequence[Lump]:
    """A train with its head `ahead_m` before the entry connection."""
    return [
        Lump(circuit.position_m(ahead_m + behind_m, direction), ohm)
        for behind_m, ohm in zip(axles.behind_m, axles.ohm, strict=True)
    ]


def regulated_for_zone(
    circuit: Circuit, ballast_ohm_km: float, zone_m: float, axles: Axles = TYPICAL_AXLES
) -> Circuit:
    """The circuit with its generator set to release when such a train is `zone_m` away."""
    shunted_v = float(receiver_v(circuit, Track(ballast_ohm_km, standing(circuit, axles, zone_m))))
    return replace(
        circuit, generator_v=circuit.generator_v * circuit.receiver.release_v / shunted_v
    )
