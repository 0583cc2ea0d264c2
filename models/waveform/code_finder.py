"""Finds and reads the ALS code in a few cycles of one channel, at whichever frequency it is.

Each of the three frequencies has a filter that is blind to the other two and to every harmonic.
Hum is subtracted, and the envelope goes to the same decoder as that of U_BM.
"""

import math
from dataclasses import dataclass, replace
from statistics import mean, median_high

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trackwatch.models.arrays import Complexes, Floats
from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.passes.decoding import Code, decode
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.pulses import Averaging, PulseTrain, find_pulses
from trackwatch.models.waveform.filters import CODE_PERIOD_S, FilterBank, box, rms_phasor
from trackwatch.models.waveform.hum import EDGE_S, LEAST_OF_HUM, without_hum

CODE_HZ = (25, 50, 75)
_MAINS_HZ = 50
SHORTEST_S = 1.0
LEAST_RATE_HZ = 200.0
_ENVELOPE_HZ = 200.0
# Below this share of the whole signal lies what the filters let through of everything else.
_LEAST_OF_WHOLE = 1e-3
_SHORTEST_PULSE_S = 0.14
# Pulses that fit no code, or that are faint, are reported only if there are more of them.
_FEWEST_PULSES, _FEWEST_STRANGE_PULSES = 2, 3
# Every code is on for more than a quarter of the time.
_PULSE_QUANTILE = 0.87
_FAINT_FLOOR = 0.45
# Every code is off for more than this share of the time, and only hum is heard then.
_HUM_QUANTILE = 0.1
# The mains' own steps and dips reach this share of the hum. Lesser pulses must keep a code's time.
_SURE_OF_HUM = 0.15
_CLEAR_CONTRAST, _FAINT_CONTRAST = 8.0, 3.5
_WITHOUT_CLICKS = 0.9
_PULSES_IN_A_VOTE = 5
_END_S = 0.2
_HOLE_S = 0.05
_TIMING_SPREAD_S = 0.04


@dataclass(frozen=True)
class HeardCode:
    """`rms` is that of a usual pulse, and `envelope` is without any hum."""

    hz: int
    rms: float
    timing: Code
    pulses: int
    envelope: Trace


def find_code(samples: Floats, rate_hz: float) -> HeardCode | None:
    """The strongest code in these samples, if there is any. Times are from the first sample."""
    known = np.isfinite(samples)
    if known.sum() < SHORTEST_S * rate_hz:
        return None
    time_s, phasors = _phasors(samples, rate_hz)
    least_rms = _LEAST_OF_WHOLE * float(samples[known].std())
    heard = (
        _read(hz, time_s, column, least_rms) for hz, column in zip(CODE_HZ, phasors.T, strict=True)
    )
    return max(filter(None, heard), key=lambda code: code.rms, default=None)


def mains_rms(samples: Floats, rate_hz: float, code: HeardCode | None) -> float | None:
    """The usual RMS at 50 Hz, outside the pulses of `code` if that has the same frequency."""
    _, phasors = _phasors(samples, rate_hz)
    levels = np.abs(phasors[:, CODE_HZ.index(_MAINS_HZ)])
    if code and code.hz == _MAINS_HZ:
        levels = levels[code.envelope.values < _FAINT_FLOOR * code.rms]
    levels = levels[np.isfinite(levels)]
    return float(np.median(levels)) if levels.size else None


def _phasors(samples: Floats, rate_hz: float) -> tuple[Floats, Complexes]:
    """Times, and the phasors at them as [time, code frequency]."""
    # Twice through the mean doubles its nulls: a strong hum stays out when it is off 50 Hz too.
    mean = box(CODE_PERIOD_S, rate_hz)
    hop = round(rate_hz / _ENVELOPE_HZ)
    bank = FilterBank(rms_phasor(np.convolve(mean, mean), CODE_HZ, rate_hz), hop)
    known = samples[np.isfinite(samples)]
    rows = bank.push(samples[:, None] - known.sum() / max(known.size, 1))[:, 0]
    time_s = np.arange(len(rows), dtype=np.float64) * hop / rate_hz
    return time_s, np.asarray(rows * np.exp(-2j * np.pi * np.outer(time_s, CODE_HZ)))


def _read(hz: int, time_s: Floats, phasors: Complexes, least_rms: float) -> HeardCode | None:
    envelope = Trace(time_s, np.abs(without_hum(phasors, 1 / time_s[1])))
    sizes = np.abs(phasors[np.isfinite(phasors)])
    hum_rms = float(np.quantile(sizes, _HUM_QUANTILE)) if sizes.size else 0.0
    least_rms = max(least_rms, LEAST_OF_HUM * hum_rms)
    train = find_pulses(envelope, Averaging.AMPLITUDE, least_rms)
    clear = _measure(hz, envelope, train, _CLEAR_CONTRAST)
    if clear and clear.rms < _SURE_OF_HUM * hum_rms and not _keeps_time(clear):
        clear = None
    if clear and clear.timing.colour and clear.timing.transmitter:
        return clear
    faint = _read_faint(hz, envelope, least_rms)
    if faint or not clear:
        return faint
    return clear if clear.timing.colour or clear.pulses >= _FEWEST_STRANGE_PULSES else None


def _read_faint(hz: int, envelope: Trace, least_rms: float) -> HeardCode | None:
    """Pulses that hardly stand out of the noise are believed only if they keep a code's time."""
    values = envelope.values
    if not np.isfinite(values).any():
        return None
    floor = max(_FAINT_FLOOR * float(np.nanquantile(values, _PULSE_QUANTILE)), least_rms)
    # The median closes the brief holes that noise bites out of a pulse, and keeps its edges.
    reach = round(_HOLE_S * _ENVELOPE_HZ)
    smooth = np.median(sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1), axis=1)
    cleaned = Trace(envelope.time_s, np.where(smooth < floor, 0, smooth))
    heard = _measure(
        hz, envelope, find_pulses(cleaned, Averaging.AMPLITUDE, floor), _FAINT_CONTRAST
    )
    return heard if heard and _keeps_time(heard) else None


def _keeps_time(heard: HeardCode) -> bool:
    code = heard.timing
    if not (code.transmitter and code.colour and code.pulse_s and code.long_gap_s):
        return False
    due_s = CODE_TIMINGS_S[code.transmitter, code.colour]
    cycles = heard.envelope.time_s[-1] / sum(due_s)
    return bool(
        max(abs(code.pulse_s - due_s[0]), abs(code.long_gap_s - due_s[-1])) < _TIMING_SPREAD_S
        and heard.pulses >= max((cycles - 1) * len(due_s) / 2, _FEWEST_STRANGE_PULSES)
    )


def _measure(
    hz: int, envelope: Trace, train: PulseTrain, least_contrast: float
) -> HeardCode | None:
    """The code, or None unless its RMS is `least_contrast` times that between the pulses."""
    between = np.isfinite(envelope.values)
    powers = []
    for pulse in train.pulses:
        start_s, stop_s = pulse.start_s or pulse.top.time_s[0], pulse.stop_s or pulse.top.time_s[-1]
        between &= (envelope.time_s < start_s - EDGE_S) | (envelope.time_s > stop_s + EDGE_S)
        top = envelope.between(start_s + EDGE_S, stop_s - EDGE_S).values
        if stop_s - start_s > _SHORTEST_PULSE_S and np.isfinite(top).any():
            powers.append(float(np.nanmean(top**2)))
    # The pulse that the capture begins or ends with may be too brief to have been found.
    between &= np.abs(envelope.time_s - envelope.time_s[-1] / 2) < envelope.time_s[-1] / 2 - _END_S
    if len(powers) < _FEWEST_PULSES or not between.any():
        return None
    middle = median_high(powers)
    usual = mean(power for power in powers if middle / 2 <= power <= 2 * middle)
    # Whatever is heard between the pulses adds its power to theirs.
    noise = envelope.values[between] ** 2
    other = float(np.minimum(noise, np.quantile(noise, _WITHOUT_CLICKS)).mean())
    if usual <= least_contrast**2 * other:
        return None
    return HeardCode(hz, math.sqrt(usual - other), _prevailing(train), len(powers), envelope)


def _prevailing(train: PulseTrain) -> Code:
    """A code that changes, or begins in mid-cycle, fits no pattern as a whole. Its parts vote."""
    whole = decode(train)
    if whole.colour:
        return whole
    firsts = range(len(train.pulses) - _PULSES_IN_A_VOTE + 1)
    votes: dict[tuple[str, str | None], list[Code]] = {}
    for first in firsts:
        part = decode(replace(train, pulses=train.pulses[first : first + _PULSES_IN_A_VOTE]))
        if part.colour:
            votes.setdefault((part.colour, part.transmitter), []).append(part)
    most = max(votes.values(), key=len, default=[])
    return most[len(most) // 2] if 3 * len(most) > len(firsts) else whole
