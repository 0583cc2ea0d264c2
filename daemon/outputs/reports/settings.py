"""The settings that passes were measured under: a few in words, and all by their keys."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from trackwatch.daemon.outputs.reports.document import UNKNOWN, Block, Cell, Paragraph, Table
from trackwatch.daemon.outputs.reports.facts import Facts, SettingsUsed
from trackwatch.daemon.outputs.reports.pass_arrays import PassArrays
from trackwatch.daemon.outputs.reports.rounding import exact_figure
from trackwatch.daemon.outputs.reports.words import Words
from trackwatch.daemon.site.constants import CONSTANTS, ENDS
from trackwatch.daemon.site.sections.circuit import OWN_KEYS
from trackwatch.daemon.store.passes import Settings
from trackwatch.models.circuit import Choke, End, TrackBranch
from trackwatch.models.passes.result import Method
from trackwatch.models.setup import CircuitSetup

# The figures that stand on the signed pages, each with its decimals.
_MAIN_FIGURES = {
    "als_min_a": 2,
    "normative_shunt_ohm": 2,
    "als_hz": 0,
    "carrier_hz": 0,
    "length_m": 0,
    "generator_v": 2,
    "ballast_min_ohm_km": 1,
}
# These describe one circuit, so they are printed for each even if all are the same.
_INDIVIDUAL = (
    *OWN_KEYS,
    *("als_min_a", "carrier_hz", "length_m", "generator_v", "feed_cable_km", "relay_cable_km"),
)


def settings_used(passes: PassArrays, settings: Mapping[int, Settings]) -> tuple[SettingsUsed, ...]:
    """The settings of each unbroken run of passes. A calibration alone does not break a run."""
    used: list[SettingsUsed] = []
    starts = np.flatnonzero(np.diff(passes.settings_id, prepend=np.nan) != 0)
    for start, time_s in zip(starts, np.split(passes.time_s, starts)[1:], strict=True):
        then = settings[int(passes.settings_id[start])]
        method = Method.FIT if then.setup.k_per is None else Method.FIXED
        values = dict(_values(then.setup))
        first_s, last_s = time_s[[0, -1]].tolist()
        if used and (used[-1].version, used[-1].values) == (then.version, values):
            used[-1] = replace(used[-1], last_s=last_s, passes=used[-1].passes + len(time_s))
        else:
            used.append(SettingsUsed(first_s, last_s, len(time_s), then.version, method, values))
    return tuple(used)


def main_settings_table(facts: Facts, say: Words) -> Table:
    """The settings that a signer can check. A new row begins only where one of them changed."""
    columns = [
        *say.columns("circuit", "first_pass", "last_pass", "method", "track"),
        *say.columns(*_MAIN_FIGURES, numeric=True),
    ]
    rows: list[list[Cell]] = []
    for circuit in facts.circuits:
        for cells, group in groupby(circuit.settings, lambda used: _main_cells(used, say)):
            runs = list(group)
            rows.append(
                [circuit.name, say.moment(runs[0].first_s), say.moment(runs[-1].last_s), *cells]
            )
    return Table(columns, rows)


def _main_cells(used: SettingsUsed, say: Words) -> list[Cell]:
    values: Mapping[str, Any] = used.values
    method = say.term("method", used.method)
    if values["k_per"] is not None:
        method += f" ({say.text(exact_figure(values['k_per']))})"
    return [
        method,
        say("track.jointless" if values["jointless"] else "track.jointed"),
        *(exact_figure(values[key], digits) for key, digits in _MAIN_FIGURES.items()),
    ]


def all_settings(facts: Facts, say: Words) -> Iterator[Block]:
    """The annex with every setting, as the site file spells it in every language."""
    runs = [(circuit.name, used) for circuit in facts.circuits for used in circuit.settings]
    usual = _usual_values([used for _, used in runs])
    columns = [
        *say.columns("circuit", "first_pass", "last_pass"),
        *say.columns("passes", numeric=True),
        *say.columns("version", "settings"),
    ]
    rows: list[list[Cell]] = [
        [
            name,
            say.moment(used.first_s),
            say.moment(used.last_s),
            used.passes,
            used.version,
            _assignments(each for each in used.values.items() if each not in usual.items()),
        ]
        for name, used in runs
    ]
    yield Table(columns, rows) if rows else Paragraph(say("none"))
    if given := [(key, value) for key, value in usual.items() if value not in (None, ())]:
        yield Paragraph(say("note.settings", values=_assignments(given)), "note")


def _assignments(values: Iterable[tuple[str, object]]) -> str:
    return "; ".join(f"{key}\xa0=\xa0{_spelled(value)}" for key, value in values)


def _spelled(value: object) -> str:
    match value:
        case None:
            return UNKNOWN
        case bool():
            return str(value).lower()
        case float() | complex():
            return f"{value:.10g}"
        case Choke():
            return _spelled((value.at_m, value.ohm))
        case TrackBranch():
            choke = () if value.choke_ohm is None else (value.choke_ohm,)
            return _spelled((value.at_m, value.length_m, value.relay.cable_km, *choke))
        case tuple():
            return f"[{', '.join(map(_spelled, value))}]"
    return str(value)


def _usual_values(used: Sequence[SettingsUsed]) -> dict[str, object]:
    """The values that most circuits share, and that are printed only once."""
    usual = {}
    for key in used[0].values if used else ():
        [(value, count)] = Counter(each.values[key] for each in used).most_common(1)
        if value in (None, ()) or (2 * count > len(used) and key not in _INDIVIDUAL):
            usual[key] = value
    return usual


def _values(setup: CircuitSetup) -> Iterator[tuple[str, object]]:
    circuit = setup.circuit
    parts = (*vars(setup).values(), *vars(circuit).values())
    by_type = {type(part): part for part in parts}
    for constant in CONSTANTS:
        if constant.part is End:
            for end in ENDS:
                yield f"{end}_{constant.key}", getattr(getattr(circuit, end), constant.field)
        else:
            yield constant.key, getattr(by_type[constant.part], constant.field)
    yield from ((key, getattr(setup, key)) for key in OWN_KEYS if key != "name")
