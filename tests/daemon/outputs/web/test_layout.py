"""From the site file to the places of circuits on the diagram."""

import random
from itertools import combinations

import pytest
from site_files import POST, load, problems
from track_plans import block_line, circuit, points, station, table, track

from trackwatch.daemon.outputs.web.layout import diagram_json
from trackwatch.daemon.site.survey import Survey
from trackwatch.daemon.site.warnings import neighbours_disagree

LOOP = track(("1SP", 100, 30), ("1P", 800), ("2SP", 100, 70))


def shapes(folder, text):
    """Each circuit's shape by name, once it is checked that none is missing or overlaps another."""
    site, found = load(folder, POST + text), {}
    for number, drawing in enumerate(diagram_json(site)):
        drawn = [shape for piece in drawing["pieces"] for shape in piece["circuits"]]
        for a, b in combinations(drawn, 2):
            assert a["row"] != b["row"] or a["right"] <= b["left"] or b["right"] <= a["left"]
        for shape in drawn:
            assert shape["left"] < shape["label_x"] < shape["right"]
            name = site.circuits[shape["index"]].name
            assert name not in found
            found[name] = shape | {"drawing": number}
    assert len(found) == len(site.circuits)
    return found


def end_of_leg(shape, number=0):
    return tuple(shape["legs"][number]["path"][-1])


def test_a_line_is_in_the_order_of_its_neighbours_and_a_lone_circuit_is_drawn_too(tmp_path):
    first, *rest = block_line(["1P", "2P", "3P", "4P"]).split("[[circuit]]")[1:]
    text = circuit("lone") + "[[circuit]]".join(["", rest[1], first, rest[2], rest[0]])
    found = shapes(tmp_path, text)
    line = [found[f"{number}P"] for number in (1, 2, 3, 4)]
    assert [a["right"] for a in line[:-1]] == [b["left"] for b in line[1:]]
    assert [each["feed_at_left"] for each in line] == [False, True, False, True]
    widths = [each["right"] - each["left"] for each in line]
    assert widths == sorted(set(widths))
    assert found["lone"]["drawing"] == 1


@pytest.mark.parametrize(
    "side_track",
    [
        circuit("3P", 700, feed_neighbour="2SP", relay_neighbour="1SP"),
        circuit("3P", 700) + points("2", "2SP", "3P") + points("1", "1SP", "3P"),
    ],
)
def test_a_loop_joins_both_its_points_from_neighbours_or_from_tables(tmp_path, side_track):
    text = LOOP.replace('"1SP"\n', '"1SP"\nfeed_neighbour = "0P"\n', 1) + circuit("0P")
    text += circuit("9P", feed_neighbour="2SP")
    text = text.replace('name = "2SP"\n', 'name = "2SP"\nrelay_neighbour = "9P"\n') + side_track
    found = shapes(tmp_path, text)
    loop, left, right = found["3P"], *sorted((found["1SP"], found["2SP"]), key=lambda s: s["left"])
    assert end_of_leg(left) == (loop["left"], loop["row"])
    assert end_of_leg(right) == (loop["right"], loop["row"])
    assert loop["feed_at_left"] == (left is found["2SP"])
    assert list(neighbours_disagree(Survey(load(tmp_path, POST + text), (), ()))) == []


def test_a_station_has_its_tracks_in_order_and_no_side_track_doubles_back(tmp_path):
    found = shapes(tmp_path, station())
    assert len(found) == 60
    rows = [found[f"{number}П"]["row"] for number in (9, 7, 5, 3, "I", "II", 4, 6, 8)]
    assert rows == list(range(rows[0], rows[0] + 9))
    assert end_of_leg(found["5/7СП"]) == end_of_leg(found["<b>1/3 СП"])
    for leg in (leg for shape in found.values() for leg in shape["legs"]):
        xs = [x for x, _ in leg["path"]]
        assert xs in (sorted(xs), sorted(xs, reverse=True))


def test_line_tables_place_and_turn_lines(tmp_path):
    text = "".join(block_line([f"{letter}{n}" for n in range(3)]) for letter in "ABC")
    text += table("line", circuit="A0", row=2, feed_end="left", name="Down")
    text += table("line", circuit="B0", row=1, beside="A1") + table("line", circuit="C0", row=2)
    found = shapes(tmp_path, text)
    assert found["A2"]["left"] < found["A0"]["left"] < found["C0"]["left"]
    assert (found["A0"]["feed_at_left"], found["A2"]["line_name"]) == (True, "Down")
    assert (found["B0"]["row"], found["B0"]["left"]) == (1, found["A1"]["left"])


def test_a_loop_that_is_put_in_the_row_of_its_main_line_is_moved_aside(tmp_path):
    text = LOOP + circuit("3P") + points("1", "1SP", "3P") + points("2", "2SP", "3P")
    text += table("line", circuit="1P", row=1) + table("line", circuit="3P", row=1)
    assert {shape["row"] for shape in shapes(tmp_path, text).values()} == {1}


@pytest.mark.parametrize("seed", range(12))
def test_any_tangle_of_neighbours_is_drawn_whole(tmp_path, seed):
    rng, names = random.Random(seed), [f"{number}P" for number in range(9)]
    text = ""
    for name in names:
        feed, relay = rng.sample([other for other in names if other != name] + [None] * 5, 2)
        branches = [[at_m, 50] for at_m in rng.sample(range(10, 290), rng.randrange(4))]
        keys = {"feed_neighbour": feed, "relay_neighbour": relay, "branches": branches or None}
        text += circuit(name, jointless=False, **keys)
    shapes(tmp_path, text)


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        (points("1", "1SP", "3П"), 'points "1", to: there is no circuit "3П". Did you mean "3P"?'),
        (points("1", "1SP", "1SP"), "cannot lead to their own circuit"),
        (points("1", "1SP", branch=2), 'branch: "1SP" has 1 in its branches'),
        (points("1", "1SP", at_m=101), 'at_m: "1SP" is only 100 m long'),
        (points("1", "1SP", branch=1) * 2, "already has this branch"),
        (points("1", "3P", "1P"), 'already meet "1SP" and "2SP". For a crossover'),
        (points("1", "3P", "1SP", to_end="relay"), 'that end of "1SP" already meets "1P"'),
        (points("1", "3P", to_end="left"), "must be one of feed, relay"),
        (table("line", circuit="1P") + table("line", circuit="2SP"), "already has a [[line]]"),
        (table("line", circuit="1P", beside="2SP"), "is on the same line"),
        (table("line", row=1), "circuit: is missing"),
    ],
)
def test_a_bad_table_is_refused_with_its_line_and_cause(tmp_path, tables, complaint):
    [problem] = problems(tmp_path, POST + LOOP + circuit("3P") + tables)
    assert problem.startswith("site.toml, line ")
    assert complaint in problem
