"""From the facts to the one document that every format prints."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from trackwatch.daemon.outputs.reports import tables
from trackwatch.daemon.outputs.reports.document import (
    Block,
    Document,
    Paragraph,
    Plots,
    Section,
    Signatures,
    Table,
)
from trackwatch.daemon.outputs.reports.drawing import Drawing
from trackwatch.daemon.outputs.reports.facts import DirectionFacts, Facts, Trend
from trackwatch.daemon.outputs.reports.first_page import first_page
from trackwatch.daemon.outputs.reports.json_fields import report_data
from trackwatch.daemon.outputs.reports.period import Period
from trackwatch.daemon.outputs.reports.plot import TrendPlot
from trackwatch.daemon.outputs.reports.protocol_tables import protocol_table, with_protocol
from trackwatch.daemon.outputs.reports.results import all_results, printed_results
from trackwatch.daemon.outputs.reports.settings import all_settings, main_settings_table
from trackwatch.daemon.outputs.reports.words import Words, listed

_METHOD = (
    "current",
    "fit",
    "fixed",
    "witness",
    "wet",
    "uncertainty",
    "rounding",
    "monitored",
    "protocol",
    "limits",
)
_RULE = (
    "pass",
    "fault",
    "on_track",
    "uncertain",
    "unmeasured",
    "open_fault",
    "ok",
    "not_measured",
    "circuit",
)


def compose(facts: Facts, language: str, signers: Sequence[str], *, summary: bool) -> Document:
    """Put the sections in order. A `summary` is only for reading: it ends after the alarms."""
    say = Words(language, facts.period.zone)
    results = all_results(facts, say)
    sections = [
        *first_page(facts, say, summary=summary),
        _section("results", say, *_results(facts, results, say)),
        _section(
            "protocol", say, Paragraph(say("note.protocol"), "note"), protocol_table(facts, say)
        ),
        _section("alarms", say, _or_none(tables.alarms_table(facts, say), say)),
    ]
    if facts.outcomes:
        note = Paragraph(say("note.outcomes"), "note")
        sections.append(_section("outcomes", say, note, tables.outcomes_table(facts, say)))
    if not summary:
        sections += [*_basis(facts, say), _signatures(signers, say), *_annexes(facts, say)]
    made = say("made", made=say.text(say.moment(facts.made_s)), version=facts.version)
    return Document(
        language=language,
        title=say("title.summary" if summary else "title.report"),
        post=facts.post,
        period=say.period(facts),
        footer=f"{made} · {facts.period.zone.key}",
        sections=sections,
        results=with_protocol(results, facts, say),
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


def _basis(facts: Facts, say: Words) -> Iterator[Section]:
    """What the results rest on. It is signed with them."""
    yield _section("calibrations", say, _or_none(tables.measurements_table(facts, say), say))
    if facts.reanalyses:
        yield _section("reanalyses", say, tables.reanalyses_table(facts, say))
    yield _section("settings", say, _or_none(main_settings_table(facts, say), say))
    yield _section("method", say, *(Paragraph(say(f"method.{each}")) for each in _METHOD))
    rule = [Paragraph(f"{n}. {say(f'rule.{each}')}") for n, each in enumerate(_RULE, start=1)]
    yield Section(say("title.rule"), rule, say("sheet.method"))


def _annexes(facts: Facts, say: Words) -> Iterator[Section]:
    annexes = [_section("passes", say, _or_none(tables.passes_table(facts, say), say))]
    if drawings := [
        partial(_drawing, circuit.name, each, each.trend, facts.period, say)
        for circuit, each in facts.rows
        if each.trend
    ]:
        note = Paragraph(say("note.trends"), "note")
        annexes.append(_section("trends", say, note, Plots(drawings)))
    annexes.append(_section("all_settings", say, *all_settings(facts, say)))
    for number, section in enumerate(annexes, start=1):
        title = say("annex", number=number, title=section.title)
        yield replace(section, title=title, new_page=number == 1)


def _drawing(name: str, facts: DirectionFacts, trend: Trend, period: Period, say: Words) -> Drawing:
    plot = TrendPlot(facts, trend, period, say.language)
    title = f"{name} · {say.term('direction', facts.direction)}"
    mark = say.mark(facts.decision.verdict)
    return Drawing(title, mark.verdict, mark.words, plot.strokes(), plot.labels())


def _signatures(signers: Sequence[str], say: Words) -> Section:
    roles = signers or [say(f"signer.{each}") for each in ("prepared", "checked", "approved")]
    captions = [say(f"caption.{each}") for each in ("name", "signature", "date")]
    return Section(say("title.signatures"), [Signatures(roles, captions)], say("sheet.method"))
