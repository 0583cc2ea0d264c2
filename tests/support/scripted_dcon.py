"""DCON modules that misbehave on cue, on a pty or a socket. Shares no code with the drivers."""

import os
import select
import socket
import threading
import time
import tty
from collections import defaultdict, deque
from contextlib import contextmanager, suppress


def volts(unit, number):
    """What an input holds. No two of a bus are alike, so a misplaced one shows."""
    return 10 * unit + number / 8


def inputs(unit):
    return b">" + b"".join(b"%+07.3f" % volts(unit, number) for number in range(1, 9))


def proper(unit, command):
    """`command` is "#" for the inputs, "2" for the settings, "M" for the name or "6" for the
    inputs that are switched on."""
    return (
        inputs(unit)
        if command == "#"
        else b"!%02X" % unit + {"2": b"080600", "M": b"4017", "6": b"FF"}[command]
    )


def plain(unit, command):
    """A module that knows no other command than the one for its inputs."""
    return inputs(unit) if command == "#" else None


class DconBus:
    """`script(unit, command)` gives a reply, None, or a delay in seconds and a reply.

    Each module answers in order, and none waits for another.
    """

    def __init__(self, script, checksum, echo, scheme):
        self.script, self.requests = script, []
        self._checksum, self._echo = checksum, echo
        self._near = self._listener = None
        self.connections = 0
        if scheme == "dcon":
            self._near, self._far = os.openpty()
            tty.setraw(self._far)
            place = os.ttyname(self._far)
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            place = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.url = f"{scheme}://{place}?baud=115200&checksum={checksum}"
        self._queues = defaultdict(deque)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._stop.set()
        self._thread.join()
        if self._near is not None:
            os.close(self._near)
        if self._listener:
            self._listener.close()
        else:
            os.close(self._far)

    def write(self, data):
        if self._near is not None:
            with suppress(OSError):
                os.write(self._near, data)

    def hang_up(self):
        with socket.socket(fileno=os.dup(self._near)) as connection:
            connection.shutdown(socket.SHUT_RDWR)

    def _receive(self):
        """As many converters do, this one sends its name on each connection."""
        peer = self._listener if self._near is None else self._near
        if not select.select([peer], [], [], 0.002)[0]:
            return b""
        if peer is self._listener:
            self._near = peer.accept()[0].detach()
            self.connections += 1
            self.write(b"USR-TCP232-304")
            return b""
        with suppress(OSError):
            if data := os.read(self._near, 4096):
                return data
        os.close(self._near)
        self._near = None
        return b""

    def _serve(self):
        buffer = b""
        while not self._stop.is_set():
            *lines, buffer = (buffer + self._receive()).split(b"\r")
            for line in lines:
                self._hear(line)
            for queue in self._queues.values():
                while queue and queue[0][0] <= time.monotonic():
                    self.write(self._summed(queue.popleft()[1]) + b"\r")

    def _summed(self, text):
        return text + b"%02X" % (sum(text) & 0xFF) if self._checksum else text

    def _hear(self, line):
        self.requests.append(line)
        if self._echo:
            self.write(line + b"\r")
        text = line[:-2] if self._checksum else line
        if self._summed(text) != line or len(text) != {b"#": 3, b"$": 4}.get(text[:1]):
            return
        unit = int(text[1:3], 16)
        if reply := self.script(unit, text[3:].decode() or "#"):
            delay_s, reply = reply if isinstance(reply, tuple) else (0, reply)
            self._queues[unit].append((time.monotonic() + delay_s, reply))


@contextmanager
def dcon_bus(script=proper, *, checksum=False, echo=False, scheme="dcon"):
    bus = DconBus(script, checksum, echo, scheme)
    try:
        yield bus
    finally:
        bus.close()
