"""The line as an electrical network: what one generator or one code source drives through it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.daemon.simulator.layout import Connection, Placed, Rails
from trackwatch.daemon.simulator.nodal import Nodes, rail_volts
from trackwatch.models.arrays import Complexes, Floats
from trackwatch.models.circuit import Choke, Direction, End
from trackwatch.models.circuit.twoport import TwoPort, line, series, shunt

LEAKAGE_STEP_M = 150.0
# Each connection takes most of a signal, so equipment further from a source does not matter.
NEAR_M = 2000.0
_BOND_LENGTH_M = 0.001


@dataclass(frozen=True)
class TrackState:
    """What lies on and under the rails, with a value or a row for each moment.

    `flooded` has the ballast of circuits that differ from the rest. A bond is a place and its
    ohms, in series with the rails; `leads_ohm` is in series with a connection's lead.
    """

    ballast_ohm_km: Floats
    leakage: Sequence[float] = (1.0,)
    flooded: Mapping[Placed, Floats] = field(default_factory=dict)
    bonds: Sequence[tuple[float, ArrayLike]] = ()
    leads_ohm: Mapping[Connection, Floats] = field(default_factory=dict)
    axles_m: Floats = field(default_factory=lambda: np.empty((1, 0)))
    axles_siemens: Floats = field(default_factory=lambda: np.empty((1, 0)))

    def with_axles(self, at_m: ArrayLike, ohm: ArrayLike) -> Self:
        """The same track, with these axles in place of its own."""
        return replace(self, axles_m=np.atleast_2d(at_m), axles_siemens=1 / np.atleast_2d(ohm))

    def ballast_at(self, rails: Rails, at_m: Floats) -> Floats:
        """Ω·km, with a column for each place. The track beyond a circuit is as wet as it is."""
        ballast = np.repeat(self.ballast_ohm_km[:, None], at_m.size, axis=1)
        inside_m = np.clip(at_m, rails.circuits[0].start_m, rails.circuits[-1].stop_m - 1e-6)
        for placed, flooded in self.flooded.items():
            ballast[:, (inside_m >= placed.start_m) & (inside_m < placed.stop_m)] = flooded[:, None]
        steps = np.floor(at_m / LEAKAGE_STEP_M).astype(int)
        return np.asarray(ballast / np.take(self.leakage, steps, mode="wrap"))


class Response(NamedTuple):
    """Per volt of the source, for each connection near it and at each moment.

    `cable_a` flows from the post into the cable, and `rails_v` stands across the rails.
    """

    cable_a: dict[Connection, Complexes]
    rails_v: dict[Connection, Complexes]


class _PostSide(NamedTuple):
    """A connection's `chain` toward the rails, and the source and impedance that close it."""

    chain: TwoPort
    emf_v: complex
    ohm: complex


def tone_response(placed: Placed, state: TrackState) -> Response:
    """The response to the circuit's generator. Equipment of other carriers is a short."""
    hz = placed.section.circuit.carrier_hz
    sides = {}
    for connection in _near(placed.rails, placed.feed):
        tuned = [each.receiver for each in connection.receives if each.carrier_hz == hz]
        emf_v, ohm = 0j, sum((complex(each.impedance_ohm(hz, hz)) for each in tuned), 0j)
        if connection.feeds and connection.feeds.carrier_hz == hz:
            feed_filter = connection.feeds.feed_filter.two_port(hz, hz)
            ohm += complex(feed_filter.b / feed_filter.a)
            emf_v = complex(1 / feed_filter.a) if connection is placed.feed else 0j
        sides[connection] = _PostSide(_tone_chain(connection.end, hz), emf_v, ohm)
    return _solve(placed, hz, sides, state)


def code_response(placed: Placed, direction: Direction, state: TrackState) -> Response:
    """The response to the code source, which stands across the sending end's capacitor."""
    hz, sender = placed.section.circuit.als_hz, placed.sender(direction)
    sides = {
        each: _PostSide(_code_chain(each.end, hz), 0, complex(each.end.capacitor_ohm(hz)))
        for each in _near(placed.rails, sender)
    }
    sides[sender] = _PostSide(_code_chain(sender.end, hz), 1, 0)
    return _solve(placed, hz, sides, state)


def receiver_ohm(placed: Placed) -> float:
    circuit = placed.section.circuit
    return float(np.abs(circuit.receiver.impedance_ohm(circuit.carrier_hz, circuit.carrier_hz)))


def receiver_v(placed: Placed, state: TrackState, receiver: int = 0) -> Floats:
    """The volts at one of the circuit's receivers, from its generator as it was set."""
    amps = np.abs(tone_response(placed, state).cable_a[placed.receivers[receiver]])
    return np.asarray(
        amps * receiver_ohm(placed) * (placed.feed.feeds or placed.section.circuit).generator_v
    )


def entry_a_per_v(placed: Placed, direction: Direction, state: TrackState) -> Floats:
    """Amperes through the normative shunt on the entry connection, per volt of code."""
    entry, shunt_ohm = placed.entry(direction), placed.section.setup.limits.normative_shunt_ohm
    response = code_response(placed, direction, state.with_axles(entry.at_m, shunt_ohm))
    return np.asarray(np.abs(response.rails_v[entry]) / shunt_ohm)


def _near(rails: Rails, source: Connection) -> list[Connection]:
    own = [each for each in rails.circuits if source in (each.feed, each.receivers[0])]
    first_m, last_m = own[0].start_m - NEAR_M, own[-1].stop_m + NEAR_M
    return [each for each in rails.connections if first_m <= each.at_m <= last_m]


@lru_cache(maxsize=1024)
def _tone_chain(end: End, hz: float) -> TwoPort:
    return end.tone_toward_rails(hz)


@lru_cache(maxsize=1024)
def _code_chain(end: End, hz: float) -> TwoPort:
    return end.toward_rails(hz)


def _solve(
    placed: Placed, hz: float, sides: Mapping[Connection, _PostSide], state: TrackState
) -> Response:
    rails, moments = placed.rails, state.ballast_ohm_km.size
    rail_ohm_km = complex(placed.section.circuit.rail.impedance_ohm_km(hz))
    nodes = _bare_nodes(rails, hz, [each.at_m for each in sides], state)
    columns = np.searchsorted(nodes.at_m, [each.at_m for each in sides]).tolist()
    nortons = []
    for column, (connection, (to_rails, emf_v, ohm)) in zip(columns, sides.items(), strict=True):
        chain = to_rails
        if connection in state.leads_ohm:
            chain = chain @ series(state.leads_ohm[connection])
        if branch := connection.branch:
            if branch.choke_ohm:
                chain = chain @ shunt(Choke(0, branch.choke_ohm).impedance_ohm(hz))
            siemens_km = 1 / nodes.ballast_ohm_km[:, column]
            chain = chain @ line(rail_ohm_km, siemens_km, branch.length_m / 1000)
        through = 1 / (chain.b + ohm * chain.d)
        source_a, siemens = emf_v * through, (chain.a + ohm * chain.c) * through
        nodes.source_a[:, column] += source_a
        nodes.shunt_siemens[:, column] += siemens
        nortons.append((connection, column, chain, source_a, siemens))
    shape = (moments, state.axles_m.shape[1])
    axles = (np.broadcast_to(each, shape) for each in (state.axles_m, state.axles_siemens))
    volts = rail_volts(nodes, rail_ohm_km, *axles)
    response = Response({}, {})
    for connection, column, chain, source_a, siemens in nortons:
        at_v = response.rails_v[connection] = volts[:, column]
        response.cable_a[connection] = chain.c * at_v + chain.d * (source_a - siemens * at_v)
    return response


def _bare_nodes(rails: Rails, hz: float, connections_m: list[float], state: TrackState) -> Nodes:
    """The rails around these connections with their chokes and bonds, and nothing connected."""
    first_m, last_m = min(connections_m), max(connections_m)
    endless = (
        rails.endless[0] or first_m > rails.circuits[0].start_m,
        rails.endless[1] or last_m < rails.circuits[-1].stop_m,
    )
    chokes = [each for each in rails.chokes if first_m - NEAR_M < each.at_m < last_m + NEAR_M]
    bonds = [(at_m, ohm) for at_m, ohm in state.bonds if first_m <= at_m < last_m]
    places_m = [*connections_m, *(choke.at_m for choke in chokes)]
    places_m += [at_m + side_m for at_m, _ in bonds for side_m in (0, _BOND_LENGTH_M)]
    if len(state.leakage) > 1:
        steps = np.arange(first_m // LEAKAGE_STEP_M - 3, last_m // LEAKAGE_STEP_M + 4)
        lowest_m = -np.inf if endless[0] else first_m
        places_m += np.clip(
            steps * LEAKAGE_STEP_M, lowest_m, np.inf if endless[1] else last_m
        ).tolist()
    at_m = np.unique(places_m)
    shunt_siemens, source_a, series_ohm = np.zeros(
        (3, state.ballast_ohm_km.size, at_m.size), np.complex128
    )
    for choke in chokes:
        shunt_siemens[:, np.searchsorted(at_m, choke.at_m)] += 1 / choke.impedance_ohm(hz)
    for bond_m, ohm in bonds:
        series_ohm[:, np.searchsorted(at_m, bond_m)] += np.asarray(ohm)
    return Nodes(at_m, shunt_siemens, source_a, series_ohm, state.ballast_at(rails, at_m), endless)
