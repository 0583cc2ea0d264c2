"""A device's URL, taken apart: the protocol, and the socket or serial port that carries it."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

Framing: TypeAlias = Literal["tcp", "rtu", "ascii", "dcon", "pcm"]

MODBUS_PORT = 502
_LINE_OPTIONS = ("baud", "parity", "data_bits", "stop_bits", "echo")
_SWITCH: dict[str, object] = {"true": True, "false": False, "1": True, "0": False}
_CHOICES: dict[str, dict[str, object]] = {
    "parity": {"n": "N", "e": "E", "o": "O", "none": "N", "even": "E", "odd": "O"},
    "data_bits": {"7": 7, "8": 8},
    "stop_bits": {"1": 1, "2": 2},
    "echo": _SWITCH,
    "zero_ids": _SWITCH,
    "checksum": _SWITCH,
}


@dataclass(frozen=True)
class _Scheme:
    framing: Framing
    is_serial: bool
    options: tuple[str, ...]


_SCHEMES = {
    "modbus-tcp": _Scheme("tcp", False, ("zero_ids",)),
    "modbus-rtu": _Scheme("rtu", True, _LINE_OPTIONS),
    "modbus-ascii": _Scheme("ascii", True, _LINE_OPTIONS),
    # The options describe the line behind the converter, for the bus load.
    "modbus-rtu+tcp": _Scheme("rtu", False, _LINE_OPTIONS),
    "modbus-ascii+tcp": _Scheme("ascii", False, _LINE_OPTIONS),
    "dcon+tcp": _Scheme("dcon", False, (*_LINE_OPTIONS, "checksum")),
    "dcon": _Scheme("dcon", True, (*_LINE_OPTIONS, "checksum")),
    "pcm": _Scheme("pcm", True, ()),
    "pcm+tcp": _Scheme("pcm", False, ()),
    "alsa": _Scheme("pcm", True, ()),
}


@dataclass(frozen=True)
class Endpoint:
    """A serial port or a FIFO has a `path`; a socket has a `host` and a `port`.

    The `path` of a sound interface is its ALSA name.

    `baud` is None where the speed of the line is not known. `echo` says that the adapter
    hands back every byte that is sent, `zero_ids` that transaction ids are sent as 0 and not
    checked, `checksum` that DCON commands and replies carry one.
    """

    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""
    baud: int | None = None
    parity: str = "N"
    data_bits: int = 8
    stop_bits: int = 1
    echo: bool = False
    zero_ids: bool = False
    checksum: bool = False

    @property
    def framing(self) -> Framing:
        return _SCHEMES[self.scheme].framing

    @property
    def is_serial(self) -> bool:
        return _SCHEMES[self.scheme].is_serial

    @property
    def name(self) -> str:
        """The URL without its options: what people call the bus."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://" + (self.path if self.is_serial else f"{host}:{self.port}")

    @property
    def url(self) -> str:
        plain = Endpoint(self.scheme)
        options = _SCHEMES[self.scheme].options
        changed = [key for key in options if getattr(self, key) != getattr(plain, key)]
        query = "&".join(f"{key}={getattr(self, key)}" for key in changed)
        return f"{self.name}?{query}" if query else self.name

    @property
    def place(self) -> str:
        """The same for every URL of one wire: a port may also go by a link in /dev/serial."""
        return os.path.realpath(self.path) if self.is_serial else f"{self.host}:{self.port}"

    @property
    def settings(self) -> "Endpoint":
        """Everything but the place."""
        return replace(self, host="", port=0, path="")

    @property
    def character_s(self) -> float:
        """The time of one character on the line; zero where there is no line, or none known."""
        bits = 1 + self.data_bits + (self.parity != "N") + self.stop_bits
        return bits / self.baud if self.baud else 0.0

    @property
    def frame_gap_s(self) -> float:
        """The silence that ends an RTU frame: 3.5 characters, and no less than 1.75 ms."""
        if self.framing != "rtu" or not self.baud:
            return 0.0
        return max(3.5 * self.character_s, 0.00175)


def parse_endpoint(url: str) -> Endpoint:
    """Raises ValueError, with a message for the user."""
    name = url.strip().partition("://")[0].lower()
    if name not in _SCHEMES:
        starts = ", ".join(f"{known}://" for known in _SCHEMES)
        raise ValueError(f"a device URL starts with one of {starts}")
    if name == "alsa":
        return _sound_interface(url.strip().partition("://")[2])
    scheme, parts = _SCHEMES[name], urlsplit(url.strip(), allow_fragments=False)
    if scheme.framing == "pcm":
        return _stream(parts, scheme)
    if name == "dcon+tcp" and not parts.netloc.rpartition(":")[2].isdecimal():
        raise ValueError("give the converter's host and port, as in dcon+tcp://127.0.0.1:4001")
    place = _serial_port(parts) if scheme.is_serial else _socket(parts)
    endpoint = replace(place, **_options(parts, scheme))
    if endpoint.framing == "rtu" and endpoint.data_bits != 8:
        raise ValueError("Modbus RTU needs data_bits=8")
    return endpoint


def _sound_interface(name: str) -> Endpoint:
    if not re.fullmatch(r"\w[\w:,=.-]*", name):
        raise ValueError("give the name that `arecord -L` lists, as in alsa://hw:1,0")
    return Endpoint("alsa", path=name)


def _stream(parts: SplitResult, scheme: _Scheme) -> Endpoint:
    if parts.query:
        raise ValueError("this URL takes no options: rate_hz, inputs and format are keys beside it")
    if not scheme.is_serial:
        if not parts.netloc.rpartition(":")[2].isdecimal():
            raise ValueError("give a host and a port, as in pcm+tcp://127.0.0.1:5100")
        return _socket(parts)
    path = unquote(parts.path)
    if parts.netloc or not path.strip("/") or not path.isprintable():
        raise ValueError("a FIFO takes three slashes and its full path, as in pcm:///run/adc")
    return Endpoint(parts.scheme, path=path)


def _serial_port(parts: SplitResult) -> Endpoint:
    path = unquote(parts.path)
    if parts.netloc or not path.strip("/") or not path.isprintable():
        raise ValueError(
            "a serial port takes three slashes and its full path, "
            f"as in {parts.scheme}:///dev/ttyUSB0?baud=9600"
        )
    return Endpoint(parts.scheme, path=path, baud=9600)


def _socket(parts: SplitResult) -> Endpoint:
    host = parts.hostname or ""
    if not _is_host(host) or parts.path.strip("/") or "@" in parts.netloc:
        raise ValueError(f"give a host and a port only, as in {parts.scheme}://127.0.0.1:502")
    try:
        port = MODBUS_PORT if parts.port is None else parts.port
    except ValueError:
        port = 0
    if not port:
        raise ValueError("the port is a number from 1 to 65535")
    return Endpoint(parts.scheme, host=host, port=port)


def _is_host(text: str) -> bool:
    try:
        return bool(text.encode("idna")) and text.isprintable() and " " not in text
    except UnicodeError:
        return False


def _options(parts: SplitResult, scheme: _Scheme) -> dict[str, Any]:
    options: dict[str, object] = {}
    for key, text in parse_qsl(parts.query, keep_blank_values=True):
        if key not in scheme.options:
            known = ", ".join(scheme.options)
            raise ValueError(f'unknown option "{key}": {parts.scheme} takes {known}')
        if key in options:
            raise ValueError(f"the option {key} is given twice")
        options[key] = _baud(text) if key == "baud" else _choice(key, text)
    return options


def _baud(text: str) -> int:
    if not text.isdecimal() or not 50 <= int(text) <= 12_000_000:
        raise ValueError(f'baud is a speed such as 9600 or 115200, not "{text}"')
    return int(text)


def _choice(key: str, text: str) -> object:
    choices = _CHOICES[key]
    if text.lower() not in choices:
        raise ValueError(f'{key} is one of {", ".join(choices)}, not "{text}"')
    return choices[text.lower()]
