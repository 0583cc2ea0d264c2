"""How well `analyze` and the live meters read tones and codes, also under real mains.

make benchmark NAME=waveforms ARGS="[CASES] [FOLDER]"
FOLDER holds recordings of real 50 Hz mains as WAV. Without it, the part on hum is left out.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.io import wavfile
from scipy.signal import hilbert, resample_poly
from signal_mixtures import mixture, pulses, times

from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.passes.decoding import decode
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.pulses import PulseTrain, find_pulses
from trackwatch.models.waveform.code_finder import CODE_HZ, find_code
from trackwatch.models.waveform.meters import READINGS_HZ, CodePulses, Demodulator
from trackwatch.models.waveform.survey import survey

RATE_HZ, HUM_PER_CODE = 1000, 30
# The live meter hears the hum alone for the first of these, and the code for the second.
LEAD_S, CODE_S = 4, 8


def captures(rate_hz: int, cases: int) -> None:
    code_errors, tone_errors, gap_errors_s, wrong = [], [], [], []
    cpu_s = length_s = 0.0
    for seed in range(10 * rate_hz, 10 * rate_hz + cases):
        truth = mixture(seed, rate_hz)
        before_s = time.process_time()
        (found,) = survey([truth.samples[:, None]], rate_hz, 1)
        cpu_s += time.process_time() - before_s
        length_s += truth.samples.size / rate_hz
        als, tones = found.als, {(t.carrier_hz, t.keying_hz): t.rms for t in found.tones}
        # Half of the codes have trimmed pulses, which may fit the other make of their type better.
        named = als and (als.hz, (als.timing.transmitter or "?")[-1], als.timing.colour)
        if (
            named != (truth.hz, truth.name[0][-1], truth.name[1])
            or tones.keys() != truth.tones.keys()
        ):
            wrong.append(seed)
            continue
        code_errors.append(abs(als.rms / truth.rms - 1))
        tone_errors += [abs(tones[key] / rms - 1) for key, rms in truth.tones.items()]
        if truth.first_gap_s:
            gap_errors_s.append(abs(als.timing.first_gap_s - truth.first_gap_s))
    print(f"{rate_hz} Hz: {cases - len(wrong)} of {cases} named rightly; wrong seeds: {wrong}")
    for label, errors in (("code", code_errors), ("tone", tone_errors)):
        middle, high, worst = np.quantile(errors, [0.5, 0.95, 1])
        print(f"  {label} level: median {middle:.2%}, 95th {high:.2%}, worst {worst:.2%}")
    print(f"  first gap: worst {1000 * max(gap_errors_s):.1f} ms")
    print(f"  CPU: {1000 * cpu_s / length_s:.1f} ms for a second of one channel")


def live_pulses(samples: np.ndarray, hz: int) -> list[PulseTrain]:
    """The pulses in each `CODE_S` of the live meter's readings."""
    values = Demodulator([CodePulses(hz)], RATE_HZ).push(samples[:, None])[:, 0]
    trace = Trace(np.arange(values.size) / READINGS_HZ, values)
    starts_s = np.arange(LEAD_S, trace.time_s[-1] - CODE_S / 2, CODE_S)
    return [find_pulses(trace.between(at_s, at_s + CODE_S), least_height=0.03) for at_s in starts_s]


def real_hum(folder: Path) -> None:
    rng, mains = np.random.default_rng(1), []
    for rate_hz, samples in map(wavfile.read, sorted(folder.glob("*.wav"))):
        hum = resample_poly(samples.astype(float), RATE_HZ, rate_hz, window=("kaiser", 10))
        mains.append(HUM_PER_CODE * hum / hum.std() + rng.normal(0, 0.02, hum.size))
    false = sum(len(survey([hum[:, None]], RATE_HZ, 1)[0].periods) for hum in mains)
    print(f"{sum(map(len, mains)) / RATE_HZ / 60:.0f} minutes of mains alone: {false} codes")
    time_s = times(LEAD_S + CODE_S, RATE_HZ)
    for hz in CODE_HZ:
        trains = [train for hum in mains for train in live_pulses(hum, hz)]
        named, named_live, cases = 0, 0, [*CODE_TIMINGS_S] * 8
        for case, name in enumerate(cases):
            whole = mains[case % len(mains)]
            hum = whole[(first := rng.integers(whole.size - time_s.size)) : first + time_s.size]
            # Half of the codes are made from the mains, and half have an exact frequency.
            phase = np.unwrap(np.angle(hilbert(hum))) if case % 2 else 100 * np.pi * time_s
            code = np.sqrt(2) * np.sin(phase * hz / 50 + rng.uniform(0, 7))
            code *= pulses(time_s, CODE_TIMINGS_S[name], rng.uniform(0, 2))
            found = find_code((hum + code)[: CODE_S * RATE_HZ], RATE_HZ)
            named += bool(found and (found.timing.transmitter, found.timing.colour) == name)
            live = decode(live_pulses(hum + code * (time_s > LEAD_S), hz)[0])
            named_live += (live.transmitter, live.colour) == name
        print(
            f"{hz} Hz under {HUM_PER_CODE} times as much hum: of {len(cases)} codes, analyze names "
            f"{named} and the live meter {named_live}; with no code, it shows pulses in "
            f"{sum(bool(train.pulses) for train in trains)} of {len(trains)} stretches"
        )


if __name__ == "__main__":
    for rate in (8000, 44100):
        captures(rate, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    if len(sys.argv) > 2:
        real_hum(Path(sys.argv[2]))
