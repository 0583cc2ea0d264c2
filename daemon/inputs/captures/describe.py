"""A surveyed capture, as JSON and as lines for people."""

from collections.abc import Iterator
from dataclasses import asdict

from trackwatch.daemon.common.values.spelling import printable
from trackwatch.daemon.inputs.captures.reader import CaptureReport, ChannelReport
from trackwatch.models.waveform.survey import CodePeriod
from trackwatch.models.waveform.tone_finder import Tone


def capture_json(report: CaptureReport) -> dict[str, object]:
    return {
        "rate_hz": report.rate_hz,
        "duration_s": report.duration_s,
        "channels": [_channel_json(channel) for channel in report.channels],
        "warnings": list(report.warnings),
    }


def _channel_json(report: ChannelReport) -> dict[str, object]:
    found = report.found
    return {
        "number": report.number,
        **asdict(report.channel),
        "als": code_json(found.als) if found.als else None,
        "tones": [rounded(asdict(tone)) for tone in found.tones],
        "als_spells": [
            code_json(period) | rounded({"start_s": period.start_s, "stop_s": period.stop_s})
            for period in found.periods
        ],
        "clipped": report.is_clipped,
        "clipped_samples": report.clipped_samples,
        "missing_samples": report.missing_samples,
    }


def code_json(period: CodePeriod) -> dict[str, object]:
    timing = asdict(period.timing)
    named = {
        "hz": period.hz,
        "code": timing.pop("colour"),
        "transmitter": timing.pop("transmitter"),
    }
    return rounded({**named, "rms": period.rms, **timing, "pulses": period.pulses})


def rounded(fields: dict[str, object]) -> dict[str, object]:
    return {key: float(f"{v:.6g}") if isinstance(v, float) else v for key, v in fields.items()}


def capture_lines(report: CaptureReport) -> Iterator[str]:
    yield f"{printable(str(report.path))}: {report.duration_s:.2f} s at {report.rate_hz:g} Hz"
    for each in report.channels:
        found, unit = each.found, unit_of(each)
        yield f"\n{channel_title(each)}"
        for period in found.periods:
            when = f"{period.start_s:.0f} to {period.stop_s:.0f} s: " if found.periods[1:] else ""
            yield f"  {when}{code_words(period, unit)}"
        if not found.periods:
            yield "  No ALS code"
        for tone in found.tones:
            measured = f"{tone.measured_carrier_hz:.1f} and {tone.measured_keying_hz:.1f} Hz"
            yield f"  Tone {tone_words(tone, unit)} (measured {measured}, on {tone.duty:.0%})"
        if not found.tones:
            yield "  No keyed tone"


def channel_title(report: ChannelReport) -> str:
    name = f", {printable(report.channel.name)}" if report.channel.name else ""
    return f"Channel {report.number}{name}{' (clipped)' * report.is_clipped}"


def unit_of(report: ChannelReport) -> str:
    return f"{printable(report.channel.unit or '')} RMS".strip()


def code_words(period: CodePeriod, unit: str) -> str:
    timing = period.timing
    parts = [
        timing.colour or "pulses that fit no code",
        timing.transmitter,
        f"{period.rms:.4g} {unit}",
    ]
    if timing.first_gap_s is not None:
        parts.append(f"first gap {timing.first_gap_s:.3f} s")
    return f"ALS {period.hz} Hz: {', '.join(filter(None, parts))}"


def tone_words(tone: Tone, unit: str) -> str:
    return f"{tone.carrier_hz} Hz keyed at {tone.keying_hz} Hz: {tone.rms:.4g} {unit}"
