"""From a site file to a `Site`, or to one message that lists everything wrong with it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from trackwatch.daemon.common.values.spelling import nearest, suggestion
from trackwatch.daemon.common.values.times import planned_time_s
from trackwatch.daemon.site.circuit_table import read_circuit_table
from trackwatch.daemon.site.circuits import build_circuits, check_neighbours
from trackwatch.daemon.site.devices import Wiring
from trackwatch.daemon.site.document import Document
from trackwatch.daemon.site.model import Site, find_signal_channels
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.sections.stream import StreamSection, is_stream
from trackwatch.daemon.site.sections.tables import REPEATED, TABLES, header
from trackwatch.daemon.site.streams import check_streams
from trackwatch.daemon.site.track_plan import plan_track
from trackwatch.daemon.site.validation import (
    Checked,
    check_references,
    label,
    unique_names,
    validate,
    where_key_belongs,
)
from trackwatch.drivers.spec import DeviceSpec
from trackwatch.models.setup import CircuitSetup, Signal, WiredSignal


def load_site(path: Path | str) -> Site:
    """Read the site file at `path`, with its table of circuits and its profiles.

    Nothing is written, and no device is contacted. `Site.circuits` holds a `CircuitSetup` for
    each circuit, in the units that the keys name. Raises InputError, whose message lists each
    problem with its file, line and cause.
    """
    path = Path(path)
    document, problems = Document(path), Problems(path)
    tables = _validate_tables(document, problems)
    if not tables["post"]:
        problems.add(document.place, None, "the [post] table is missing.")
    post = tables["post"][0].given if tables["post"] else {}

    rows = read_circuit_table(tables["post"][0], problems) if "circuits_file" in post else []
    circuit_tables = tables.pop("circuit") + (rows or [])
    named = unique_names(circuit_tables, problems)
    all_named = rows is not None and all(table.given.get("name") for table in circuit_tables)
    if all_named:
        check_neighbours(named, problems)
        check_references(tables["notify"] + tables["maintenance"], "circuit", named, problems)
        if not named:
            problems.add(document.place, None, "there is no [[circuit]] to monitor.")
    defaults = next(iter(tables.pop("defaults")), None)
    circuits = build_circuits(circuit_tables, defaults, post.get("traction"), problems)

    unique_names(tables["notify"], problems)
    device_names = unique_names(tables["device"], problems)
    check_references(tables["maintenance"], "device", device_names, problems)
    for window in tables["maintenance"]:
        _check_window(window, ZoneInfo(post.get("timezone") or "UTC"), problems)
    wiring = Wiring(named if all_named else None, circuits, problems)
    devices = wiring.build_devices(tables["device"])

    problems.raise_if_any()
    _check_diagram(circuits, tables["line"], tables["points"], problems)
    wiring.check_signals(devices)
    check_streams(tables.pop("device"), devices, circuits, problems)
    problems.raise_if_any()
    settings: dict[str, Any] = {
        name: tuple(table.section for table in found) if name in REPEATED else found[0].section
        for name, found in tables.items()
        if found
    }
    circuits = _with_wiring(circuits, devices)
    return Site(path, circuits=circuits, devices=devices, profiles=wiring.profiles, **settings)


def _check_window(window: Checked, zone: ZoneInfo, problems: Problems) -> None:
    moments = (window.given.get(key) for key in ("start", "end"))
    times_s = [planned_time_s(moment, zone) for moment in moments if moment]
    if len(times_s) == 2 and times_s[1] <= times_s[0]:
        problems.add(window.place, None, "end must be after start.")


def _check_diagram(
    circuits: Sequence[CircuitSetup],
    lines: list[Checked],
    points: list[Checked],
    problems: Problems,
) -> None:
    places = {id(table.section): table.place for table in lines + points}
    plan_track(
        circuits,
        [table.section for table in lines],
        [table.section for table in points],
        lambda section, key, cause: problems.add(places[id(section)], key, cause),
    )


def _with_wiring(
    circuits: Sequence[CircuitSetup], devices: Sequence[DeviceSpec]
) -> tuple[CircuitSetup, ...]:
    """The circuits, each with the inputs that measure it, a neighbour's capacitor included."""
    inputs = {
        channel.name: (
            device.name,
            f"{channel.table} {channel.address}",
            channel.scale,
            channel.offset,
        )
        for device in devices
        for channel in device.channels
    }
    sources = find_signal_channels(circuits, devices)
    inputs = {name: inputs[channel] for name, channel in sources.items()}

    def wiring(setup: CircuitSetup) -> tuple[WiredSignal, ...]:
        found = ((signal, inputs.get(setup.channel(signal))) for signal in Signal)
        return tuple(WiredSignal(signal, *wired) for signal, wired in found if wired)

    return tuple(replace(setup, wiring=wiring(setup)) for setup in circuits)


def _validate_tables(document: Document, problems: Problems) -> dict[str, list[Checked]]:
    """A table under a mistyped header is still checked, as the one that was meant."""
    tables: dict[str, list[Checked]] = {name: [] for name in TABLES}
    for key, content in document.content.items():
        entries = _entries(content, document.place.inside(key, label=""))
        if entries is None:
            hint = f" Write {header(key)} on a line, and its keys below." if key in TABLES else ""
            problems.add(
                document.place, key, f"stands outside any table.{hint or where_key_belongs(key)}"
            )
        elif name := _table_meant(key, document.place, problems):
            if len(entries) > 1 and name not in REPEATED:
                problems.add(document.place, key, f"there can be only one {header(name)}.")
            for raw, place in entries:
                title = label(name, raw) if name in REPEATED else header(name)
                model = StreamSection if name == "device" and is_stream(raw) else TABLES[name]
                tables[name].append(validate(model, raw, place.inside(label=title), problems))
    return tables


def _entries(content: object, place: Place) -> list[tuple[dict[str, Any], Place]] | None:
    """Single and double brackets are both taken, since the meaning is plain."""
    if isinstance(content, dict):
        return [(content, place)]
    if isinstance(content, list) and all(isinstance(raw, dict) for raw in content):
        return [(raw, place.inside(index, label="")) for index, raw in enumerate(content)]
    return None


def _table_meant(key: str, place: Place, problems: Problems) -> str | None:
    if key in TABLES:
        return key
    hint = suggestion(key, TABLES) or f" The tables are {', '.join(map(header, TABLES))}."
    problems.add(place, key, f"unknown table.{hint}")
    return nearest(key, TABLES)
