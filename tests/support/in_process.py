"""Commands run inside the test's own process, which spares a second of imports for each."""

import io
import json
import logging
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import pytest

from trackwatch.daemon.commands.main import main


class Ended(NamedTuple):
    status: int
    stdout: str
    stderr: str


def command(*words):
    """What the command printed and logged, and how it ended."""
    out, err, root = io.StringIO(), io.StringIO(), logging.getLogger()
    own = logging.getLogger("trackwatch")
    handlers, level = root.handlers[:], own.level
    root.handlers[:] = []
    try:
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
            main([str(word) for word in words])
    finally:
        root.handlers[:] = handlers
        own.setLevel(level)
    return Ended(ended.value.code, out.getvalue(), err.getvalue())


def printed(*words):
    """The JSON values that a successful command prints with `--json`, one for each line."""
    ended = command(*words, "--json")
    assert ended.status == 0, ended.stderr
    return [json.loads(line) for line in ended.stdout.splitlines()]


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
