"""The stream's logic, on a made-up clock."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_streams import (
    FULL_SCALE_V,
    as_bytes,
    assert_steady_readings,
    paced,
    received,
    steady_volts,
    stream_site,
)
from site_files import load

from trackwatch.drivers.pcm.sample_clock import SampleClock
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.readings import Quality

DATA = as_bytes(steady_volts(5))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load(tmp_path_factory.mktemp("site"), stream_site())


def rows(site, arrivals, end_s, **changes):
    """Times, values, qualities and the last health. Every run must keep a block's promises."""
    device = replace(site.devices[0], **changes)
    blocks, health = received(device, site.circuits, arrivals, end_s)
    time_s, values, quality = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("time_s", "values", "quality")
    )
    assert 0 < np.diff(time_s).min() <= np.diff(time_s).max() < 0.04
    assert np.array_equal(np.isnan(values), quality != Quality.GOOD)
    assert blocks[-1].until_s == time_s[-1] > end_s - 1.5
    return time_s, values, quality, health


def assert_true_or_missing(values):
    read = values[~np.isnan(values).all(axis=1)]
    assert_steady_readings(read)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(50, 12_000))
def test_any_size_of_piece(site, size):
    time_s, values, _, health = rows(site, paced(DATA, size=size), 5)
    assert_true_or_missing(values)
    assert (health.online, health.cause) == (True, None)
    assert not np.isnan(values[time_s > 3.2]).any()


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(name):
    sample_format, shares = FORMATS[name], np.array([[0.5, -0.25], [-1, 0.125]])
    size, order = sample_format.size, "little" if sample_format.order == "<" else "big"
    if sample_format.is_low:
        data = ((shares * 2**23).astype("<i4") & 0xFFFFFF).tobytes()
    elif sample_format.kind == "f":
        data = shares.astype(f"{sample_format.order}f{size}").tobytes()
    else:
        numbers = (shares.ravel() + (name == "u8")) * 2 ** (8 * size - 1)
        data = b"".join(int(n).to_bytes(size, order, signed=name != "u8") for n in numbers)
    assert np.array_equal(sample_format.decode(data, 2), shares)


def test_an_event_keeps_its_time_whatever_the_network_delays(site):
    volts = steady_volts(8)
    volts[: 6 * 8000, 2] = 0
    due_s, pieces = zip(*paced(as_bytes(volts), 0.3), strict=True)
    late_s = np.maximum.accumulate(due_s + np.random.default_rng(0).exponential(0.02, len(due_s)))
    late_s[(late_s > 6) & (late_s < 6.6)] = 6.6
    time_s, values, *_ = rows(site, zip(late_s, pieces, strict=True), 8.3)
    assert time_s[np.argmax(values[:, 2] == 1)] == pytest.approx(6.3, abs=0.02)


@pytest.mark.parametrize(
    ("cause", "rest"), [("closed", DATA), ("stalled", DATA[3:])], ids=["closed", "stalled"]
)
def test_a_break_in_the_middle_of_a_frame(site, cause, rest):
    before = [*paced(DATA + DATA[:3]), (5.1, cause)]
    *_, health = rows(site, before, 9)
    assert (health.online, health.cause) == (False, cause)
    time_s, values, quality, health = rows(site, [*before, *paced(rest, 10)], 15)
    assert_true_or_missing(values)
    assert set(quality[(time_s > 5.1) & (time_s < 12), 0]) == {Quality.NO_REPLY, Quality.OFFLINE}
    assert health.online
    assert not np.isnan(values[time_s > 13]).any()


@pytest.mark.parametrize(
    ("changes", "pace"),
    [({"inputs": 4}, "75%"), ({"rate_hz": 4000}, "200%"), ({"format": "s32le"}, "50%")],
)
def test_a_wrong_description_gives_no_readings_and_says_why(site, changes, pace):
    _, values, _, health = rows(site, paced(DATA), 5, **changes)
    assert np.isnan(values).all()
    assert health.online is False
    assert f"about {pace} of the expected pace" in health.cause


def test_a_clipped_signal_has_no_reading_but_a_contact_may_clip(site):
    volts = steady_volts(5, u_bm_v=FULL_SCALE_V[1]) * [1, 1, 2]
    _, values, quality, _ = rows(site, paced(as_bytes(volts)), 5)
    assert quality[-1].tolist() == [Quality.GOOD, Quality.INVALID, Quality.GOOD]
    assert values[-1, 2] == 1


@pytest.mark.parametrize("ppm", [-1000, -100, 100, 1000])
def test_the_clock_follows_a_crystal_for_an_hour(ppm):
    clock, rng = SampleClock(), np.random.default_rng(0)
    for taken_s in np.arange(0, 3600, 0.1):
        counted_s = taken_s * (1 + ppm / 1e6)
        clock.observe(counted_s, taken_s + rng.exponential(0.01))
        assert taken_s < 3 or abs(clock.origin_s + counted_s - taken_s) < 0.015


def test_the_clock_finds_its_place_after_samples_were_lost():
    clock = SampleClock()
    for now_s in np.arange(0, 20, 0.1):
        clock.observe(now_s - 0.7 * (now_s > 5), now_s)
    assert clock.origin_s == pytest.approx(0.7)


def test_a_rate_that_is_slightly_wrong_is_not_trusted_for_long():
    clock = SampleClock()
    for now_s in np.arange(0, 300, 0.1):
        clock.observe(now_s * 31 / 32, now_s)
        assert now_s < 30 or clock.origin_s is None
    assert clock.pace == pytest.approx(31 / 32, abs=0.002)
