"""Circuits built from their own keys, the post's defaults and the built-in ones, in that order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, replace
from typing import Any

from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.site.constants import CONSTANTS, DEFAULTS, ENDS, ORDERED
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.sections.circuit import OWN_KEYS
from trackwatch.daemon.site.validation import Checked
from trackwatch.models.circuit import Choke, Circuit, End, FeedFilter, Rail, Receiver, TrackBranch
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.neighbours import REACH_M, with_neighbour_ends
from trackwatch.models.setup import (
    ALS_NORM_A,
    DEFAULT_ALS_HZ,
    CircuitSetup,
    Limits,
    Tolerances,
    Triggers,
)

_END_KEYS = {constant.key for constant in CONSTANTS if constant.part is End}
_FIELDS_BY_KEY = {
    part: {constant.key: constant.field for constant in CONSTANTS if constant.part is part}
    for part in {constant.part for constant in CONSTANTS}
}
_REQUIRED = [
    key
    for constant in CONSTANTS
    if constant.default is MISSING
    for key in (constant.keys[1:] or constant.keys)
]


def build_circuits(
    tables: Sequence[Checked], defaults: Checked | None, traction: str | None, problems: Problems
) -> tuple[CircuitSetup, ...]:
    """The result is whole only if no problem was added."""
    inherited = {
        "als_hz": DEFAULT_ALS_HZ.get(traction or ""),
        "als_min_a": ALS_NORM_A.get(traction or ""),
        **(_for_each_end(defaults.given) if defaults else {}),
    }
    setups = []
    for table in tables:
        values = inherited | _for_each_end(table.given)
        missing = [key for key in _REQUIRED if key not in values]
        for key in missing:
            problems.add(table.place, key, "is missing.")
        _check_order(values, [table, defaults] if defaults else [table], problems)
        if table.section and not missing and None not in values.values():
            setups.append(_setup(values, table.place, problems))
    return with_neighbour_ends(setups)


def check_neighbours(circuits: Mapping[str, Checked], problems: Problems) -> None:
    for name, table in circuits.items():
        for key in (f"{end}_neighbour" for end in ENDS):
            neighbour = table.given.get(key)
            if neighbour == name:
                problems.add(table.place, key, "a circuit cannot be its own neighbour.")
            elif neighbour and neighbour not in circuits:
                hint = problems.suggestion(neighbour, circuits.keys() - {name})
                problems.add(table.place, key, f"there is no circuit {quoted(neighbour)}.{hint}")


def _for_each_end(given: Mapping[str, Any]) -> dict[str, Any]:
    """A key without a prefix sets both ends, unless the same table sets one by itself."""
    both = {f"{end}_{key}": given[key] for key in given.keys() & _END_KEYS for end in ENDS}
    return both | dict(given)


def _check_order(values: Mapping[str, Any], sources: list[Checked], problems: Problems) -> None:
    """A clash is reported at the first of `sources` that has a part in it."""
    for pair in ORDERED:
        low, high = (values.get(key, DEFAULTS[key]) for key in pair)
        if low in (None, MISSING) or high in (None, MISSING) or low < high:
            continue
        source, key = next((s, key) for s in sources for key in pair if key in s.given)
        first, second = (
            f"{name} ({value:g}{'' if name in source.given else ' by default'})"
            for name, value in zip(pair, (low, high), strict=True)
        )
        problems.add(source.place, key, f"{first} must be less than {second}.")


def _setup(values: Mapping[str, Any], place: Place, problems: Problems) -> CircuitSetup:
    def arguments(part: type, prefix: str = "") -> dict[str, Any]:
        keys = _FIELDS_BY_KEY[part]
        return {keys[key]: values[prefix + key] for key in keys if prefix + key in values}

    circuit = Circuit(
        feed=End(**arguments(End, "feed_")),
        relay=End(**arguments(End, "relay_")),
        rail=Rail(**arguments(Rail)),
        feed_filter=FeedFilter(**arguments(FeedFilter)),
        receiver=Receiver(**arguments(Receiver)),
        **{key: value for key, value in arguments(Circuit).items() if key not in _ON_THE_TRACK},
    )
    for key, add in _ON_THE_TRACK.items():
        try:
            circuit = add(circuit, values[key]) if key in values else circuit
        except ImpossibleInputError as error:
            problems.add(place, key, str(error))
    own = {key: values[key] for key in OWN_KEYS if key in values}
    limits, tolerances = Limits(**arguments(Limits)), Tolerances(**arguments(Tolerances))
    triggers = Triggers(**arguments(Triggers))
    return CircuitSetup(
        circuit=circuit, limits=limits, tolerances=tolerances, triggers=triggers, **own
    )


def _with_chokes(circuit: Circuit, chokes: tuple[Choke, ...]) -> Circuit:
    circuit = replace(circuit, chokes=chokes)
    for choke in chokes:
        if circuit.jointless and not -REACH_M <= choke.at_m <= circuit.length_m + REACH_M:
            raise ImpossibleInputError(
                f"the choke at {choke.at_m:g} m is more than {REACH_M:g} m from the circuit. "
                "Count its metres from this circuit's feed connection."
            )
    return circuit


def _with_branches(circuit: Circuit, rows: Sequence[Mapping[str, float]]) -> Circuit:
    """A branch's end is built like the main route's relay end, but for the length of its cable."""
    branches = tuple(
        TrackBranch(
            row["at_m"],
            row["length_m"],
            replace(circuit.relay, cable_km=row.get("cable_km", circuit.relay.cable_km)),
            row.get("choke_ohm"),
        )
        for row in rows
    )
    return replace(circuit, branches=branches)


# These keys can be judged only against the rest of their circuit.
_ON_THE_TRACK: dict[str, Callable[[Circuit, Any], Circuit]] = {
    "chokes": _with_chokes,
    "branches": _with_branches,
}
