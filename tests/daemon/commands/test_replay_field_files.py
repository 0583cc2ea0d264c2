"""Loggers' files through the command, and the one reader of times wherever a time is typed."""

import json
import re
from datetime import datetime

import pytest
from bench_post import START_S, recording, site_file
from in_process import command, printed
from site_files import BARE, write

from trackwatch.daemon.outputs.web.parameters import Parameters
from trackwatch.daemon.outputs.web.replies import RefusalError
from trackwatch.daemon.site.loader import load_site


@pytest.fixture
def site(tmp_path):
    return site_file(tmp_path, "modbus-tcp://127.0.0.1:5020")


def rewritten(folder, change, start_s=START_S):
    path = recording(folder / "log.csv", 0.051, start_s)
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    path.write_text("".join(",".join(row) + "\n" for row in change(header, rows)))
    return path


def assert_the_one_train(events):
    (only,) = events
    assert (only["time"], round(only["als_current_a"], 2)) == (
        "2026-10-03T04:00:20.000+00:00",
        2.41,
    )


def test_millivolts_under_a_row_of_units(site, tmp_path):
    def change(header, rows):
        scaled = ([t, volts, str(float(u_bm) * 1000), up] for t, volts, u_bm, up in rows)
        return [header, ["s", "V", "mV", ""], *scaled]

    assert_the_one_train(printed("replay", site, rewritten(tmp_path, change)))


@pytest.mark.parametrize("mark", ["9.9E+37", "-9999"])
def test_a_mark_of_overload_makes_no_train_and_no_alarm(site, tmp_path, mark):
    def change(header, rows):
        for row in rows[300:330] + rows[1400:1430]:
            row[1] = mark
        return [header, *rows]

    ended = command("replay", site, rewritten(tmp_path, change), "--json")
    assert_the_one_train(list(map(json.loads, ended.stdout.splitlines())))
    assert "This file has 60" in ended.stderr


def test_tags_that_are_each_stamped_at_their_own_instant(site, tmp_path):
    def change(header, rows):
        yield ["time", "tag", "value"]
        for at in (1, 2, 3):
            yield from ([str(float(r[0]) + (at - 1) * 0.003), header[at], r[at]] for r in rows)

    assert_the_one_train(printed("replay", site, rewritten(tmp_path, change)))


def test_a_log_of_changes_is_read_with_hold(site, tmp_path):
    def change(header, rows):
        yield header
        for before, row in zip([[""] * 4, *rows], rows, strict=False):
            if row[1:] != before[1:]:
                yield [new * (new != old) for old, new in zip(before, row, strict=True)]

    path = rewritten(tmp_path, change)
    assert_the_one_train(printed("replay", site, path, "--hold", "1m"))
    assert not any(event.get("als_current_a") for event in printed("replay", site, path))


@pytest.mark.parametrize(("start_s", "cause"), [(0, "before the year 2000"), (3.9e9, "year 2093")])
def test_times_decades_from_now_are_stored_only_with_the_true_start(site, tmp_path, start_s, cause):
    path = recording(tmp_path / "log.csv", 0.051, start_s)
    refused = command("replay", site, path, "--store")
    assert (refused.status, refused.stdout) == (2, "")
    assert re.search(f"log.csv, line 2.*{cause}.*--start", refused.stderr)
    assert_the_one_train(printed("replay", site, path, "--store", "--start", "3.10.2026 7:00"))


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("3.10.2046 14:20", "2046-10-03 11:20"),
        ("2046-12-03T14:20:00+01:00", "2046-12-03 13:20"),
        ("23/12/2046 2:20 PM", "2046-12-23 12:20"),
        ("03/10/2046 14:20", None),
        ("1969-06-01 14:20", None),
    ],
)
def test_the_site_file_the_commands_and_the_api_read_a_time_alike(tmp_path, text, utc):
    path = write(tmp_path, BARE)
    api = Parameters({"from": text}, ["from"], load_site(path))
    typed = command("maintenance", "start", path, "--at", text, "--for", "1h", "--reason", "a")
    write(tmp_path, f'{BARE}[[maintenance]]\nend = 2050-01-01\nstart = "{text}"\nreason = "a"\n')
    listed = command("maintenance", "list", path, "--json")
    if utc is None:
        assert (typed.status, listed.status) == (2, 2)
        assert re.search(r"site.toml.*\b14\b.*start", listed.stderr, re.DOTALL)
        with pytest.raises(RefusalError):
            api.span_s()
    else:
        moment = datetime.fromisoformat(f"{utc}Z")
        starts = re.findall(r'"start": "([^"]+)"', listed.stdout)
        assert list(map(datetime.fromisoformat, starts)) == [moment, moment]
        assert api.span_s()[0] == moment.timestamp()


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2046-03-25 03:30", "2046-03-25 01:30"),
        ("2046-10-28 03:30", "2046-10-28 00:30"),
        ("1999-06-01 14:20", "1999-06-01 11:20"),
    ],
)
def test_a_doubtful_time_is_refused_when_typed_but_never_stops_a_site_file(tmp_path, text, utc):
    window = f'[[maintenance]]\nend = 2999-01-01\nstart = "{text}"\nreason = "a"\n'
    path = write(tmp_path, BARE + window)
    typed = command("maintenance", "start", path, "--at", text, "--for", "1h", "--reason", "a")
    (start,) = re.findall(
        r'"start": "([^"]+)"', command("maintenance", "list", path, "--json").stdout
    )
    assert (typed.status, datetime.fromisoformat(start)) == (2, datetime.fromisoformat(f"{utc}Z"))
