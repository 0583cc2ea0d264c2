"""A simulated converter: its samples in real time, over a socket or a FIFO, or in a WAV file."""

import asyncio
import os
import stat
import time
import wave
from collections.abc import Callable, Iterator, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from trackwatch.daemon.simulator.clock import Lookahead, PostClock
from trackwatch.daemon.simulator.mains import Mains, SyntheticMains
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.daemon.simulator.simulation import CircuitSimulation
from trackwatch.daemon.simulator.terminal import obstacle
from trackwatch.daemon.simulator.waveforms import samples
from trackwatch.drivers.pcm.samples import FORMATS
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.models.arrays import Floats

_SEGMENT_S = 4.0
_WRITE_PERIOD_S, _READER_CHECK_S = 0.02, 0.1
# A reader that is this far behind has stopped reading, and is dropped.
_MOST_BEHIND_S = 10.0


def fifo_obstacle(path: Path) -> str | None:
    """Why the simulator cannot write to a FIFO at `path`, if it cannot."""
    with suppress(OSError):
        if stat.S_ISFIFO(path.lstat().st_mode):
            return None
    return obstacle(path)


class Converter:
    """Sends each reader the samples from the moment that it connects, in whole frames."""

    def __init__(self, post: SimulatedPost, device: StreamSpec, clock: PostClock) -> None:
        self._post, self._device, self._clock = post, device, clock
        self._segment_frames = round(_SEGMENT_S * device.rate_hz)
        self._segments = Lookahead(self._segment)
        self._senders: set[asyncio.Task[None]] = set()

    async def open(self, stack: AsyncExitStack) -> None:
        """Serves until `stack` closes. Ask `fifo_obstacle` first."""
        endpoint = self._device.endpoint
        await self._segments.get(self._frame_at(self._clock.start_s) // self._segment_frames)
        stack.callback(self._stop)
        if not endpoint.is_serial:
            server = await asyncio.start_server(self._accept, endpoint.host, endpoint.port)
            stack.callback(server.close)
            return
        path = Path(endpoint.path)
        if not path.is_fifo():
            # Only the link that a killed simulator left can be there.
            path.unlink(missing_ok=True)
            os.mkfifo(path)
            stack.callback(path.unlink, missing_ok=True)
        self._senders.add(asyncio.create_task(self._feed_fifo(path)))

    def _stop(self) -> None:
        for sender in self._senders:
            sender.cancel()

    def _accept(self, _reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def send() -> None:
            try:
                await self._send(writer.transport)
            finally:
                writer.close()

        sender = asyncio.create_task(send())
        self._senders.add(sender)
        sender.add_done_callback(self._senders.discard)

    async def _feed_fifo(self, path: Path) -> None:
        while True:
            await asyncio.sleep(_READER_CHECK_S)
            try:
                pipe = os.fdopen(os.open(path, os.O_WRONLY | os.O_NONBLOCK), "wb", buffering=0)
            except OSError:
                # Nobody reads it yet.
                continue
            wire, _ = await asyncio.get_running_loop().connect_write_pipe(asyncio.Protocol, pipe)
            await self._send(wire)

    async def _send(self, wire: asyncio.WriteTransport) -> None:
        """Returns when the reader has gone, or when the device is dead."""
        size, most_frames = self._device.frame_size, _MOST_BEHIND_S * self._device.rate_hz
        sent = self._frame_at(self._clock.request_s(time.monotonic()))
        try:
            while not wire.is_closing() and wire.get_write_buffer_size() < most_frames * size:
                now_s = self._clock.request_s(time.monotonic())
                if self._post.is_dead(self._device.name, now_s):
                    return
                number, first = divmod(sent, self._segment_frames)
                count = min(self._frame_at(now_s) - sent, self._segment_frames - first)
                wire.write(
                    (await self._segments.get(number))[first * size : (first + count) * size]
                )
                sent += count
                await asyncio.sleep(_WRITE_PERIOD_S)
        finally:
            if not wire.is_closing():
                wire.abort()

    def _frame_at(self, time_s: float) -> int:
        return round(time_s * self._device.rate_hz)

    def _segment(self, number: int) -> bytes:
        frames = number * self._segment_frames + np.arange(self._segment_frames, dtype=np.float64)
        time_s = frames / self._device.rate_hz
        circuits = self._post.solved(time_s[0], time_s[-1])
        return samples(self._device, circuits, time_s, SyntheticMains())


def wav_sample_bytes(device: StreamSpec) -> int:
    """A capture has 16 bits if the device has no more, and else 24."""
    return 2 if FORMATS[device.format].size <= 2 else 3


def write_capture(
    file: BinaryIO,
    device: StreamSpec,
    solved: Callable[[float, float], Mapping[str, CircuitSimulation]],
    span_s: tuple[float, float],
    mains: Mains | None = None,
) -> None:
    """Writes the device's samples as WAV. `solved` gives the circuits between any two times."""
    size = wav_sample_bytes(device)
    as_wav = replace(device, format=f"s{8 * size}le")
    with wave.open(file, "wb") as capture:
        capture.setparams((device.inputs, size, round(device.rate_hz), 0, "NONE", ""))
        for time_s in _segments_s(device.rate_hz, *span_s):
            circuits = solved(time_s[0], time_s[-1])
            capture.writeframes(samples(as_wav, circuits, time_s, mains or SyntheticMains()))


def _segments_s(rate_hz: float, start_s: float, end_s: float) -> Iterator[Floats]:
    count, step = round((end_s - start_s) * rate_hz), round(_SEGMENT_S * rate_hz)
    for first in range(0, count, step):
        yield start_s + np.arange(first, min(first + step, count)) / rate_hz
