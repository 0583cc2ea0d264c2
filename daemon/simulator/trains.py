"""Trains: their axles, and how they move."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction

KMH_PER_M_S = 3.6
# The modelled track has no end, so a train is eased out of reach between these distances.
FADE_M = 600.0
REACH_M = 900.0
# A rolling wheel's contact takes a new value this often, and repeats after so many values.
CONTACT_STEP_S, _CONTACT_STEPS = 0.1, 499


@dataclass(frozen=True)
class Motion:
    """The speed is linear between `times_s` and constant beyond them; a negative one backs away.

    At `anchor_s` the head is `anchor_ahead_m` before the entry connection.
    """

    times_s: tuple[float, ...]
    speeds_kmh: tuple[float, ...]
    anchor_s: float
    anchor_ahead_m: float = 0.0

    @classmethod
    def steady(cls, arrival_s: float, kmh: float) -> "Motion":
        return cls((arrival_s,), (kmh,), arrival_s)

    @classmethod
    def changing(cls, arrival_s: float, kmh: float, m_s2: float) -> "Motion":
        """A train that reaches the entry connection at `arrival_s`, at a speed of `kmh`.

        It accelerates at `m_s2` in m/s², or brakes if that is negative, between 10 and 160 km/h.
        """
        if m_s2 == 0:
            return cls.steady(arrival_s, kmh)
        speeds = (min(kmh, 10.0), max(kmh, 160.0))[:: 1 if m_s2 > 0 else -1]
        times = tuple(arrival_s + (speed - kmh) / KMH_PER_M_S / m_s2 for speed in speeds)
        return cls(times, speeds, arrival_s)

    @classmethod
    def stopping(
        cls, stop_s: float, ahead_m: float, kmh: float, wait_s: float, then_kmh: float
    ) -> "Motion":
        """Brakes from `kmh` at 0.5 m/s², stands `ahead_m` short of the connection, and leaves."""
        braking_s, starting_s = (abs(speed) / KMH_PER_M_S / 0.5 for speed in (kmh, then_kmh))
        times = (stop_s - braking_s, stop_s, stop_s + wait_s, stop_s + wait_s + starting_s)
        return cls(times, (kmh, 0.0, 0.0, then_kmh), stop_s, ahead_m)

    def speed_kmh(self, time_s: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(time_s, float), self.times_s, self.speeds_kmh))

    def ahead_m(self, time_s: ArrayLike) -> Floats:
        """How far the head is before the entry connection; negative once past it."""
        return self.anchor_ahead_m + self._run_m(self.anchor_s) - self._run_m(time_s)

    def seen_from(self, onward_m: float) -> "Motion":
        """The same run, measured from a connection that lies `onward_m` further on."""
        return replace(self, anchor_ahead_m=self.anchor_ahead_m + onward_m)

    def span_s(self, within_m: float) -> tuple[float, float]:
        """Times outside which the head is surely over `within_m` from the connection."""

        def margin_s(end: int) -> float:
            m_s = abs(self.speeds_kmh[end]) / KMH_PER_M_S
            return (abs(float(self.ahead_m(self.times_s[end]))) + within_m) / m_s if m_s else np.inf

        return self.times_s[0] - margin_s(0), self.times_s[-1] + margin_s(-1)

    def _run_m(self, time_s: ArrayLike) -> Floats:
        now, times, speeds = (np.asarray(v, float) for v in (time_s, self.times_s, self.speeds_kmh))
        legs = np.cumsum(np.append(0, np.diff(times) * (speeds[1:] + speeds[:-1]) / 2))
        leg = np.maximum(np.searchsorted(times, now, side="right") - 1, 0)
        bounded = np.clip(now, times[0], times[-1])
        speed = self.speed_kmh(now)
        within_leg = (bounded - times[leg]) * (speeds[leg] + speed) / 2
        return np.asarray((legs[leg] + within_leg + (now - bounded) * speed) / KMH_PER_M_S)


@dataclass(frozen=True)
class Axles:
    """Each axle's distance behind the first, rising, and its resistance from rail to rail.

    As an axle rolls, its resistance varies by the factor `contact_spread` at one sigma.
    """

    behind_m: tuple[float, ...]
    ohm: tuple[float, ...]
    contact_spread: float = 1.0

    @classmethod
    def lone_shunt(cls, ohm: float = 0.06) -> "Axles":
        return cls((0.0,), (ohm,))

    @classmethod
    def light_engine(cls, rng: np.random.Generator) -> "Axles":
        return cls.train(rng, vehicles=1)

    @classmethod
    def train(cls, rng: np.random.Generator, vehicles: int = 7) -> "Axles":
        """Vehicles of 14 to 25 m on two bogies each, with every axle's contact different."""
        behind_m: list[float] = []
        front_m = 0.0
        for length_m in rng.uniform(14, 25, vehicles):
            bogie_m = rng.uniform(1.85, 3.0)
            last_m = length_m - rng.uniform(3.0, 5.0)
            behind_m += [float(front_m + at_m) for at_m in (0, bogie_m, last_m - bogie_m, last_m)]
            front_m += length_m
        ohm = rng.uniform(0.02, 0.1) * rng.lognormal(0, 0.3, len(behind_m))
        return cls(tuple(behind_m), tuple(ohm.tolist()))

    @classmethod
    def freight(cls, rng: np.random.Generator) -> "Axles":
        """An engine on two three-axle bogies, and 10 to 20 short wagons."""
        wagon_m = np.array([0, 1.85, 8.65, 10.5])
        fronts_m = 17.5 + 13.9 * np.arange(rng.integers(10, 21))
        engine_m = [0, 1.85, 3.7, 8.6, 10.45, 12.3]
        return cls._at(np.append(engine_m, np.add.outer(fronts_m, wagon_m)), rng)

    @classmethod
    def unit_train(cls, rng: np.random.Generator) -> "Axles":
        """Four to ten long cars, all alike."""
        car_m = rng.uniform(20, 26)
        axles_m = np.array([0, 2.5, car_m - 7.5, car_m - 5])
        return cls._at(np.add.outer(car_m * np.arange(rng.integers(4, 11)), axles_m).ravel(), rng)

    @classmethod
    def _at(cls, behind_m: Floats, rng: np.random.Generator) -> "Axles":
        ohm = rng.uniform(0.02, 0.1) * rng.uniform(0.7, 1.4, behind_m.size)
        return cls(tuple(behind_m.tolist()), tuple(ohm.tolist()))

    @property
    def length_m(self) -> float:
        return self.behind_m[-1]

    def contact_ohm(self, time_s: Floats) -> Floats:
        """Each axle's resistance, in a row for each time. It depends on the time alone."""
        steps = np.floor(time_s / CONTACT_STEP_S).astype(np.int64)
        return np.asarray(self._contacts_ohm[steps % len(self._contacts_ohm)])

    @cached_property
    def _contacts_ohm(self) -> Floats:
        rng = np.random.default_rng(np.array(self.ohm[:1], np.float64).view(np.uint64))
        steps = 1 if self.contact_spread == 1 else _CONTACT_STEPS
        draws = rng.standard_normal((steps, len(self.ohm)))
        return np.asarray(self.ohm * self.contact_spread**draws)


TYPICAL_AXLES = Axles.train(np.random.default_rng(0))


@dataclass(frozen=True)
class Train:
    axles: Axles
    motion: Motion
    direction: Direction = Direction.FORWARD

    def span_s(self, circuit_m: float) -> tuple[float, float]:
        """Times outside which the train is surely out of the circuit's reach."""
        return self.motion.span_s(REACH_M + circuit_m + self.axles.length_m)

    def distance_m(self, time_s: Floats, circuit_m: float) -> Floats:
        """From the circuit to the nearest axle: positive on the entry side, 0 on the circuit."""
        head_m = self.motion.ahead_m(time_s)
        return np.maximum(head_m, 0) + np.minimum(head_m + self.axles.length_m + circuit_m, 0)

    def axles_ahead_m(self, time_s: Floats, circuit_m: float) -> Floats:
        """A row for each axle. Beyond `FADE_M` distances stretch, to be endless at `REACH_M`."""
        distance_m = self.distance_m(time_s, circuit_m)
        faded = np.clip((np.abs(distance_m) - FADE_M) / (REACH_M - FADE_M), 0, 0.999)
        stretch_m = np.sign(distance_m) * (REACH_M - FADE_M) * faded**2 / (1 - faded)
        return np.add.outer(self.axles.behind_m, self.motion.ahead_m(time_s) + stretch_m)
