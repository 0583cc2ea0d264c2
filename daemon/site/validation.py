"""One table checked against its model, with every fault put into words."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from trackwatch.daemon.common.values.spelling import nearest, quoted, suggestion
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.sections.base import Section
from trackwatch.daemon.site.sections.tables import TABLES, header


@dataclass(frozen=True)
class Checked:
    """A table after validation. `section` is None if anything in it is wrong.

    `given` holds its keys even then, so that the checks across tables can still run. A key that
    was given wrongly is there as None: it is reported once, and draws no further complaint.
    """

    place: Place
    section: Any
    given: Mapping[str, Any]


def validate(
    model: type[Section], raw: Mapping[str, Any], place: Place, problems: Problems
) -> Checked:
    folder = place.file.absolute().parent
    try:
        section = model.model_validate(raw, context=folder)
    except ValidationError as error:
        faulty = _report(model, error, raw, place, problems)
        return Checked(place, None, _sound_keys(model, raw, faulty, folder))
    return Checked(place, section, {key: getattr(section, key) for key in raw})


def unique_names(tables: Iterable[Checked], problems: Problems) -> dict[str, Checked]:
    """The tables by name. The second to take a name is a problem."""
    named: dict[str, Checked] = {}
    for table in tables:
        name = table.given.get("name")
        if name and (first := named.setdefault(name, table)) is not table:
            cause = f"this name is already used at {first.place.position('name')}."
            problems.add(table.place, "name", cause)
    return named


def check_references(
    tables: Iterable[Checked], kind: str, names: Collection[str], problems: Problems
) -> None:
    """Each circuit or device that a table lists must exist, or a crew would miss its alarms."""
    for table in tables:
        for name in table.given.get(f"{kind}s") or ():
            if name not in names:
                cause = f"there is no {kind} {quoted(name)}.{problems.suggestion(name, names)}"
                problems.add(table.place, f"{kind}s", cause)


def where_key_belongs(key: str) -> str:
    """A sentence that names the tables where `key` is valid; nothing if there are none."""
    found = [header(table) for table, model in TABLES.items() if key in model.model_fields]
    return f" It belongs in {' or '.join(found)}." if found else ""


def _report(
    model: type[Section],
    error: ValidationError,
    raw: Mapping[str, Any],
    place: Place,
    problems: Problems,
) -> set[str]:
    """Returns the keys that are faulty, among them those that a typo was meant to be."""
    unknown = {key: _unknown_key(model, key) for key in raw if key not in model.model_fields}
    faulty = {meant for meant, _ in unknown.values() if meant and meant not in raw}
    for key, (_, cause) in unknown.items():
        problems.add(place, key, cause)
    for fault in error.errors():
        name = str(fault["loc"][0]) if fault["loc"] else None
        if fault["type"] == "missing":
            if name not in faulty:
                problems.add(place, name, "is missing.")
        elif name not in unknown:
            problems.add(place, name, str(fault.get("ctx", {}).get("error", fault["msg"])))
            faulty.update([name] if name else [])
    return faulty


@lru_cache(maxsize=256)
def _unknown_key(model: type[Section], key: str) -> tuple[str | None, str]:
    """The key that was probably meant, and the message."""
    meant = nearest(key, model.model_fields)
    elsewhere = where_key_belongs(key)
    if elsewhere and not (meant or "").startswith(key):
        return None, f"is not a key of this table.{elsewhere}"
    if meant:
        return meant, f"unknown key.{suggestion(key, [meant])}"
    if len(model.model_fields) < 12:
        return None, f"unknown key. The keys here are {', '.join(model.model_fields)}."
    return None, "unknown key."


def _sound_keys(
    model: type[Section], raw: Mapping[str, Any], faulty: set[str], folder: Path
) -> dict[str, Any]:
    sound = {
        key: _adapter(model, key).validate_python(value, context=folder)
        for key, value in raw.items()
        if key in model.model_fields and key not in faulty
    }
    return sound | dict.fromkeys(faulty)


@lru_cache(maxsize=256)
def _adapter(model: type[Section], key: str) -> TypeAdapter[Any]:
    return TypeAdapter(model.model_fields[key].rebuild_annotation())


def label(kind: str, raw: Mapping[str, Any]) -> str:
    """How messages call a table that has a name of its own."""
    name = raw.get("name")
    return f"{kind} {quoted(str(name))}" if isinstance(name, str | int) else kind
