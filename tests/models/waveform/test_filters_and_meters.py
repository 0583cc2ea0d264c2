from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from signal_mixtures import keyed, mixture, pulses, sine, times, timing_s

from trackwatch.models.circuit import Circuit, End, Track, receiver_gain
from trackwatch.models.passes.decoding import decode
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.pulses import find_pulses
from trackwatch.models.waveform.filters import FilterBank
from trackwatch.models.waveform.meters import CodePulses, Contact, Demodulator, KeyedTone
from trackwatch.models.waveform.tone_finder import find_tones

RATE_HZ = 8000
SELECTIONS = [KeyedTone(480), CodePulses(50), Contact(0.05), KeyedTone(420), KeyedTone(480)]


def read(selection, samples, rate_hz=RATE_HZ):
    meters = Demodulator([selection], rate_hz)
    values = meters.push(samples[:, None])[:, 0]
    return Trace(np.arange(values.size) * meters.hop / rate_hz, values)


def cuts(most):
    return st.lists(st.integers(0, most), max_size=12).map(sorted)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 6), st.integers(1, 20), cuts(100))
def test_a_bank_is_a_centred_convolution_however_it_is_fed(reach, hop, places):
    rng = np.random.default_rng(reach)
    samples, kernel = rng.normal(size=(100, 1)), rng.normal(size=2 * reach + 1)
    bank = FilterBank(kernel, hop)
    rows = np.concatenate([bank.push(block) for block in np.split(samples, places)])
    padded = np.append(np.full(reach, np.nan), samples)
    np.testing.assert_allclose(rows[:, 0, 0], np.correlate(padded, kernel)[::hop], atol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.sampled_from([2000, 8000, 11025]), cuts(9000), st.integers(0, 1999))
def test_readings_do_not_depend_on_the_blocks(rate_hz, places, lost):
    volts = np.tile(mixture(1, rate_hz).samples[:9000, None], len(SELECTIONS))
    volts[lost] = np.nan
    whole = Demodulator(SELECTIONS, rate_hz).push(volts)
    meters = Demodulator(SELECTIONS, rate_hz)
    pieces = np.concatenate([meters.push(block) for block in np.split(volts, places)])
    assert np.isfinite(whole).any()
    np.testing.assert_allclose(pieces, whole, atol=1e-6)


def test_one_sample_at_a_time():
    volts = np.tile(mixture(2, 2000).samples[:1600, None], len(SELECTIONS))
    meters = Demodulator(SELECTIONS, 2000)
    pieces = np.concatenate([meters.push(frame[None]) for frame in volts])
    np.testing.assert_allclose(pieces, Demodulator(SELECTIONS, 2000).push(volts), atol=1e-6)


@pytest.mark.parametrize("own_keying_hz", [8, 12])
@pytest.mark.parametrize("other_keying_hz", [8, 12])
@pytest.mark.parametrize("off_hz", [0, 1.9])
def test_a_tone_is_read_under_its_neighbour_and_harmonics(own_keying_hz, other_keying_hz, off_hz):
    time_s = times(2, RATE_HZ)
    samples = keyed(time_s, 480 + off_hz, own_keying_hz, 0.5)
    samples += keyed(time_s, 420 + off_hz, other_keying_hz, 0.5, 1.0, 0.3)
    samples += sum(sine(time_s, hz, 0.5, hz) for hz in (50, 300, 450, 500))
    assert read(KeyedTone(480), samples).between(0.3, 2).values == pytest.approx(0.5, rel=0.03)


def test_a_steady_sine_on_the_carrier_reads_next_to_nothing():
    assert np.nanmax(read(KeyedTone(480), sine(times(2, RATE_HZ), 480, 1)).values) < 0.1


@pytest.mark.parametrize("hz", [25, 50, 75])
def test_66_volts_leave_nothing_in_the_millivolts_that_follow(hz):
    time_s = times(2, RATE_HZ)
    trace = read(CodePulses(hz), sine(time_s, hz, np.where(time_s < 1.003, 66, 0.03), 0.7))
    assert trace.between(0.1, 0.96).values == pytest.approx(66, rel=0.002)
    assert trace.between(1.04, 2).values == pytest.approx(0.03, rel=0.002)


@pytest.mark.parametrize("hz", [25, 50, 75])
def test_pulses_keep_their_lengths_as_an_rms_meter_shows_them(hz):
    time_s = times(8, RATE_HZ)
    gate = pulses(time_s, timing_s(("kptsh-7", "green")), 0.507)
    code = decode(find_pulses(read(CodePulses(hz), sine(time_s, hz, gate, 1)), least_height=0.01))
    assert (code.transmitter, code.colour) == ("kptsh-7", "green")
    assert code.first_gap_s == pytest.approx(0.12, abs=0.008)


def test_all_signals_step_at_the_same_moment():
    time_s = times(3, 44100)
    on = time_s >= 1.51
    volts = np.column_stack([keyed(time_s, 480, 12, on), sine(time_s, 50, on), 0.1 * on])
    rows = Demodulator(SELECTIONS[:3], 44100).push(volts)
    assert np.argmax(rows > [0.5, 0.707, 0.5], axis=0) / 50 == pytest.approx(1.52, abs=0.021)


def test_a_contact_may_be_fed_with_alternating_voltage():
    time_s = times(2, RATE_HZ)
    trace = read(Contact(12), sine(time_s, 50, np.where(time_s < 1, 24, 3)))
    assert set(trace.between(0.02, 0.99).values) == {1}
    assert set(trace.between(1.01, 2).values) == {0}


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("keying_hz", [8, 12])
@pytest.mark.parametrize("carrier_hz", [420, 565, 780])
def test_a_tone_is_read_through_the_equipments_filters(carrier_hz, keying_hz, tuned):
    """The level is the one that the circuit model gives, though the filters reshape each pulse."""
    circuit = Circuit(carrier_hz, 500, 6, End(2), End(2), keying_hz=keying_hz)
    circuit = replace(circuit, receiver=replace(circuit.receiver, tuned=tuned))
    spectrum = np.fft.rfft(keyed(times(2, RATE_HZ), carrier_hz, keying_hz, 6))
    spectrum[1:] *= receiver_gain(circuit, Track(5), np.arange(1, spectrum.size) / 2)
    samples, level_v = np.fft.irfft(spectrum), 6 * abs(receiver_gain(circuit, Track(5), carrier_hz))
    read_v = read(KeyedTone(carrier_hz), samples).between(0.3, 2).values
    assert read_v == pytest.approx(level_v, rel=0.015)
    (tone,) = find_tones(samples, RATE_HZ)
    assert (tone.carrier_hz, tone.keying_hz) == (carrier_hz, keying_hz)
    assert tone.rms == pytest.approx(level_v, rel=0.03)
