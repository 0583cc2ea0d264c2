"""Where a line's equipment stands. Places are metres along the line from its first connection."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

from trackwatch.daemon.simulator.scene import Section
from trackwatch.models.circuit import Choke, Circuit, Direction, End, TrackBranch

OPPOSITE = {Direction.FORWARD: Direction.REVERSE, Direction.REVERSE: Direction.FORWARD}
# Two circuits that list a choke this near the same place mean the same choke.
_SAME_PLACE_M = 2.0


@dataclass(eq=False)
class Connection:
    """One cable from the post to the rails, with its one capacitor.

    In series with the capacitor stand the generator of the circuit `feeds`, if there is one, and
    the receivers of the circuits `receives`. A branch's connection is at the far end of `branch`.
    """

    at_m: float
    end: End
    feeds: Circuit | None = None
    receives: list[Circuit] = field(default_factory=list)
    branch: TrackBranch | None = None


@dataclass(eq=False)
class Rails:
    """Track with no insulated joint in it. An end that has no joint goes on for ever."""

    endless: tuple[bool, bool]
    circuits: list["Placed"] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)
    chokes: list[Choke] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Placed:
    """A section at its place. `receivers` has the main route's connection, then the branches'."""

    section: Section
    start_m: float
    rails: Rails
    feed: Connection
    receivers: list[Connection]

    @property
    def stop_m(self) -> float:
        return self.start_m + self.section.circuit.length_m

    def place_m(self, from_feed_m: float) -> float:
        """The place on the line of a point `from_feed_m` from the feed connection."""
        feeds_last = self.section.direction is Direction.FORWARD
        return self.stop_m - from_feed_m if feeds_last else self.start_m + from_feed_m

    def crossed(self, along_line: Direction) -> Direction:
        """The direction in which a train that runs `along_line` crosses this circuit."""
        direction = self.section.direction
        return direction if along_line is Direction.FORWARD else OPPOSITE[direction]

    def entry(self, direction: Direction) -> Connection:
        return self.receivers[0] if direction is Direction.FORWARD else self.feed

    def sender(self, direction: Direction) -> Connection:
        return self.entry(OPPOSITE[direction])


def lay_out(sections: Sequence[Section]) -> list[Placed]:
    """Joins the sections end to end."""
    starts_m = accumulate((section.circuit.length_m for section in sections), initial=0.0)
    line: list[Placed] = []
    for section, start_m in zip(sections, starts_m, strict=False):
        line.append(_placed(section, start_m, line[-1] if line else None))
    last = line[-1]
    last.rails.endless = (last.rails.endless[0], last.section.circuit.jointless)
    for placed in line:
        _add_surroundings(placed)
    return line


def _placed(section: Section, start_m: float, before: Placed | None) -> Placed:
    circuit, shared = section.circuit, None
    if before and before.section.circuit.jointless and circuit.jointless:
        rails, shared = before.rails, _shared_connection(before, section)
    else:
        rails = Rails((circuit.jointless and before is None, False))
    feeds_last = section.direction is Direction.FORWARD
    near_end, far_end = (circuit.relay, circuit.feed)[:: 1 if feeds_last else -1]
    near = shared or Connection(start_m, near_end)
    far = Connection(start_m + circuit.length_m, far_end)
    feed, relay = (far, near) if feeds_last else (near, far)
    placed = Placed(section, start_m, rails, feed, [relay])
    feed.feeds = feed.feeds or circuit
    for branch in circuit.branches:
        at_m = placed.place_m(branch.at_m)
        placed.receivers.append(Connection(at_m, branch.relay, branch=branch))
    for connection in placed.receivers:
        connection.receives.append(circuit)
    rails.circuits.append(placed)
    rails.connections += [each for each in (feed, *placed.receivers) if each is not shared]
    return placed


def _shared_connection(before: Placed, section: Section) -> Connection | None:
    """Two ends that meet are one connection if they have one generator, or the same cable."""
    theirs, ours = before.section.setup.circuit, section.setup.circuit
    they_feed = before.section.direction is Direction.FORWARD
    we_feed = section.direction is Direction.REVERSE
    if they_feed and we_feed:
        return before.feed if theirs.carrier_hz == ours.carrier_hz else None
    their_end = theirs.feed if they_feed else theirs.relay
    our_end = ours.feed if we_feed else ours.relay
    same = their_end.cable_km == our_end.cable_km
    return before.sender(before.section.direction) if same else None


def _add_surroundings(placed: Placed) -> None:
    """Adds the chokes, and the ends that a circuit names but that belong to no section."""
    circuit, rails = placed.section.circuit, placed.rails
    first_m, last_m = rails.circuits[0].start_m, rails.circuits[-1].stop_m

    def is_outside(at_m: float) -> bool:
        beyond = (at_m < first_m - _SAME_PLACE_M, at_m > last_m + _SAME_PLACE_M)
        return any(out and endless for out, endless in zip(beyond, rails.endless, strict=True))

    others = [Connection(placed.place_m(each.at_m), each.end) for each in circuit.neighbour_ends]
    if circuit.twin_length_m is not None:
        cable_km = circuit.twin_cable_km
        end = circuit.relay if cable_km is None else replace(circuit.relay, cable_km=cable_km)
        others.insert(0, Connection(placed.place_m(-circuit.twin_length_m), end, None, [circuit]))
    for other in others:
        is_new = all(abs(other.at_m - each.at_m) > _SAME_PLACE_M for each in rails.connections)
        if is_new and is_outside(other.at_m):
            rails.connections.append(other)
    listed = [choke.at_m for choke in rails.chokes]
    for choke in circuit.chokes:
        at_m = placed.place_m(choke.at_m)
        is_new = all(abs(at_m - other_m) > _SAME_PLACE_M for other_m in listed)
        if is_new and is_outside(at_m):
            rails.chokes.append(Choke(at_m, choke.ohm))
        elif is_new and first_m - _SAME_PLACE_M <= at_m <= last_m + _SAME_PLACE_M:
            rails.chokes.append(Choke(min(max(at_m, first_m), last_m), choke.ohm))
