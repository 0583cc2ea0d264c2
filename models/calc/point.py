"""One operating point: what every meter reads with the track in a given state."""

from dataclasses import dataclass, replace

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Circuit, Direction, Lump, Track
from trackwatch.models.circuit.checks import require_within
from trackwatch.models.circuit.response import (
    als_a_per_v,
    generator_a_per_v,
    receiver_gain,
    receiver_v,
    tone_a_per_v,
    u_bm_per_v,
)
from trackwatch.models.errors import ImpossibleInputError

_VOLTMETER_OHM = 1e9


@dataclass(frozen=True)
class ShuntCurrent:
    at_m: float
    ohm: float
    als_a_per_v: float


@dataclass(frozen=True)
class Point:
    """`als_a_per_v` is the code in all shunts together, which is what a locomotive picks up.

    It, `u_bm_per_v` and `k_per` are None without a shunt. `k_per` is also None where either of
    the others is zero. `receiver_state` is "free", "occupied", or between the two thresholds
    "unchanged". On a branched circuit it is the state of the receiver that gets least.
    """

    receiver_gain: float
    receiver_v: float
    receiver_state: str
    generator_a: float
    als_a_per_v: float | None
    u_bm_per_v: float | None
    k_per: float | None
    shunts: tuple[ShuntCurrent, ...]
    branch_receivers_v: tuple[float, ...] = ()


def operating_point(
    circuit: Circuit, track: Track, direction: Direction = Direction.FORWARD
) -> Point:
    """What every meter reads, in RMS volts and amperes, with the track in one state.

    `track` holds single numbers. For arrays, call the functions of `models.circuit`.
    """
    branches_v = [float(receiver_v(circuit, track, n)) for n in range(1, circuit.receiver_count)]
    gain = float(np.abs(receiver_gain(circuit, track)))
    if not circuit.jointless:
        for bond in track.bonds:
            if not bond.branch:
                require_within(bond.at_m, circuit.length_m, "on jointed track a bond")
    shunt_amps = _code_in_each_shunt(circuit, track, direction)
    amps = abs(sum(shunt_amps)) if track.shunts else None
    volts = float(np.abs(u_bm_per_v(circuit, track, direction))) if track.shunts else None
    return Point(
        receiver_gain=gain,
        receiver_v=gain * circuit.generator_v,
        receiver_state=_state(circuit, min([gain * circuit.generator_v, *branches_v])),
        generator_a=float(np.abs(generator_a_per_v(circuit, track))) * circuit.generator_v,
        als_a_per_v=amps,
        u_bm_per_v=volts,
        k_per=amps / volts if amps and volts else None,
        shunts=tuple(
            ShuntCurrent(*_place_and_ohm(shunt), abs(current))
            for shunt, current in zip(track.shunts, shunt_amps, strict=True)
        ),
        branch_receivers_v=tuple(branches_v),
    )


def rail_v(circuit: Circuit, track: Track, at_m: Floats) -> Floats:
    """The tone between the rails at each of `at_m`."""
    amps = tone_a_per_v(circuit, track, Lump(at_m, _VOLTMETER_OHM))
    return np.asarray(circuit.generator_v * np.abs(amps) * _VOLTMETER_OHM)


def _code_in_each_shunt(circuit: Circuit, track: Track, direction: Direction) -> list[complex]:
    dead_m = [(s.branch, _place_and_ohm(s)[0]) for s in track.shunts if _place_and_ohm(s)[1] == 0]
    if len(set(dead_m)) < len(dead_m):
        raise ImpossibleInputError("two 0 Ω shunts at one place share their current in no set way.")
    currents = []
    for index, shunt in enumerate(track.shunts):
        others = replace(track, shunts=[*track.shunts[:index], *track.shunts[index + 1 :]])
        currents.append(complex(als_a_per_v(circuit, others, shunt, direction)))
    return currents


def _place_and_ohm(shunt: Lump) -> tuple[float, float]:
    return float(np.asarray(shunt.at_m)), float(np.abs(shunt.ohm))


def _state(circuit: Circuit, volts: float) -> str:
    if volts >= circuit.receiver.pickup_v:
        return "free"
    return "occupied" if volts < circuit.receiver.release_v else "unchanged"
