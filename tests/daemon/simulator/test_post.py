"""The post's traffic, and the demo's promises."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from site_files import WIRED, load
from tools import listening, running, wait_for

from trackwatch.daemon.simulator import demo
from trackwatch.daemon.simulator.cases import random_setup
from trackwatch.daemon.simulator.demo.server import DEMO_SCENARIO
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.meters import IDEAL_METERS
from trackwatch.daemon.simulator.post import Scenario, SimulatedPost
from trackwatch.daemon.simulator.simulation import LineSimulation
from trackwatch.daemon.simulator.timetable import Timetable, routes
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.template import site_text
from trackwatch.models.circuit import Direction
from trackwatch.models.setup import RECEIVER_SIGNALS, Signal

SIGNALS = [signal for signal in Signal if signal not in RECEIVER_SIGNALS[1:]]


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(demo.demo_site_text(5020, tmp_path / 'дані "1"'), encoding="utf-8")
    return load_site(path)


def setups(**neighbours):
    """Each circuit as NAME=(relay neighbour, feed neighbour)."""
    setup = random_setup(np.random.default_rng(0))
    return [
        replace(
            setup,
            name=name,
            circuit=setup.circuit.retuned(ord(name) * 8),
            relay_neighbour=relay,
            feed_neighbour=feed,
        )
        for name, (relay, feed) in neighbours.items()
    ]


@pytest.mark.parametrize(
    ("neighbours", "expected"),
    [
        ({"A": (None, None), "B": (None, None)}, ["A>", "B>"]),
        ({"B": ("A", "C"), "C": (None, None), "A": (None, None)}, ["A> B> C>"]),
        ({"A": (None, "B"), "B": ("C", "A"), "C": (None, "B")}, ["A> B< C<"]),
        ({"A": ("C", "B"), "B": ("A", "C"), "C": ("B", "A")}, ["A> B> C>"]),
        (
            {"A": (None, "C"), "B": (None, "C"), "C": ("A", "D"), "D": (None, None)},
            ["A> C> D>", "B>"],
        ),
    ],
    ids=["apart", "named once", "one generator for two", "a ring", "a junction"],
)
def test_circuits_are_joined_by_their_neighbours(neighbours, expected):
    arrows = {Direction.FORWARD: ">", Direction.REVERSE: "<"}
    chains = routes(setups(**neighbours))
    assert [" ".join(s.name + arrows[way] for s, way in chain) for chain in chains] == expected


def test_trains_on_a_two_way_line_take_turns():
    there, back = Timetable(1000, tuple(Direction), 8, 30, (), (0,)).trains(0, 250)[:2]
    assert (there.direction, back.direction) == (Direction.FORWARD, Direction.REVERSE)
    assert there.motion.ahead_m(back.motion.anchor_s) < -1000 - 2 * 900


def test_trains_run_the_ways_that_are_wired_and_real_effects_come_with_the_sending_end(tmp_path):
    def only_line(text, **scenario):
        (line,) = SimulatedPost(load(tmp_path, text), Scenario(**scenario)).lines
        return line.timetable.directions, line.empty.sections[0].hum is not None

    forward, reverse = Direction
    assert only_line(site_text()) == ((forward,), True)
    assert only_line(site_text(), real_line=False) == ((forward,), False)
    assert only_line(WIRED) == ((forward,), False)
    both_ways = site_text().replace("5P.code_relay", "5P.code_relay_reverse")
    assert only_line(both_ways) == ((forward, reverse), True)


@pytest.mark.parametrize("cause", [Cause.SHUNT_LOST, Cause.BOND_FLICKER, Cause.GENERATOR_DRIFT])
def test_short_scenes_join_into_the_long_one(site, cause):
    line = SimulatedPost(site, Scenario(faults=[("2P", Fault(cause, 3))])).lines[0]

    def values(start_s, end_s):
        simulation = LineSimulation(replace(line.scene(start_s, end_s), meters=IDEAL_METERS))
        time_s = np.arange(start_s, end_s, 0.25) + 0.037
        circuits = simulation.circuits.values()
        columns = (each.sample(time_s, SIGNALS).values() for each in circuits)
        return np.column_stack([column for each in columns for column in each])

    parts = np.concatenate([values(start_s, start_s + 20) for start_s in range(0, 80, 20)])
    np.testing.assert_allclose(parts, values(0, 80), rtol=0.02, atol=0.005)


def test_a_stuck_channel_holds_one_value_for_good(site):
    post = SimulatedPost(site, Scenario(faults=[("1P", Fault(Cause.CHANNEL_STUCK, 4))]))
    spans = (dict(post.readings(start_s + np.arange(9.0))) for start_s in (5, 500))
    assert len({volts for span in spans for volts in span["1P.u_receiver"]}) == 1


def test_demo_trains_run_in_order_and_show_its_two_faults(site):
    post, released_s = SimulatedPost(site, DEMO_SCENARIO), {}
    for name, circuit in post.solved(0, 100).items():
        (truth,) = circuit.truths()
        released_s[name] = truth.release_s
        assert (truth.als_current_a < 2) == (name == demo.LOW_CURRENT_CIRCUIT)
        assert (truth.zone_m > circuit.setup.limits.zone_max_m) == (name == "7P")
        assert (
            circuit.sample(-9)[Signal.U_RECEIVER] > 1.15 * circuit.setup.circuit.receiver.pickup_v
        )
    order = sorted(released_s, key=released_s.get)
    assert order == ["2SP", "7P", "2P", "5P", "4P", "3P", "1P", "1SP"]
    assert len(post.solved(1e7, 1e7 + 290)["1P"].truths()) == 2


def test_the_demo_is_served_within_its_block_only(tmp_path):
    with demo.served_demo(tmp_path) as path:
        port = load_site(path).devices[0].endpoint.port
        assert listening(port)
    assert not listening(port)


def test_the_demo_server_does_not_outlive_a_killed_parent(tmp_path):
    script = (
        "import pathlib, sys; from trackwatch.daemon.simulator.demo import served_demo\n"
        "with served_demo(pathlib.Path(sys.argv[1])) as path: print(path, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(sys.executable, "-c", script, tmp_path, **pipes) as parent:
        assert os.fsdecode(parent.stdout.readline()).strip() == str(tmp_path / "site.toml")
        port = load_site(tmp_path / "site.toml").devices[0].endpoint.port
        assert listening(port)
        parent.kill()
    wait_for(lambda: not listening(port))
