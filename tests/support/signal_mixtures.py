"""Waveforms with known contents, written from the definitions and with none of our filters."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from trackwatch.models.codes import CODE_TIMINGS_S

NEIGHBOURS_HZ = [(420, 480), (480, 420), (720, 780), (780, 720), (480, 580), (580, 480)]


def times(seconds, rate_hz):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def sine(time_s, hz, rms, phase=0.0):
    return np.sqrt(2) * rms * np.sin(2 * np.pi * hz * time_s + phase)


def keyed(time_s, carrier_hz, keying_hz, rms, phase=0.0, start=0.0, duty=0.5):
    return sine(time_s, carrier_hz, rms, phase) * ((time_s * keying_hz + start) % 1 < duty)


def wandering_mains(time_s, seed):
    """The phase, and the level about 1, of mains that wanders as a measured one does.

    Its frequency stays within 0.05 Hz of 50 and its level within 0.2 %, but for a step of 1 % and
    a brief dip of 2.5 %.
    """
    rng = np.random.default_rng(seed)

    def drift(period_s, size):
        knots_s = np.arange(0, time_s[-1] + 2 * period_s, period_s)
        return CubicSpline(knots_s, rng.normal(0, size, knots_s.size))(time_s)

    hz = 50 + drift(30, 0.018) + drift(2, 0.002)
    step_s, dip_s = rng.uniform(0, time_s[-1], 2)
    level = 1 + drift(0.2, 0.0005) + 0.01 * (time_s > step_s) - 0.025 * (abs(time_s - dip_s) < 0.08)
    return 2 * np.pi * np.cumsum(hz) * (time_s[1] - time_s[0]), level


def timing_s(name, electronic=False):
    timing = np.array(CODE_TIMINGS_S[name])
    if electronic:
        timing[::2] -= 0.01
        timing[1:-1:2] = 0.14
    return timing


def pulses(time_s, timing, start_s=0.0):
    edges_s = np.cumsum(timing)
    return np.searchsorted(edges_s, (time_s + start_s) % edges_s[-1], side="right") % 2 == 0


@dataclass
class Mixture:
    samples: np.ndarray
    hz: int
    name: tuple
    rms: float
    first_gap_s: float | None
    tones: dict


def mixture(seed, rate_hz, name=None, electronic=None):
    """A few cycles of a code under two tones, hum, harmonics and noise, all a little off."""
    rng = np.random.default_rng(seed)

    def phase():
        return rng.uniform(0, 2 * np.pi)

    def off(most):
        # Exact frequencies are a hard case too: lines that coincide never average out.
        return rng.uniform(-most, most) * (seed % 2)

    name = name or list(CODE_TIMINGS_S)[rng.integers(len(CODE_TIMINGS_S))]
    timing = timing_s(name, rng.integers(2) if electronic is None else electronic)
    time_s = times(rng.uniform(3.8, 8), rate_hz)
    hz, rms, mains_hz = int(rng.choice([25, 50, 75])), rng.uniform(0.02, 0.05), 50 + off(0.2)
    gate = pulses(time_s, timing, rng.uniform(0, 2))
    samples = sine(time_s, hz * (1 + off(0.006)), rms, phase()) * gate
    hum = rng.uniform(0, 0.8) if hz == 50 else rng.uniform(0, 10)
    samples += sine(time_s, mains_hz, hum * rms, phase())
    for order in range(2, 19):
        most = 0.04 if order % 6 == 0 else 0.015
        samples += sine(time_s, order * mains_hz, rng.uniform(0, most), phase())
    tones, own_rms = {}, rng.uniform(0.015, 0.03)
    levels = (own_rms, own_rms * np.exp(rng.uniform(np.log(0.3), np.log(4))))
    for carrier_hz, level in zip(NEIGHBOURS_HZ[rng.integers(6)], levels, strict=True):
        keying_hz = int(rng.choice([8, 12]))
        actual_hz = carrier_hz + off(2), keying_hz * (1 + off(0.02))
        samples += keyed(time_s, *actual_hz, level, phase(), rng.uniform())
        tones[carrier_hz, keying_hz] = level
    samples += rng.normal(0, 0.003, time_s.size)
    return Mixture(samples, hz, name, rms, timing[1] if timing.size > 2 else None, tones)
