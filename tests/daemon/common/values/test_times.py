from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackwatch.daemon.common.values.cells import CellError, Cells
from trackwatch.daemon.common.values.times import TimeCells, read_time_s

KYIV = ZoneInfo("Europe/Kyiv")
MOMENT_S = datetime(2026, 10, 23, 10, 1, 21, 500_000, UTC).timestamp()


def read(stamps, piece=None, zone=KYIV):
    times, piece = TimeCells(zone), piece or len(stamps)
    pieces = [Cells.of(stamps[start : start + piece]) for start in range(0, len(stamps), piece)]
    return np.concatenate([times.read(cells) for cells in pieces]).tolist()


def local(times_s, zone=KYIV):
    return [f"{datetime.fromtimestamp(time_s, zone):%d.%m.%Y %H:%M:%S}" for time_s in times_s]


@pytest.mark.parametrize(
    "text",
    [
        "1792749681.5",
        " 1792749681,5 ",
        "1792749681500",
        "1792749681500000",
        "1792749681500000000",
        "20261023130121.5",
        "2026-10-23T10:01:21.5Z",
        "2026-10-23 10:01:21.500000000000 UTC",
        "2026-10-23T13:01:21.500+03:00",
        "2026-10-23T06:31:21.5-0330",
        "20261023T130121.5+03",
        "2026-10-23 13:01:21.5",
        "2026/10/23 13:01:21.5",
        "23.10.2026 13:01:21,5",
        "23/10/2026 13:01:21.5",
        "10/23/2026 1:01:21.5 PM",
    ],
)
def test_forms_of_one_moment(text):
    assert read_time_s(text, KYIV) == MOMENT_S


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "missing"),
        ("yesterday", "not a full date"),
        ("13:01:21", "not a full date"),
        ("23.10.26 13:01", "not a full date"),
        ("03/10/2026 13:01", "day or the month first"),
        ("2026-02-29 13:01", "date that does not exist"),
        ("2026-13-01 13:01", "date that does not exist"),
        ("2026-10-23 24:01", "time of day that does not exist"),
        ("2026-10-23 13:01 PM", "time of day that does not exist"),
        ("2026-10-23 13:01+25:00", "offset from UTC"),
        ("0001-01-01 00:00", "outside the years"),
        ("179274968150", "not a Unix time of this century"),
        ("46318.5", "count of days"),
        ("12345", "before the year 2000"),
        ("2026-03-29 03:30", "does not exist in Europe/Kyiv"),
        ("2026-10-25 03:30", "occurs twice"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_time_s(text, KYIV)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2098, 1, 1)), min_size=1))  # noqa: DTZ001
def test_mixed_shapes_agree_with_the_standard_library(moments):
    moments = [moment.replace(tzinfo=UTC) for moment in moments]
    stamps = [m.astimezone(KYIV if m.day % 2 else UTC).isoformat() for m in moments]
    assert read(stamps) == pytest.approx([m.timestamp() for m in moments], rel=0, abs=1e-6)


@pytest.mark.parametrize("piece", [1, 7, None])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Kyiv", (2026, 3, 28)),
        ("Europe/Kyiv", (2026, 10, 24)),
        ("Australia/Lord_Howe", (2026, 4, 4)),
    ],
)
def test_local_time_runs_evenly_through_a_change_of_the_clocks(zone, day, piece):
    times_s = (datetime(*day, 12, tzinfo=UTC).timestamp() + np.arange(0, 86_400, 420)).tolist()
    assert read(local(times_s, ZoneInfo(zone)), piece, ZoneInfo(zone)) == times_s


@pytest.mark.parametrize("minutes", [(-5, 5), (50, 59, 61), (110, 119, 121)])
def test_part_of_the_repeated_hour_is_placed_by_its_edge(minutes):
    times_s = [datetime(2026, 10, 25, tzinfo=UTC).timestamp() + 60 * m for m in minutes]
    assert read(local(times_s)) == times_s


@pytest.mark.parametrize("clock", ["03:10 03:11", "02:59 03:20 03:40 04:01", "01:00 03:30 06:00"])
def test_the_repeated_hour_is_not_guessed(clock):
    with pytest.raises(CellError, match="occurs twice"):
        read([f"2026-10-25 {time}" for time in clock.split()])


def test_one_telling_date_settles_the_order_of_day_and_month():
    stamps = ["30/09/2026 23:59Z", "01/10/2026 00:00Z"]
    assert np.diff(read(stamps, piece=1)) == [60]
