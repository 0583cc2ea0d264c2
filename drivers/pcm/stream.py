"""From a stream's bytes to timed blocks of readings. It has no I/O and no clock of its own."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trackwatch.drivers.causes import Cause
from trackwatch.drivers.liveness import OFFLINE_AFTER_S
from trackwatch.drivers.pcm.sample_clock import SampleClock
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.pcm.spec import Meters, StreamSpec
from trackwatch.drivers.readings import Block, DeviceHealth, Quality

# Is given a device, the monotonic time of the first frame, and whole frames as they came.
TakeFrames: TypeAlias = Callable[[StreamSpec, float, bytes], None]

# Readings that have not come by now are given as missing, so that no other device is held up.
_LONGEST_WAIT_S = 1.2


class StreamDecoder:
    def __init__(
        self, device: StreamSpec, meters: Meters, start_s: float, copy: TakeFrames | None = None
    ) -> None:
        self._device, self._meters, self._copy = device, meters, copy
        self._names = tuple(channel.name for channel in device.channels)
        self._clock = SampleClock()
        self._pieces: list[bytes] = []
        self._waiting_bytes = self._frames_used = 0
        # The frame at which the meters began; None if they must begin again.
        self._first_frame: int | None = None
        self._given_s = self._read_s = start_s
        self._online: bool | None = None
        self._cause: str | None = None
        self._rows = self._missing_rows = 0
        self._latency_s: float | None = None

    def take(self, data: bytes, now_s: float) -> None:
        """Take any number of bytes, as they arrive."""
        self._pieces.append(data)
        self._waiting_bytes += len(data)
        frames = self._frames_used + self._waiting_bytes // self._device.frame_size
        self._clock.observe(frames / self._device.rate_hz, now_s)
        if self._clock.origin_s is None:
            self._forget_frames()
            if self._clock.pace is not None:
                self._cause = Cause("wrong_pace", percent=round(100 * self._clock.pace))

    def interrupt(self, cause: str, *, starts_anew: bool) -> None:
        """A stream that `starts_anew` begins with a whole frame. Any other goes on mid-frame."""
        self._cause = cause
        self._clock.restart()
        self._forget_frames()
        if starts_anew:
            self._pieces, self._waiting_bytes = [], 0

    def take_block(self, now_s: float) -> Block:
        time_s, values = self._readings()
        if time_s.size:
            self._online, self._cause, self._read_s = True, None, now_s
            self._latency_s = now_s - float(time_s[-1])
        elif self._cause and now_s - self._read_s >= OFFLINE_AFTER_S:
            self._online = False
        quality = quality_of(values)
        period_s = 1 / self._device.poll_hz
        resumed_s = time_s[0] - period_s / 2 if time_s.size else now_s - _LONGEST_WAIT_S
        unread_s = np.arange(self._given_s + period_s, resumed_s, period_s)
        if unread_s.size:
            shape = (unread_s.size, len(self._names))
            why = Quality.OFFLINE if self._online is False else Quality.NO_REPLY
            time_s = np.append(unread_s, time_s)
            values = np.vstack([np.full(shape, np.nan), values])
            quality = np.vstack([np.full(shape, why, np.uint8), quality])
        self._rows += time_s.size
        self._missing_rows += unread_s.size
        self._given_s = float(time_s.max(initial=self._given_s))
        return Block(self._device.name, self._names, time_s, values, quality, self._given_s)

    def health(self) -> DeviceHealth:
        swapped_inputs, swapped_circuits = self._meters.swapped()
        return DeviceHealth(
            device=self._device.name,
            bus=self._device.endpoint.name,
            online=self._online,
            cause=self._cause,
            polls=self._rows,
            failed_polls=self._missing_rows,
            latency_s=self._latency_s,
            swapped_inputs=swapped_inputs,
            swapped_circuits=swapped_circuits,
        )

    def _forget_frames(self) -> None:
        self._whole_frames()
        self._first_frame = None

    def _whole_frames(self) -> bytes:
        data = b"".join(self._pieces)
        frames, self._waiting_bytes = divmod(len(data), self._device.frame_size)
        size = len(data) - self._waiting_bytes
        self._pieces = [data[size:]]
        self._frames_used += frames
        return data[:size]

    def _readings(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        device, origin_s = self._device, self._clock.origin_s
        if origin_s is None:
            return np.empty(0), np.empty((0, len(self._names)))
        if self._first_frame is None:
            self._first_frame = self._frames_used
            self._meters.restart()
        start_s, data = origin_s + self._frames_used / device.rate_hz, self._whole_frames()
        if self._copy and data:
            self._copy(device, start_s, data)
        sample_format = FORMATS[device.format]
        shares = sample_format.decode(data, device.inputs)
        frames, values = self._meters.push(shares, sample_format.clipped(shares))
        time_s = origin_s + (self._first_frame + frames) / device.rate_hz
        first = time_s.searchsorted(self._given_s, side="right")
        return time_s[first:], values[first:]


def quality_of(values: NDArray[np.float64]) -> NDArray[np.uint8]:
    """Where samples came and gave no reading, they were clipped, not numbers, or misplaced."""
    return np.asarray(np.isnan(values).view(np.uint8) * np.uint8(Quality.INVALID))
