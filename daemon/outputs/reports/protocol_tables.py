"""The measurement protocol as tables: one for paper, one for a workbook, and columns for CSV."""

import math
from collections.abc import Iterator

from trackwatch.daemon.outputs.reports.document import Cell, Column, Figure, Table
from trackwatch.daemon.outputs.reports.facts import CircuitFacts, Estimate, Facts, ProtocolLine
from trackwatch.daemon.outputs.reports.rounding import exact_figure, limited_figure
from trackwatch.daemon.outputs.reports.words import Words
from trackwatch.models.protocol import Allowed, Interval, Quantity

_DIGITS = {Quantity.RECEIVER: 3, Quantity.GENERATOR: 2, Quantity.RESIDUAL: 3, Quantity.BALLAST: 1}
_FIGURES = ("least", "greatest", "allowed_least", "allowed_greatest")


def protocol_table(facts: Facts, say: Words) -> Table:
    """A row for each receiver, with a range, its limits and a verdict for each quantity."""
    columns = say.columns("circuit")
    for quantity in Quantity:
        columns += [Column(say(f"quantity.{quantity}"), numeric=True)]
        columns += say.columns("allowed", numeric=True) + say.columns("verdict")
    rows = [row for circuit in facts.circuits for row in _printed_rows(circuit, say)]
    return Table(columns, rows, in_spreadsheet=_row_for_each_line(facts, say))


def with_protocol(results: Table, facts: Facts, say: Words) -> Table:
    """The results with each circuit's protocol in further columns: a CSV file is one table."""
    places = sorted(
        {(line.receiver, line.quantity) for circuit in facts.circuits for line in circuit.protocol},
        key=lambda place: (place[0], list(Quantity).index(place[1])),
    )
    columns = [
        Column(f"{_title(quantity, receiver, say)}: {say(f'part.{part}')}", part != "verdict")
        for receiver, quantity in places
        for part in (*_FIGURES, "verdict")
    ]
    rows = []
    for (circuit, _), result in zip(facts.rows, results.rows, strict=True):
        lines = {(line.receiver, line.quantity): line for line in circuit.protocol}
        row = list(result)
        for place in places:
            line = lines.get(place)
            row += [*_figures(line), say.mark(line.verdict)] if line else [None] * 5
        rows.append(row)
    return Table([*results.columns, *columns], rows)


def _printed_rows(circuit: CircuitFacts, say: Words) -> Iterator[list[Cell]]:
    lines = {(line.receiver, line.quantity): line for line in circuit.protocol}
    receivers = 1 + max(line.receiver for line in circuit.protocol)
    for receiver in range(receivers):
        name = say("receiver_of", circuit=circuit.name, number=receiver + 1)
        row: list[Cell] = [name if receivers > 1 else circuit.name]
        for quantity in Quantity:
            line = lines.get((receiver, quantity))
            row += (
                [_range(line, say), _limits(line, say), say.mark(line.verdict)]
                if line
                else [""] * 3
            )
        yield row


def _row_for_each_line(facts: Facts, say: Words) -> Table:
    columns = [
        *say.columns("circuit", "quantity"),
        *(Column(say(f"part.{part}").capitalize(), numeric=True) for part in _FIGURES),
        *say.columns(
            "verdict", "interval_least", "interval_greatest", "last_measured", "alarms_on_it"
        ),
    ]
    rows: list[list[Cell]] = [
        [
            circuit.name,
            _title(line.quantity, line.receiver, say),
            *_figures(line),
            say.mark(line.verdict),
            *(_interval(end, line.quantity, say) for end in (line.least, line.greatest)),
            say.moment(line.last_s).date() if line.last_s else None,
            "; ".join(map(say.kind, line.alarms)),
        ]
        for circuit in facts.circuits
        for line in circuit.protocol
    ]
    return Table(columns, rows)


def _title(quantity: Quantity, receiver: int, say: Words) -> str:
    return say("quantity.branch", number=receiver + 1) if receiver else say(f"quantity.{quantity}")


def _figures(line: ProtocolLine) -> list[Figure | None]:
    """The least and greatest value, and the two limits that were last in force."""
    digits, allowed = _DIGITS[line.quantity], line.allowed[-1] if line.allowed else Allowed()
    return [
        *(
            limited_figure(Estimate(end.value, None), digits, allowed.least, allowed.greatest)
            if end
            else None
            for end in (line.least, line.greatest)
        ),
        *_bounds(allowed, digits),
    ]


def _bounds(allowed: Allowed, digits: int) -> list[Figure | None]:
    """The limits as figures. A ballast's is as it was typed, and may have more decimals."""
    return [
        exact_figure(round(each, max(digits, 2)), digits) if 0 < each < math.inf else None
        for each in (allowed.least, allowed.greatest)
    ]


def _range(line: ProtocolLine, say: Words) -> Cell:
    """A ballast is known far less well than a voltage, so its least has its interval beside it."""
    least, greatest, *_ = _figures(line)
    if least is None:
        return None
    words = "–".join(dict.fromkeys(map(say.text, (least, greatest))))
    if line.quantity is Quantity.BALLAST:
        words += f" ({_interval(line.least, line.quantity, say)})"
    return words


def _interval(found: Interval | None, quantity: Quantity, say: Words) -> str | None:
    """The interval, rounded outward."""
    if found is None:
        return None
    digits = _DIGITS[quantity]
    ends = math.floor(found.lower * 10**digits), math.ceil(found.upper * 10**digits)
    return "–".join(say.text(Figure(end / 10**digits, digits)) for end in ends)


def _limits(line: ProtocolLine, say: Words) -> Cell:
    def words(allowed: Allowed) -> str:
        least, greatest = _bounds(allowed, _DIGITS[line.quantity])
        if least and greatest:
            return f"{say.text(least)}–{say.text(greatest)}"
        return f"≥\xa0{say.text(least)}" if least else f"≤\xa0{say.text(greatest)}"

    return " → ".join(dict.fromkeys(map(words, line.allowed))) or None
