"""The five modes of a track circuit, each at its worst case within the design's ballast.

The ballast is the same on the circuit and on its neighbours. A branched circuit shows free only
if all its receivers are up, so each mode is judged by the receiver that gets least.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Circuit, Direction, Lump, Track, als_a_per_v
from trackwatch.models.circuit.checks import require_positive
from trackwatch.models.circuit.response import generator_a_per_v, lowest_receiver_v
from trackwatch.models.setup import Limits

# A broken rail is worst on neither the wettest ballast nor the driest, so all are tried.
_BALLASTS = 21
# Closer near the ends: a shunt is often worst some tens of metres inside a connection.
_SHARES_OF_LENGTH = (1 - np.cos(np.linspace(0, np.pi, 31))) / 2
# A source set to exactly the volts that a mode needs must pass that mode.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Mode:
    """`value` at the worst ballast and place, against its `limit`, both in `unit`.

    A `margin` of 1 is just enough. It and `passed` are None where no limit is set.
    `at_m` is on the main route, unless `branch` numbers a side track from 1.
    """

    name: str
    value: float
    limit: float | None
    unit: str
    margin: float | None
    ballast_ohm_km: float
    at_m: float | None = None
    branch: int = 0

    @property
    def passed(self) -> bool | None:
        return None if self.margin is None else self.margin >= 1 - _ROUNDING


def design_ballasts_ohm_km(limits: Limits, count: int = _BALLASTS) -> Floats:
    return _ballasts(limits.ballast_min_ohm_km, limits.ballast_max_ohm_km, count).copy()


@lru_cache(maxsize=16)
def _ballasts(wettest: float, driest: float, count: int) -> Floats:
    require_positive(ballast_min_ohm_km=wettest, ballast_max_ohm_km=driest)
    return np.geomspace(wettest, driest, count)


def places_m(circuit: Circuit, branch: int = 0) -> Floats:
    return np.asarray(circuit.route_length_m(branch) * _SHARES_OF_LENGTH)


def certain_release_v(circuit: Circuit, limits: Limits) -> float:
    """The most that may remain at the receiver under a shunt or with a broken rail."""
    receiver = circuit.receiver
    return min(limits.return_coefficient * receiver.pickup_v, receiver.residual_max_v)


def shunted_v(circuit: Circuit, limits: Limits, branch: int = 0) -> Floats:
    """The receiver under the normative shunt, as [ballast, place]."""
    shunt = Lump(places_m(circuit, branch), limits.normative_shunt_ohm, branch)
    return lowest_receiver_v(circuit, Track(design_ballasts_ohm_km(limits)[:, None], [shunt]))


def broken_v(circuit: Circuit, limits: Limits, branch: int = 0) -> Floats:
    """The receiver with one rail broken, as [ballast, place]."""
    ballasts = design_ballasts_ohm_km(limits)[:, None]
    track = Track(ballasts, break_at_m=places_m(circuit, branch), break_branch=branch)
    return lowest_receiver_v(circuit, track)


def code_a_per_v(
    circuit: Circuit, limits: Limits, direction: Direction, ballasts_ohm_km: Floats
) -> tuple[Floats, Floats]:
    """The code in the normative shunt on the entry connection, and on the sending one."""
    at_m = circuit.position_m([[0.0], [-circuit.length_m]], direction)
    shunt = Lump(at_m, limits.normative_shunt_ohm)
    entry, sending = np.abs(als_a_per_v(circuit, Track(ballasts_ohm_km), shunt, direction))
    return entry, sending


def normal_mode(circuit: Circuit, limits: Limits) -> Mode:
    """Free track: the receiver must be `pickup_margin` times over its pick-up."""
    ballasts = design_ballasts_ohm_km(limits)
    volts = lowest_receiver_v(circuit, Track(ballasts))
    least_v, needed_v = float(volts.min()), limits.pickup_margin * circuit.receiver.pickup_v
    worst_ohm_km = float(ballasts[volts.argmin()])
    return Mode("normal", least_v, needed_v, "V", least_v / needed_v, worst_ohm_km)


def shunt_mode(circuit: Circuit, limits: Limits) -> Mode:
    """The normative shunt anywhere must release the receiver. The margin is the sensitivity."""
    return _release_mode("shunt", circuit, limits, shunted_v)


def control_mode(circuit: Circuit, limits: Limits) -> Mode:
    """A broken rail anywhere must release the receiver."""
    return _release_mode("control", circuit, limits, broken_v)


def als_mode(circuit: Circuit, limits: Limits, direction: Direction = Direction.FORWARD) -> Mode:
    """The code must reach the norm at the entry end and stay under its ceiling at the other.

    With the circuit's `code_v`, this is the nearer of the two limits. Without, the source is
    taken as regulated to the norm, and only the ceiling is left to judge.
    """
    require_positive(als_min_a=limits.als_min_a)
    ballasts = design_ballasts_ohm_km(limits)
    entry, sending = code_a_per_v(circuit, limits, direction, ballasts)
    code_v = circuit.code_v or limits.als_min_a / entry.min()
    least_a, most_a = float(code_v * entry.min()), float(code_v * sending.max())
    entry_m = float(circuit.position_m(0, direction)) + 0.0
    floor, ceiling = least_a / limits.als_min_a, limits.als_max_a / most_a
    if circuit.code_v and floor < ceiling:
        worst_ohm_km = float(ballasts[entry.argmin()])
        return Mode("als", least_a, limits.als_min_a, "A", floor, worst_ohm_km, entry_m)
    worst_ohm_km, sending_m = float(ballasts[sending.argmax()]), circuit.length_m - entry_m
    return Mode("als", most_a, limits.als_max_a, "A", ceiling, worst_ohm_km, sending_m)


def short_circuit_mode(circuit: Circuit, limits: Limits) -> Mode:
    """The generator's load with a shunt, dead or normative, on the feed connection."""
    ballasts = design_ballasts_ohm_km(limits)
    shunt = Lump(0.0, [[0.0], [limits.normative_shunt_ohm]])
    siemens = np.abs(generator_a_per_v(circuit, Track(ballasts, [shunt]))).max(axis=0)
    load_va, rated_va = float(siemens.max()) * circuit.generator_v**2, limits.generator_max_va
    margin = None if rated_va is None else _ratio(rated_va, load_va)
    worst_ohm_km = float(ballasts[siemens.argmax()])
    return Mode("short_circuit", load_va, rated_va, "VA", margin, worst_ohm_km, 0.0)


def five_modes(
    circuit: Circuit, limits: Limits, direction: Direction = Direction.FORWARD
) -> tuple[Mode, ...]:
    """The normal, shunt, control, ALS and short-circuit modes, each at its worst case.

    `direction` matters only to the ALS mode. The normal and shunt criteria are from Dunaev,
    "Mathematical modelling of tonal track circuits in normal and shunt modes" (2011).
    """
    return (
        normal_mode(circuit, limits),
        shunt_mode(circuit, limits),
        control_mode(circuit, limits),
        als_mode(circuit, limits, direction),
        short_circuit_mode(circuit, limits),
    )


def _release_mode(
    name: str, circuit: Circuit, limits: Limits, levels_v: Callable[[Circuit, Limits, int], Floats]
) -> Mode:
    volts = np.array([levels_v(circuit, limits, n) for n in range(circuit.receiver_count)])
    branch, ballast, place = map(int, np.unravel_index(volts.argmax(), volts.shape))
    most_v, limit_v = float(volts.max()), certain_release_v(circuit, limits)
    worst_ohm_km, at_m = design_ballasts_ohm_km(limits)[ballast], places_m(circuit, branch)[place]
    margin = _ratio(limit_v, most_v)
    return Mode(name, most_v, limit_v, "V", margin, float(worst_ohm_km), float(at_m), branch)


def _ratio(limit: float, value: float) -> float:
    return limit / value if value else np.inf
