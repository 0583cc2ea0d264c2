"""The state of a line's track and sources at any time: its weather, its trains and its faults.

A fault is given by its effect, such as a level a fifth lower. Its ohms are found here, by solving
the healthy line for a range of them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.layout import Connection, Placed, lay_out
from trackwatch.daemon.simulator.network import NEAR_M, TrackState, entry_a_per_v, receiver_v
from trackwatch.daemon.simulator.pulses import Intervals, intervals_of
from trackwatch.daemon.simulator.scene import LineScene
from trackwatch.daemon.simulator.trains import TYPICAL_AXLES, Axles, Motion, Train
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.setup import RECEIVER_SIGNALS

_FLICKER_PERIOD_S = 12.0
_OPEN_OHM = 1e7
_TAP_CAUSES = (Cause.LEVEL_LOW, Cause.LEVEL_HIGH, Cause.ZONE_LONG, Cause.ZONE_SHORT)
_BOND_CAUSES = (Cause.BOND_STEP, Cause.BOND_FLICKER, Cause.BAD_BOND)


class Conditions:
    def __init__(self, scene: LineScene) -> None:
        self.scene = scene
        self.line = lay_out(scene.sections)
        self._length_m = scene.length_m
        self._spans_s = np.reshape([each.span_s(self._length_m) for each in scene.trains], (-1, 2))
        self._bonds = [
            (placed, _fault_m(placed, fault), self._bond_ohm(placed, fault), self._bad_times(fault))
            for placed, fault in self._faults(*_BOND_CAUSES)
        ]
        self._taps = [
            (placed, fault, self._tap_factor(placed, fault))
            for placed, fault in self._faults(*_TAP_CAUSES)
        ]
        self._contact_lost = {train: self._without_contact(train) for train in scene.trains}
        self._rust_ohm: dict[tuple[Placed, Fault, Train], float] = {}
        self._healthy_code_v: dict[tuple[Placed, Direction], float] = {}

    def steps_s(self) -> Floats:
        """The times at which anything but a train's place changes at once."""
        faults = [(fault.start_s, fault.end_s) for _, fault in self._faults(*Cause)]
        switched = [*(bond[-1] for bond in self._bonds), *self._contact_lost.values()]
        return np.concatenate([np.empty(0), *faults, *(each.edges_s for each in switched)])

    def trains(self, start_s: float, end_s: float) -> list[Train]:
        """The trains that may be within reach of the line between the two times."""
        near = (self._spans_s[:, 0] <= end_s) & (self._spans_s[:, 1] >= start_s)
        return [self.scene.trains[at] for at in np.flatnonzero(near)]

    def motion_at(self, placed: Placed, train: Train) -> Motion:
        """The train's motion, measured from the connection by which it enters this circuit."""
        forward = train.direction is Direction.FORWARD
        return train.motion.seen_from(placed.start_m if forward else self._length_m - placed.stop_m)

    def generator_v(self, placed: Placed, time_s: Floats) -> Floats:
        volts = np.full(time_s.shape, (placed.feed.feeds or placed.section.circuit).generator_v)
        for faulty, fault in self._faults(Cause.GENERATOR_DRIFT):
            if faulty.feed is placed.feed:
                volts *= fault.full_size ** fault.growth(time_s)
        return volts

    def tone_share(self, placed: Placed, connection: Connection, time_s: Floats) -> Floats:
        """The share of the generator's tone that wrong taps and detuned filters let through.

        A fault that names a branch's receiver is in that branch's end alone.
        """
        share = np.ones(time_s.shape)
        for faulty, fault, factor in self._taps:
            receiver = _receiver(fault)
            if faulty.receivers[receiver] is connection if receiver else faulty.feed is placed.feed:
                share *= factor ** fault.growth(time_s)
        return share

    def code_v(self, placed: Placed, direction: Direction, time_s: Floats) -> Floats:
        """The volts of the code source during a pulse."""
        section, scene = placed.section, self.scene
        if (placed, direction) not in self._healthy_code_v:
            state = self._healthy(scene.regulated_ohm_km or scene.ballast_at(scene.start_s))
            a_per_v = float(entry_a_per_v(placed, direction, state)[0])
            self._healthy_code_v[placed, direction] = section.als_current_a / a_per_v
        volts = np.full(time_s.shape, self._healthy_code_v[placed, direction])
        norms_a = {
            Cause.ALS_LOW: section.setup.limits.als_min_a,
            Cause.ALS_HIGH: section.setup.limits.als_max_a,
            Cause.CODE_ABSENT: 0.0,
        }
        for fault in section.faults_of(*norms_a):
            factor = fault.full_size * norms_a[fault.cause] / section.als_current_a
            volts *= factor ** fault.growth(time_s)
        return volts

    def track(self, around: Placed, time_s: Floats, hz: float) -> TrackState:
        """The track around a circuit without its trains, as a current of `hz` finds it."""
        ballast = self.scene.weather.ballast_ohm_km(time_s)
        flooded: dict[Placed, Floats] = {}
        for placed, fault in self._faults(Cause.BALLAST_LOW):
            least = fault.full_size * placed.section.setup.limits.ballast_min_ohm_km
            before = flooded.get(placed, ballast)
            flooded[placed] = before * (least / before) ** fault.growth(time_s)
        bonds: list[tuple[float, ArrayLike]] = [
            (at_m, ohm * bad.on(time_s))
            for placed, at_m, ohm, bad in self._bonds
            if placed.rails is around.rails
        ]
        for placed, fault in self._faults(Cause.BROKEN_RAIL):
            if placed.rails is around.rails:
                break_ohm = placed.section.circuit.rail.break_ohm(hz, flooded.get(placed, ballast))
                bonds.append((_fault_m(placed, fault), break_ohm * fault.active(time_s)))
        leads_ohm: dict[Connection, Floats] = {}
        for placed, fault in self._faults(Cause.BROKEN_CABLE, Cause.BAD_LEAD):
            is_lead = fault.cause is Cause.BAD_LEAD
            at_feed = is_lead and fault.place <= 0.5
            connection = placed.feed if at_feed else placed.receivers[_receiver(fault)]
            ohm = (fault.full_size if is_lead else _OPEN_OHM) * fault.growth(time_s)
            leads_ohm[connection] = leads_ohm.get(connection, 0) + ohm
        return TrackState(ballast, self.scene.leakage, flooded, bonds, leads_ohm)

    def track_with_trains(self, around: Placed, time_s: Floats, hz: float) -> TrackState:
        """The same with every axle that matters to this circuit. The times rise."""
        first_m = around.start_m - NEAR_M if around.start_m > NEAR_M else -np.inf
        last_m = around.stop_m + NEAR_M if around.stop_m < self._length_m - NEAR_M else np.inf
        places_m, ohms = [np.empty((time_s.size, 0))], [np.empty((time_s.size, 0))]
        for train in self.trains(time_s[0], time_s[-1]):
            ahead_m = train.axles_ahead_m(time_s, self._length_m).T
            at_m = -ahead_m if train.direction is Direction.FORWARD else self._length_m + ahead_m
            if at_m.max() > first_m and at_m.min() < last_m:
                places_m.append(at_m[:, :: -1 if train.direction is Direction.FORWARD else 1])
                ohm = self._axles_ohm(train, time_s, at_m)
                ohms.append(ohm[:, :: -1 if train.direction is Direction.FORWARD else 1])
        return self.track(around, time_s, hz).with_axles(np.hstack(places_m), np.hstack(ohms))

    def _faults(self, *causes: Cause) -> Iterator[tuple[Placed, Fault]]:
        return ((each, fault) for each in self.line for fault in each.section.faults_of(*causes))

    def _healthy(self, ballast_ohm_km: ArrayLike) -> TrackState:
        return TrackState(np.atleast_1d(np.asarray(ballast_ohm_km, float)), self.scene.leakage)

    def _axles_ohm(self, train: Train, time_s: Floats, at_m: Floats) -> Floats:
        ohm = train.axles.contact_ohm(time_s)
        for placed, fault in self._faults(Cause.POOR_SHUNT):
            if (placed, fault, train) not in self._rust_ohm:
                self._rust_ohm[placed, fault, train] = self._rust_for(placed, fault, train)
            # Rust at either end of the line goes on beyond it.
            inside_m = np.clip(at_m, 0, self._length_m)
            rusty = (inside_m >= placed.start_m) & (inside_m <= placed.stop_m)
            ohm = ohm + rusty * fault.growth(time_s)[:, None] * self._rust_ohm[placed, fault, train]
        return np.where(self._contact_lost[train].on(time_s)[:, None], np.inf, ohm)

    def _rust_for(self, placed: Placed, fault: Fault, train: Train) -> float:
        """The ohms under each axle that leave the fault's residual voltage in mid-circuit."""
        ohms, axles = np.geomspace(0.001, 1000, 120), train.axles
        ahead_m = -(placed.section.circuit.length_m + axles.length_m) / 2
        at_m = _standing_m(placed, placed.crossed(train.direction), axles, ahead_m)
        state = self._healthy(np.full(ohms.size, self.scene.ballast_at(train.motion.anchor_s)))
        levels_v = receiver_v(placed, state.with_axles(at_m, np.add.outer(ohms, axles.ohm)))
        residual_v = fault.full_size * placed.section.circuit.receiver.residual_max_v
        return float(np.interp(residual_v, levels_v, ohms))

    def _without_contact(self, train: Train) -> Intervals:
        """Contact fails as the head reaches the fault's place, wherever the scene begins."""
        lost = []
        for placed, fault in self._faults(Cause.SHUNT_LOST):
            first_s, last_s = train.span_s(self._length_m)
            first_s = max(first_s, self.scene.start_s - fault.full_size - 1)
            time_s = np.arange(first_s * 10 // 1, min(last_s, self.scene.end_s) * 10) / 10
            ahead_m = self.motion_at(placed, train).ahead_m(time_s)
            past = ahead_m < -fault.place * placed.section.circuit.length_m
            starts_s = intervals_of(time_s, past)[int(past[:1].any()) :, 0]
            lost.append(np.add.outer(starts_s[fault.active(starts_s)], [0, fault.full_size]))
        return Intervals(lost)

    def _bond_ohm(self, placed: Placed, fault: Fault) -> float:
        if fault.cause is Cause.BAD_BOND:
            return fault.full_size
        ohms = np.append(np.geomspace(100, 0.001, 80), 0)
        state = self._healthy(np.full(ohms.size, self.scene.ballast_at(fault.start_s)))
        levels_v = receiver_v(placed, replace(state, bonds=[(_fault_m(placed, fault), ohms)]))
        return float(np.interp(fault.full_size * levels_v[-1], levels_v, ohms))

    def _bad_times(self, fault: Fault) -> Intervals:
        start_s, end_s = max(fault.start_s, self.scene.start_s - 1), fault.end_s
        if fault.cause is not Cause.BOND_FLICKER:
            return Intervals([np.array([[start_s, end_s]])])
        # Each period's draw is seeded by its number, so that scenes which overlap agree.
        last_s = min(end_s, self.scene.end_s)
        periods = np.arange(start_s // _FLICKER_PERIOD_S, last_s // _FLICKER_PERIOD_S + 1)
        seeds = ([self.scene.seed, int(period) % 2**32] for period in periods)
        draws = [np.random.default_rng(seed).uniform([0, 0.55], [0.45, 1]) for seed in seeds]
        times_s = (periods[:, None] + np.reshape(draws, (-1, 2))) * _FLICKER_PERIOD_S
        return Intervals([np.clip(times_s, start_s, end_s)])

    def _tap_factor(self, placed: Placed, fault: Fault) -> float:
        receiver, limits = placed.section.circuit.receiver, placed.section.setup.limits
        ballast, size = self.scene.ballast_at(fault.start_s), fault.full_size
        both = self._healthy([ballast, limits.ballast_max_ohm_km])
        free_v, dry_v = receiver_v(placed, both, _receiver(fault))
        if fault.cause is Cause.LEVEL_LOW:
            return float(size * receiver.pickup_v / free_v)
        if fault.cause is Cause.LEVEL_HIGH:
            return float(size * dry_v / free_v)
        zone_m = size * (limits.zone_max_m if fault.cause is Cause.ZONE_LONG else limits.zone_min_m)
        at_m = _standing_m(placed, placed.section.direction, TYPICAL_AXLES, zone_m)
        shunted = self._healthy(ballast).with_axles(at_m, TYPICAL_AXLES.ohm)
        return float(receiver.release_v / receiver_v(placed, shunted)[0])


def _receiver(fault: Fault) -> int:
    return RECEIVER_SIGNALS.index(fault.signal) if fault.signal in RECEIVER_SIGNALS else 0


def _fault_m(placed: Placed, fault: Fault) -> float:
    return placed.place_m(fault.place * placed.section.circuit.length_m)


def _standing_m(placed: Placed, direction: Direction, axles: Axles, ahead_m: float) -> Floats:
    """The places of a train's axles, with its head `ahead_m` before the entry connection."""
    from_feed_m = placed.section.circuit.position_m(np.add(axles.behind_m, ahead_m), direction)
    return np.array([placed.place_m(each) for each in from_feed_m.tolist()])
