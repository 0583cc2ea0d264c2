"""The wire itself: a socket or a serial port that moves bytes and never waits past a deadline."""

import errno
import os
import socket
import termios
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import Future
from contextlib import suppress

import serial

from trackwatch.drivers.causes import Cause, system_cause
from trackwatch.drivers.endpoint import Endpoint
from trackwatch.drivers.loop import readable, sleep_until

_MIN_CONNECT_S = 1.0
_MUTE_PORT_S = 3.0


class LinkError(Exception):
    """The link cannot be opened, or has broken. The cause is for the user."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause


class Link(ABC):
    """Opened on demand, and closed by any failure, so that the next use starts afresh."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.is_open = False
        self._descriptor = -1

    @abstractmethod
    async def _open(self, timeout_s: float) -> int:
        """A non-blocking file descriptor."""

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def suspect(self, heard_s: float) -> None:
        """A request went unanswered, and no device has been heard since `heard_s`."""

    async def open(self, timeout_s: float) -> None:
        self._descriptor = await self._open(timeout_s)
        self.is_open = True

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._close()

    def send(self, data: bytes) -> None:
        try:
            sent = os.write(self._descriptor, data)
        except OSError as error:
            raise self._broken(system_cause(error)) from error
        if sent < len(data):
            raise self._broken(Cause("link_full"))

    async def receive(self, deadline_s: float, most_bytes: int = 4096) -> bytes:
        """Whatever comes first; nothing at the deadline."""
        if not await readable(self._descriptor, deadline_s):
            return b""
        try:
            data = os.read(self._descriptor, most_bytes)
        except OSError as error:
            raise self._broken(system_cause(error)) from error
        if not data:
            raise self._broken(Cause("link_closed"))
        return data

    def _broken(self, reason: str) -> LinkError:
        self.close()
        return LinkError(Cause("link_lost", bus=self.endpoint.name, reason=reason))


class SocketLink(Link):
    _socket: socket.socket

    async def _open(self, timeout_s: float) -> int:
        # Looking a name up cannot be interrupted, so a thread does the waiting.
        attempt: Future[socket.socket] = Future()
        threading.Thread(target=self._connect, args=(attempt, timeout_s), daemon=True).start()
        pause_s = 0.001
        try:
            while not attempt.done():
                await sleep_until(time.monotonic() + pause_s)
                pause_s = min(2 * pause_s, 0.1)
        except GeneratorExit:
            attempt.add_done_callback(_discard)
            raise
        try:
            self._socket = attempt.result()
        except OSError as error:
            cause = Cause("cannot_connect", bus=self.endpoint.name, reason=system_cause(error))
            raise LinkError(cause) from error
        return self._socket.fileno()

    def _connect(self, attempt: Future[socket.socket], timeout_s: float) -> None:
        address = self.endpoint.host, self.endpoint.port
        try:
            connection = socket.create_connection(address, max(timeout_s, _MIN_CONNECT_S))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setblocking(False)
        except Exception as error:
            attempt.set_exception(error)
        else:
            attempt.set_result(connection)

    def _close(self) -> None:
        self._socket.close()

    def suspect(self, heard_s: float) -> None:
        # A peer that lost its power leaves a socket that looks open for ever.
        self.close()


class SerialLink(Link):
    _port: serial.Serial
    _opened_s: float

    async def _open(self, timeout_s: float) -> int:
        line = self.endpoint
        assert line.baud is not None
        try:
            self._port = serial.Serial(
                line.path, line.baud, line.data_bits, line.parity, line.stop_bits, exclusive=True
            )
        except (OSError, ValueError, termios.error) as error:
            cause = Cause("cannot_open", path=line.path, reason=_port_reason(error))
            raise LinkError(cause) from error
        self._opened_s = time.monotonic()
        return self._port.fileno()

    def _close(self) -> None:
        # Closing would otherwise wait for a stuck adapter to send what it holds.
        with suppress(OSError, termios.error):
            self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()

    def suspect(self, heard_s: float) -> None:
        # A USB adapter can go mute without any error. Opening it again revives it.
        if time.monotonic() - max(heard_s, self._opened_s) >= _MUTE_PORT_S:
            self.close()


def make_link(endpoint: Endpoint) -> Link:
    return (SerialLink if endpoint.is_serial else SocketLink)(endpoint)


def _discard(attempt: Future[socket.socket]) -> None:
    if not attempt.exception():
        attempt.result().close()


def _port_reason(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
        return Cause("port_busy")
    if number == errno.EACCES:
        return Cause("port_forbidden")
    return system_cause(OSError(number, os.strerror(number))) if number else Cause("not_a_port")
