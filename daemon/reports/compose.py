"""From the facts to the one document that every format prints."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from trackwatch.daemon.reports import tables
from trackwatch.daemon.reports.actions import action_sections, listed
from trackwatch.daemon.reports.data import report_data
from trackwatch.daemon.reports.document import (
    Block,
    Document,
    Paragraph,
    Plots,
    Section,
    Signatures,
    Table,
)
from trackwatch.daemon.reports.drawing import Drawing
from trackwatch.daemon.reports.facts import DirectionFacts, Facts, Trend
from trackwatch.daemon.reports.period import Period
from trackwatch.daemon.reports.plot import TrendPlot
from trackwatch.daemon.reports.results import all_results, printed_results
from trackwatch.daemon.reports.settings import usual_values
from trackwatch.daemon.reports.words import Words

_METHOD = (
    "current",
    "fit",
    "fixed",
    "witness",
    "wet",
    "uncertainty",
    "rounding",
    "monitored",
    "limits",
)
_RULE = ("pass", "fault", "uncertain", "ok", "not_measured", "circuit")


def compose(facts: Facts, language: str, signers: Sequence[str], *, summary: bool) -> Document:
    """A `summary` is for reading, not for filing: it has no annexes and nobody signs it."""
    say = Words(language, facts.period.zone)
    period = say.period(facts)
    results = all_results(facts, say)
    alarms = _or_none(tables.alarms_table(facts, say), say)
    sections = [
        *action_sections(facts, say, summary=summary),
        _section("results", say, *_results(facts, results, say)),
        _section("alarms", say, alarms),
    ]
    if not summary:
        sections += [*_annexes(facts, say), _signatures(signers, say)]
    made = say("made", made=say.text(say.moment(facts.made_s)), version=facts.version)
    return Document(
        language=language,
        title=say("title.summary" if summary else "title.report"),
        post=facts.post,
        period=period,
        footer=f"{made} · {facts.period.zone.key}",
        sections=sections,
        results=results,
        data=report_data(facts),
    )


def _section(name: str, say: Words, *blocks: Block) -> Section:
    return Section(say(f"title.{name}"), blocks, say(f"sheet.{name}"))


def _or_none(table: Table, say: Words) -> Block:
    return table if table.rows else Paragraph(say("none"))


def _results(facts: Facts, table: Table, say: Words) -> Iterator[Block]:
    yield Paragraph(say("note.results"), "note")
    yield replace(printed_results(facts, say), in_spreadsheet=table)
    if departed := [circuit.name for circuit in facts.circuits if not circuit.in_site_file]:
        yield Paragraph(say("note.departed", names=listed(departed)), "note")


def _annexes(facts: Facts, say: Words) -> Iterator[Section]:
    yield _section("passes", say, _or_none(tables.passes_table(facts, say), say))
    if drawings := [
        partial(_drawing, circuit.name, each, each.trend, facts.period, say)
        for circuit, each in facts.rows
        if each.trend
    ]:
        yield _section("trends", say, Paragraph(say("note.trends"), "note"), Plots(drawings))
    yield _section("calibrations", say, _or_none(tables.calibrations_table(facts, say), say))
    yield _section("settings", say, *_settings(facts, say))
    yield _section("method", say, *(Paragraph(say(f"method.{each}")) for each in _METHOD))
    rule = [Paragraph(f"{n}. {say(f'rule.{each}')}") for n, each in enumerate(_RULE, start=1)]
    yield Section(say("title.rule"), rule, say("sheet.method"))


def _drawing(name: str, facts: DirectionFacts, trend: Trend, period: Period, say: Words) -> Drawing:
    limit_a = facts.limits.als_max_a if facts.limits else math.inf
    plot = TrendPlot(trend, period, limit_a, say.language)
    title = f"{name} · {say.term('direction', facts.direction)}"
    mark = say.mark(facts.decision.verdict)
    return Drawing(title, mark.verdict, mark.words, plot.strokes(), plot.labels())


def _settings(facts: Facts, say: Words) -> Iterator[Block]:
    usual = usual_values([used for circuit in facts.circuits for used in circuit.settings])
    yield _or_none(tables.settings_table(facts, usual, say), say)
    if given := {key: value for key, value in usual.items() if value is not None}:
        yield Paragraph(say("note.settings", values=tables.assignments(given)), "note")


def _signatures(signers: Sequence[str], say: Words) -> Section:
    roles = signers or [say(f"signer.{each}") for each in ("prepared", "checked", "approved")]
    captions = [say(f"caption.{each}") for each in ("name", "signature", "date")]
    return Section(say("title.signatures"), [Signatures(roles, captions)], say("sheet.method"))
