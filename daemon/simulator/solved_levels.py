"""The true tones and codes of a line: solved where anything changes them, interpolated between."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from trackwatch.daemon.simulator.conditions import Conditions
from trackwatch.daemon.simulator.layout import Connection, Placed
from trackwatch.daemon.simulator.network import Response, code_response, tone_response
from trackwatch.daemon.simulator.trains import CONTACT_STEP_S, REACH_M, Motion, Train
from trackwatch.models.arrays import Complexes, Floats
from trackwatch.models.circuit import Direction

TICK_S = 0.01
_SLOW_STEP_S = 10.0
_INSTANT_S = 1e-4
_LEAST = 1e-15
# So many moments are solved in one call. Their arrays then fit the processor's cache.
_MOMENTS_AT_ONCE = 200
# Further from a circuit, the rail's own impedance hides the changes of a wheel's contact.
_CONTACT_MATTERS_M = 150.0


@dataclass(frozen=True)
class Crossing:
    """A train's time within reach of one circuit, tick by tick.

    `direction` and `motion` are as that circuit sees them.
    """

    placed: Placed
    train: Train
    direction: Direction
    motion: Motion
    time_s: Floats
    ahead_m: Floats

    def distance_m(self) -> Floats:
        """From the circuit to the nearest axle, at each tick."""
        beyond_m = -self.ahead_m - self.train.axles.length_m - self.placed.section.circuit.length_m
        return np.maximum(np.maximum(self.ahead_m, beyond_m), 0)


def crossings_of(conditions: Conditions, placed: Placed) -> list[Crossing]:
    scene, length_m, crossings = conditions.scene, placed.section.circuit.length_m, []
    for train in conditions.trains(scene.start_s, scene.end_s):
        motion, direction = conditions.motion_at(placed, train), placed.crossed(train.direction)
        seen = Train(train.axles, motion, direction)
        first_s, last_s = seen.span_s(length_m)
        seconds = np.arange(max(first_s, scene.start_s) // 1, min(last_s, scene.end_s) + 1)
        near_s = seconds[np.abs(seen.distance_m(seconds, length_m)) < REACH_M]
        if near_s.size:
            time_s = np.arange(near_s[0] - 1, near_s[-1] + 1, TICK_S)
            crossings.append(
                Crossing(placed, train, direction, motion, time_s, motion.ahead_m(time_s))
            )
    return crossings


class Tone:
    """What one generator drives through each cable near it, over the whole scene."""

    def __init__(
        self, conditions: Conditions, crossings: Iterable[Crossing], placed: Placed
    ) -> None:
        scene, hz = conditions.scene, placed.section.circuit.carrier_hz
        self.circuit = placed.section.circuit
        time_s = _moments_s(conditions, crossings, scene.start_s - 1, scene.end_s + 1)
        amps = _solved(
            time_s,
            lambda at_s: tone_response(placed, conditions.track_with_trains(placed, at_s, hz)),
        )
        volts = conditions.generator_v(placed, time_s)
        self._time_s = time_s
        # Levels fall by decades as axles pass, so it is their logarithms that run straight.
        self._logarithms = {
            each: np.log(
                np.abs(per_v) * volts * conditions.tone_share(placed, each, time_s) + _LEAST
            )
            for each, per_v in amps.items()
        }

    def reaches(self, connection: Connection) -> bool:
        return connection in self._logarithms

    def cable_a(self, connection: Connection, time_s: Floats) -> Floats:
        """RMS amperes at the post's end of the cable, while the tone is keyed on."""
        return np.asarray(np.exp(np.interp(time_s, self._time_s, self._logarithms[connection])))


class CodeLevels:
    """What a code source drives through each cable near it, while it sends to one train."""

    def __init__(
        self, conditions: Conditions, crossing: Crossing, start_s: float, end_s: float
    ) -> None:
        placed, direction = crossing.placed, crossing.direction
        hz = placed.section.circuit.als_hz
        self.sender = placed.sender(direction)
        self._time_s = time_s = _moments_s(conditions, [crossing], start_s, end_s)
        self._volts = conditions.code_v(placed, direction, time_s)
        self._a_per_v = _solved(
            time_s,
            lambda at_s: code_response(
                placed, direction, conditions.track_with_trains(placed, at_s, hz)
            ),
        )

    def reaches(self, connection: Connection) -> bool:
        return connection in self._a_per_v

    def source_v(self, time_s: Floats) -> Floats:
        return np.asarray(np.interp(time_s, self._time_s, self._volts))

    def cable_a(self, connection: Connection, time_s: Floats) -> Complexes:
        """The phasor of the current at the post's end of the cable, during a pulse."""
        per_v = np.interp(time_s, self._time_s, self._a_per_v[connection])
        return np.asarray(per_v * self.source_v(time_s))


def _solved(time_s: Floats, solve: Callable[[Floats], Response]) -> dict[Connection, Complexes]:
    parts_s = np.array_split(time_s, -(-time_s.size // _MOMENTS_AT_ONCE))
    parts = [solve(part_s).cable_a for part_s in parts_s]
    return {each: np.concatenate([part[each] for part in parts]) for each in parts[0]}


def _moments_s(
    conditions: Conditions, crossings: Iterable[Crossing], start_s: float, end_s: float
) -> Floats:
    """The times to solve at: often while a train is near, and on both sides of every step."""
    steps_s = conditions.steps_s()
    moments_s: list[Sequence[float] | Floats] = [
        [start_s, end_s],
        np.arange(start_s, end_s, _SLOW_STEP_S),
        steps_s - _INSTANT_S,
        steps_s,
        *(_crossing_moments_s(crossing) for crossing in crossings),
    ]
    for train in conditions.trains(start_s, end_s):
        first_s, last_s = train.span_s(conditions.scene.length_m)
        moments_s.append(np.arange(max(first_s, start_s) // 1, min(last_s, end_s)))
    all_s = np.unique(np.concatenate(moments_s))
    return np.asarray(all_s[(all_s >= start_s) & (all_s <= end_s)])


def _crossing_moments_s(crossing: Crossing) -> Floats:
    """Under half a metre apart as the head nears the entry connection, and sparser elsewhere."""
    circuit, axles = crossing.placed.section.circuit, crossing.train.axles
    time_s, ahead_m = crossing.time_s, crossing.ahead_m
    others_m = (axles.length_m, circuit.length_m, circuit.length_m + axles.length_m)
    marks = 30 * np.arcsinh(ahead_m / 15) + ahead_m / 20
    marks += sum(10 * np.arcsinh((ahead_m + offset_m) / 15) for offset_m in others_m)
    chosen = np.diff(np.floor(marks), prepend=np.inf) != 0
    distance_m = crossing.distance_m()
    if not circuit.jointless:
        chosen &= distance_m == 0
        # The level jumps whenever an axle crosses a joint.
        joints_m = np.sort(np.add.outer(axles.behind_m, [0, circuit.length_m]), axis=None)
        jumps = np.flatnonzero(np.diff(np.searchsorted(joints_m, -ahead_m)))
        chosen[jumps] = chosen[jumps + 1] = True
    if axles.contact_spread == 1:
        return np.asarray(time_s[chosen])
    # Contact changes in steps. Each is followed exactly where the head gives the zone and U_BM.
    steps_s = np.ceil(time_s / CONTACT_STEP_S) * CONTACT_STEP_S
    felt_s = np.unique(steps_s[distance_m <= _CONTACT_MATTERS_M * circuit.jointless])
    exact_s = np.unique(
        steps_s[(ahead_m < _CONTACT_MATTERS_M * circuit.jointless) & (ahead_m > -20)]
    )
    return np.concatenate([time_s[chosen], felt_s + _INSTANT_S, exact_s - _INSTANT_S])
