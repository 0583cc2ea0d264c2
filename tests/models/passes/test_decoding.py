from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from signal_mixtures import pulses

from trackwatch.daemon.simulator.pulses import Code, Intervals
from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.passes.decoding import decode
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.pulses import Averaging, find_pulses


def envelope(code, seconds=6.0, hz=50, window_s=0.04, power=2, first_gap_s=None, floor=0.0):
    time_s = np.arange(0, seconds, 1 / hz)
    on = Intervals([code.pulses_s(-2, seconds + 2, first_gap_s)]).share(time_s, window_s)
    noise = np.random.default_rng(1).normal(0, 0.005, time_s.size)
    return Trace(time_s, np.abs(floor + on ** (1 / power) * np.exp(-time_s / 4) + noise))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    name=st.sampled_from(list(CODE_TIMINGS_S)),
    electronic=st.booleans(),
    phase_s=st.floats(0, 2),
    hz=st.sampled_from([20, 50, 200]),
    window_s=st.sampled_from([0.02, 0.04, 0.08]),
)
def test_every_code_is_named_and_timed(name, electronic, phase_s, hz, window_s):
    sent = Code(*name, electronic, phase_s)
    read = decode(find_pulses(envelope(sent, hz=hz, window_s=window_s)))
    timing_s = sent.timing_s()
    assert read.colour == sent.colour
    assert read.transmitter[-2:] == sent.transmitter[-2:]
    # The makes differ by less than a slow reading, and by about as much as the trim.
    assert read.transmitter == sent.transmitter or hz == 20 or electronic
    assert read.resolution_s == pytest.approx(max(1 / hz, 0.01))
    assert read.pulse_s == pytest.approx(timing_s[0], abs=read.resolution_s)
    assert read.long_gap_s == pytest.approx(timing_s[-1], abs=read.resolution_s)
    first_gap_s = pytest.approx(timing_s[1], abs=read.resolution_s) if timing_s.size > 2 else None
    assert read.first_gap_s == first_gap_s


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.sampled_from(list(CODE_TIMINGS_S)), st.floats(0, 2), st.floats(0.1, 2.5))
def test_a_glimpse_is_never_named_wrongly(name, phase_s, seconds):
    read = decode(find_pulses(envelope(Code(*name, phase_s=phase_s), seconds)))
    assert read.transmitter is None or read.transmitter[-2:] == name[0][-2:]
    assert read.colour in (name[1], None)
    assert read.first_gap_s in (pytest.approx(0.12, abs=0.02), None)


@pytest.mark.parametrize("first_gap_s", [0.06, 0.2, 0.3, 0.42])
@pytest.mark.parametrize("colour", ["green", "yellow"])
def test_a_first_gap_out_of_norm_is_measured(colour, first_gap_s):
    read = decode(find_pulses(envelope(Code("kptsh-5", colour), first_gap_s=first_gap_s)))
    assert (read.colour, read.first_gap_s) == (colour, pytest.approx(first_gap_s, abs=0.01))


@pytest.mark.parametrize("averaging", Averaging)
def test_a_long_window_does_not_shorten_the_gaps(averaging):
    smeared = envelope(Code(), hz=500, window_s=0.1, power=averaging)
    assert decode(find_pulses(smeared, averaging)).first_gap_s == pytest.approx(0.12, abs=0.006)


def test_hum_under_the_code():
    assert decode(find_pulses(envelope(Code(), floor=0.1))).colour == "green"


def test_a_hole_is_not_taken_for_a_gap():
    whole = envelope(Code(), 8)
    lost = np.where((whole.time_s % 1.6 > 0.3) & (whole.time_s % 1.6 < 0.75), np.nan, whole.values)
    read = decode(find_pulses(Trace(whole.time_s, lost)))
    assert (read.first_gap_s, read.pulse_s) == (None, None)


@pytest.mark.parametrize("hz", [20, 50, 1000])
def test_noise_holds_no_pulses(hz):
    for seed in range(30):
        noise = np.abs(np.random.default_rng(seed).normal(0, 0.01, 8 * hz))
        assert find_pulses(Trace(np.arange(noise.size) / hz, noise)).pulses == ()


def spliced(*parts):
    """Each part is a code, and the seconds at which it starts and stops."""
    time_s = np.arange(0, parts[-1][2], 0.02)
    on = sum(
        Intervals([code.pulses_s(-2, 20)]).share(time_s, 0.04)
        * (time_s >= start_s)
        * (time_s < stop_s)
        for code, start_s, stop_s in parts
    )
    noise = np.random.default_rng(1).normal(0, 0.005, time_s.size)
    return Trace(time_s, np.abs(np.sqrt(on) + noise))


@pytest.mark.parametrize("start_s", np.arange(1, 2.8, 0.15))
@pytest.mark.parametrize("name", CODE_TIMINGS_S)
def test_a_code_that_sets_in_mid_cycle(name, start_s):
    read = decode(find_pulses(spliced((Code(*name), start_s, start_s + 4.5))))
    assert read.colour == name[1]


@pytest.mark.parametrize("change_s", [1.5, 1.9, 2.3, 2.9])
@pytest.mark.parametrize(
    ("first", "then"), list(permutations(["green", "yellow", "red-yellow"], 2))
)
def test_a_code_that_changes_is_the_one_of_most_pulses(first, then, change_s):
    parts = (Code("kptsh-5", first), 0, change_s), (Code("kptsh-5", then), change_s, 11)
    assert decode(find_pulses(spliced(*parts))).colour == then


def test_cycles_of_four_pulses_are_no_code():
    time_s = np.arange(0, 9, 0.02)
    on = (time_s % 2 < 1.3) & (time_s % 2 % 0.36 < 0.22)
    assert decode(find_pulses(Trace(time_s, on * 1.0), least_height=0.01)).colour is None


@pytest.mark.parametrize(
    ("timing_s", "colour", "kind"),
    [
        ((0.3, 0.15, 0.2, 0.15, 0.2, 0.7), "green", "5"),
        ((0.38, 0.115, 0.42, 0.85), "yellow", "7"),
        ((0.3, 0.54), "red-yellow", "5"),
        ((0.25, 0.65), "red-yellow", "7"),
    ],
)
def test_the_type_follows_from_the_cycle_in_any_make(timing_s, colour, kind):
    time_s = np.arange(0, 8, 0.005)
    code = decode(find_pulses(Trace(time_s, pulses(time_s, timing_s) * 1.0), least_height=0.1))
    assert (code.colour, code.transmitter[-1]) == (colour, kind)


@pytest.mark.parametrize("name", CODE_TIMINGS_S)
def test_lost_readings_never_give_a_wrong_colour(name):
    colours = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        whole = envelope(Code(*name, phase_s=rng.uniform(0, 2)))
        values = whole.values.copy()
        for first in rng.integers(values.size, size=8):
            values[first : first + rng.integers(2, 7)] = np.nan
        colours.append(decode(find_pulses(Trace(whole.time_s, values), least_height=0.05)).colour)
    assert set(colours) <= {name[1], None}
    assert colours.count(name[1]) > 12
