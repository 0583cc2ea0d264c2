"""Phrases by key. `terms.verdict.ok` is the table `[verdict.ok]` of terms.toml in this folder."""

import string
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

LANGUAGES = ("en", "uk", "ru")


def text(language: str, key: str, /, **values: object) -> str:
    """The phrase with its `{fields}` filled in; floats get the language's decimal mark."""
    book, _, name = key.partition(".")
    return _Formatter(language).vformat(phrases(book)[name][language], (), values)


def number(language: str, value: float, spec: str) -> str:
    written = format(value, spec)
    return written if language == "en" else written.replace(".", ",")


@cache
def phrases(book: str) -> dict[str, dict[str, str]]:
    """Every phrase of one file, by its dotted name and then by language."""
    source = files("trackwatch.daemon.common.language").joinpath(f"{book}.toml").read_text("utf-8")
    return dict(_flattened(tomllib.loads(source), ()))


def _flattened(table: dict[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if all(isinstance(value, str) for value in table.values()):
        yield ".".join(path), table
        return
    for name, inner in table.items():
        yield from _flattened(inner, (*path, name))


class _Formatter(string.Formatter):
    def __init__(self, language: str) -> None:
        self._language = language

    def format_field(self, value: object, format_spec: str) -> str:
        if isinstance(value, float):
            return number(self._language, value, format_spec)
        return format(value, format_spec)
