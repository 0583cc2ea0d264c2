"""A post's circuits, joined into lines by their neighbours, and the trains that run on them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from trackwatch.daemon.simulator.layout import OPPOSITE
from trackwatch.daemon.simulator.random_lines import Effect, random_axles
from trackwatch.daemon.simulator.trains import KMH_PER_M_S, REACH_M, Motion, Train
from trackwatch.models.circuit import Direction
from trackwatch.models.neighbours import SENDING_SIDE, find_links
from trackwatch.models.setup import CircuitSetup

LINE_SPEED_KMH, _PLAIN_SPEED_KMH = 90.0, 70.0
_LONGEST_TRAIN_M = 300.0

# Circuits in the order that a train meets them, each with the direction in which it is crossed.
Route: TypeAlias = list[tuple[CircuitSetup, Direction]]


@dataclass(frozen=True)
class Timetable:
    """Endless trains over a line of `length_m`. They take the `directions` by turns."""

    length_m: float
    directions: tuple[Direction, ...]
    first_arrival_s: float
    interval_s: float
    effects: Collection[Effect]
    seed: tuple[int, ...]

    @property
    def speed_kmh(self) -> float:
        return LINE_SPEED_KMH if Effect.LINE_SPEED in self.effects else _PLAIN_SPEED_KMH

    def trains(self, start_s: float, end_s: float) -> tuple[Train, ...]:
        """The trains that may be near the line between the two times."""
        approach_s = REACH_M * KMH_PER_M_S / self.speed_kmh
        first = int(max((start_s - self._transit_s - self.first_arrival_s) // self._headway_s, 0))
        last = int(max((end_s + approach_s - self.first_arrival_s) // self._headway_s, 0))
        return tuple(self.train(number) for number in range(first, last + 1))

    def train(self, number: int) -> Train:
        return Train(
            random_axles(np.random.default_rng([*self.seed, number]), self.effects),
            Motion.steady(self.first_arrival_s + number * self._headway_s, self.speed_kmh),
            self.directions[number % len(self.directions)],
        )

    @property
    def _transit_s(self) -> float:
        return (self.length_m + _LONGEST_TRAIN_M + 2 * REACH_M) * KMH_PER_M_S / self.speed_kmh

    @property
    def _headway_s(self) -> float:
        # On a single track, a train waits until the one against it has gone.
        return max(self.interval_s, self._transit_s * (len(self.directions) > 1))


def routes(circuits: Sequence[CircuitSetup]) -> list[Route]:
    """Each circuit in exactly one route. A circuit with no neighbours is a route of its own."""
    links, unused = find_links(circuits), {setup.name: setup for setup in circuits}

    def onward(setup: CircuitSetup, direction: Direction) -> Route:
        route = []
        while (link := links.get((setup.name, SENDING_SIDE[direction]))) and link.name in unused:
            setup = unused.pop(link.name)
            direction = Direction.FORWARD if link.side == "relay" else Direction.REVERSE
            route.append((setup, direction))
        return route

    found = []
    for setup in circuits:
        if unused.pop(setup.name, None):
            ahead, behind = (onward(setup, direction) for direction in Direction)
            turned = [(each, OPPOSITE[direction]) for each, direction in reversed(behind)]
            found.append([*turned, (setup, Direction.FORWARD), *ahead])
    return found
