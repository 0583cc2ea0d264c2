"""What the site file and the circuit model lead us to expect, as arrays over all circuits."""

from collections.abc import Callable, Sequence

import numpy as np

from trackwatch.models.arrays import Flags, Floats, Indices
from trackwatch.models.circuit import Track, receiver_gain
from trackwatch.models.setup import CircuitSetup

# Parts at the ends of their tolerances lift the level by about half of this.
_HIGH_OVER_DRY = 1.3


def free_level_v(setup: CircuitSetup, ballast_ohm_km: Sequence[float] | Floats) -> Floats:
    gain = receiver_gain(setup.as_built, Track(ballast_ohm_km))
    return np.asarray(setup.circuit.generator_v * np.abs(gain))


def least_level_v(setup: CircuitSetup) -> float:
    return setup.limits.pickup_margin * setup.circuit.receiver.pickup_v


def greatest_level_v(setup: CircuitSetup, dry_v: float) -> float:
    return setup.triggers.level_max_v or _HIGH_OVER_DRY * dry_v


class Design:
    """`wet_v` and `dry_v` are the free levels at the two ends of the ballast's design range."""

    def __init__(self, setups: Sequence[CircuitSetup]) -> None:
        self.setups, self.count = setups, len(setups)
        self.index = {setup.name: circuit for circuit, setup in enumerate(setups)}
        levels_v = [
            free_level_v(setup, [setup.limits.ballast_min_ohm_km, setup.limits.ballast_max_ohm_km])
            for setup in setups
        ]
        self.wet_v, self.dry_v = np.reshape(levels_v, (-1, 2)).T
        self.generator_v = self.each(lambda setup: setup.circuit.generator_v)
        self.release_v = self.each(lambda setup: setup.circuit.receiver.release_v)
        self.jointless = self.each(lambda setup: setup.circuit.jointless) > 0
        self.deadband = self.each(lambda setup: setup.triggers.deadband)
        self.bond_step = self.each(lambda setup: setup.triggers.bond_step)
        self.level_delay_s = self.each(lambda setup: setup.triggers.level_delay_s)
        self.fault_delay_s = self.each(lambda setup: setup.triggers.fault_delay_s)
        self.clear_delay_s = self.each(lambda setup: setup.triggers.clear_delay_s)
        self.neighbours = self._neighbours()
        self.has_neighbour = self.neighbours >= 0

    def each(self, value: Callable[[CircuitSetup], float]) -> Floats:
        return np.array([value(setup) for setup in self.setups], np.float64)

    def beside(self, flags: Flags) -> Flags:
        """The flags of the neighbours at the feed end and the relay end; false where none."""
        return np.asarray(flags[self.neighbours] & self.has_neighbour)

    def _neighbours(self) -> Indices:
        pairs = [
            [self.index.get(name or "", -1) for name in (s.feed_neighbour, s.relay_neighbour)]
            for s in self.setups
        ]
        return np.array(pairs, np.intp).reshape(-1, 2).T
