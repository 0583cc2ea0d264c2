"""The report's tables of passes, alarms and measurements on the track."""

from dataclasses import replace

from trackwatch.daemon.common.language.catalog import text
from trackwatch.daemon.outputs.reports.document import Cell, Figure, Table
from trackwatch.daemon.outputs.reports.facts import DirectionFacts, Facts, three_of
from trackwatch.daemon.outputs.reports.rounding import (
    current_figure,
    exact_figure,
    limited_figure,
    percent_figure,
    with_uncertainty,
)
from trackwatch.daemon.outputs.reports.words import Words
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.models.passes.result import Verdict

_JUDGED = (Verdict.OK, Verdict.UNCERTAIN, Verdict.LOW, Verdict.HIGH)


def gap_and_zone(facts: DirectionFacts) -> list[list[Figure | None]]:
    """The least, median and greatest value and both limits, of the first gap and of the zone."""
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


def outcomes_table(facts: Facts, say: Words) -> Table:
    """How many alarms of each kind proved true, by the marks of those who closed them."""
    counted = ("marked_true", "marked_false", "marked_work", "unmarked", "true_share")
    rows: list[list[Cell]] = [
        [
            say.kind(each.kind),
            *(each.true, each.false, each.work, each.unmarked),
            None if each.true_share is None else percent_figure(each.true_share),
        ]
        for each in facts.outcomes
    ]
    return Table([*say.columns("alarm"), *say.columns(*counted, numeric=True)], rows)


def true_alarms(facts: Facts, say: Words) -> str:
    """The shares of true alarms in one cell, for the CSV file."""
    return "; ".join(
        f"{say.kind(each.kind)}: {say.text(percent_figure(each.true_share))}\xa0%"
        for each in facts.outcomes
        if each.true_share is not None
    )


def measurements_table(facts: Facts, say: Words) -> Table:
    columns = [
        *say.columns("circuit", "direction", "measured_at"),
        *say.columns("track_current", "factor", numeric=True, uncertain=True),
        *say.columns("author", "note", "verdict", "calibration"),
    ]
    rows: list[list[Cell]] = [
        [
            each.record.circuit,
            say.term("direction", each.record.direction),
            say.moment(each.record.time_s),
            current_figure(each.current),
            _factor(each.record),
            each.record.author,
            each.record.note,
            say.mark(each.verdict) if each.counts else None,
            _calibration_state(each.record, say),
        ]
        for each in facts.measurements
    ]
    return Table(columns, rows)


def reanalyses_table(facts: Facts, say: Words) -> Table:
    columns = [
        *say.columns("circuit", "reanalysed_at"),
        *say.columns("passes", "verdicts_changed", numeric=True),
        *say.columns("author", "note"),
    ]
    rows: list[list[Cell]] = [
        [
            each.circuit,
            say.moment(each.last_s),
            each.passes,
            each.verdicts_changed,
            each.author,
            each.reason,
        ]
        for each in facts.reanalyses
    ]
    return Table(columns, rows)


def _factor(record: CalibrationRecord) -> Figure | None:
    if record.factor is None or record.uncertainty is None:
        return None
    return with_uncertainty(Figure(record.factor, 3), record.uncertainty)


def _calibration_state(record: CalibrationRecord, say: Words) -> str:
    changed_s = record.withdrawn_s or record.void_s or record.entered_s
    cause = record.cause and text(say.language, f"alarms.calibration_void.cause.{record.cause}")
    words = say(
        f"calibration.{record.state}",
        when=say.text(say.moment(changed_s).date()),
        cause=cause,
        author=record.withdrawn_by,
        reason=record.withdrawn_reason,
    )
    if record.earlier_factor is not None:
        words += f"; {say('calibration.earlier', factor=record.earlier_factor)}"
    return words
