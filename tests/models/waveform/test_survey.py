import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from signal_mixtures import keyed, mixture, pulses, sine, times, timing_s

from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.waveform.survey import survey

RATE_HZ = 4800
TIME_S = times(5, RATE_HZ)
GREEN, RED_YELLOW = ("kptsh-5", "green"), ("kptsh-7", "red-yellow")


def found_in(samples, rate_hz=RATE_HZ):
    return survey([samples[:, None]], rate_hz, 1)[0]


def code(name=GREEN, hz=50, rms=0.1, time_s=TIME_S):
    return sine(time_s, hz, rms) * pulses(time_s, timing_s(name), 0.3)


def named(als):
    return als.hz, als.timing.transmitter, als.timing.colour


def levels(found):
    return {(tone.carrier_hz, tone.keying_hz): tone.rms for tone in found.tones}


@pytest.mark.parametrize("rate_hz", [8000, 44100])
@pytest.mark.parametrize("electronic", [False, True])
@pytest.mark.parametrize("number", range(6))
def test_every_code_under_tones_hum_and_harmonics(number, electronic, rate_hz):
    name = list(CODE_TIMINGS_S)[number]
    truth = mixture(7 * rate_hz + 3 * number + electronic, rate_hz, name, electronic)
    found = found_in(truth.samples, rate_hz)
    assert named(found.als) == (truth.hz, *name)
    assert found.als.rms == pytest.approx(truth.rms, rel=0.03)
    assert found.als.timing.first_gap_s == pytest.approx(truth.first_gap_s, abs=0.005)
    assert levels(found) == pytest.approx(truth.tones, rel=0.03)


@pytest.mark.parametrize("name", CODE_TIMINGS_S)
def test_a_code_with_no_noise_at_all(name):
    found = found_in(code(name, 75))
    assert (named(found.als), found.tones) == ((75, *name), ())
    assert found.als.rms == pytest.approx(0.1, rel=0.002)


@pytest.mark.parametrize(
    ("hz", "hum_hz", "hum", "phase"),
    [(25, 50.3, 10, 0), (75, 49.7, 10, 0), (50, 50, 0.07, np.pi), (50, 50.2, 0.05, 1)],
)
def test_hum_changes_no_level(hz, hum_hz, hum, phase):
    als = found_in(code(hz=hz) + sine(TIME_S, hum_hz, hum, phase)).als
    assert named(als) == (hz, *GREEN)
    assert als.rms == pytest.approx(0.1, rel=0.01)


def test_a_code_in_noise_twice_its_size():
    als = found_in(code() + np.random.default_rng(0).normal(0, 0.2, TIME_S.size)).als
    assert named(als) == (50, *GREEN)
    assert als.rms == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("gap_s", [0.07, 0.2, 0.3])
def test_a_faulty_first_gap_is_measured(gap_s):
    gate = pulses(TIME_S, [0.35, gap_s, 0.22, 0.12, 0.22, 0.69 - gap_s], 1.2)
    timing = found_in(sine(TIME_S, 50, gate) + sine(TIME_S, 50, 0.2, 1)).als.timing
    assert (timing.colour, timing.first_gap_s) == ("green", pytest.approx(gap_s, abs=0.005))


def test_pulses_of_no_code_are_reported_without_a_colour():
    als = found_in(sine(TIME_S, 50, pulses(TIME_S, [0.9, 0.5], 1.0))).als
    assert named(als) == (50, None, None)


def test_a_click_and_a_start_in_mid_cycle_hide_nothing():
    time_s = times(12, RATE_HZ)
    samples = code(time_s=time_s) * (time_s > 7) + 5 * (np.abs(time_s - 1.3) < 0.005)
    assert named(found_in(samples).als) == (50, *GREEN)


@pytest.mark.parametrize("seed", range(8))
def test_hum_harmonics_and_noise_are_neither_code_nor_tone(seed):
    rng = np.random.default_rng(seed)
    mains_hz = 50 + rng.uniform(-0.3, 0.3)
    samples = sum(sine(TIME_S, n * mains_hz, rng.uniform(0, 0.1), n) for n in range(1, 19))
    samples += sine(TIME_S, 480, 0.1) + rng.normal(0, 0.01 * (seed % 2), TIME_S.size)
    found = found_in(samples)
    assert (found.als, found.tones) == (None, ())


@pytest.mark.parametrize("value", [0, 0.3, np.nan])
@pytest.mark.parametrize("size", [0, 3, 20_000])
def test_silence(value, size):
    found = found_in(np.full(size, value, float))
    assert (found.als, found.tones) == (None, ())


@pytest.mark.parametrize("keying_hz", [8, 12])
def test_a_weak_tone_whose_carrier_lies_on_its_neighbours_sideband(keying_hz):
    samples = keyed(TIME_S, 420, 12, 1, 0.4, 0.21) + keyed(TIME_S, 480, keying_hz, 0.25, 2, 0.6)
    expected = {(420, 12): 1, (480, keying_hz): 0.25}
    assert levels(found_in(samples)) == pytest.approx(expected, rel=0.03)


def test_the_level_is_the_top_of_a_slow_and_short_pulse():
    kept = np.exp(-1 / (0.005 * RATE_HZ))
    gate = lfilter([1 - kept], [1, -kept], (TIME_S * 12) % 1 < 0.44)
    (tone,) = found_in(sine(TIME_S, 581.5, 0.2 * gate)).tones
    assert (tone.rms, tone.duty) == pytest.approx((0.2, 0.44), rel=0.015)
    assert tone.measured_carrier_hz == pytest.approx(581.5, abs=0.05)


def test_missing_samples_are_not_zeros():
    samples = code() + keyed(TIME_S, 720, 8, 0.2)
    samples[11_000:12_500] = np.nan
    found = found_in(samples)
    assert found.als.rms == pytest.approx(0.1, rel=0.01)
    assert levels(found) == pytest.approx({(720, 8): 0.2}, rel=0.03)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(st.lists(st.integers(0, 20 * RATE_HZ), min_size=1, max_size=30).map(sorted))
def test_a_survey_does_not_depend_on_the_blocks(places):
    time_s = times(20, RATE_HZ)
    samples = code(time_s=time_s) + keyed(time_s, 480, 8, 0.1 + 0.002 * time_s)
    whole, (cut,) = found_in(samples), survey(np.split(samples[:, None], places), RATE_HZ, 1)
    assert (cut.als.pulses, cut.als.rms) == (whole.als.pulses, pytest.approx(whole.als.rms))
    assert levels(cut) == pytest.approx(levels(whole))


def test_a_long_capture_takes_no_more_memory_and_lists_each_code():
    held_bytes = []

    def blocks():
        for second in range(0, 240, 12):
            held_bytes.append(tracemalloc.get_traced_memory()[0])
            yield code(GREEN if second < 48 else RED_YELLOW, time_s=second + times(12, 800))[
                :, None
            ]

    tracemalloc.start()
    (found,) = survey(blocks(), 800, 1)
    tracemalloc.stop()
    periods = [(period.timing.colour, period.start_s) for period in found.periods]
    assert periods == [("green", 0), ("red-yellow", 48)]
    assert named(found.als) == (50, *RED_YELLOW)
    samples_bytes = 10 * 12 * 800 * 8
    assert held_bytes[-1] - held_bytes[-11] < samples_bytes / 5
