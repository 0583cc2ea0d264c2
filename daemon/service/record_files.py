"""The files of `trackwatch record`: readings as CSV and samples as WAV, each of bounded size.

Both are written so that a power cut leaves a file that `replay` reads up to its last moment.
"""

import csv
import io
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import BinaryIO

from trackwatch.daemon.inputs.captures.wav import wav_header
from trackwatch.daemon.service.live_copy import Frames
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.readings import Block

# A recording must not take the room that the daemon's own record needs.
_LEAST_FREE_BYTES = 200_000_000
# A WAV file has one time, so a new one begins when the converter's crystal has drifted this far.
_MOST_DRIFT_S = 0.02


class LimitReachedError(Exception):
    """The recording ends here. The message says why."""


@dataclass
class _OpenFile:
    """`layout` is all that must stay the same within a file, and `end_s` where it has got to."""

    stream: BinaryIO
    layout: object
    header: Callable[..., bytes]
    end_s: float
    data_bytes: int = 0


class RecordFiles:
    """One series of files for each device. `paths` lists them as they are begun."""

    def __init__(self, folder: Path, file_bytes: float, total_bytes: float) -> None:
        self._folder, self._file_bytes, self._left_bytes = folder, file_bytes, total_bytes
        self._open: dict[str, _OpenFile] = {}
        self.paths: list[Path] = []

    def add(self, item: Block | Frames, offset_s: float) -> None:
        """`offset_s` turns the item's monotonic times into Unix time."""
        if isinstance(item, Frames):
            self._add_frames(item, item.start_s + offset_s)
        elif len(item.time_s) and item.channels:
            self._add_readings(item, offset_s)

    def close(self) -> None:
        for device in list(self._open):
            self._close(device)

    def _add_readings(self, block: Block, offset_s: float) -> None:
        # Nine figures keep all that the analysis, which holds single precision, can tell apart.
        row = ",".join(["%.6f"] + ["%.9g"] * len(block.channels)) + "\n"
        times_s = (block.time_s + offset_s).tolist()
        rows = (row % (t, *v) for t, v in zip(times_s, block.values.tolist(), strict=True))
        data = "".join(rows).replace("nan", "").encode()
        file = self._continued(block.source, block.channels, len(data))
        # After the clock has stepped back, a new file keeps each file's times in order.
        if not file or times_s[0] <= file.end_s:
            header = partial(_csv_header, block.channels)
            file = self._begin(block.source, times_s[0], ".csv", block.channels, header)
        self._write(file, data, times_s[-1])

    def _add_frames(self, frames: Frames, start_s: float) -> None:
        sample_format = FORMATS[frames.format]
        layout = sample_format, frames.inputs, frames.rate_hz
        file = self._continued(frames.device, layout, len(frames.data))
        if not file or abs(start_s - file.end_s) > _MOST_DRIFT_S:
            start = datetime.fromtimestamp(start_s, UTC)
            header = partial(wav_header, *layout, start, frames.device)
            file = self._begin(frames.device, start_s, ".wav", layout, header)
        length_s = len(frames.data) / (sample_format.size * frames.inputs * frames.rate_hz)
        self._write(file, frames.data, file.end_s + length_s)

    def _continued(self, device: str, layout: object, more_bytes: int) -> _OpenFile | None:
        """The device's open file, if it can take this much more. Raises LimitReachedError."""
        if more_bytes > self._left_bytes:
            raise LimitReachedError("the files have reached --total-mb")
        if shutil.disk_usage(self._folder).free < _LEAST_FREE_BYTES:
            raise LimitReachedError(f"less than {_LEAST_FREE_BYTES / 1e6:g} MB of the disk is free")
        file = self._open.get(device)
        has_room = file and file.stream.tell() + more_bytes <= self._file_bytes
        return file if file and has_room and file.layout == layout else None

    def _begin(
        self, device: str, start_s: float, suffix: str, layout: object, header: Callable[..., bytes]
    ) -> _OpenFile:
        self._close(device)
        name = re.sub(r"[^\w-]+", "_", device).strip("-")[:60]
        stem = f"{name}-{datetime.fromtimestamp(start_s, UTC):%Y%m%dT%H%M%SZ}"
        names = (f"{stem}{f'_{number}' * (number > 1)}{suffix}" for number in count(1))
        path = next(path for name in names if not (path := self._folder / name).exists())
        file = self._open[device] = _OpenFile(path.open("xb"), layout, header, start_s)
        self._left_bytes -= file.stream.write(header())
        self.paths.append(path)
        return file

    def _write(self, file: _OpenFile, data: bytes, end_s: float) -> None:
        file.stream.write(data)
        file.stream.flush()
        file.end_s, file.data_bytes = end_s, file.data_bytes + len(data)
        self._left_bytes -= len(data)

    def _close(self, device: str) -> None:
        """The header is written again, now that the length is known."""
        if file := self._open.pop(device, None):
            with file.stream:
                file.stream.seek(0)
                file.stream.write(file.header(file.data_bytes))


def _csv_header(channels: tuple[str, ...], _data_bytes: int | None = None) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["time", *channels])
    return text.getvalue().encode()
