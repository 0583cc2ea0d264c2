"""Lays the track plan out as a diagram: x in pixels, and a row for each line.

Lines that are joined by points, or placed by the site file, form one drawing. Its lines are added
one at a time, each turned the way round that fits those before it. Positions along the track are
then a linear program, as in the layout of a layered graph (Gansner, Koutsofios, North and Vo, "A
Technique for Drawing Directed Graphs"): each stretch of track has a least width, and the total
width is made as small as it can be. Last, each line takes the free row that crosses fewest others.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeAlias

from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.track_plan import CircuitEnd, Line, Points, plan_track
from trackwatch.models.neighbours import OTHER_SIDE

# Widths in pixels: of a side track from its points to its joint, of the part of it that would run
# through a label, and of a side track that leads to no circuit.
_LEG, _LEG_NEAR, _OPEN_LEG = 62, 22, 56
# Of the shortest stretch of track, a label, one of its letters, and the name of a set of points.
_SHORTEST, _LABEL, _LETTER, _POINTS_NAME = 26, 96, 9, 16
_BETWEEN_LINES = 60
_LONGEST_LABEL = 18
# A side track that leads to no circuit ends this share of a row away.
_OPEN_RISE = 0.35

# Costs of a gap's width.
_LAST_RESORT, _NEVER = 1000.0, math.inf

_Node: TypeAlias = CircuitEnd | Points


class _Gap(NamedTuple):
    """x of `right` - x of `left` should be at least `least`.

    `stretch` is the cost of each pixel more, and `shortfall` that of each pixel less.
    """

    left: _Node
    right: _Node
    least: float
    stretch: float
    shortfall: float


@dataclass
class _Drawing:
    """Lines that are drawn together. `entries` has each one's circuits from left to right."""

    entries: dict[Line, list[CircuitEnd]] = field(default_factory=dict)
    x: dict[_Node, float] = field(default_factory=dict)
    rows: dict[Line, int] = field(default_factory=dict)


def diagram_json(site: Site) -> list[dict[str, Any]]:
    """The drawings. Each is a list of pieces, between which the page may wrap it."""
    return list(_Layout(site).drawings())


class _Layout:
    def __init__(self, site: Site) -> None:
        plan = plan_track(site.circuits, site.line, site.points)
        self._lines = plan.lines
        self._index = {setup.name: at for at, setup in enumerate(site.circuits)}
        self._circuits = {setup.name: setup.circuit for setup in site.circuits}
        self._line_of = {entry.circuit: line for line in plan.lines for entry in line.entries}
        self._points_in: dict[str, list[Points]] = defaultdict(list)
        # For each line: its own node, and the node on another line that a side track joins it to.
        self._joins: dict[Line, list[tuple[_Node, _Node]]] = {line: [] for line in plan.lines}
        for points in sorted(plan.points, key=lambda points: points.at_m):
            self._points_in[points.circuit].append(points)
            if points.to:
                self._joins[self._line(points)].append((points, points.to))
            if isinstance(points.to, CircuitEnd):
                self._joins[self._line(points.to)].append((points.to, points))
        self._joined_from = {p.to: p for p in plan.points if isinstance(p.to, CircuitEnd)}
        self._left_end: dict[str, CircuitEnd] = {}

    def drawings(self) -> Iterator[dict[str, Any]]:
        for lines in self._groups():
            drawing = _Drawing()
            while waiting := [line for line in lines if line not in drawing.entries]:
                self._add(drawing, max(waiting, key=lambda line: self._priority(drawing, line)))
            self._place(drawing)
            self._choose_rows(drawing)
            yield {"pieces": self._pieces(drawing)}

    def _line(self, node: _Node) -> Line:
        return self._line_of[node.circuit]

    def _groups(self) -> list[list[Line]]:
        """The lines of each drawing. Circuits that stand alone come last."""
        placed = [line for line in self._lines if line.table and line.table.row]
        pairs = [
            (line, self._line(other)) for line in self._lines for _, other in self._joins[line]
        ]
        pairs += [
            *pairwise(placed),
            *((line, other) for line, _, other in self._besides(self._lines)),
        ]
        group_of = {line: [line] for line in self._lines}
        for first, second in pairs:
            if group_of[first] is not group_of[second]:
                merged = group_of[first] + group_of[second]
                group_of |= dict.fromkeys(merged, merged)
        order = {line: at for at, line in enumerate(self._lines)}
        groups = [
            sorted(g, key=order.__getitem__) for g in {id(g): g for g in group_of.values()}.values()
        ]
        return sorted(groups, key=lambda lines: len(lines) == len(lines[0].entries) == 1)

    def _besides(self, lines: Sequence[Line]) -> Iterator[tuple[Line, tuple[str, str], Line]]:
        for line in lines:
            if line.table and line.table.beside:
                names = line.table.circuit, line.table.beside
                yield line, names, self._line_of[line.table.beside]

    def _priority(self, drawing: _Drawing, line: Line) -> tuple[int, bool, int]:
        """Lines that the drawing holds most firmly come first, and so does the longest line."""
        ties = sum(self._line(other) in drawing.entries for _, other in self._joins[line])
        return ties, bool(line.table and line.table.feed_end), len(line.entries)

    def _add(self, drawing: _Drawing, line: Line) -> None:
        """Turn the line as its table says, or else so that its side tracks do not double back."""
        joins = [pair for pair in self._joins[line] if self._line(pair[1]) in drawing.entries]

        def misfit(entries: list[CircuitEnd]) -> tuple[bool, float, int]:
            self._turn(drawing, line, entries)
            table = line.table
            is_against_table = bool(
                table
                and table.feed_end
                and (self._left_end[table.circuit].side == "feed") != (table.feed_end == "left")
            )
            shortfall = _solve(list(self._gaps(drawing)))[1] if len(joins) > 1 else 0
            points = [node for pair in joins for node in pair if isinstance(node, Points)]
            unusual = sum(
                (10 if each.toward else 1) * (self._heading(each) != self._own_heading(each))
                for each in points
                if isinstance(each.to, CircuitEnd)
            )
            return is_against_table, round(shortfall), unusual

        backward = [CircuitEnd(name, OTHER_SIDE[side]) for name, side in reversed(line.entries)]
        self._turn(drawing, line, min(line.entries, backward, key=misfit))

    def _turn(self, drawing: _Drawing, line: Line, entries: list[CircuitEnd]) -> None:
        drawing.entries[line] = entries
        self._left_end |= {entry.circuit: entry for entry in entries}

    def _own_heading(self, points: Points) -> int:
        """+1 for a side track that runs to the right. Most run toward the relay end."""
        return -1 if self._left_end[points.circuit].side == (points.toward or "relay") else 1

    def _heading(self, points: Points) -> int:
        to = points.to
        if to is None or to.circuit not in self._left_end:
            return self._own_heading(points)
        if isinstance(to, CircuitEnd):
            return 1 if self._left_end[to.circuit] == to else -1
        leader = min(points, to, key=lambda each: (not each.toward, self._index[each.circuit]))
        return self._own_heading(leader) * (1 if leader is points else -1)

    def _nodes(self, entry: CircuitEnd) -> list[_Node]:
        """A circuit's ends and points, from left to right."""
        points = self._points_in[entry.circuit][:: 1 if entry.side == "feed" else -1]
        return [entry, *points, CircuitEnd(entry.circuit, OTHER_SIDE[entry.side])]

    def _clearance(self, node: _Node, heading: int) -> float:
        """How much of the track on one side of a node is too near a side track for a label."""
        if not isinstance(node, Points):
            return 0
        if self._heading(node) != heading:
            return _POINTS_NAME
        if isinstance(node.to, Points):
            # A crossover's joint stands halfway along it.
            return _LEG / 2 + 8
        return _LEG_NEAR if node.to else _OPEN_LEG + 6

    def _stretches(self, entry: CircuitEnd) -> Iterator[_Gap]:
        """A longer circuit is drawn longer, but not to scale. Its longest stretch has the label."""
        length_m, nodes = self._circuits[entry.circuit].length_m, self._nodes(entry)
        ends_m = {"feed": 0, "relay": length_m}
        at_m = [node.at_m if isinstance(node, Points) else ends_m[node.side] for node in nodes]
        shares = [abs(second - first) / length_m for first, second in pairwise(at_m)]
        label = max(_LABEL, _LETTER * min(len(entry.circuit), _LONGEST_LABEL) + 32)
        for at, ((left, right), share) in enumerate(zip(pairwise(nodes), shares, strict=True)):
            room = self._clearance(left, 1) + self._clearance(right, -1)
            room += label if at == shares.index(max(shares)) else 0
            least = max(room, _SHORTEST, share * (66 + 3 * math.sqrt(length_m)))
            # Of the circuits that could fill a gap, the longest is stretched.
            yield _Gap(left, right, round(least), 1 + 10 / (10 + share * length_m), _NEVER)

    def _gaps(self, drawing: _Drawing) -> Iterator[_Gap]:
        for line, entries in drawing.entries.items():
            for entry in entries:
                yield from self._stretches(entry)
            for before, after in pairwise(entries):
                yield _Gap(self._nodes(before)[-1], after, 0, _NEVER, _NEVER)
            for own, other in self._joins[line]:
                if isinstance(own, Points) and self._line(other) in drawing.entries:
                    left, right = (own, other)[:: self._heading(own)]
                    yield _Gap(left, right, _LEG, 20, _LAST_RESORT)
        for _, (name, beside), line in self._besides(list(drawing.entries)):
            if line in drawing.entries:
                yield _Gap(self._left_end[beside], self._left_end[name], 0, 10, 10)

    def _place(self, drawing: _Drawing) -> None:
        """Find each node's x, and move apart the lines that the site file puts in one row."""
        gaps = list(self._gaps(drawing))
        drawing.x, _ = _solve(gaps)
        drawing.rows = {
            line: line.table.row for line in drawing.entries if line.table and line.table.row
        }
        in_order = sorted(
            drawing.rows, key=lambda line: (self._span(drawing, line)[0], self._lines.index(line))
        )
        apart = [
            _Gap(
                self._nodes(drawing.entries[left][-1])[-1],
                drawing.entries[right][0],
                _BETWEEN_LINES,
                0,
                _NEVER,
            )
            for left, right in combinations(in_order, 2)
            if drawing.rows[left] == drawing.rows[right]
        ]
        if apart:
            drawing.x, _ = _solve(gaps + apart)

    def _span(self, drawing: _Drawing, line: Line) -> tuple[float, float]:
        """How far the line reaches in its row, with the side tracks that lead to its ends."""
        entries = drawing.entries[line]
        ends = entries[0], self._nodes(entries[-1])[-1]
        joined = [self._joined_from.get(end) for end in ends if isinstance(end, CircuitEnd)]
        xs = [drawing.x[node] for node in (*ends, *joined) if node]
        return min(xs), max(xs)

    def _choose_rows(self, drawing: _Drawing) -> None:
        rows, spans = drawing.rows, {line: self._span(drawing, line) for line in drawing.entries}

        def ties(line: Line) -> list[tuple[_Node, _Node]]:
            return [pair for pair in self._joins[line] if self._line(pair[1]) in rows]

        def urgency(line: Line) -> tuple[bool, bool, float]:
            """Lines with a crossover lie side by side, and short tracks lie inside long ones."""
            crosses_over = any(
                isinstance(a, Points) == isinstance(b, Points) for a, b in ties(line)
            )
            return bool(ties(line)), crosses_over, spans[line][0] - spans[line][1]

        def cost(line: Line, row: int) -> tuple[bool, float]:
            left, right = spans[line]
            others = [(rows[each], *spans[each]) for each in rows]
            overlaps = any(r == row and a < right + 20 and left < b + 20 for r, a, b in others)
            distance = crossings = 0
            for own, other in ties(line):
                x = drawing.x[other if isinstance(other, Points) else own]
                top, bottom = sorted((row, rows[self._line(other)]))
                distance += bottom - top or 100
                crossings += sum(top < r < bottom and a <= x <= b for r, a, b in others)
            crossings += sum(
                min(rows[each], rows[self._line(other)])
                < row
                < max(rows[each], rows[self._line(other)])
                and left <= drawing.x[own] <= right
                for each in rows
                for own, other in ties(each)
                if isinstance(own, Points)
            )
            return overlaps, 3 * crossings + distance

        if not rows:
            rows[next(iter(drawing.entries))] = 1
        while waiting := [line for line in spans if line not in rows]:
            line = max(waiting, key=urgency)
            choices = [*range(min(rows.values()), max(rows.values()) + 2), min(rows.values()) - 1]
            rows[line] = min(choices, key=lambda row: cost(line, row))

    def _pieces(self, drawing: _Drawing) -> list[dict[str, Any]]:
        """Points and side tracks hold circuits together. Any other is a piece by itself."""
        held: list[dict[str, Any]] = []
        plain: list[dict[str, Any]] = []
        for line, entries in drawing.entries.items():
            is_side_track = any(isinstance(own, CircuitEnd) for own, _ in self._joins[line])
            for entry in entries:
                shape = self._shape(drawing, line, entry)
                xs = [x for leg in shape["legs"] for x, _ in leg["path"]]
                xs += self._span(drawing, line) if is_side_track else ()
                (held if xs else plain).append(_piece([shape], xs))
        pieces: list[dict[str, Any]] = []
        for piece in sorted(held, key=lambda piece: piece["left"]):
            if pieces and piece["left"] < pieces[-1]["right"]:
                piece = _joined(pieces.pop(), piece)
            pieces.append(piece)
        spans = [(piece["left"], piece["right"]) for piece in pieces]
        for piece in plain:
            for at, (left, right) in enumerate(spans):
                if left < _middle(piece) < right:
                    pieces[at] = _joined(pieces[at], piece)
                    break
            else:
                pieces.append(piece)
        return sorted(pieces, key=_middle)

    def _shape(self, drawing: _Drawing, line: Line, entry: CircuitEnd) -> dict[str, Any]:
        x, nodes, entries = drawing.x, self._nodes(entry), drawing.entries[line]
        free = [
            (x[left] + self._clearance(left, 1), x[right] - self._clearance(right, -1))
            for left, right in pairwise(nodes)
        ]
        name, (start, stop) = entry.circuit, max(free, key=lambda ends: ends[1] - ends[0])
        return {
            "index": self._index[name],
            "label": name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…",
            "label_x": (start + stop) / 2,
            "row": drawing.rows[line],
            "left": x[nodes[0]],
            "right": x[nodes[-1]],
            "feed_at_left": entry.side == "feed",
            "jointed": not self._circuits[name].jointless,
            "continues": [entry != entries[0], entry != entries[-1]],
            "line_name": line.table.name if line.table and entry == entries[0] else None,
            "legs": [self._leg(drawing, points) for points in self._points_in[name]],
        }

    def _leg(self, drawing: _Drawing, points: Points) -> dict[str, Any]:
        """The side track as pairs of x and row. A crossover's belongs half to each circuit."""
        x, row, to = drawing.x[points], drawing.rows[self._line(points)], points.to
        heading = self._heading(points)
        if to is None or self._line(to) is self._line(points):
            far_x = drawing.x[to] if to else x + heading * _OPEN_LEG
            rise = _OPEN_RISE * (-1) ** self._points_in[points.circuit].index(points)
            path = [(x, row), (x + heading * _LEG_NEAR, row - rise), (far_x, row - rise)]
        elif isinstance(to, Points):
            middle = (x + drawing.x[to]) / 2, (row + drawing.rows[self._line(to)]) / 2
            path = [(x, row), middle]
        else:
            far_row = drawing.rows[self._line(to)]
            path = [(x, row), (x + heading * (_LEG - 18), far_row), (drawing.x[to], far_row)]
        return {"name": points.name, "branch": points.branch, "path": path}


def _piece(shapes: list[dict[str, Any]], xs: list[float]) -> dict[str, Any]:
    xs = xs + [shape[end] for shape in shapes for end in ("left", "right")]
    return {"left": min(xs), "right": max(xs), "circuits": shapes}


def _joined(*pieces: dict[str, Any]) -> dict[str, Any]:
    shapes = [shape for piece in pieces for shape in piece["circuits"]]
    return _piece(shapes, [piece[end] for piece in pieces for end in ("left", "right")])


def _middle(piece: dict[str, Any]) -> float:
    return float(piece["left"] + piece["right"]) / 2


def _solve(gaps: Sequence[_Gap]) -> tuple[dict[_Node, float], float]:
    """The x of each node, and how far side tracks fall short, as they do on a reversing loop."""
    exact = _exact_positions(gaps)
    if exact is not None:
        return exact, 0
    # Most posts have no loop of track, and need not load the solver.
    from scipy.optimize import linprog
    from scipy.sparse import lil_array

    nodes = list(dict.fromkeys(node for gap in gaps for node in (gap.left, gap.right)))
    column = {node: at for at, node in enumerate(nodes)}
    # After the nodes come each gap's stretch and shortfall. The slight cost keeps nodes leftmost.
    costs = [1e-4] * len(nodes) + [cost for gap in gaps for cost in (gap.stretch, gap.shortfall)]
    matrix = lil_array((len(gaps), len(costs)))
    for at, gap in enumerate(gaps):
        stretch = len(nodes) + 2 * at
        matrix[at, column[gap.right]] = matrix[at, stretch + 1] = 1
        matrix[at, column[gap.left]] = matrix[at, stretch] = -1
    found = linprog(  # type: ignore[call-overload]  # The stubs lack sparse matrices.
        [0 if cost == _NEVER else cost for cost in costs],
        A_eq=matrix,
        b_eq=[gap.least for gap in gaps],
        bounds=[(0, 0 if cost == _NEVER else None) for cost in costs],
    ).x
    shortfalls = zip(found[len(nodes) + 1 :: 2], gaps, strict=True)
    shortfall = sum(pixels for pixels, gap in shortfalls if gap.least)
    return {node: round(found[at]) for node, at in column.items()}, shortfall


def _exact_positions(gaps: Sequence[_Gap]) -> dict[_Node, float] | None:
    """The positions at which every gap has just its least width, if there are any."""
    steps: dict[_Node, list[tuple[_Node, float]]] = defaultdict(list)
    for gap in gaps:
        steps[gap.left].append((gap.right, gap.least))
        steps[gap.right].append((gap.left, -gap.least))
    x: dict[_Node, float] = {gaps[0].left: 0}
    reached = list(x)
    for node in reached:
        for other, step in steps[node]:
            if other not in x:
                x[other] = x[node] + step
                reached.append(other)
            elif x[other] != x[node] + step:
                return None
    return x if len(x) == len(steps) else None
