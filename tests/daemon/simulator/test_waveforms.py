"""The simulated converter's samples, measured here with a plain Fourier sum."""

import numpy as np
import pytest

from trackwatch.daemon.simulator.mains import RecordedMains, SyntheticMains
from trackwatch.daemon.simulator.random_lines import Effect, random_line
from trackwatch.daemon.simulator.waveforms import Terminals, encoded
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.models.setup import Signal

RATE_HZ = 4000


def rms_near(wave, hz, width_hz):
    spectrum = np.abs(np.fft.rfft(wave * np.hanning(wave.size))) ** 2
    near = np.abs(np.fft.rfftfreq(wave.size, 1 / RATE_HZ) - hz) <= width_hz
    return np.sqrt(2 * spectrum[near].sum() / wave.size / np.sum(np.hanning(wave.size) ** 2))


def test_a_receiver_has_its_own_keyed_tone_and_some_of_its_neighbours():
    run = random_line(1, effects=[Effect.NEIGHBOURS]).run(0)
    own, other = run.circuits["2P"], run.circuits["3P"].setup.circuit
    circuit, time_s = own.setup.circuit, np.arange(4 * RATE_HZ) / RATE_HZ
    wave = Terminals(time_s, SyntheticMains()).waveform(own, Signal.U_RECEIVER)
    level_v = own.sample(time_s)[Signal.U_RECEIVER].mean()
    assert rms_near(wave, circuit.carrier_hz, 3) == pytest.approx(level_v / 2, rel=0.01)
    sidebands_v = [rms_near(wave, circuit.carrier_hz + hz, 3) for hz in (-8, 8)]
    assert 0.8 < np.mean(sidebands_v) / (level_v / np.pi) < 0.995
    assert 0.1 < rms_near(wave, other.carrier_hz, 3) / (level_v / 2) < 0.6


@pytest.mark.parametrize("als_hz", [25, 50])
@pytest.mark.parametrize("signal", [Signal.U_CODE, Signal.I_CODE])
def test_a_sent_pulse_has_the_level_that_a_meter_reads(als_hz, signal):
    circuit = random_line(2, als_hz, effects=[]).run(0).circuits["1P"]
    meter_s = circuit.truths()[0].release_s + np.arange(3, 6, 0.01)
    readings = circuit.sample(meter_s, [signal])[signal]
    start_s = meter_s[np.flatnonzero(np.diff(1 * (readings > readings.max() / 2)) > 0)[0]] + 0.02
    time_s = start_s + np.arange(0.16 * RATE_HZ) / RATE_HZ
    wave = Terminals(time_s, SyntheticMains()).waveform(circuit, signal)
    assert rms_near(wave, als_hz, 15) == pytest.approx(np.percentile(readings, 90), rel=0.015)


def test_a_recording_of_mains_is_taken_apart_and_put_together_again():
    def mains_wave(time_s):
        phase = 2 * np.pi * 50.04 * time_s + np.sin(time_s)
        return (1 + 0.1 * np.sin(np.pi * time_s / 10)) * np.cos(phase) + 0.05 * np.cos(3 * phase)

    mains = RecordedMains.of(900 * mains_wave(np.arange(8000) / 400) + 40, 400)
    time_s = 5 + np.arange(2 * RATE_HZ) / RATE_HZ
    wave = mains.level(time_s) * np.cos(mains.phase(time_s)) + mains.distortion(time_s) / np.sqrt(2)
    assert max(rms_near(wave - mains_wave(time_s), hz, 20) for hz in (50, 150)) < 0.003
    assert rms_near(wave, 300, 5) > 0.01


@pytest.mark.parametrize("name", FORMATS)
def test_the_driver_decodes_every_format_and_sees_its_clipping(name):
    shares, form = np.array([[0.25, -0.6], [3, -3]]), FORMATS[name]
    decoded = form.decode(encoded(shares, form), 2)
    assert decoded == pytest.approx(np.clip(shares, -1, 1), abs=2.0 ** -min(8 * form.size - 1, 20))
    assert form.clipped(decoded).tolist() == [[False, False], [True, True]]
