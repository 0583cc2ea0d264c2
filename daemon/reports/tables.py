"""The tables of a report."""

from collections.abc import Mapping
from dataclasses import replace

from trackwatch.daemon.reports.document import UNKNOWN, Cell, Figure, Table
from trackwatch.daemon.reports.facts import DirectionFacts, Facts, three_of
from trackwatch.daemon.reports.figures import (
    exact_figure,
    limited_figure,
    with_uncertainty,
)
from trackwatch.daemon.reports.words import Words
from trackwatch.models.passes.result import Verdict

_JUDGED = (Verdict.OK, Verdict.UNCERTAIN, Verdict.LOW, Verdict.HIGH)


def gap_and_zone(facts: DirectionFacts) -> list[list[Figure | None]]:
    """For each: the least, the median, the greatest, and the two limits."""
    if (limits := facts.limits) is None:
        return [[None] * 5] * 2
    return [
        [
            *(limited_figure(each, digits, *bounds) if each else None for each in three_of(found)),
            *(exact_figure(bound, digits) for bound in bounds),
        ]
        for found, digits, bounds in (
            (facts.first_gap_s, 2, (limits.first_gap_min_s, limits.first_gap_max_s)),
            (facts.zone_m, 0, (limits.zone_min_m, limits.zone_max_m)),
        )
    ]


def passes_table(facts: Facts, say: Words) -> Table:
    def span(least: Figure | None, greatest: Figure | None) -> Cell:
        ends = [say.text(replace(each, uncertainty=None)) for each in (least, greatest) if each]
        return "–".join(dict.fromkeys(ends)) or None

    columns = [
        *say.columns("circuit", "direction"),
        *say.columns(*(f"passes_{verdict}" for verdict in _JUDGED), numeric=True),
        *say.columns("gap_median", numeric=True, uncertain=True),
        *say.columns("gap_range", "allowed_s", numeric=True),
        *say.columns("zone_median", numeric=True, uncertain=True),
        *say.columns("zone_range", "allowed_m", numeric=True),
        *say.columns("reasons"),
    ]
    rows: list[list[Cell]] = [
        [
            circuit.name,
            say.term("direction", each.direction),
            *(each.passes[verdict] for verdict in _JUDGED),
            *(
                cell
                for least, median, greatest, *limits in gap_and_zone(each)
                for cell in (median, span(least, greatest), span(*limits))
            ),
            say.reasons(each),
        ]
        for circuit, each in facts.rows
        if any(each.passes.values())
    ]
    return Table(columns, rows)


def alarms_table(facts: Facts, say: Words) -> Table:
    columns = [
        *say.columns("subject", "alarm"),
        *say.columns("times", numeric=True),
        *say.columns("first_raised", "last_raised", "at_end"),
    ]
    rows: list[list[Cell]] = [
        [
            *say.alarm(each),
            each.count,
            say.moment(each.first_s),
            say.moment(each.last_s),
            say("alarm_open" if each.open_at_end else "alarm_cleared"),
        ]
        for each in facts.alarms
    ]
    return Table(columns, rows)


def calibrations_table(facts: Facts, say: Words) -> Table:
    columns = [
        *say.columns("circuit", "direction", "measured_at"),
        *say.columns("track_current", "factor", numeric=True, uncertain=True),
        *say.columns("author", "note"),
    ]
    rows: list[list[Cell]] = [
        [
            each.circuit,
            say.term("direction", each.direction),
            say.moment(each.time_s),
            with_uncertainty(exact_figure(each.measured_a), each.measured_uncertainty),
            with_uncertainty(Figure(each.factor, 3), each.uncertainty),
            each.author,
            each.note,
        ]
        for each in facts.calibrations
    ]
    return Table(columns, rows)


def settings_table(facts: Facts, usual: Mapping[str, object], say: Words) -> Table:
    columns = [
        *say.columns("circuit", "first_pass", "last_pass"),
        *say.columns("passes", numeric=True),
        *say.columns("version", "method", "settings"),
    ]
    rows: list[list[Cell]] = [
        [
            circuit.name,
            say.moment(used.first_s),
            say.moment(used.last_s),
            used.passes,
            used.version,
            say.term("method", used.method),
            assignments(
                {
                    key: value
                    for key, value in used.values.items()
                    if (key, value) not in usual.items()
                }
            ),
        ]
        for circuit in facts.circuits
        for used in circuit.settings
    ]
    return Table(columns, rows)


def assignments(values: Mapping[str, object]) -> str:
    """As the site file spells them, in every language."""
    return "; ".join(f"{key}\xa0=\xa0{_spelled(value)}" for key, value in values.items())


def _spelled(value: object) -> str:
    match value:
        case None:
            return UNKNOWN
        case bool():
            return str(value).lower()
        case float() | complex():
            return f"{value:.10g}"
        case tuple():
            return f"[{', '.join(map(_spelled, value))}]"
    return str(value)
