"""`trackwatch calc traffic`."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from trackwatch.daemon.commands.calc.plan_file import read_plan
from trackwatch.daemon.commands.calc.printing import cell, print_json
from trackwatch.daemon.commands.shared.columns import print_columns
from trackwatch.daemon.commands.shared.options import JsonOption, number_option
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.traffic import Formation, Plan, Route, best_formation


def command(
    plan_file: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan file.")],
    keep_class: Annotated[
        bool, typer.Option("--keep-class", help="Seat everyone in the class they asked for.")
    ] = False,
    seconds: Annotated[
        float, number_option("--seconds", Number(0.001, 86_400, "s"), "The longest search.")
    ] = 60,
    as_json: JsonOption = False,
) -> None:
    """The most profitable train formation plan that carries everyone."""
    plan = read_plan(plan_file)
    try:
        with solver_silenced():
            found = best_formation(plan, keep_class=keep_class, seconds=seconds)
    except ImpossibleInputError as error:
        raise InputError(f"{plan_file}: {error}") from None
    except TimeoutError as error:
        raise RunError(f"{plan_file}: {error} Allow more with --seconds.") from None
    result = _result(plan, found)
    if as_json:
        print_json(result)
    else:
        _print_for_people(list(plan.classes), result)


@contextmanager
def solver_silenced() -> Iterator[None]:
    """On some plans the HiGHS solver prints a debugging line from C, which would spoil JSON."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def _result(plan: Plan, found: Formation) -> dict[str, Any]:
    running = list(zip(plan.services, found.trains, found.cars, strict=True))
    stations = dict.fromkeys(station for route in plan.sections for station in route)
    return {
        "profit": found.profit,
        "revenue": found.revenue,
        "cost": found.cost,
        "gap": found.gap,
        "services": [
            {"stations": service.stations, "trains": trains, "cars": cars}
            for service, trains, cars in running
        ],
        "sections": [_section(plan, found, route) for route in plan.sections],
        "stations": [
            {
                "name": name,
                "trains": sum(trains * service.uses(name) for service, trains, _ in running),
                "capacity": plan.station_trains.get(name),
            }
            for name in stations
        ],
    }


def _section(plan: Plan, found: Formation, route: Route) -> dict[str, Any]:
    over = [index for index, service in enumerate(plan.services) if route in service.routes]
    seats = {
        name: car.seats * sum(found.cars[index][name] for index in over)
        for name, car in plan.classes.items()
    }
    riders = found.riders[route]
    return {
        "from": route[0],
        "to": route[1],
        "trains": sum(found.trains[index] for index in over),
        "passengers": riders,
        "seats": seats,
        "load": sum(riders.values()) / sum(seats.values()) if any(seats.values()) else None,
    }


def _print_for_people(classes: list[str], result: dict[str, Any]) -> None:
    services = [
        (" → ".join(row["stations"]), str(row["trains"]), *map(str, row["cars"].values()))
        for row in result["services"]
    ]
    print_columns([("Service", "Trains", *(f"Cars, {name}" for name in classes)), *services])
    sections = [
        (
            f"{row['from']} → {row['to']}",
            str(row["trains"]),
            *(f"{row['passengers'][name]} of {row['seats'][name]}" for name in classes),
            cell(row["load"], ".0%"),
        )
        for row in result["sections"]
    ]
    print_columns([("Section", "Trains", *(f"Seats, {c}" for c in classes), "Load"), *sections])
    stations = [
        (row["name"], str(row["trains"]), cell(row["capacity"], "d", "no limit"))
        for row in result["stations"]
    ]
    print_columns([("Station", "Trains that start or end", "Capacity"), *stations])
    print(
        f"Profit {result['profit']:.2f}: fares {result['revenue']:.2f} less {result['cost']:.2f}."
    )
    if result["gap"]:
        print(f"The search ran out of time. The best plan earns at most {result['gap']:.2f} more.")
