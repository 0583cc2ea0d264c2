"""The sweep against Kirchhoff's equations, for all that the ngspice table leaves out."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from trackwatch.models.circuit import (
    Choke,
    Circuit,
    Direction,
    End,
    Lump,
    NeighbourEnd,
    Receiver,
    Track,
    TrackBranch,
    response,
)


class Network:
    """Chain matrices between named nodes, with one volt on the node "source"."""

    def __init__(self):
        self.ports, self.loads = [], []

    def join(self, first, second, *matrices):
        self.ports.append((first, second, np.linalg.multi_dot([np.eye(2), *matrices])))

    def solve(self):
        """The volts at each node, and the amperes from the source."""
        names = list(dict.fromkeys(node for *pair, _ in self.ports for node in pair))
        index = {name: number for number, name in enumerate(names)}
        y = np.zeros((len(names), len(names)), complex)
        for first, second, ((a, b), (c, d)) in self.ports:
            pair = [index[first], index[second]]
            y[np.ix_(pair, pair)] += np.array([[d, b * c - a * d], [-1, a]]) / b
        for node, ohm in self.loads:
            y[index[node], index[node]] += 1 / ohm
        source = index["source"]
        held, drawn = np.eye(len(names))[source], y[source].copy()
        y[source] = held
        volts = np.linalg.solve(y, held)
        return dict(zip(names, volts, strict=True)), drawn @ volts


def series(ohm):
    return np.array([[1, ohm], [0, 1]])


def line(z, y, km):
    angle, wave = np.sqrt(z * y + 0j) * km, np.sqrt(z / y + 0j)
    ch, sh = np.cosh(angle), np.sinh(angle)
    return np.array([[ch, wave * sh], [sh / wave, ch]])


def add_end(network, post, rails, end, hz, abcd):
    jw, n = 2j * np.pi * hz, end.transformer_ratio
    z, y = 47 + jw * end.cable_mh_km * 1e-3, end.cable_us_km * 1e-6 + jw * 50e-9
    transformer = np.reshape(abcd or (n, 0, 0, 1 / n), (2, 2))
    if end.magnetising_h and not abcd:
        core = [[1, 0], [1 / end.core_loss_ohm + 1 / (jw * end.magnetising_h), 1]]
        transformer = series(end.winding_ohm + jw * end.leakage_mh / 1000) @ core @ transformer
    resistor = series(400 - 47 * end.cable_km)
    network.join(post, rails, resistor, line(z, y, end.cable_km), transformer, series(0.3))


def node(lump):
    return (lump.branch, lump.at_m) if lump.branch else lump.at_m


def add_rails(network, circuit, track, hz):
    z, length_m = complex(circuit.rail.impedance_ohm_km(hz)), circuit.length_m
    gaps = {node(bond): bond.ohm for bond in track.bonds}
    if track.break_at_m:
        broken = Lump(track.break_at_m, 0, track.break_branch)
        gaps[node(broken)] = complex(circuit.rail.break_ohm(hz, track.ballast_ohm_km))
    loads = [(node(shunt), shunt.ohm) for shunt in track.shunts]
    loads += [(choke.at_m, choke.ohm * (0.1 + 1j * hz / 50)) for choke in circuit.chokes]
    nodes = {*gaps, *dict(loads), *(at for at, _ in ends_of(circuit).values())}
    nodes |= {branch.at_m for branch in circuit.branches}
    for number, branch in enumerate(circuit.branches, 1):
        along = sorted(at for at in nodes if isinstance(at, tuple) and at[0] == number)
        here, here_m = branch.at_m, 0
        for there in along:
            stretch = line(z, 1 / track.ballast_ohm_km, (there[1] - here_m) / 1000)
            network.join(here, there, stretch, series(gaps.get(there, 0)))
            here, here_m = there, there[1]
        if branch.choke_ohm:
            network.loads.append((here, branch.choke_ohm * (0.1 + 1j * hz / 50)))
    first_m = -(circuit.twin_length_m or 0)
    places = sorted(at for at in nodes if not isinstance(at, tuple))
    if circuit.jointless:
        places = [places[0] - 10, *places, places[-1] + 10]
        network.loads.append((places[0], np.sqrt(z * track.feed_side_ballast_ohm_km)))
        network.loads.append((places[-1], np.sqrt(z * track.relay_side_ballast_ohm_km)))
    else:
        places = [at_m for at_m in places if first_m <= at_m <= length_m]
    for here, there in pairwise(places):
        ballast = track.feed_side_ballast_ohm_km if here < 0 else track.ballast_ohm_km
        ballast = track.relay_side_ballast_ohm_km if here >= length_m else ballast
        stretch = line(z, 1 / ballast, (there - here) / 1000)
        network.join(here, there, stretch, series(gaps.get(there, 0)))
    network.loads += [(at, ohm) for at, ohm in loads if isinstance(at, tuple) or at in places]


def ends_of(circuit):
    ends = {"feed": (0, circuit.feed), "relay": (circuit.length_m, circuit.relay)}
    if circuit.twin_length_m:
        twin = replace(circuit.relay, cable_km=circuit.twin_cable_km)
        ends["twin"] = (-circuit.twin_length_m, twin)
    for number, branch in enumerate(circuit.branches, 1):
        ends[f"branch {number}"] = ((number, branch.length_m), branch.relay)
    for other in circuit.neighbour_ends if circuit.jointless else ():
        ends[f"neighbour {other.at_m}"] = (other.at_m, other.end)
    return ends


def tone(circuit, track, hz):
    network, jw = Network(), 2j * np.pi * hz
    add_rails(network, circuit, track, hz)
    tuning = series(6 + (2 * np.pi * circuit.carrier_hz) ** 2 * 0.018 / jw)
    coil, tap = [[1, 0], [1 / (jw * 0.018), 1]], np.diag([1 / 0.412, 0.412])
    network.join("source", "feed", tuning, coil, tap)
    for name, (at_m, end) in ends_of(circuit).items():
        add_end(network, f"{name} cable", at_m, end, hz, end.transformer_abcd)
        if name.startswith("neighbour"):
            network.loads.append((f"{name} cable", 1 / (jw * 4e-6)))
            continue
        network.join(name, f"{name} cable", series(1 / (jw * 4e-6)))
        if name != "feed":
            network.loads.append((name, circuit.receiver.impedance_ohm(hz, circuit.carrier_hz)))
    return network.solve()


def code(circuit, track, sending):
    network, hz = Network(), circuit.als_hz
    add_rails(network, circuit, track, hz)
    for name, (at_m, end) in ends_of(circuit).items():
        post = "source" if name == sending else name
        add_end(network, post, at_m, end, hz, end.transformer_code_abcd or end.transformer_abcd)
        network.loads.append((post, 1 / (2j * np.pi * hz * 4e-6)))
    return network.solve()


def random_case(seed):
    rng = np.random.default_rng(seed)

    def sometimes(value):
        return value if rng.random() < 0.5 else None

    def transformer():
        magnetising = [[1, 0], [-1j * rng.uniform(1e-5, 1e-3), 1]]
        windings = series(rng.uniform(10, 90) + 30j) @ magnetising @ np.diag([38, 1 / 38])
        return sometimes(tuple(map(complex, windings.flat)))

    def end():
        measured = {"transformer_abcd": transformer(), "transformer_code_abcd": transformer()}
        ideal = End(rng.uniform(1, 7), cable_mh_km=rng.random(), cable_us_km=5, **measured)
        return sometimes(ideal.with_real_transformer()) or ideal

    length_m = rng.uniform(100, 1200)
    circuit = Circuit(
        rng.uniform(400, 800),
        length_m,
        1,
        end(),
        end(),
        jointless=rng.random() < 0.7,
        als_hz=rng.choice([25, 50, 75]),
        receiver=Receiver(tuned=rng.random() < 0.5),
        twin_length_m=sometimes(rng.uniform(100, 600)),
        twin_cable_km=rng.uniform(1, 7),
    )
    places_m = rng.uniform(-700, length_m + 300, rng.integers(1, 5))
    shunts = [Lump(at_m, rng.uniform(0.02, 0.5)) for at_m in places_m]
    bonds = [Lump(rng.uniform(-200, length_m + 200), rng.uniform(0.1, 3)) for _ in range(seed % 3)]
    own, feed_side, relay_side = 10 ** rng.uniform(-0.5, 2, 3)
    break_at_m = sometimes(rng.uniform(0, length_m))
    track = Track(own, shunts, bonds, break_at_m, feed_side, relay_side)
    if seed < 30:
        return circuit, track
    beyond_m = 450 * circuit.jointless
    branches = tuple(
        TrackBranch(rng.uniform(0, length_m), rng.uniform(60, 200), end(), sometimes(0.6))
        for _ in range(seed % 4)
    )
    circuit = replace(
        circuit,
        chokes=tuple(Choke(at_m, 0.6) for at_m in rng.uniform(-beyond_m, length_m + beyond_m, 2)),
        neighbour_ends=tuple(NeighbourEnd(at_m, end()) for at_m in (-650, length_m + 250, 2000)),
        branches=branches,
    )
    for number in range(1, len(branches) + 1):
        shunts.insert(rng.integers(2), Lump(rng.uniform(0, 60), rng.uniform(0.02, 0.5), number))
        bonds.append(Lump(rng.uniform(0, 60), rng.uniform(0.1, 3), number))
        track = sometimes(replace(track, break_at_m=30.0, break_branch=number)) or track
    return circuit, track


@pytest.mark.parametrize("seed", range(60))
def test_the_tone(seed):
    circuit, track = random_case(seed)
    beside_hz = circuit.carrier_hz + 12
    (volts, amps), (beside, _) = (tone(circuit, track, f) for f in (circuit.carrier_hz, beside_hz))
    ours = [
        response.receiver_gain(circuit, track),
        response.generator_a_per_v(circuit, track),
        response.receiver_gain(circuit, track, beside_hz),
        response.filter_gain(circuit, track, beside_hz),
    ]
    expected = [volts["relay"], amps, beside["relay"], beside["feed"]]
    for number in range(1, circuit.receiver_count):
        ours.append(response.receiver_gain(circuit, track, receiver=number))
        expected.append(volts[f"branch {number}"])
    assert list(map(complex, ours)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize("seed", range(60))
def test_the_code(seed, direction):
    circuit, track = random_case(seed)
    sending, entry = ("feed", "relay") if direction is Direction.FORWARD else ("relay", "feed")
    volts, amps = code(circuit, track, sending)
    shunt, *others = track.shunts
    ours = [
        response.u_bm_per_v(circuit, track, direction),
        response.code_source_a_per_v(circuit, track, direction),
        response.als_a_per_v(circuit, replace(track, shunts=others), shunt, direction),
    ]
    expected = [volts[entry], amps, volts.get(node(shunt), 0) / shunt.ohm]
    assert list(map(complex, ours)) == pytest.approx(expected, rel=1e-7)
