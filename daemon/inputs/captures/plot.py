"""A row for each channel: its spectrum, its code's envelope and its tones' levels."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trackwatch.daemon.common.values.spelling import printable
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.describe import (
    channel_title,
    code_words,
    tone_words,
    unit_of,
)
from trackwatch.daemon.inputs.captures.reader import CaptureReport, ChannelReport
from trackwatch.models.waveform.filters import hann
from trackwatch.models.waveform.meters import Demodulator, KeyedTone
from trackwatch.models.waveform.survey import BAND_HZ, Excerpt

MOST_ROWS = 32
_SPECTRUM_S = 2.0
_SHOWN_RANGE = 1e-4


def plot_capture(report: CaptureReport, output: Path) -> None:
    channels = report.channels[:MOST_ROWS]
    # A dollar sign in a user's name is not the start of a formula.
    with rc_context({"text.parse_math": False, "font.size": 9, "axes.titlesize": 9}):
        figure = Figure(figsize=(14, 0.4 + 2.8 * len(channels)), layout="constrained")
        part = f", first {MOST_ROWS} channels" if report.channels[MOST_ROWS:] else ""
        figure.suptitle(printable(report.path.name) + part)
        rows = figure.subplots(len(channels), 3, squeeze=False, width_ratios=(5, 4, 3))
        for channel, row in zip(channels, rows, strict=True):
            for axes, draw in zip(row, (_spectrum, _code, _tones), strict=True):
                axes.set_ylabel(unit_of(channel))
                axes.grid(alpha=0.3)
                draw(axes, channel)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure.savefig(output, dpi=110)
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error.strerror}") from None


def _spectrum(axes: Axes, report: ChannelReport) -> None:
    excerpt = report.found.excerpt
    axes.set_title(channel_title(report), loc="left", fontweight="bold")
    axes.set(xlabel="Frequency, Hz", xlim=(0, min(BAND_HZ, excerpt.rate_hz / 2)))
    samples = np.nan_to_num(excerpt.samples)
    window = hann(_SPECTRUM_S, excerpt.rate_hz)
    samples = np.pad(samples, (0, max(window.size - samples.size, 0)))
    pieces = np.lib.stride_tricks.sliding_window_view(samples, window.size)[:: window.size // 2]
    size = 4 * window.size
    rms = np.sqrt(2 * np.mean(np.abs(np.fft.rfft(pieces * window, size)) ** 2, axis=0))
    if not rms.any():
        return
    axes.semilogy(np.fft.rfftfreq(size, 1 / excerpt.rate_hz), rms, color="0.25", linewidth=0.6)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(_SHOWN_RANGE * rms.max(), 2 * rms.max())
    if als := report.found.als:
        axes.axvspan(als.hz - 8, als.hz + 8, color="C0", alpha=0.2, linewidth=0)
    for place, tone in enumerate(report.found.tones, 1):
        low_hz, high_hz = tone.measured_carrier_hz + np.array([-1.3, 1.3]) * tone.keying_hz
        axes.axvspan(low_hz, high_hz, color=f"C{place}", alpha=0.2, linewidth=0)


def _code(axes: Axes, report: ChannelReport) -> None:
    als, excerpt = report.found.als, report.found.excerpt
    _time_axis(axes, excerpt)
    axes.set_title(code_words(als, unit_of(report)) if als else "No ALS code", loc="left")
    if als and excerpt.code:
        envelope = excerpt.code.envelope
        axes.plot(excerpt.start_s + envelope.time_s, envelope.values, linewidth=1)
        axes.axhline(als.rms, color="C0", linestyle=":", linewidth=1)
        axes.set_ylim(0, 1.15 * np.nanmax(envelope.values))


def _tones(axes: Axes, report: ChannelReport) -> None:
    tones, excerpt = report.found.tones, report.found.excerpt
    _time_axis(axes, excerpt)
    axes.set_title("Tones, during a pulse" if tones else "No keyed tone", loc="left")
    if not tones:
        return
    meters = Demodulator([KeyedTone(tone.measured_carrier_hz) for tone in tones], excerpt.rate_hz)
    levels = meters.push(np.tile(excerpt.samples[:, None], len(tones)))
    time_s = excerpt.start_s + np.arange(len(levels)) * meters.hop / excerpt.rate_hz
    for place, (tone, level) in enumerate(zip(tones, levels.T, strict=True), 1):
        axes.plot(time_s, level, f"C{place}", linewidth=1, label=tone_words(tone, unit_of(report)))
    highest = np.nanmax(levels, initial=max(tone.rms for tone in tones))
    axes.set_ylim(0, (1.15 + 0.16 * len(tones)) * highest)
    axes.legend(loc="upper right", fontsize=8)


def _time_axis(axes: Axes, excerpt: Excerpt) -> None:
    length_s = max(excerpt.samples.size, 1) / excerpt.rate_hz
    axes.set(xlabel="Time, s", xlim=(excerpt.start_s, excerpt.start_s + length_s))
