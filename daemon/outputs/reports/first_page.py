"""The first page: how the post stands, and what someone must now do."""

from collections.abc import Callable, Iterator

from trackwatch.daemon.outputs.reports.document import Block, Cell, Paragraph, Section, Table, Tally
from trackwatch.daemon.outputs.reports.facts import (
    CircuitFacts,
    Current,
    DirectionFacts,
    Facts,
    Spread,
)
from trackwatch.daemon.outputs.reports.reservations import reservations
from trackwatch.daemon.outputs.reports.rounding import current_figure, exact_figure, percent_figure
from trackwatch.daemon.outputs.reports.words import Words, listed
from trackwatch.models.compliance import OUTSIDE, UNPROVEN, WORST_FIRST, Ground
from trackwatch.models.passes.result import Reason, Verdict

_NOT_MEASURED = (Ground.NO_MEASUREMENT, Ground.UNMEASURED_END, Ground.UNMEASURED_RUN)


def first_page(facts: Facts, say: Words, *, summary: bool) -> Iterator[Section]:
    sheet = say("sheet.actions")
    yield Section("", list(_standing(facts, say)), sheet)
    columns = say.columns("circuit", "direction", "verdict", "finding")
    if rows := _rows(
        facts, say, lambda each: each.decision.verdict in OUTSIDE and not each.recovery
    ):
        blocks: list[Block] = [Paragraph(say("action.adjust"), "note"), Table(columns, rows)]
        yield Section(say("title.adjust"), blocks, sheet)
    rows = _rows(facts, say, lambda each: each.decision.verdict in UNPROVEN)
    if rows and summary:
        # A day without a train is no reason to walk the track.
        yield Section(say("title.unproven"), [Table(columns, rows)], sheet)
    elif rows:
        for_pen = say.columns("track_current", "track_signed", blank=True)
        table = Table(columns + for_pen, [[*row, "", ""] for row in rows])
        blocks = [Paragraph(say("action.measure"), "note"), table]
        yield Section(say("title.measure"), blocks, sheet)
    if rows := _rows(facts, say, lambda each: each.recovery is not None):
        blocks = [Paragraph(say("action.put_right"), "note"), Table(columns, rows)]
        yield Section(say("title.put_right"), blocks, sheet)
    if rows := [
        [*say.alarm(each), say.moment(each.last_s)] for each in facts.alarms if each.open_at_end
    ]:
        table = Table(say.columns("subject", "alarm", "raised"), rows)
        yield Section(say("title.open_alarms"), [table], sheet)


def message_lines(facts: Facts, language: str) -> Iterator[str]:
    """The first page in a few lines, for a mail or a terminal."""
    say = Words(language, facts.period.zone)
    yield _headline(facts, say)
    for verdict, count in facts.tally.items():
        if count and verdict is not Verdict.OK:
            names = [circuit.name for circuit in facts.circuits if circuit.verdict is verdict]
            yield f"{say.mark(verdict).words.capitalize()} ({count}): {listed(names)}"
    yield from _reservations(facts, say)


def finding(circuit: CircuitFacts, facts: DirectionFacts, say: Words) -> str:
    """Why a direction has its verdict, in sentences. An ordinary ok needs none."""
    if facts.decision.ground is Ground.WITHIN_NORM:
        return ""
    return " ".join([*_grounds(circuit, facts, say), *_circumstances(circuit, facts, say)])


def _standing(facts: Facts, say: Words) -> Iterator[Block]:
    if not facts.complete:
        yield Paragraph(say("not_over", made=say.text(say.moment(facts.made_s))), "warning")
    yield Tally([(say.mark(verdict), count) for verdict, count in facts.tally.items()])
    yield Paragraph(_headline(facts, say))
    yield from (Paragraph(words, "reservation") for words in _reservations(facts, say))


def _reservations(facts: Facts, say: Words) -> Iterator[str]:
    for each in reservations(facts):
        names = (f"{name}\xa0({count})" if count else name for name, count in each.circuits.items())
        yield say(f"reservation.{each.key}", names=listed(names))


def _headline(facts: Facts, say: Words) -> str:
    put_right = [circuit.name for circuit in facts.circuits if circuit.is_put_right]
    circuits = len(facts.circuits)
    sentences = []
    if wanting := circuits - facts.tally[Verdict.OK] - len(put_right):
        sentences.append(say("standing.action", wanting=wanting, circuits=circuits))
    if put_right:
        sentences.append(say("standing.put_right", names=listed(put_right)))
    if not sentences:
        sentences.append(say("standing.reserved" if any(reservations(facts)) else "standing.well"))
    figures = say(
        "standing.figures",
        measured=sum(each.passes_measured for _, each in facts.rows),
        not_measured=sum(each.passes_not_measured for each in facts.circuits),
        percent=say.text(percent_figure(facts.monitored_share)),
    )
    return " ".join([*sentences, figures])


def _rows(facts: Facts, say: Words, chosen: Callable[[DirectionFacts], bool]) -> list[list[Cell]]:
    rows = [row for row in facts.rows if chosen(row[1])]
    rows.sort(key=lambda row: WORST_FIRST.index(row[1].decision.verdict))
    return [
        [
            circuit.name,
            say.term("direction", each.direction),
            say.mark(each.decision.verdict),
            finding(circuit, each, say),
        ]
        for circuit, each in rows
    ]


def _grounds(circuit: CircuitFacts, facts: DirectionFacts, say: Words) -> Iterator[str]:
    """The evidence that decided."""
    decision = facts.decision
    if decision.first_s is None or decision.last_s is None:
        if not facts.passes_not_measured:
            yield say("finding.no_trains" if circuit.monitored_share else "finding.no_readings")
        return
    moments = (say.text(say.moment(each)) for each in (decision.first_s, decision.last_s))
    when = " – ".join(dict.fromkeys(moments))
    key = f"finding.{decision.ground}"
    if decision.ground is Ground.ON_TRACK:
        found = next(
            each
            for each in facts.measurements
            if each.counts
            and (each.record.time_s, each.verdict) == (decision.last_s, decision.verdict)
        )
        limits = found.current.limits
        yield say(
            key,
            current=say.text(current_figure(found.current)),
            when=say.text(say.moment(decision.last_s)),
            least=say.text(exact_figure(limits.als_min_a)),
            greatest=say.text(exact_figure(limits.als_max_a, 0)),
        )
    elif decision.fault:
        since = say.text(say.moment(decision.first_s))
        yield say(key, fault=say.kind(decision.fault), when=when, since=since)
    elif decision.ground in _NOT_MEASURED:
        yield say(key, passes=decision.passes, when=when)
    else:
        if facts.currents:
            yield _extreme(decision.verdict, facts.currents, say)
        yield say(key, passes=decision.passes, when=when)
        yield say("finding.measured", measured=facts.passes_measured)


def _circumstances(circuit: CircuitFacts, facts: DirectionFacts, say: Words) -> Iterator[str]:
    """What else helps the person who must act."""
    decision = facts.decision
    if facts.reasons and (decision.ground in _NOT_MEASURED or Reason.NO_CODE in facts.reasons):
        yield say("finding.reasons", reasons=say.reasons(facts))
    if decision.ground in (*_NOT_MEASURED, Ground.SIGNALS_LOST) and facts.last_measured_s:
        yield say("finding.last_measured", when=say.text(say.moment(facts.last_measured_s)))
    if decision.verdict in UNPROVEN and not decision.fault and facts.open_faults:
        yield say("finding.open_faults", faults="; ".join(map(say.kind, facts.open_faults)))
    if recovery := facts.recovery:
        key = "finding.put_right_on_track" if recovery.on_track else "finding.put_right"
        yield say(key, when=say.text(say.moment(recovery.time_s)))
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
