"""The first page: how the post stands, and what someone must now do."""

from collections.abc import Iterator

from trackwatch.daemon.reports.document import Block, Cell, Paragraph, Section, Table, Tally
from trackwatch.daemon.reports.facts import CircuitFacts, Current, DirectionFacts, Facts, Spread
from trackwatch.daemon.reports.figures import current_figure, exact_figure, percent_figure
from trackwatch.daemon.reports.words import Words
from trackwatch.models.compliance import UNPROVEN, WORST_FIRST, Ground
from trackwatch.models.passes.result import Reason, Verdict, Witness

_WELL_MONITORED = 0.9
_MOST_NAMES = 30


def action_sections(facts: Facts, say: Words, *, summary: bool) -> Iterator[Section]:
    sheet = say("sheet.actions")
    yield Section("", list(_standing(facts, say)), sheet)
    columns = say.columns("circuit", "direction", "verdict", "finding")
    if rows := _findings(facts, say, Verdict.LOW, Verdict.HIGH):
        blocks: list[Block] = [Paragraph(say("action.adjust"), "note"), Table(columns, rows)]
        yield Section(say("title.adjust"), blocks, sheet)
    rows = _findings(facts, say, *UNPROVEN)
    if rows and summary:
        # A day without a train is no reason to walk the track.
        yield Section(say("title.unproven"), [Table(columns, rows)], sheet)
    elif rows:
        for_pen = say.columns("track_current", "track_signed", blank=True)
        table = Table(columns + for_pen, [[*row, "", ""] for row in rows])
        blocks = [Paragraph(say("action.measure"), "note"), table]
        yield Section(say("title.measure"), blocks, sheet)
    if rows := [
        [*say.alarm(each), say.moment(each.last_s)] for each in facts.alarms if each.open_at_end
    ]:
        table = Table(say.columns("subject", "alarm", "raised"), rows)
        yield Section(say("title.open_alarms"), [table], sheet)


def _standing(facts: Facts, say: Words) -> Iterator[Block]:
    if not facts.complete:
        yield Paragraph(say("not_over", made=say.text(say.moment(facts.made_s))), "warning")
    yield Tally([(say.mark(verdict), count) for verdict, count in facts.tally.items()])
    yield Paragraph(_standing_words(facts, say))
    yield from _reservations(facts, say)


def _reservations(facts: Facts, say: Words) -> Iterator[Paragraph]:
    """What someone should know before signing, and the verdicts do not say."""
    passed = [each for each in facts.circuits if each.verdict is Verdict.OK]
    if names := [
        f"{circuit.name}\xa0({count})"
        for circuit in passed
        if (count := sum(each.passes_outside_norm for each in circuit.directions))
    ]:
        yield Paragraph(say("strays", names=listed(names)))
    if names := [circuit.name for circuit in passed if circuit.monitored_share < _WELL_MONITORED]:
        percent = round(100 * _WELL_MONITORED)
        yield Paragraph(say("thinly_monitored", percent=percent, names=listed(names)), "warning")
    if names := [
        circuit.name
        for circuit in passed
        if any(each.passes_not_measured > each.passes_measured for each in circuit.directions)
    ]:
        yield Paragraph(say("seldom_measured", names=listed(names)), "warning")
    if names := [circuit.name for circuit, each in facts.rows if each.witness is Witness.NONE]:
        yield Paragraph(say("reservation.unwitnessed", names=listed(names)), "warning")
    if names := [
        f"{circuit.name}\xa0({count})"
        for circuit in facts.circuits
        if (count := sum(each.witnesses[Witness.DISAGREES] for each in circuit.directions))
    ]:
        yield Paragraph(say("reservation.witness_disagreed", names=listed(names)), "warning")
    if names := [
        circuit.name
        for circuit, each in facts.rows
        if each.decision.verdict is Verdict.OK and each.is_low_when_wet
    ]:
        yield Paragraph(say("reservation.wet", names=listed(names)), "warning")
    if names := [circuit.name for circuit, each in facts.rows if each.zone_is_outside]:
        yield Paragraph(say("zone_outside", names=listed(names)), "warning")
    if names := [circuit.name for circuit, each in facts.rows if each.first_gap_is_outside]:
        yield Paragraph(say("first_gap_outside", names=listed(names)), "warning")


def digest_lines(facts: Facts, language: str) -> Iterator[str]:
    """The first page at its shortest."""
    say = Words(language, facts.period.zone)
    yield _standing_words(facts, say)
    for verdict, count in facts.tally.items():
        if count and verdict is not Verdict.OK:
            names = [circuit.name for circuit in facts.circuits if circuit.verdict is verdict]
            yield f"{say.mark(verdict).words.capitalize()} ({count}): {listed(names)}"
    yield from (paragraph.words for paragraph in _reservations(facts, say))


def _standing_words(facts: Facts, say: Words) -> str:
    circuits = len(facts.circuits)
    wanting = circuits - facts.tally[Verdict.OK]
    headline = say(
        "standing.action" if wanting else "standing.well", wanting=wanting, circuits=circuits
    )
    figures = say(
        "standing.figures",
        measured=sum(each.passes_measured for _, each in facts.rows),
        not_measured=sum(each.passes_not_measured for each in facts.circuits),
        percent=say.text(percent_figure(facts.monitored_share)),
    )
    return f"{headline} {figures}"


def listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" … (+{more})" if more > 0 else "")


def _findings(facts: Facts, say: Words, *verdicts: Verdict) -> list[list[Cell]]:
    rows = [row for row in facts.rows if row[1].decision.verdict in verdicts]
    rows.sort(key=lambda row: WORST_FIRST.index(row[1].decision.verdict))
    return [
        [
            circuit.name,
            say.term("direction", each.direction),
            say.mark(each.decision.verdict),
            " ".join(_finding(circuit, each, say)),
        ]
        for circuit, each in rows
    ]


def _finding(circuit: CircuitFacts, facts: DirectionFacts, say: Words) -> Iterator[str]:
    decision = facts.decision
    if facts.currents and decision.first_s is not None and decision.last_s is not None:
        yield _extreme(decision.verdict, facts.currents, say)
        moments = (say.text(say.moment(each)) for each in (decision.first_s, decision.last_s))
        when = " – ".join(dict.fromkeys(moments))
        yield say(f"finding.{decision.ground}", passes=decision.passes, when=when)
        yield say("finding.measured", measured=facts.passes_measured)
    elif not facts.passes_not_measured:
        yield say("finding.no_trains" if circuit.monitored_share else "finding.no_readings")
    if facts.reasons and (
        decision.ground is Ground.NO_MEASUREMENT or Reason.NO_CODE in facts.reasons
    ):
        yield say("finding.reasons", reasons=say.reasons(facts))
    if not circuit.in_site_file:
        yield say("finding.departed")


def _extreme(verdict: Verdict, currents: Spread[Current], say: Words) -> str:
    """The current at whichever limit is in question, with the limit as it then stood."""
    least, greatest = currents.least, currents.greatest
    doubt_is_above = (
        least.amperes - least.uncertainty_a >= least.limits.als_min_a
        and greatest.amperes + greatest.uncertainty_a > greatest.limits.als_max_a
    )
    if verdict is Verdict.HIGH or (verdict is Verdict.UNCERTAIN and doubt_is_above):
        key, current, limit_a = "finding.greatest", greatest, greatest.limits.als_max_a
    else:
        key, current, limit_a = "finding.least", least, least.limits.als_min_a
    return say(
        key, current=say.text(current_figure(current)), limit=say.text(exact_figure(limit_a))
    )
