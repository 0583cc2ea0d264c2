"""The table of results, with a row for each circuit and direction.

To add a column, add an entry at the end of `COLUMNS` and its title `column.KEY` in report.toml.
People's spreadsheets find the CSV's columns by position, so those before it must not move.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from trackwatch.daemon.outputs.reports.document import Cell, Column, Figure, Table
from trackwatch.daemon.outputs.reports.facts import (
    CircuitFacts,
    Current,
    DirectionFacts,
    Facts,
    Spread,
)
from trackwatch.daemon.outputs.reports.first_page import finding
from trackwatch.daemon.outputs.reports.rounding import current_figure, exact_figure, percent_figure
from trackwatch.daemon.outputs.reports.tables import gap_and_zone, true_alarms
from trackwatch.daemon.outputs.reports.words import Words


@dataclass(frozen=True)
class Row:
    """Everything that the cells of one row are made from."""

    report: Facts
    circuit: CircuitFacts
    facts: DirectionFacts
    say: Words

    def day(self, time_s: float | None) -> date | None:
        return None if time_s is None else self.say.moment(time_s).date()


@dataclass(frozen=True)
class ResultColumn:
    """One column. In a spreadsheet, an `estimate` gets a second column for its uncertainty."""

    key: str
    cell: Callable[[Row], Cell]
    kind: Literal["text", "number", "estimate"] = "number"


def _norm(row: Row) -> Cell:
    figures = [exact_figure(norm_a) for norm_a in row.facts.norms_a]
    if len(figures) > 1:
        return " → ".join(map(row.say.text, figures))
    return figures[0] if figures else None


def _current(found: Spread[Current] | None, which: str) -> Figure | None:
    return current_figure(getattr(found, which)) if found else None


def _witness(row: Row) -> Cell:
    return row.say(f"witness.{row.facts.witness}") if row.facts.witness else None


def _on_track(row: Row) -> Cell:
    return current_figure(row.facts.last_on_track.current) if row.facts.last_on_track else None


def _put_right(row: Row) -> Cell:
    return row.day(row.facts.recovery.time_s) if row.facts.recovery else None


COLUMNS = (
    ResultColumn("circuit", lambda row: row.circuit.name, "text"),
    ResultColumn("direction", lambda row: row.say.term("direction", row.facts.direction), "text"),
    ResultColumn("verdict", lambda row: row.say.mark(row.facts.decision.verdict), "text"),
    ResultColumn("norm", _norm),
    ResultColumn("least", lambda row: _current(row.facts.currents, "least"), "estimate"),
    ResultColumn("median", lambda row: _current(row.facts.currents, "median"), "estimate"),
    ResultColumn("greatest", lambda row: _current(row.facts.currents, "greatest"), "estimate"),
    ResultColumn("measured", lambda row: row.facts.passes_measured),
    ResultColumn("not_measured", lambda row: row.facts.passes_not_measured),
    ResultColumn("first_gap", lambda row: gap_and_zone(row.facts)[0][1], "estimate"),
    ResultColumn("zone", lambda row: gap_and_zone(row.facts)[1][1], "estimate"),
    ResultColumn("calibrated", lambda row: row.day(row.facts.calibrated_s)),
    ResultColumn("alarms", lambda row: sum(tally.count for tally in row.circuit.alarms)),
    ResultColumn("monitored", lambda row: percent_figure(row.circuit.monitored_share)),
    ResultColumn("post", lambda row: row.report.post, "text"),
    ResultColumn("period", lambda row: row.say.period(row.report), "text"),
    ResultColumn("version", lambda row: row.report.version, "text"),
    ResultColumn("wet", lambda row: _current(row.facts.wet_currents, "median"), "estimate"),
    ResultColumn("witness", _witness, "text"),
    ResultColumn("last_measured", lambda row: row.day(row.facts.last_measured_s)),
    ResultColumn("track_current", _on_track, "estimate"),
    ResultColumn("put_right", _put_right),
    ResultColumn("finding", lambda row: finding(row.circuit, row.facts, row.say), "text"),
    ResultColumn("true_alarms", lambda row: true_alarms(row.report, row.say), "text"),
)

# The columns that fit across a sheet of A4, in their printed order.
PRINTED = (
    *("circuit", "direction", "verdict", "norm", "least", "median", "greatest", "wet"),
    *("track_current", "last_measured", "measured", "not_measured", "witness", "monitored"),
)


def all_results(facts: Facts, say: Words) -> Table:
    """The table with every column, for the CSV file and the workbook."""
    return _table(facts, say, COLUMNS)


def printed_results(facts: Facts, say: Words) -> Table:
    by_key = {column.key: column for column in COLUMNS}
    return _table(facts, say, [by_key[key] for key in PRINTED])


def _table(facts: Facts, say: Words, columns: Sequence[ResultColumn]) -> Table:
    heads = [
        Column(say(f"column.{each.key}"), each.kind != "text", each.kind == "estimate")
        for each in columns
    ]
    rows = (Row(facts, circuit, each, say) for circuit, each in facts.rows)
    return Table(heads, [[column.cell(row) for column in columns] for row in rows])
