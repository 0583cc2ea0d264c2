"""Where a converter's bytes come from: a socket, a FIFO, or a sound interface through `arecord`."""

import fcntl
import math
import os
import socket
import stat
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from trackwatch.drivers.causes import Cause, system_cause
from trackwatch.drivers.links import Link, LinkError, SocketLink
from trackwatch.drivers.pcm.spec import StreamSpec

# The most that Linux gives a pipe of an ordinary user. A socket is asked for as much.
_BUFFER_BYTES = 1 << 20
_ALSA_FORMATS = {"u8": "U8", "s24_32le": "S24_LE"} | {
    f"{ours}{end}": f"{theirs}{end.upper()}"
    for end in ("le", "be")
    for ours, theirs in (
        ("s16", "S16_"),
        ("s24", "S24_3"),
        ("s32", "S32_"),
        ("f32", "FLOAT_"),
        ("f64", "FLOAT64_"),
    )
}
# A short period keeps the samples' times exact, and a long buffer outlasts a busy computer.
_ALSA_TIMES = ("--period-time=50000", "--buffer-time=1000000")
# No sound interface's crystal is this fast.
_FASTEST_PACE = 1.0005
_LONGEST_COMPLAINT = 300


class StreamLink(Link):
    """`buffer_bytes` is how much can wait to be read before the sender is held up."""

    buffer_bytes = 0

    def most_bytes(self, now_s: float) -> float:
        """The most bytes that can have been sampled since the link was opened."""
        return math.inf


class _SocketStream(SocketLink, StreamLink):
    async def _open(self, timeout_s: float) -> int:
        descriptor = await super()._open(timeout_s)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        # The kernel keeps half of the buffer for its own accounts.
        self.buffer_bytes = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
        return descriptor


class _Fifo(StreamLink):
    async def _open(self, timeout_s: float) -> int:
        path = self.endpoint.path
        try:
            if not stat.S_ISFIFO(Path(path).stat().st_mode):
                raise LinkError(Cause("not_a_fifo", path=path))
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise LinkError(Cause("cannot_open", path=path, reason=system_cause(error))) from error
        try:
            # A second reader would take bytes from the middle of our frames.
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            raise LinkError(Cause("cannot_open", path=path, reason=Cause("fifo_busy"))) from error
        self.buffer_bytes = _widen_pipe(descriptor)
        return descriptor

    def _close(self) -> None:
        os.close(self._descriptor)

    def suspect(self, heard_s: float) -> None:
        """The FIFO stays open: a writer that has only paused goes on from the middle of a frame."""


class _Arecord(StreamLink):
    """An overrun ends `arecord`, so that lost samples are never closed up as if none were lost.

    If the daemon dies, `arecord` ends at its next write to the broken pipe.
    """

    _process: subprocess.Popen[bytes]

    def __init__(self, device: StreamSpec) -> None:
        super().__init__(device.endpoint)
        self._device = device
        self._started_s, self._said = 0.0, b""

    async def _open(self, timeout_s: float) -> int:
        device = self._device
        command = [
            *("arecord", f"--device={device.endpoint.path}", "--file-type=raw", "--fatal-errors"),
            f"--format={_ALSA_FORMATS[device.format]}",
            *(f"--rate={round(device.rate_hz)}", f"--channels={device.inputs}", *_ALSA_TIMES),
        ]
        self._started_s, self._said = time.monotonic(), b""
        try:
            self._process = process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | {"LC_ALL": "C"},
                # Ctrl-C is for the daemon, which ends its own children.
                start_new_session=True,
            )
        except OSError as error:
            raise LinkError(Cause("no_arecord", reason=system_cause(error))) from error
        assert process.stdout
        assert process.stderr
        self._complaints = process.stderr.fileno()
        for descriptor in (process.stdout.fileno(), self._complaints):
            os.set_blocking(descriptor, False)
        self.buffer_bytes = _widen_pipe(process.stdout.fileno())
        return process.stdout.fileno()

    def most_bytes(self, now_s: float) -> float:
        """An ALSA plugin that reads a file has no clock, and is held to the pace of a converter."""
        frames = _FASTEST_PACE * (now_s - self._started_s) * self._device.rate_hz
        return frames * self._device.frame_size

    async def receive(self, deadline_s: float, most_bytes: int = 4096) -> bytes:
        try:
            data = await super().receive(deadline_s, most_bytes)
        except LinkError as error:
            raise LinkError(self._failure()) from error
        self._listen()
        if b"rate is not accurate" in self._said:
            self.close()
            raise LinkError(self._failure())
        return data

    def suspect(self, heard_s: float) -> None:
        # An interface that was unplugged or has hung may leave `arecord` waiting for ever.
        self.close()

    def _close(self) -> None:
        self._process.kill()
        self._listen()
        for pipe in filter(None, (self._process.stdout, self._process.stderr)):
            pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(0.5)

    def _listen(self) -> None:
        with suppress(BlockingIOError):
            self._said = (self._said + os.read(self._complaints, 1 << 16))[-4096:]

    def _failure(self) -> str:
        """What `arecord` said, less the line with which it always begins."""
        lines = self._said.decode(errors="replace").splitlines()
        words = " ".join(line for line in lines if not line.startswith("Recording raw")).split()
        said = " ".join(words)[:_LONGEST_COMPLAINT]
        reason = Cause("overrun") if "overrun" in said else said or Cause("no_reason")
        return Cause("arecord_stopped", bus=self.endpoint.name, reason=reason)


def stream_link(device: StreamSpec) -> StreamLink:
    if device.endpoint.scheme == "alsa":
        return _Arecord(device)
    return (_Fifo if device.endpoint.is_serial else _SocketStream)(device.endpoint)


def _widen_pipe(descriptor: int) -> int:
    with suppress(OSError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _BUFFER_BYTES)
    return fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ)
