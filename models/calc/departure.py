"""Aliev's zone: how far a train must leave the feed end behind before the receiver picks up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np

from trackwatch.models.calc.approach import require_jointless
from trackwatch.models.circuit import Circuit, Direction, Lump, Track
from trackwatch.models.circuit.checks import require, require_positive
from trackwatch.models.circuit.ladder import Connections, Equivalent, probe_amps
from trackwatch.models.circuit.response import tone_connections
from trackwatch.models.circuit.zones import AHEAD_M, approach_zone_m, zone_edge_m
from trackwatch.models.errors import ImpossibleInputError

MOST_CASES = 10_000


@dataclass(frozen=True)
class DepartureCase:
    """The conditions of one calculation. What is None stays as the circuit has it.

    The generator is regulated so that the free level on this very ballast is `overload` times
    the pick-up. `end_ohm` at `end_degrees` replaces what the rails see of every end.
    """

    ballast_ohm_km: float
    overload: float = 1.15
    neighbour_ballast_ohm_km: float | None = None
    carrier_hz: float | None = None
    length_m: float | None = None
    end_ohm: float | None = None
    end_degrees: float | None = None

    def __post_init__(self) -> None:
        require(1 <= self.overload < np.inf, self.overload, "overload must be 1 or more")
        require_positive(
            neighbour_ballast_ohm_km=self.neighbour_ballast_ohm_km, end_ohm=self.end_ohm
        )
        degrees = self.end_degrees or 0.0
        require(abs(degrees) <= 90, degrees, "end_degrees must be from -90 to 90")


def departure_zone_m(circuit: Circuit, case: DepartureCase) -> float | None:
    """The metres that a dead short must be beyond the feed end for the receiver to pick up.

    The method is from Aliev, Tokhirov and Aliev, "Mathematical modelling of the additional
    shunting zone in track circuits with a potential receiver". The result is None if the receiver
    is still down with the shunt 2 km away, or if no tone reaches it.
    """
    require_jointless(circuit)
    circuit = _redesigned(circuit, case)
    ends, beside = _connections(circuit, case), case.neighbour_ballast_ohm_km
    free = Track(
        case.ballast_ohm_km, feed_side_ballast_ohm_km=beside, relay_side_ballast_ohm_km=beside
    )
    free_a, shunted_a = (
        np.abs(probe_amps(circuit, circuit.carrier_hz, track, ends, ends.relay))
        for track in (free, replace(free, shunts=[Lump(-AHEAD_M, 0.0)]))
    )
    return zone_edge_m(shunted_a, float(free_a) / case.overload)


def departure_as_set_m(circuit: Circuit, ballast_ohm_km: float) -> float | None:
    """The same with the generator left at the circuit's `generator_v`."""
    pickup_v = circuit.receiver.pickup_v
    return approach_zone_m(circuit, pickup_v, ballast_ohm_km, 0.0, Direction.REVERSE)


def sweep_departure(
    circuit: Circuit, base: DepartureCase, swept: Mapping[str, Sequence[float]]
) -> list[tuple[DepartureCase, float | None]]:
    """Each case and its `departure_zone_m`, for every combination of the values in `swept`.

    The keys of `swept` are fields of `DepartureCase`, and `base` gives the other fields.
    """
    if (count := prod(map(len, swept.values()))) > MOST_CASES:
        raise ImpossibleInputError(f"a sweep may have {MOST_CASES} cases, not {count}.")
    changes = (dict(zip(swept, values, strict=True)) for values in product(*swept.values()))
    cases = [replace(base, **change) for change in changes]
    return [(case, departure_zone_m(circuit, case)) for case in cases]


def _redesigned(circuit: Circuit, case: DepartureCase) -> Circuit:
    if case.length_m is not None:
        circuit = _stretched(circuit, case.length_m)
    return circuit if case.carrier_hz is None else circuit.retuned(case.carrier_hz)


def _stretched(circuit: Circuit, length_m: float) -> Circuit:
    """Fittings keep their share of the length, or their distance beyond the nearer connection."""
    require_positive(length_m=length_m)

    def moved_m(at_m: float) -> float:
        inside_m = min(max(at_m, 0), circuit.length_m)
        return length_m * (inside_m / circuit.length_m) + (at_m - inside_m)

    return replace(
        circuit,
        length_m=length_m,
        chokes=tuple(replace(c, at_m=moved_m(c.at_m)) for c in circuit.chokes),
        neighbour_ends=tuple(replace(n, at_m=moved_m(n.at_m)) for n in circuit.neighbour_ends),
        branches=tuple(replace(b, at_m=moved_m(b.at_m)) for b in circuit.branches),
    )


def _connections(circuit: Circuit, case: DepartureCase) -> Connections:
    def changed(end: Equivalent) -> Equivalent:
        ohm = np.abs(end.ohm) if case.end_ohm is None else case.end_ohm
        angle = np.angle(end.ohm) if case.end_degrees is None else np.radians(case.end_degrees)
        return replace(end, ohm=np.asarray(ohm * np.exp(1j * angle)))

    ends = tone_connections(circuit)
    return replace(
        ends,
        feed=changed(ends.feed),
        relay=changed(ends.relay),
        twin=ends.twin and changed(ends.twin),
        branches=tuple(map(changed, ends.branches)),
    )
