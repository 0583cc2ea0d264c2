"""The code relays of a line, and the code and hum that each connection then carries.

A circuit's code relay picks a moment after its receiver releases for a train. The connection
ahead of the train then sends, until the next circuit's relay picks. From then on the same
capacitor shows that next circuit's U_BM.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from trackwatch.daemon.simulator.conditions import Conditions
from trackwatch.daemon.simulator.faults import Cause
from trackwatch.daemon.simulator.layout import Connection, Placed
from trackwatch.daemon.simulator.pulses import Intervals, intervals_of
from trackwatch.daemon.simulator.solved_levels import TICK_S, CodeLevels, Crossing
from trackwatch.models.arrays import Complexes, Flags, Floats
from trackwatch.models.circuit import Direction, Lump, k_per

# A train is in the previous section from this far out.
PREVIOUS_SECTION_M = 350.0
# A relay waits so long for the next circuit's, after the train's head has left its own circuit.
_HANDOVER_S = 1.5
# Hum is sized for a shunt this far from the connection. The two impedances are rough figures for
# a train's first axles and for free track, which only shape how hum from the rails fades.
_HUM_SHUNT_M, _AXLES_OHM, _FREE_TRACK_OHM = 40.0, 0.03, 0.3


class Pulses(NamedTuple):
    """One source's code at one connection: when it is on, and its phasor at any times."""

    times: Intervals
    phasor: Callable[[Floats], Complexes]


@dataclass(frozen=True)
class _Sending:
    """One time that a circuit's code relay is up for a train."""

    conditions: Conditions
    crossing: Crossing
    start_s: float
    end_s: float

    @cached_property
    def pulses(self) -> Intervals:
        section = self.crossing.placed.section
        faults = section.faults_of(Cause.CODE_TIMING)
        gaps_s = (each.full_size for each in faults if each.start_s <= self.start_s < each.end_s)
        return Intervals([section.code.pulses_s(self.start_s, self.end_s, next(gaps_s, None))])

    @cached_property
    def levels(self) -> CodeLevels:
        return CodeLevels(self.conditions, self.crossing, self.start_s, self.end_s)

    def phasor(self, connection: Connection, is_current: bool, time_s: Floats) -> Complexes:
        amps = self.levels.cable_a(connection, time_s)
        if is_current:
            return amps
        if connection is self.levels.sender:
            return self.levels.source_v(time_s).astype(np.complex128)
        return -amps * connection.end.capacitor_ohm(self.crossing.placed.section.circuit.als_hz)


class Coding:
    """`releases` has, for each circuit, the trains that released its receiver, and when."""

    def __init__(
        self,
        conditions: Conditions,
        crossings: Mapping[Placed, list[Crossing]],
        receiver_v: Callable[[Placed, Floats], Floats],
    ) -> None:
        self._conditions, self._crossings = conditions, crossings
        self.releases: dict[Placed, list[tuple[Crossing, float]]] = {}
        own: dict[Placed, list[_Sending]] = {}
        for placed in conditions.line:
            self.releases[placed], own[placed] = [], []
            for crossing in crossings[placed]:
                level_v = receiver_v(placed, crossing.time_s)
                coded = _coded(crossing, level_v)
                self.releases[placed] += [
                    (crossing, at_s)
                    for at_s in _releases_s(crossing, level_v, coded)
                    if conditions.scene.start_s <= at_s < conditions.scene.end_s
                ]
                times_s = intervals_of(crossing.time_s, coded) + placed.section.relay_delay_s
                own[placed] += [_Sending(conditions, crossing, *row) for row in times_s.tolist()]
        self._sendings = {
            placed: [self._handed_over(each, own) for each in sendings]
            for placed, sendings in own.items()
        }

    def relay(self, placed: Placed, direction: Direction) -> Intervals:
        """The times at which the circuit's code relay of this direction is up."""
        ours = (each for each in self._sendings[placed] if each.crossing.direction is direction)
        return Intervals(np.array([[each.start_s, each.end_s]]) for each in ours)

    def rms(
        self, connection: Connection, time_s: Floats, window_s: float, is_current: bool
    ) -> Floats:
        """Volts on the capacitor, or amperes in the cable, over the `window_s` before each time."""
        middle_s = time_s - window_s / 2
        hum = self.hum(connection, middle_s, is_current)
        squares = np.abs(hum) ** 2
        if not time_s.size:
            return squares
        for times, phasor in self.pulses(
            connection, time_s.min() - window_s, time_s.max(), is_current
        ):
            near = np.flatnonzero(
                (time_s >= times.edges_s[0]) & (time_s <= times.edges_s[-1] + window_s)
            )
            added = np.abs(phasor(middle_s[near]) + hum[near]) ** 2 - np.abs(hum[near]) ** 2
            squares[near] += times.share(time_s[near], window_s) * added
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    def pulses(
        self, connection: Connection, start_s: float, end_s: float, is_current: bool
    ) -> Iterator[Pulses]:
        """Every code that is on the capacitor, or in the cable, between the two times."""
        rails = self._owner(connection).rails
        for sending in (each for placed in rails.circuits for each in self._sendings[placed]):
            is_due = sending.start_s <= end_s and sending.end_s >= start_s
            if is_due and sending.pulses.edges_s.size and sending.levels.reaches(connection):
                yield Pulses(sending.pulses, partial(sending.phasor, connection, is_current))
        volts = self._conditions.scene.previous_code_v
        if not is_current and (times := self._previous_pulses(connection)).edges_s.size:
            yield Pulses(times, lambda time_s: np.full(time_s.shape, volts, np.complex128))

    def hum(self, connection: Connection, time_s: Floats, is_current: bool) -> Complexes:
        """The phasor of the hum on the capacitor, or in the cable."""
        placed = self._owner(connection)
        hum, circuit = placed.section.hum, placed.section.circuit
        if hum is None:
            return np.zeros(time_s.shape, np.complex128)
        direction = Direction.REVERSE if connection is placed.feed else Direction.FORWARD
        shunt = Lump(circuit.position_m(_HUM_SHUNT_M, direction), 0.06)
        volts = hum.phasor_a(time_s) / k_per(replace(circuit, jointless=True), 10, shunt, direction)
        if hum.from_rails:
            volts *= self._fading(placed, connection, time_s)
        return volts / connection.end.capacitor_ohm(circuit.als_hz) if is_current else volts

    def _fading(self, placed: Placed, connection: Connection, time_s: Floats) -> Floats:
        """The track's impedance at the connection, over what it is with a train 40 m away."""
        circuit = placed.section.circuit
        nearest_m = np.full(time_s.shape, np.inf)
        for crossing in self._crossings[placed]:
            is_entry = connection is placed.entry(crossing.direction)
            head_m = crossing.ahead_m + (0 if is_entry else circuit.length_m)
            away_m = np.maximum(np.maximum(head_m, -head_m - crossing.train.axles.length_m), 0)
            if not circuit.jointless:
                away_m = np.where(crossing.distance_m() > 0, 1e6, away_m)
            away_m = np.interp(time_s, crossing.time_s, away_m, np.inf, np.inf)
            nearest_m = np.minimum(nearest_m, away_m)
        ohm_m = abs(complex(circuit.rail.impedance_ohm_km(circuit.als_hz))) / 1000
        sized, now = (
            1 / (_AXLES_OHM + ohm_m * m) + 1 / _FREE_TRACK_OHM for m in (_HUM_SHUNT_M, nearest_m)
        )
        return np.asarray(sized / now)

    def _owner(self, connection: Connection) -> Placed:
        """The last circuit that has this connection, which forward trains enter by it."""
        line = reversed(self._conditions.line)
        return next(
            each for each in line if connection is each.feed or connection in each.receivers
        )

    def _handed_over(self, sending: _Sending, own: Mapping[Placed, list[_Sending]]) -> _Sending:
        """The sending, ended at the moment that the next circuit's relay picks for this train."""
        line, train = self._conditions.line, sending.crossing.train
        at = line.index(sending.crossing.placed) + (
            1 if train.direction is Direction.FORWARD else -1
        )
        following = own[line[at]] if 0 <= at < len(line) else []
        picks_s = (each.start_s for each in following if each.crossing.train is train)
        in_time_s = (
            at_s for at_s in picks_s if sending.start_s < at_s < sending.end_s + _HANDOVER_S
        )
        return replace(sending, end_s=next(in_time_s, sending.end_s))

    def _previous_pulses(self, connection: Connection) -> Intervals:
        """The code that a connection at an end of the line sends to the track beyond that end."""
        line, rows = self._conditions.line, []
        for placed, along_line in ((line[0], Direction.FORWARD), (line[-1], Direction.REVERSE)):
            direction = placed.crossed(along_line)
            if connection is not placed.entry(direction):
                continue
            relay = self.relay(placed, direction)
            for crossing in self._crossings[placed]:
                # The relay's contact breaks before it makes, so the two codes never overlap.
                sent = ~relay.on(crossing.time_s + 1.5 * TICK_S) & (crossing.direction is direction)
                sent &= (crossing.ahead_m > 0) & (crossing.ahead_m < PREVIOUS_SECTION_M)
                approaches_s = intervals_of(crossing.time_s, sent).tolist()
                rows += [placed.section.code.pulses_s(*each) for each in approaches_s]
        return Intervals(rows)


def _coded(crossing: Crossing, level_v: Floats) -> Flags:
    """True from the release until the head leaves by the far end, or backs out of the zone."""
    circuit, ahead_m = crossing.placed.section.circuit, crossing.ahead_m
    near = (ahead_m < PREVIOUS_SECTION_M) & (ahead_m > -circuit.length_m)
    sets = near & (level_v < circuit.receiver.release_v)
    resets = ~near | ((level_v > circuit.receiver.pickup_v) & (ahead_m > 0))
    latest = np.maximum.accumulate(np.where(sets | resets, np.arange(sets.size), 0))
    return np.asarray(sets[latest])


def _releases_s(crossing: Crossing, level_v: Floats, coded: Flags) -> Iterator[float]:
    release_v = crossing.placed.section.circuit.receiver.release_v
    for before in np.flatnonzero(np.diff(coded.astype(np.int8)) > 0):
        if level_v[before] >= release_v:
            ticks = [before + 1, before]
            yield float(np.interp(release_v, level_v[ticks], crossing.time_s[ticks]))
