"""Honcharov's method: the keyed tone's spectrum, times the circuit's gain, and back to time."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Complexes, Floats
from trackwatch.models.circuit import Circuit, Track, receiver_gain
from trackwatch.models.circuit.response import filter_gain
from trackwatch.models.errors import ImpossibleInputError

_SAMPLES_A_CYCLE = 32
_CYCLES_A_RECORD = 2000
_FEWEST_CYCLES_A_KEYING = 8
# An echo must stand this share of the pulse above the dip before it, or it is only ripple.
_LEAST_ECHO = 0.02


@dataclass(frozen=True)
class Trace:
    """One keying period, pulse first. `envelope_v` is the RMS level at each moment.

    `steady_v` is what an unkeyed tone would give. The edges are timed between 10 and 90 % of the
    pulse's peak, and are None if the level never gets that low. `extra_pulse` is the height of
    a second pulse in the pause, as a share of the peak, or None.
    """

    volts: Floats
    envelope_v: Floats
    steady_v: float
    peak_v: float
    rise_s: float | None
    fall_s: float | None
    extra_pulse: float | None


@dataclass(frozen=True)
class Waveforms:
    """`traces` are at the generator, the filter, a resistive receiver and a tuned one."""

    time_s: Floats
    traces: dict[str, Trace]


def keyed_waveforms(circuit: Circuit, track: Track) -> Waveforms:
    """The keyed tone in volts over one keying period, at four points from generator to receiver.

    Pulses and pauses are of equal length, and `track` holds single numbers. The method is from
    Honcharov, "Investigation of transient processes in tonal track circuits" (2013).
    """
    if circuit.carrier_hz < _FEWEST_CYCLES_A_KEYING * circuit.keying_hz:
        raise ImpossibleInputError(
            f"keying at {circuit.keying_hz:g} Hz leaves too few cycles of "
            f"{circuit.carrier_hz:g} Hz in a pulse to speak of its shape."
        )
    # The FFT repeats its record, so that must hold whole periods of both tone and keying.
    ratio = circuit.carrier_hz / circuit.keying_hz
    cycles = Fraction(ratio).limit_denominator(max(1, int(_CYCLES_A_RECORD / ratio)))
    sample = np.arange(cycles.numerator * _SAMPLES_A_CYCLE)
    rate_hz = circuit.carrier_hz * _SAMPLES_A_CYCLE
    gate_v = circuit.generator_v * (2 * sample * cycles.denominator // len(sample) % 2 == 0)
    volts = np.sqrt(2) * gate_v * np.sin(2 * np.pi * sample / _SAMPLES_A_CYCLE)
    spectrum = np.fft.rfft(volts)[1:]
    hz = np.fft.rfftfreq(len(sample), 1 / rate_hz)[1:]
    shown = len(sample) // cycles.denominator

    traces = {"generator": _trace(volts[:shown], gate_v[:shown], circuit.generator_v, rate_hz)}
    for name, gain in _gains(circuit, track, hz).items():
        # Capacitors pass no direct current; without negative frequencies the result is analytic.
        analytic = 2 * np.fft.ifft(np.append(0, spectrum * gain), len(sample))
        steady_v = circuit.generator_v * abs(gain[cycles.numerator - 1])
        traces[name] = _trace(analytic.real[:shown], _level_v(analytic)[:shown], steady_v, rate_hz)
    return Waveforms(sample[:shown] / rate_hz, traces)


def _gains(circuit: Circuit, track: Track, hz: ArrayLike) -> dict[str, Complexes]:
    def with_receiver(*, tuned: bool) -> Circuit:
        return replace(circuit, receiver=replace(circuit.receiver, tuned=tuned))

    return {
        "filter": filter_gain(circuit, track, hz),
        "resistive_receiver": receiver_gain(with_receiver(tuned=False), track, hz),
        "tuned_receiver": receiver_gain(with_receiver(tuned=True), track, hz),
    }


def _level_v(analytic: Complexes) -> Floats:
    """The mean over one cycle, which takes out the ripple that a sharp edge leaves."""
    around = np.pad(np.abs(analytic), _SAMPLES_A_CYCLE // 2, "wrap")[1:]
    return np.convolve(around, np.ones(_SAMPLES_A_CYCLE) / _SAMPLES_A_CYCLE, "valid") / 2**0.5


def _trace(volts: Floats, envelope_v: Floats, steady_v: float, rate_hz: float) -> Trace:
    peak_v = float(envelope_v.max())
    if peak_v == 0:
        return Trace(volts, envelope_v, 0.0, 0.0, None, None, None)
    share = envelope_v / peak_v
    # The envelope is found from the whole record, so it starts to move just before each edge.
    pause_from = len(share) // 2 - _SAMPLES_A_CYCLE
    pulse = np.roll(share, _SAMPLES_A_CYCLE)[: pause_from + _SAMPLES_A_CYCLE]
    pause = share[pause_from:-_SAMPLES_A_CYCLE]
    rise, fall = _rise_samples(pulse), _rise_samples(1 - pause / pause[0])
    return Trace(
        volts,
        envelope_v,
        steady_v=float(steady_v),
        peak_v=peak_v,
        rise_s=None if rise is None else rise / rate_hz,
        fall_s=None if fall is None else fall / rate_hz,
        extra_pulse=_extra_pulse(pause[2 * _SAMPLES_A_CYCLE :]),
    )


def _rise_samples(share: Floats) -> int | None:
    """From the last moment under a tenth to the first over nine tenths."""
    high = int(np.argmax(share >= 0.9))
    low = np.flatnonzero(share[:high] <= 0.1)
    return high - int(low[-1]) - 1 if len(low) else None


def _extra_pulse(pause: Floats) -> float | None:
    above_dip = pause - np.minimum.accumulate(pause)
    top = int(above_dip.argmax())
    return float(pause[top]) if above_dip[top] > _LEAST_ECHO else None
