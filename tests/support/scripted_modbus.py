"""Modbus devices that misbehave on cue, on a socket or a pty. Shares no code with the drivers."""

import os
import select
import socket
import struct
import threading
import time
import tty
from contextlib import contextmanager, suppress
from dataclasses import dataclass

REQUEST_LENGTHS = {"tcp": 12, "rtu": 8, "ascii": 17}


def register(unit, address):
    """What a device holds. No two registers of a bus are alike, so a misplaced one shows."""
    return 1000 * unit + address


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


@dataclass(frozen=True)
class Asked:
    """A request as it arrived. `connection` counts from 1."""

    framing: str
    raw: bytes
    connection: int
    time_s: float
    transaction: int
    unit: int
    function: int
    address: int
    count: int

    @property
    def addresses(self):
        return range(self.address, self.address + self.count)

    def frame(self, pdu, unit=None, transaction=None):
        body = bytes([self.unit if unit is None else unit]) + pdu
        if self.framing == "rtu":
            return body + crc(body)
        if self.framing == "ascii":
            return b":" + (body + bytes([-sum(body) % 256])).hex().upper().encode() + b"\r\n"
        transaction = self.transaction if transaction is None else transaction
        return struct.pack(">HHH", transaction, 0, len(body)) + body

    def reply(self, function=None, words=None, **framing):
        """The right reply, but for what is overridden. Every third bit is set."""
        if self.function <= 2:
            bits = sum((address % 3 == 0) << n for n, address in enumerate(self.addresses))
            data = bits.to_bytes((self.count + 7) // 8, "little")
        else:
            words = words or [register(self.unit, address) for address in self.addresses]
            data = struct.pack(f">{len(words)}H", *words)
        return self.frame(bytes([function or self.function, len(data)]) + data, **framing)

    def refusal(self, code):
        return self.frame(bytes([self.function | 0x80, code]))


class ScriptedBus:
    """`script(asked)` gives the bytes to send, or None to hang up. It may be replaced at will."""

    def __init__(self, scheme, script):
        self.script = script
        self.greeting = b""
        self.requests = []
        self._framing = scheme.removeprefix("modbus-").removesuffix("+tcp")
        self._connections = 0
        self._peers = {}
        self._listener = self._far = None
        self._stop = threading.Event()
        if scheme.endswith("tcp"):
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.url = f"{scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        else:
            near, self._far = os.openpty()
            tty.setraw(self._far)
            self._add_peer(near)
            self.path = os.ttyname(self._far)
            self.url = f"{scheme}://{self.path}?baud=115200"
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._stop.set()
        self._thread.join()
        for peer in self._peers:
            os.close(peer)
        if self._listener:
            self._listener.close()
        else:
            os.close(self._far)

    def _add_peer(self, peer):
        self._connections += 1
        self._peers[peer] = (self._connections, bytearray())
        if self.greeting:
            os.write(peer, self.greeting)

    def _serve(self):
        while not self._stop.is_set():
            watched = [*self._peers, *filter(None, [self._listener])]
            for peer in select.select(watched, [], [], 0.02)[0]:
                if peer is self._listener:
                    self._add_peer(peer.accept()[0].detach())
                elif not self._answer(peer):
                    del self._peers[peer]
                    os.close(peer)

    def _answer(self, peer):
        connection, buffer = self._peers[peer]
        length = REQUEST_LENGTHS[self._framing]
        with suppress(OSError):
            data = os.read(peer, 4096)
            buffer += data
            while len(buffer) >= length:
                self.requests.append(self._parse(bytes(buffer[:length]), connection))
                del buffer[:length]
                reply = self.script(self.requests[-1])
                if reply is None:
                    return False
                os.write(peer, reply)
            return bool(data)
        return False

    def _parse(self, raw, connection):
        transaction, body = 0, raw[:6]
        if self._framing == "tcp":
            transaction, body = int.from_bytes(raw[:2], "big"), raw[6:]
        elif self._framing == "ascii":
            body = bytes.fromhex(raw[1:13].decode())
        fields = struct.unpack(">BBHH", body)
        asked = Asked(self._framing, raw, connection, time.monotonic(), transaction, *fields)
        assert asked.frame(body[1:]) == raw, "the request is badly framed"
        return asked


@contextmanager
def scripted_bus(scheme, script=Asked.reply):
    bus = ScriptedBus(scheme, script)
    try:
        yield bus
    finally:
        bus.close()
