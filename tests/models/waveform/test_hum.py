"""Wandering mains under the code, in a capture and in the live meter."""

import numpy as np
import pytest
from signal_mixtures import pulses, sine, times, wandering_mains

from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.passes.decoding import decode
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.pulses import find_pulses
from trackwatch.models.waveform.code_finder import find_code
from trackwatch.models.waveform.meters import CodePulses, Demodulator

RATE_HZ = 1000
TIME_S = times(12, RATE_HZ)


def under_hum(seed, timing_s, hum, hz=50, from_s=0.0):
    """A code of 1 V. With an even seed it is made from the mains, and with an odd one it is not."""
    phase, level = wandering_mains(TIME_S, seed)
    code = sine(TIME_S if seed % 2 else phase / (100 * np.pi), hz, 1, seed)
    gate = pulses(TIME_S, timing_s, seed / 7) * (from_s <= TIME_S) if timing_s else 0
    noise = np.random.default_rng(seed).normal(0, 0.01, TIME_S.size)
    return np.sqrt(2) * hum * level * np.sin(phase) + code * gate + noise


def live_pulses(samples, hz=50):
    values = Demodulator([CodePulses(hz)], RATE_HZ).push(samples[:, None])[:, 0]
    return find_pulses(Trace(np.arange(values.size) / 50, values).between(3, 12), least_height=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_hum_is_no_code(seed):
    assert find_code(under_hum(seed, None, 30), RATE_HZ) is None


@pytest.mark.parametrize("hz", [25, 50])
def test_hum_makes_no_pulses_in_the_live_meter(hz):
    assert sum(len(live_pulses(under_hum(seed, None, 30), hz).pulses) for seed in range(12)) == 0


@pytest.mark.parametrize("hz", [25, 50, 75])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(CODE_TIMINGS_S)))
def test_every_code_is_named_under_30_times_as_much_hum(seed, name, hz):
    code = find_code(under_hum(seed, CODE_TIMINGS_S[name], 30, hz), RATE_HZ)
    assert (code.hz, code.timing.transmitter, code.timing.colour) == (hz, *name)
    assert code.rms == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("hum", [0.3, 1, 10])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(CODE_TIMINGS_S)))
def test_the_live_meter_reads_the_code_alone(seed, name, hum):
    train = live_pulses(under_hum(seed, CODE_TIMINGS_S[name], hum, from_s=3))
    code = decode(train)
    assert (code.transmitter, code.colour) == name
    assert np.median([pulse.height for pulse in train.pulses]) == pytest.approx(1, rel=0.03)


def test_the_live_meter_keeps_the_hum_through_a_sent_code():
    timing_s = CODE_TIMINGS_S["kptsh-5", "green"]
    sent = sine(TIME_S, 50, 66, 1) * pulses(TIME_S, timing_s) * (np.abs(TIME_S - 4.5) < 2)
    train = live_pulses(under_hum(1, timing_s, 1, from_s=6.6) + sent)
    heights = [pulse.height for pulse in train.pulses if pulse.top.time_s[0] > 6.6]
    assert heights == pytest.approx([1] * max(len(heights), 8), rel=0.05)
