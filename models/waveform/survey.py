"""The tones and codes in a capture of any length. It is read a stretch at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from statistics import median
from typing import Any

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.passes.decoding import Code
from trackwatch.models.waveform.code_finder import HeardCode, find_code
from trackwatch.models.waveform.filters import FilterBank, low_pass
from trackwatch.models.waveform.tone_finder import Tone, find_tones

BAND_HZ = 900.0
_WORKING_HZ = 2400.0
# A stretch holds several cycles of any code. Over a piece of it, a tone's frequency holds still.
_STRETCH_S, _PIECE_S = 12.0, 4.0


@dataclass(frozen=True)
class CodePeriod:
    """One code, and when it began and ended, to within a stretch."""

    hz: int
    rms: float
    timing: Code
    pulses: int
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Excerpt:
    """One stretch at the working rate, with its code."""

    start_s: float
    rate_hz: float
    samples: Floats
    code: HeardCode | None


@dataclass(frozen=True)
class ChannelSurvey:
    """`als` is the code with the most pulses, and `excerpt` the stretch that shows it best."""

    als: CodePeriod | None
    periods: tuple[CodePeriod, ...]
    tones: tuple[Tone, ...]
    excerpt: Excerpt


def survey(blocks: Iterable[Floats], rate_hz: float, channels: int) -> list[ChannelSurvey]:
    """Each block is [sample, channel]. How the samples are cut into blocks changes nothing."""
    hop = max(int(rate_hz // _WORKING_HZ), 1)
    working_hz = rate_hz / hop
    kernel = low_pass(BAND_HZ, working_hz - BAND_HZ, rate_hz) if hop > 1 else np.ones(1)
    bank = FilterBank(kernel, hop)
    surveyors = [_ChannelSurveyor(working_hz) for _ in range(channels)]
    size = round(_STRETCH_S * working_hz)
    held: list[Floats] = [np.empty((0, channels))]
    for block in blocks:
        held.append(np.asarray(bank.push(block)[..., 0], np.float64))
        # Half a stretch is kept in hand, so that the last is never too short to read.
        while sum(map(len, held)) >= 1.5 * size:
            stretch, rest = np.split(np.concatenate(held), [size])
            held = [rest]
            _share(stretch, surveyors)
    _share(np.concatenate(held), surveyors)
    return [surveyor.summary() for surveyor in surveyors]


def _share(stretch: Floats, surveyors: Sequence["_ChannelSurveyor"]) -> None:
    for surveyor, samples in zip(surveyors, stretch.T, strict=True):
        surveyor.hear(samples.copy())


class _ChannelSurveyor:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._heard_s = 0.0
        self._runs: list[list[CodePeriod]] = []
        self._tones: dict[tuple[int, int], list[Tone]] = {}
        self._excerpts: dict[object, Excerpt] = {}

    def hear(self, samples: Floats) -> None:
        start_s, length_s = self._heard_s, samples.size / self._rate_hz
        self._heard_s += length_s
        for piece in np.array_split(samples, max(round(length_s / _PIECE_S), 1)):
            for tone in find_tones(piece, self._rate_hz):
                self._tones.setdefault((tone.carrier_hz, tone.keying_hz), []).append(tone)
        code = find_code(samples, self._rate_hz)
        self._excerpts.setdefault(_kind(code), Excerpt(start_s, self._rate_hz, samples, code))
        if code:
            last = self._runs[-1][-1] if self._runs else None
            if not last or _kind(last) != _kind(code) or last.stop_s != start_s:
                self._runs.append([])
            period = CodePeriod(code.hz, code.rms, code.timing, code.pulses, start_s, self._heard_s)
            self._runs[-1].append(period)

    def summary(self) -> ChannelSurvey:
        by_kind: dict[object, list[CodePeriod]] = {}
        for run in self._runs:
            by_kind.setdefault(_kind(run[0]), []).extend(run)
        als = max(map(_joined, by_kind.values()), key=lambda period: period.pulses, default=None)
        tones = tuple(_typical_tone(self._tones[key]) for key in sorted(self._tones))
        periods = tuple(map(_joined, self._runs))
        return ChannelSurvey(als, periods, tones, self._excerpts[_kind(als)])


def _kind(code: HeardCode | CodePeriod | None) -> object:
    return code and (code.hz, code.timing.colour, code.timing.transmitter)


def _joined(periods: Sequence[CodePeriod]) -> CodePeriod:
    timings = [period.timing for period in periods]
    return replace(
        periods[0],
        rms=median(period.rms for period in periods),
        timing=replace(timings[0], **_medians(timings)),
        pulses=sum(period.pulses for period in periods),
        stop_s=periods[-1].stop_s,
    )


def _typical_tone(tones: Sequence[Tone]) -> Tone:
    return replace(tones[0], **_medians(tones))


def _medians(records: Sequence[Code] | Sequence[Tone]) -> dict[str, Any]:
    """Of each measured field, over the records that have it."""
    seen = {
        field.name: [v for each in records if isinstance(v := getattr(each, field.name), float)]
        for field in fields(records[0])
    }
    return {name: median(values) for name, values in seen.items() if values}
