"""Opens a waveform file of either kind, and surveys it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trackwatch.daemon.common.files.source import open_source
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.capture import Capture, Channel
from trackwatch.daemon.inputs.captures.comtrade import read_comtrade
from trackwatch.daemon.inputs.captures.comtrade_cfg import read_layout
from trackwatch.daemon.inputs.captures.wav import BYTE_ORDERS, read_wav
from trackwatch.models.arrays import Floats
from trackwatch.models.waveform.code_finder import LEAST_RATE_HZ
from trackwatch.models.waveform.keying import CARRIERS_HZ, least_rate_hz
from trackwatch.models.waveform.survey import ChannelSurvey, survey

_GREATEST_RATE_HZ = 10e6
_MOST_CHANNELS = 1024
# Two cycles of the slowest code: one of them is then seen whole.
_SURE_S = 3.8
# A file that was scaled up to fill its range touches full scale once or twice.
_FEWEST_CLIPPED = 3


@dataclass(frozen=True)
class ChannelReport:
    """`number` counts from 1."""

    number: int
    channel: Channel
    found: ChannelSurvey
    clipped_samples: int
    missing_samples: int

    @property
    def is_clipped(self) -> bool:
        return self.clipped_samples >= _FEWEST_CLIPPED


@dataclass(frozen=True)
class CaptureReport:
    path: Path
    rate_hz: float
    duration_s: float
    channels: tuple[ChannelReport, ...]
    warnings: tuple[str, ...]


@contextmanager
def open_capture(path: Path) -> Iterator[Capture]:
    """A WAV file is known by its content, and a COMTRADE record by either file's extension."""
    with open_source(path) as source:
        head = source.stream.peek(4)[:4]  # type: ignore[attr-defined]
        if head in BYTE_ORDERS:
            yield read_wav(source)
            return
    if path.suffix.lower() not in (".cfg", ".dat"):
        cause = "this is neither a WAV file nor the .cfg or .dat file of a COMTRADE record"
        raise InputError(f"{path}: {cause if head else 'the file is empty'}")
    layout = read_layout(_companion(path, ".cfg"))
    with open_source(_companion(path, ".dat")) as data:
        yield read_comtrade(layout, data)


def is_capture(path: Path) -> bool:
    """Whether this is a waveform file, and not a table of readings. A pipe is known by its name."""
    suffix = path.suffix.lower()
    if suffix in (".wav", ".cfg") or not path.is_file():
        return suffix in (".wav", ".cfg")
    with open_source(path) as source:
        if source.stream.read(4) in BYTE_ORDERS:
            return True
    return suffix == ".dat" and _beside(path, ".cfg") is not None


def survey_file(path: Path, scale: float) -> CaptureReport:
    with open_capture(path) as capture:
        _check(path, capture)
        count = len(capture.channels)
        clipped, missing, samples = np.zeros(count, int), np.zeros(count, int), 0

        def counted() -> Iterator[Floats]:
            nonlocal clipped, missing, samples
            for values, at_limit in capture.blocks:
                clipped += 0 if at_limit is None else at_limit.sum(axis=0)
                missing += np.isnan(values).sum(axis=0)
                samples += len(values)
                yield np.multiply(values, scale, dtype=np.float64)

        found = survey(counted(), capture.rate_hz, count)
    if not samples:
        raise InputError(f"{path}: the capture holds no samples")
    channels = tuple(
        ChannelReport(at + 1, channel, found[at], int(clipped[at]), int(missing[at]))
        for at, channel in enumerate(capture.channels)
    )
    duration_s = samples / capture.rate_hz
    warnings = (*capture.warnings, *_limits(capture.rate_hz, duration_s, channels))
    return CaptureReport(path, capture.rate_hz, duration_s, channels, warnings)


def _companion(path: Path, suffix: str) -> Path:
    if found := path if path.suffix.lower() == suffix else _beside(path, suffix):
        return found
    wanted = path.with_suffix(suffix).name
    raise InputError(f"{path}: a COMTRADE record is two files, and {wanted} is not beside it")


def _beside(path: Path, suffix: str) -> Path | None:
    """The file of this name and suffix in any case, since Windows does not care for case."""
    wanted = path.with_suffix(suffix)
    if wanted.exists():
        return wanted
    others = sorted(path.parent.iterdir())
    return next((each for each in others if each.name.casefold() == wanted.name.casefold()), None)


def _check(path: Path, capture: Capture) -> None:
    if not LEAST_RATE_HZ <= capture.rate_hz <= _GREATEST_RATE_HZ:
        raise InputError(
            f"{path}: the sampling rate is {capture.rate_hz:g} Hz, "
            f"and must be from {LEAST_RATE_HZ:g} Hz to {_GREATEST_RATE_HZ / 1e6:g} MHz"
        )
    if len(capture.channels) > _MOST_CHANNELS:
        raise InputError(
            f"{path}: there are {len(capture.channels)} channels, and {_MOST_CHANNELS} is the limit"
        )


def _limits(
    rate_hz: float, duration_s: float, channels: tuple[ChannelReport, ...]
) -> Iterator[str]:
    if unseen := [str(hz) for hz in CARRIERS_HZ if rate_hz < least_rate_hz(hz)]:
        yield f"a rate of {rate_hz:g} Hz is too low to show tones at {', '.join(unseen)} Hz"
    if duration_s < _SURE_S:
        yield f"{duration_s:.2g} s may be too short to show a code; {_SURE_S:g} s is enough for any"
    for each in channels:
        if each.is_clipped:
            yield (
                f"channel {each.number} is clipped: {each.clipped_samples} samples are at "
                "full scale, so its levels may read low"
            )
        if each.missing_samples:
            yield f"channel {each.number} lacks {each.missing_samples} samples"
