"""The file of a traffic plan. As for a site file, problems come together, each with its line."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from trackwatch.daemon.common.values.kinds import Number, Whole, read_name, shown
from trackwatch.daemon.common.values.spelling import quoted, suggestion
from trackwatch.daemon.site.document import Document
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.models.traffic import CarClass, Plan, Route, Section, Service, station_capacity

Readers = Mapping[str, Callable[[Any], Any]]

_COUNT, _MONEY = Whole(0, 10_000_000), Number(0, 1e9)
_TABLES = ("car", "station", "section", "service")
_TIMING: Readers = {
    "period_min": Number(1, 600_000, "min"),
    "other_work_min": Number(0, 600_000, "min"),
    "train_min": Number(0.1, 10_000, "min"),
    "unevenness": Number(0, 10),
}


def read_plan(path: Path) -> Plan:
    """Raises InputError."""
    return _PlanReader(path).plan()


class _PlanReader:
    def __init__(self, path: Path) -> None:
        self._document, self._problems = Document(path), Problems(path)
        readers: Readers = {
            "max_cars": Whole(1, 1000),
            **_TIMING,
            **dict.fromkeys(_TABLES, _read_entries),
        }
        self._top = self._read(self._document.content, self._document.place, readers, _TABLES)

    def plan(self) -> Plan:
        """Each stage needs the names of the one before, so its problems are raised first."""
        classes, stations = self._classes(), self._stations()
        self._problems.raise_if_any()
        sections = self._sections(classes, stations)
        services = self._services(classes, stations, sections)
        self._problems.raise_if_any()
        limits = {name: trains for name, trains in stations.items() if trains is not None}
        whole = {route: section for route, section in sections.items() if section}
        return Plan(classes, whole, services, limits, self._top.get("max_cars", Plan.max_cars))

    def _classes(self) -> dict[str, CarClass]:
        classes: dict[str, CarClass] = {}
        readers: Readers = {"name": read_name, "seats": Whole(1, 10_000), "fleet": _COUNT}
        for car, place in self._entries("car", readers, ("name", "seats")):
            if car.keys() >= {"name", "seats"} and self._is_new(car["name"], classes, place):
                classes[car["name"]] = CarClass(car["seats"], car.get("fleet"))
        return classes

    def _stations(self) -> dict[str, int | None]:
        stations: dict[str, int | None] = {}
        readers: Readers = {
            "name": read_name,
            "trains": _COUNT,
            "platform_tracks": _COUNT,
            **_TIMING,
        }
        for station, place in self._entries("station", readers, ("name",)):
            if "name" in station and self._is_new(station["name"], stations, place):
                stations[station["name"]] = self._capacity(station, place)
        return stations

    def _capacity(self, station: Mapping[str, Any], place: Place) -> int | None:
        """With both a count of trains and platform tracks, the smaller limit holds."""
        limits = [station["trains"]] if "trains" in station else []
        if "platform_tracks" in station:
            timing = {
                key: value for key, value in {**self._top, **station}.items() if key in _TIMING
            }
            try:
                limits.append(station_capacity(station["platform_tracks"], **timing))
            except ValueError as error:
                self._problems.add(place, None, str(error))
        return min(limits, default=None)

    def _sections(
        self, classes: Collection[str], stations: Collection[str]
    ) -> dict[Route, Section | None]:
        """A section with a fault is there as None, so that its services draw no complaint."""
        sections: dict[Route, Section | None] = {}
        station = partial(_read_known, "station", stations)
        readers: Readers = {
            "from": station,
            "to": station,
            "demand": partial(_read_by_class, classes, _COUNT),
            "fare": partial(_read_by_class, classes, _MONEY),
        }
        for given, place in self._entries("section", readers, readers):
            route = given.get("from", ""), given.get("to", "")
            if all(route) and self._is_new(route, sections, place):
                sections[route] = self._section(given, place) if len(given) == 4 else None
        return sections

    def _section(self, given: Mapping[str, Any], place: Place) -> Section:
        if given["from"] == given["to"]:
            self._problems.add(place, "to", "must be another station than from.")
        for name, count in given["demand"].items():
            if count and name not in given["fare"]:
                self._problems.add(place, "fare", f"has none for {quoted(name)}, which has demand.")
        return Section(given["demand"], given["fare"])

    def _services(
        self, classes: Collection[str], stations: Collection[str], sections: Collection[Route]
    ) -> list[Service]:
        readers: Readers = {
            "stations": partial(_read_stations, stations, sections),
            "train_cost": _MONEY,
            "car_cost": partial(_read_by_class, classes, _MONEY),
        }
        entries = self._entries("service", readers, readers)
        return [Service(**given) for given, _ in entries if len(given) == len(readers)]

    def _entries(
        self, table: str, readers: Readers, required: Collection[str]
    ) -> Iterator[tuple[dict[str, Any], Place]]:
        for index, raw in enumerate(self._top.get(table, [])):
            place = self._document.place.inside(table, index, label=f"{table} {index + 1}")
            yield self._read(raw, place, readers, required), place

    def _read(
        self, raw: Mapping[str, Any], place: Place, readers: Readers, required: Collection[str]
    ) -> dict[str, Any]:
        """The keys that are sound. The rest are reported."""
        given = {}
        for key, value in raw.items():
            try:
                if key not in readers:
                    hint = suggestion(key, readers) or f" The keys here are {', '.join(readers)}."
                    raise ValueError(f"unknown key.{hint}")
                given[key] = readers[key](value)
            except ValueError as error:
                self._problems.add(place, key, str(error))
        for key in required:
            if key not in raw:
                self._problems.add(place, key, "is missing.")
        return given

    def _is_new(self, name: object, earlier: Collection[object], place: Place) -> bool:
        if name in earlier:
            self._problems.add(place, None, "repeats an earlier one.")
        return name not in earlier


def _read_entries(value: object) -> list[dict[str, Any]]:
    entries = [value] if isinstance(value, dict) else value
    if not isinstance(entries, list) or not entries or {type(e) for e in entries} != {dict}:
        raise ValueError("must be one or more tables, each in { } or under a [[header]].")
    return entries


def _read_known(kind: str, names: Collection[str], value: object) -> str:
    if (name := read_name(value)) not in names:
        raise ValueError(f"there is no {kind} {quoted(name)}.{suggestion(name, names)}")
    return name


def _read_by_class(
    classes: Collection[str], read: Callable[[object], float], value: object
) -> dict[str, float]:
    if not isinstance(value, dict):
        raise ValueError(f"must be by class, as {{ first = 10, second = 5 }}, not {shown(value)}.")
    by_class = {}
    for key, number in value.items():
        name = _read_known("car", classes, key)
        try:
            by_class[name] = read(number)
        except ValueError as error:
            raise ValueError(f"{quoted(name)} {error}") from None
    return by_class


def _read_stations(
    stations: Collection[str], sections: Collection[Route], value: object
) -> list[str]:
    if not isinstance(value, list) or len(value) < 2:
        raise ValueError('must be two or more stations in order, such as ["A", "B"].')
    names = [_read_known("station", stations, name) for name in value]
    routes = list(pairwise(names))
    for start, end in routes:
        if (start, end) not in sections:
            raise ValueError(
                f"there is no section from {quoted(start)} to {quoted(end)}. "
                "List every station on the way, and give each direction its own section."
            )
    if len(set(routes)) < len(routes):
        raise ValueError("runs over the same section twice.")
    return names
