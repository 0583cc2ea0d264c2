"""Rozsokha and Solonets's train formation plan, as a mixed-integer programme.

The unknowns are the trains of each service, its cars of each class, and the passengers who ride
in each class on each section. Monitoring does not use this module.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from trackwatch.models.circuit.checks import require, require_not_negative, require_positive
from trackwatch.models.errors import ImpossibleInputError

Route: TypeAlias = tuple[str, str]
# ("trains", service), ("cars", service, class) or ("riders", route, class).
_Unknown: TypeAlias = tuple[Any, ...]
_OUT_OF_TIME, _INFEASIBLE = 1, 2


@dataclass(frozen=True)
class CarClass:
    """A `fleet` of None has no limit."""

    seats: int
    fleet: int | None = None


@dataclass(frozen=True)
class Section:
    """One direction between two stations. Both tables are by class; a demand left out is 0."""

    demand: Mapping[str, int]
    fare: Mapping[str, float]


@dataclass(frozen=True)
class Service:
    """Its trains may hold the classes that have a `car_cost`."""

    stations: Sequence[str]
    train_cost: float
    car_cost: Mapping[str, float]

    @property
    def routes(self) -> list[Route]:
        return list(pairwise(self.stations))

    def uses(self, station: str) -> int:
        """1 if its trains start or end there."""
        return int(station in (self.stations[0], self.stations[-1]))


@dataclass(frozen=True)
class Plan:
    """`station_trains` limits the trains that start or end at each station that it names."""

    classes: Mapping[str, CarClass]
    sections: Mapping[Route, Section]
    services: Sequence[Service]
    station_trains: Mapping[str, int]
    max_cars: int = 9


@dataclass(frozen=True)
class Formation:
    """`trains` and `cars` follow the plan's services; `riders` are by the class ridden in.

    `gap` is how much more profit there might be: 0 unless the time ran out.
    """

    trains: list[int]
    cars: list[dict[str, int]]
    riders: dict[Route, dict[str, int]]
    revenue: float
    cost: float
    gap: float

    @property
    def profit(self) -> float:
        return self.revenue - self.cost


@dataclass(frozen=True, eq=False)
class _Rule:
    """least ≤ Σ weight·unknown ≤ most. A rule with `words` is one that a planner could relax."""

    weights: Mapping[_Unknown, float]
    least: float = -math.inf
    most: float = math.inf
    words: str = ""


def station_capacity(
    tracks: int,
    period_min: float = 240,
    other_work_min: float = 60,
    train_min: float = 20,
    unevenness: float = 0.2,
) -> int:
    """The whole trains that platform tracks can take in the period. Defaults are the paper's."""
    require_positive(period_min=period_min, train_min=train_min)
    require_not_negative(tracks=tracks, other_work_min=other_work_min, unevenness=unevenness)
    require(other_work_min < period_min, other_work_min, "other_work_min must be under period_min")
    trains = tracks * (period_min - other_work_min) / (train_min * (1 + unevenness))
    return math.floor(round(trains, 9))


def best_formation(plan: Plan, *, keep_class: bool = False, seconds: float = 60) -> Formation:
    """The most profit with everyone carried. Passengers pay for the class that they ride in.

    With `keep_class`, everyone rides in the class that they asked for. Money is in the plan's own
    unit. The model is from Rozsokha and Solonets, "The modelling of flows of passenger trains of
    high-speed railways".

    Raises ImpossibleInputError, naming the demands and limits in conflict, if there is no such
    plan, and TimeoutError if none was found within `seconds`.
    """
    _check(plan)
    gains, rules = _gains(plan), _train_rules(plan) + _seat_rules(plan, keep_class)
    result = _solve(gains, rules, seconds)
    if result.status == _INFEASIBLE:
        causes = "".join(f"\n- {rule.words}" for rule in _conflict(gains, rules, seconds))
        raise ImpossibleInputError(
            f"no plan carries everyone in trains of at most {plan.max_cars} cars. "
            f"The cause is:{causes}"
        )
    if result.x is None:
        raise TimeoutError(f"no plan was found within {seconds:g} s.")
    value = {unknown: round(x) for unknown, x in zip(gains, result.x.tolist(), strict=True)}
    services = range(len(plan.services))
    return Formation(
        trains=[value["trains", j] for j in services],
        cars=[{k: value.get(("cars", j, k), 0) for k in plan.classes} for j in services],
        riders={
            i: {k: value.get(("riders", i, k), 0) for k in plan.classes} for i in plan.sections
        },
        revenue=math.fsum(gains[u] * value[u] for u in gains if u[0] == "riders"),
        cost=math.fsum(-gains[u] * value[u] for u in gains if u[0] != "riders"),
        gap=abs(result.fun - result.mip_dual_bound) if result.status == _OUT_OF_TIME else 0.0,
    )


def _check(plan: Plan) -> None:
    if not plan.services:
        raise ImpossibleInputError("a plan needs at least one service.")
    require_positive(max_cars=plan.max_cars, seats=[car.seats for car in plan.classes.values()])
    require_not_negative(
        fleet=[car.fleet or 0 for car in plan.classes.values()],
        station_trains=list(plan.station_trains.values()),
        demand=[count for s in plan.sections.values() for count in s.demand.values()],
        fare=[fare for s in plan.sections.values() for fare in s.fare.values()],
        cost=[cost for s in plan.services for cost in (s.train_cost, *s.car_cost.values())],
    )
    for (start, end), section in plan.sections.items():
        asked = {name for name, count in section.demand.items() if count}
        if not asked <= section.fare.keys() <= plan.classes.keys():
            raise ImpossibleInputError(
                f"{start} → {end} needs a fare for each class in demand, and known classes only."
            )
    for service in plan.services:
        if not service.routes or not service.car_cost.keys() <= plan.classes.keys():
            raise ImpossibleInputError("a service needs two stations, and known classes only.")


def _gains(plan: Plan) -> dict[_Unknown, float]:
    """Every unknown, and what one more of it adds to the profit."""
    gains: dict[_Unknown, float] = {}
    for j, service in enumerate(plan.services):
        gains["trains", j] = -service.train_cost
        gains |= {("cars", j, k): -cost for k, cost in service.car_cost.items()}
    for route, section in plan.sections.items():
        gains |= {("riders", route, k): fare for k, fare in section.fare.items()}
    return gains


def _train_rules(plan: Plan) -> list[_Rule]:
    services, rules = dict(enumerate(plan.services)), []
    for j, service in services.items():
        cars: dict[_Unknown, float] = {("cars", j, k): 1 for k in service.car_cost}
        rules.append(_Rule(cars | {("trains", j): -plan.max_cars}, most=0))
        # No train runs without a car, even where it would cost nothing.
        rules.append(_Rule(cars | {("trains", j): -1}, least=0))
    for k, car in plan.classes.items():
        if car.fleet is not None:
            cars = {("cars", j, k): 1 for j, service in services.items() if k in service.car_cost}
            rules.append(_Rule(cars, most=car.fleet, words=f'the fleet of {car.fleet} "{k}" cars'))
    for station, most in plan.station_trains.items():
        trains = {("trains", j): service.uses(station) for j, service in services.items()}
        words = f'the limit of {most} trains at station "{station}"'
        rules.append(_Rule(trains, most=most, words=words))
    return rules


def _seat_rules(plan: Plan, keep_class: bool) -> list[_Rule]:
    """The paper also tracks the class that each rider asked for, but profit does not need it."""
    rules = []
    for route, section in plan.sections.items():
        over = {j: s for j, s in enumerate(plan.services) if route in s.routes}
        for k in section.fare:
            seats: dict[_Unknown, float] = {
                ("cars", j, k): plan.classes[k].seats for j in over if k in over[j].car_cost
            }
            rules.append(_Rule(seats | {("riders", route, k): -1}, least=0))
        for group in [[k] for k in section.fare] if keep_class else [list(section.fare)]:
            riders = {("riders", route, k): 1 for k in group}
            count = sum(section.demand.get(k, 0) for k in group)
            served = any(k in service.car_cost for service in over.values() for k in group)
            words = (
                f"the demand of {count} passengers on {route[0]} → {route[1]}"
                + (f' in class "{group[0]}"' if keep_class else "")
                + ("" if served else ", where no service has seats for them")
            )
            rules += [_Rule(riders, most=count), _Rule(riders, least=count, words=words)]
    return rules


def _solve(gains: Mapping[_Unknown, float], rules: Sequence[_Rule], seconds: float) -> Any:
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import lil_array

    column = {unknown: index for index, unknown in enumerate(gains)}
    matrix = lil_array((len(rules), len(gains)))
    for row, rule in enumerate(rules):
        for unknown, weight in rule.weights.items():
            matrix[row, column[unknown]] = weight
    limits = LinearConstraint(matrix.tocsr(), [r.least for r in rules], [r.most for r in rules])
    return milp(
        -np.array(list(gains.values()), dtype=np.float64),
        integrality=np.ones(len(gains), dtype=np.int8),
        constraints=limits,
        options={"mip_rel_gap": 0, "time_limit": seconds},
    )


def _conflict(gains: Mapping[_Unknown, float], rules: list[_Rule], seconds: float) -> list[_Rule]:
    """Drops each rule in turn, for good if the plan stays impossible. The rest are all needed."""
    indifferent, relaxable = dict.fromkeys(gains, 0.0), [rule for rule in rules if rule.words]
    for rule in relaxable:
        without = [other for other in rules if other is not rule]
        if _solve(indifferent, without, seconds / len(relaxable)).status == _INFEASIBLE:
            rules = without
    return [rule for rule in reversed(rules) if rule.words]
