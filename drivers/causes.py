"""Why a device or a channel gives no reading, in words that can be shown in any language."""

import errno
import socket
import tomllib
from functools import cache
from importlib.resources import files


class Cause(str):
    """A phrase of causes.toml. As a string it is the English text, for logs, records and JSON.

    `key` names the phrase and does not change between releases. `arguments` fill its fields, and
    may be causes themselves.
    """

    __slots__ = ("arguments", "key")
    key: str
    arguments: dict[str, object]

    def __new__(cls, key: str, **arguments: object) -> "Cause":
        cause = super().__new__(cls, _phrase(key, "en", arguments))
        cause.key, cause.arguments = key, arguments
        return cause

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, object]]:
        return (self.key,), self.arguments


def in_language(cause: str, language: str) -> str:
    """The text of a cause in en, uk or ru. Any other string, such as the system's, is kept."""
    return _phrase(cause.key, language, cause.arguments) if isinstance(cause, Cause) else cause


def system_cause(error: OSError) -> str:
    """The operating system's reason for an error, as a cause where it is a common one."""
    if isinstance(error, socket.gaierror):
        return Cause("unknown_host")
    name = (
        "ETIMEDOUT"
        if isinstance(error, TimeoutError)
        else errno.errorcode.get(error.errno or 0, "")
    )
    return Cause(name) if name in phrases() else (error.strerror or str(error)).lower()


@cache
def phrases() -> dict[str, dict[str, str]]:
    return tomllib.loads(files("trackwatch.drivers").joinpath("causes.toml").read_text("utf-8"))


def _phrase(key: str, language: str, arguments: dict[str, object]) -> str:
    def written(value: object) -> object:
        if isinstance(value, float):
            return f"{value:g}".replace(".", "." if language == "en" else ",")
        return in_language(value, language) if isinstance(value, str) else value

    return phrases()[key][language].format_map({n: written(v) for n, v in arguments.items()})
