"""Chokes, branches, neighbours and shared inputs, from the site file to `check` and `calc`."""

import json
from dataclasses import replace

import pytest
from site_files import BARE, DEVICE, POST, load, problems, write

from trackwatch.daemon.commands import check
from trackwatch.daemon.commands.calc import modes
from trackwatch.models.calc.ballast import ballast_range
from trackwatch.models.calc.modes import five_modes
from trackwatch.models.calc.point import operating_point
from trackwatch.models.circuit import Choke, End, Track, TrackBranch

PAIRED = {
    "1P": 'feed_neighbour = "2P"',
    "2P": 'feed_neighbour = "1P"\nrelay_neighbour = "3P"',
    "3P": 'relay_neighbour = "2P"\nfeed_neighbour = "4P"',
    "4P": 'feed_neighbour = "3P"',
}


def line(keys):
    """Circuit nP is 100·(n + 2) m long, with n km of feed cable and n + 0.5 km of relay cable."""
    text = POST
    for name, more in keys.items():
        n = int(name[0])
        text += (
            f'[[circuit]]\nname = "{name}"\ncarrier_hz = {420 if n < 3 else 580}\n'
            f"length_m = {100 * (n + 2)}\nfeed_cable_km = {n}\nrelay_cable_km = {n + 0.5}\n"
            f"generator_v = 6\n{more}\n"
        )
    return text


def ends(folder, keys):
    return {
        setup.name: sorted((other.at_m, other.end.cable_km) for other in setup.neighbour_ends)
        for setup in load(folder, line(keys)).circuits
    }


def test_each_neighbour_adds_its_far_end(tmp_path):
    assert ends(tmp_path, PAIRED) == {
        "1P": [(-1500, 4.5), (-900, 3), (-400, 2.5)],
        "2P": [(-300, 1.5), (900, 3), (1500, 4.5)],
        "3P": [(-600, 4.5), (900, 2), (1200, 1.5)],
        "4P": [(-1200, 1.5), (-900, 2), (-500, 3.5)],
    }


def test_it_is_enough_that_one_side_names_a_link(tmp_path):
    once = {"1P": PAIRED["1P"], "2P": 'relay_neighbour = "3P"', "3P": "", "4P": PAIRED["4P"]}
    assert ends(tmp_path, once) == ends(tmp_path, PAIRED)


def test_a_twin_counts_once_and_a_joint_ends_the_line(tmp_path):
    keys = PAIRED | {"1P": PAIRED["1P"] + "\ntwin_length_m = 400"}
    found = ends(tmp_path, keys | {"4P": PAIRED["4P"] + "\njointless = false"})
    assert (found["1P"], found["4P"]) == ([(-900, 3)], [])


def test_neighbours_that_contradict_each_other_still_load(tmp_path):
    ring = {"1P": 'feed_neighbour = "2P"\nrelay_neighbour = "2P"', "3P": 'feed_neighbour = "2P"'}
    found = ends(tmp_path, ring | {"2P": 'feed_neighbour = "1P"\nrelay_neighbour = "1P"'})
    assert (found["1P"], found["3P"]) == ([(-400, 2.5)], [])


@pytest.mark.parametrize(
    ("chokes", "branches"),
    [
        ("0 0,6; 500 0,5", "120 80 1,5 0,6;200 60"),
        ("0, 0.6\n500, 0.5;", "[[120, 80, 1.5, 0.6], {at_m = 200, length_m = 60}]"),
    ],
)
def test_the_table_of_circuits_takes_chokes_and_branches(tmp_path, chokes, branches):
    (tmp_path / "c.csv").write_text(
        "name;carrier_hz;length_m;cable_km;generator_v;chokes;branches;relay_magnetising_h\n"
        f'1SP;480;500;2;6,5;"{chokes}";"{branches}";3\n'
    )
    circuit = load(tmp_path, POST + 'circuits_file = "c.csv"').circuits[0].circuit
    assert circuit.chokes == (Choke(0, 0.6), Choke(500, 0.5))
    assert circuit.branches == (
        TrackBranch(120, 80, End(1.5, magnetising_h=3), 0.6),
        TrackBranch(200, 60, End(2, magnetising_h=3)),
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("chokes = [[100, 0]]", "chokes: choke 1, ohm: must be from 0.01 to 100 Ω, not 0."),
        ("chokes = [[0.6, 629]]", "chokes: choke 1, ohm: must be from"),
        ("chokes = [[0, 0.6], [nan, 0.6]]", "chokes: choke 2, at_m: must be a finite number"),
        ("chokes = [629, 0.6]", "chokes: must be a list with an entry for each choke"),
        ("chokes = [[629]]", "chokes: choke 1 lacks its ohm"),
        ("chokes = [[1, 2, 3]]", "chokes: choke 1 takes only at_m, ohm"),
        ("chokes = [[5, 0.6], [5, 0.6]]", "chokes: has two chokes at 5 m."),
        ("chokes = [[6290, 0.6]]", "chokes: the choke at 6290 m is more than 1500 m from"),
        ("chokes = [[540, 0.6]]\njointless = false", "chokes: a choke must lie between the joints"),
        ("branches = [[600, 80]]", "branches: the start of a branch must lie within the circuit"),
        ("branches = [[60, -80]]", "branches: branch 1, length_m: must be from 1 to 2000 m"),
        ("branches = [{at_m = 6, lenght_m = 8}]", "branches: branch 1 takes only at_m, length_m"),
        ("branches = [[1, 9], [2, 9], [3, 9], [4, 9]]", "branches: a circuit has at most 4 rec"),
    ],
)
def test_an_impossible_choke_or_branch(tmp_path, keys, message):
    (problem,) = problems(tmp_path, BARE + keys)
    assert problem.startswith(f'site.toml, line 12: circuit "7P", {message}')


def wired(*shared, keys=PAIRED, kind="modbus"):
    """Each receiver has an input of its own, unless it is among those that share input 9."""
    device, channel = {
        "modbus": (DEVICE, 'table = "input", scale = 0.01, address = {}'),
        "dcon": ('[[device]]\nname = "a"\nurl = "dcon:///dev/ttyS9"\n', "input = {}"),
        "pcm": (
            '[[device]]\nname = "a"\nurl = "pcm+tcp://127.0.0.1:5100"\n'
            "rate_hz = 4000\ninputs = 9\n",
            "input = {}",
        ),
    }[kind]
    inputs = {f"{name}.u_receiver": int(name[0]) for name in keys} | dict.fromkeys(shared, 9)
    rows = (f'"{name}" = {{ {channel.format(at)} }}\n' for name, at in inputs.items())
    return line(keys) + device + "[device.channels]\n" + "".join(rows)


@pytest.mark.parametrize("kind", ["modbus", "dcon", "pcm"])
@pytest.mark.parametrize(
    ("shared", "cause"),
    [
        (("1P.u_receiver", "2P.u_receiver"), "each receiver needs an input of its own"),
        (("1P.u_receiver", "1P.u_generator"), "they are different quantities"),
        (("1P.u_code", "1P.i_code"), "they are different quantities"),
        (("1P.u_code", "1P.u_bm"), "each end of a circuit has its own capacitor"),
        (("1P.u_code", "2P.u_bm"), 'the feed end of "1P" meets the feed end of "2P"'),
        (("1P.i_code", "3P.i_code"), "they do not belong to one cable"),
        (("1P.code_relay", "1P.code_relay_reverse"), "has its own code relay"),
        (("1P.u_generator", "2P.u_generator"), None),
        (("1P.u_code", "2P.u_bm_reverse", "1P.u_bm_reverse", "2P.u_code"), None),
        (("2P.u_bm", "3P.u_bm", "2P.u_code_reverse"), None),
        (("2P.i_code_reverse", "3P.i_code_reverse"), None),
    ],
)
def test_only_one_quantity_may_share_an_input(tmp_path, shared, cause, kind):
    text = wired(*shared, kind=kind)
    if cause:
        (problem,) = problems(tmp_path, text)
        assert f'"{shared[0]}" and "{shared[1]}" both read input 9, but ' in problem
        assert cause in problem
    else:
        assert set(shared) <= {c.name for c in load(tmp_path, text).devices[0].channels}


def test_a_guess_at_a_neighbours_ends_neither_refuses_nor_borrows_a_channel(tmp_path):
    keys = {"1P": 'feed_neighbour = "2P"', "2P": ""}
    assert load(tmp_path, wired("1P.u_code", "2P.u_bm", keys=keys)).devices
    first = load(tmp_path, wired("2P.u_bm_reverse", keys=keys)).circuits[0]
    assert [each.signal for each in first.wiring] == ["u_receiver"]


def test_only_a_stream_tells_two_carriers_apart(tmp_path):
    shared = ("2P.u_receiver", "3P.u_receiver")
    assert load(tmp_path, wired(*shared, kind="pcm")).devices
    assert "input of its own" in problems(tmp_path, wired(*shared))[0]
    assert "two carriers" in problems(tmp_path, wired("2P.u_generator", "3P.u_generator"))[0]


def test_other_ways_to_misplace_a_channel(tmp_path):
    again = DEVICE.replace("adc1", "again") + "[device.channels]\n"
    wide = '"1P.u_generator" = { table = "input", address = 0, type = "float32" }'
    assert "different values" in problems(tmp_path, wired() + again + wide)[0]
    assert load(tmp_path, wired() + again.replace("[device.c", "unit = 2\n[device.c") + wide)
    three = wired("1P.u_bm", "2P.u_bm", "3P.u_bm", keys=dict.fromkeys(PAIRED, ""))
    assert "only two meet at a connection" in problems(tmp_path, three)[0]
    assert "has no branch 1" in problems(tmp_path, wired("1P.u_receiver_2"))[0]


def test_check_tells_what_measures_and_what_witnesses(tmp_path, capsys):
    relay = '"1P.code_relay" = { table = "discrete", address = 0 }\n'
    u_bm = '"1P.u_bm" = { table = "input", address = 20, scale = 0.001 }\n'
    path = write(tmp_path, wired("2P.u_bm_reverse") + relay + u_bm)
    check.command(path, as_json=True)
    first, _, third, _ = json.loads(capsys.readouterr().out)["circuits"]
    assert first["als"] == [
        {
            "direction": "forward",
            "measured_from": ["u_code"],
            "witnesses": ["u_bm", "u_receiver"],
            "borrowed": {"u_code": "2P.u_bm_reverse"},
        }
    ]
    assert third["als"] == []
    check.command(path)
    assert "u_code (2P.u_bm_reverse)" in capsys.readouterr().out


def test_calc_takes_the_line_as_built_only_when_told(tmp_path, capsys):
    def level_v(keys, **options):
        modes.command(write(tmp_path, line(keys)), "2P", as_json=True, **options)
        return json.loads(capsys.readouterr().out)["modes"]["normal"]["value"]

    alone_v, built_v = level_v({"2P": ""}), level_v(PAIRED, as_built=True)
    # The figure of the first release.
    assert level_v(PAIRED) == alone_v == pytest.approx(0.431771821119, rel=1e-9)
    assert built_v < 0.97 * alone_v
    check.command(tmp_path / "site.toml", as_json=True)
    assert json.loads(capsys.readouterr().out)["circuits"][1]["wet_level_v"] == pytest.approx(
        built_v
    )
    for keys in ("winding_ohm = 25", "chokes = [[200, 0.1]]", "branches = [[100, 150]]"):
        assert level_v({"2P": keys}) < 0.99 * alone_v


def test_a_fault_on_a_branch_is_seen_by_that_branchs_receiver(tmp_path):
    [setup] = load(tmp_path, line({"2P": "jointless = false\nbranches = [[10, 300]]"})).circuits
    broken = Track(10, break_at_m=150, break_branch=1)
    point = operating_point(setup.circuit, broken)
    assert point.receiver_v > operating_point(setup.circuit, Track(10)).receiver_v
    assert point.branch_receivers_v[0] < 0.28 < point.receiver_v
    assert point.receiver_state == "occupied"
    control = five_modes(setup.circuit, setup.limits)[2]
    assert point.branch_receivers_v[0] <= control.value < point.receiver_v


def test_unsure_transformers_widen_the_range_of_ballast(tmp_path):
    [setup] = load(tmp_path, BARE).circuits
    sure = replace(setup.tolerances, magnetising=0, core_loss=0, winding=0)
    wide, narrow = (ballast_range(setup.as_built, each, 0.4) for each in (setup.tolerances, sure))
    assert wide.least_ohm_km < narrow.least_ohm_km < narrow.most_ohm_km < wide.most_ohm_km
