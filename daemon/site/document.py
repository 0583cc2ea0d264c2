"""The site file as TOML: its content, the line of each key, and its syntax errors in words."""

import re
import tomllib
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

from trackwatch.daemon.common.files.text import read_text
from trackwatch.daemon.site.problems import KeyPath, Place, Problems

_MOST_SYNTAX_ERRORS = 20

_PART = r"""(?:[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*')"""
_KEY = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
_STRAY_SPACE = re.compile(r"[^\S\t\n ]|\u200b")

# Tried in turn on a line that does not parse, with its strings emptied and its comment removed.
_SLIPS = (
    (r"[“”„«»‘’]", 'curly quotes, as a word processor types them. Use straight ones: "text".'),
    (r"=\s*[+-]?\d+,\d", "a decimal comma. Use a point: 2.4, not 2,4."),
    (r"=\s*[−–—]\d", "a dash in place of a minus sign."),
    (r"=\s*(?!true|false)(?i:true|false|yes|no)\b", "write true or false, in small letters."),
    (r"=\s*[+-]?(\.\d|\d+\.\s*$)", "a number needs a digit on both sides of its point: 0.5."),
    (r"=\s*0\d+\s*($|[,}])", "a number must not start with a zero."),
    (r"=\s*[\d.]+ +\d{3}\b", "write the number without spaces."),
    (r"=\s*$", "the value is missing."),
    (r"""^[^"']*(""[^"']*)*["'][^"']*$""", "a quote is not closed."),
    (r"^\s*(;|//)", "a comment starts with #."),
    (r"^\s*[\w-]+\s*:", "write key = value, with = and not a colon."),
    (r"^[^=]*[^\x00-\x7f][^=]*=", 'a key that is not in Latin letters needs quotes: "1П.u_bm".'),
    (r"\{[^}]*$", "a { must be closed by } on the same line."),
    (
        r"=\s*(?!true|false|nan|inf|0x[0-9a-fA-F]+\b)"
        r"([+-]?[\d.]*\s*(?![eE][+-]?\d)[^\W\d]|\d+\.\d+\.)",
        'put text in quotes, and write a number without its unit: "7P", 500.',
    ),
)


class Document:
    """A parsed site file. Raises InputError if it cannot be read or is not TOML."""

    def __init__(self, path: Path) -> None:
        self._lines = [_plain_spaces(line) for line in read_text(path).split("\n")]
        self.content = _parse(path, self._lines)
        self.place = Place(path, self._line_of)

    def _line_of(self, keys: KeyPath) -> int | None:
        """The line of the key or, if it is not there, of the nearest table that holds it."""
        while keys and keys not in self._key_lines:
            keys = keys[:-1]
        return self._key_lines.get(keys)

    @cached_property
    def _key_lines(self) -> dict[KeyPath, int]:
        """tomllib keeps no positions, so the lines are read again when one is first wanted."""
        found: dict[KeyPath, int] = {}
        entries: Counter[KeyPath] = Counter()
        table: KeyPath = ()
        for number, line in enumerate(self._lines, 1):
            if header := _HEADER.match(line):
                keys = table = _open_table(_split_key(header[2]), header[1] == "[[", entries)
            elif assignment := _ASSIGNMENT.match(line):
                keys = (*table, *_split_key(assignment[1]))
            else:
                continue
            for depth in range(1, len(keys) + 1):
                found.setdefault(keys[:depth], number)
        return found


def _open_table(names: list[str], repeated: bool, entries: Counter[KeyPath]) -> KeyPath:
    """The path of a header: `[device.channels]` lies in the latest `[[device]]`."""
    path: KeyPath = ()
    for depth, name in enumerate(names, 1):
        path = (*path, name)
        if repeated and depth == len(names):
            entries[path] += 1
        if entries[path]:
            path = (*path, entries[path] - 1)
    return path


def _split_key(key: str) -> list[str]:
    parts: list[str] = re.findall(_PART, key)
    return [re.sub(r'\\(["\\])', r"\1", p[1:-1]) if p[0] in "\"'" else p for p in parts]


def _plain_spaces(line: str) -> str:
    """Text pasted from a document brings no-break spaces, which TOML allows only in strings."""
    if line.isascii():
        return line
    either = f"({_STRING_OR_COMMENT.pattern})|{_STRAY_SPACE.pattern}"
    return re.sub(either, lambda match: match[1] or " ", line)


def _parse(path: Path, lines: list[str]) -> dict[str, Any]:
    """A line with a known slip is set aside and the rest tried again, to report them together."""
    problems, remaining = Problems(path), list(lines)
    whole_file = Place(path, lambda keys: int(keys[0]) if keys else None)
    for attempt in range(_MOST_SYNTAX_ERRORS):
        try:
            content = tomllib.loads("\n".join(remaining) + "\n")
            break
        except (ValueError, RecursionError) as error:
            position = re.search(r"at line (\d+)", str(error))
            number = int(position[1]) if position else len("\n".join(lines).rstrip().split("\n"))
            line = remaining[number - 1]
            slip = _slip(line, str(error))
            key = _ASSIGNMENT.match(line)
            place = whole_file.inside(number, label=key[1][:80] if key else "")
            if slip or attempt == 0:
                problems.add(place, None, slip or f"this is not valid TOML: {error}.")
            if not slip or _HEADER.match(line):
                break
            remaining[number - 1] = ""
    problems.raise_if_any()
    return content


def _slip(line: str, complaint: str) -> str | None:
    if header := _HEADER.match(line):
        if complaint.startswith("Cannot"):
            return f"[{header[2]}] is given twice. A table that repeats has [[double brackets]]."
        return "a header stands alone on its line, with its brackets paired: [post], [[circuit]]."
    if complaint.startswith(("Cannot overwrite", "Duplicate")):
        return "this key is given twice in the same table."
    if "\\" in line and re.match("Unescaped|Invalid hex|Escaped char", complaint):
        return "a backslash in double quotes. In a path write / in its place."
    bare = _STRING_OR_COMMENT.sub(lambda match: "" if match[0][0] == "#" else '""', line[:1000])
    return next((cause for pattern, cause in _SLIPS if re.search(pattern, bare)), None)
