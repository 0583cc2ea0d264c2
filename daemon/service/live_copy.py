"""A copy of the daemon's readings and samples for `trackwatch record`, through a Unix socket.

A serial port, a FIFO and a sound interface can have only one reader, so a recorder that runs beside
the daemon must get its data from the daemon. A recorder first sends one line of JSON: the
converters whose samples it wants. It is then sent messages, each a line of JSON followed by bytes.
Times are on the monotonic clock, which all processes share. A slow recorder is cut off, so that it
never holds the polling up.
"""

import json
import logging
import os
import socket
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.drivers.readings import Block, Quality

log = logging.getLogger(__name__)

SOCKET_NAME = "record.sock"
_WAIT_S = 0.25
_MOST_WAITING_BYTES = 32 << 20
_LONGEST_REQUEST = 1 << 16


@dataclass(frozen=True)
class Frames:
    """Whole frames of a converter, as they came. `start_s` is the time of the first."""

    device: str
    rate_hz: float
    inputs: int
    format: str
    start_s: float
    data: bytes

    @classmethod
    def of(cls, device: StreamSpec, start_s: float, data: bytes) -> "Frames":
        return cls(device.name, device.rate_hz, device.inputs, device.format, start_s, data)


@dataclass(eq=False)
class _Subscriber:
    raw_devices: Collection[str]
    waiting: deque[bytes] = field(default_factory=deque)
    woken: threading.Event = field(default_factory=threading.Event)
    is_behind: bool = False

    def offer(self, header: dict[str, object], body: bytes) -> None:
        self.is_behind |= sum(map(len, self.waiting.copy())) > _MOST_WAITING_BYTES
        if not self.is_behind:
            self.waiting.append(json.dumps(header | {"bytes": len(body)}).encode() + b"\n" + body)
        self.woken.set()


class LiveCopy:
    """The daemon's side. Any thread may offer data, which costs nothing while nobody records."""

    def __init__(self) -> None:
        self._subscribers: list[_Subscriber] = []

    def before(self, deliver: Callable[[Block], None]) -> Callable[[Block], None]:
        """A function that delivers a block as `deliver` does, and copies it too."""

        def deliver_and_copy(block: Block) -> None:
            deliver(block)
            for subscriber in self._subscribers.copy():
                if len(block.time_s) and block.source not in subscriber.raw_devices:
                    table = np.column_stack([block.time_s, block.values]).astype(np.float64)
                    header = {"device": block.source, "channels": block.channels}
                    subscriber.offer(dict(header), table.tobytes())

        return deliver_and_copy

    def offer_frames(self, device: StreamSpec, start_s: float, data: bytes) -> None:
        for subscriber in self._subscribers.copy():
            if device.name in subscriber.raw_devices:
                header = dict(vars(Frames.of(device, start_s, data)))
                subscriber.offer(header, header.pop("data"))

    def run(self, data_dir: Path, stop: threading.Event) -> None:
        path = data_dir / SOCKET_NAME
        try:
            with socket.socket(socket.AF_UNIX) as listener:
                if other := connect(data_dir):
                    other.close()
                else:
                    # A daemon that was killed has left its socket behind.
                    path.unlink(missing_ok=True)
                with _address(data_dir) as address:
                    listener.bind(address)
                listener.listen()
                listener.settimeout(_WAIT_S)
                while not stop.is_set():
                    with suppress(TimeoutError):
                        arguments = listener.accept()[0], stop
                        threading.Thread(target=self._serve, args=arguments, daemon=True).start()
                path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("`trackwatch record` cannot run beside this daemon: %s: %s", path, error)
            stop.wait()

    def _serve(self, connection: socket.socket, stop: threading.Event) -> None:
        with connection, suppress(OSError, ValueError, TypeError):
            with connection.makefile("rb") as request:
                subscriber = _Subscriber(set(json.loads(request.readline(_LONGEST_REQUEST))))
            self._subscribers.append(subscriber)
            try:
                while not (stop.is_set() or subscriber.is_behind) or subscriber.waiting:
                    subscriber.woken.wait(_WAIT_S)
                    subscriber.woken.clear()
                    while subscriber.waiting:
                        connection.sendall(subscriber.waiting.popleft())
            finally:
                self._subscribers.remove(subscriber)


def connect(data_dir: Path) -> socket.socket | None:
    """A connection to the daemon that runs on this data folder, or None if none runs."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        with _address(data_dir) as address:
            connection.connect(address)
    except OSError as error:
        connection.close()
        if isinstance(error, FileNotFoundError | ConnectionRefusedError):
            return None
        raise OSError(error.errno, error.strerror, str(data_dir / SOCKET_NAME)) from None
    return connection


def receive(
    connection: socket.socket, raw_devices: Collection[str], stop: threading.Event
) -> Iterator[Block | Frames]:
    """What the daemon sends, until it ends or `stop` is set."""
    waiting = bytearray()
    with connection, suppress(ConnectionError):
        connection.sendall(json.dumps(list(raw_devices)).encode() + b"\n")
        connection.settimeout(_WAIT_S)
        while not stop.is_set():
            with suppress(TimeoutError):
                if not (data := connection.recv(1 << 20)):
                    return
                waiting += data
            while (body_at := waiting.find(b"\n") + 1) > 0:
                header = json.loads(waiting[:body_at])
                if (end := body_at + header.pop("bytes")) > len(waiting):
                    break
                yield _item(header, bytes(waiting[body_at:end]))
                del waiting[:end]


def _item(header: dict[str, Any], body: bytes) -> Block | Frames:
    if "channels" not in header:
        return Frames(**header, data=body)
    table = np.frombuffer(body).reshape(-1, len(header["channels"]) + 1)
    time_s, values = table[:, 0], table[:, 1:]
    quality = np.where(np.isnan(values), Quality.MISSING, Quality.GOOD).astype(np.uint8)
    return Block(header["device"], tuple(header["channels"]), time_s, values, quality, time_s[-1])


@contextmanager
def _address(data_dir: Path) -> Iterator[str]:
    """A socket's address holds only 107 bytes, so the folder is named by its descriptor."""
    folder = os.open(data_dir, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)
