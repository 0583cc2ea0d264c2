"""Writes reports: in this process for a command, and in another for the daemon."""

import os
import pickle
import secrets
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from trackwatch.daemon.children import module_command
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.files.saving import flush
from trackwatch.daemon.reports.period import Period
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.reports import FORMATS

__all__ = ["FORMATS", "Digest", "Order", "write_report", "write_report_apart"]

UNFINISHED = ".*.part"
LONGEST_RUN_S = 3600
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Digest:
    """A report in a few lines, for a mail or a terminal."""

    title: str
    body: str


@dataclass(frozen=True)
class Order:
    """One report, in as many formats as there are `outputs`."""

    site: Site
    period: Period
    outputs: Sequence[Path]
    language: str
    now_s: float
    summary: bool = False

    def __post_init__(self) -> None:
        for output in self.outputs:
            _check_output(output)

    def fill(self) -> Digest:
        # Only a process that writes a report pays for these.
        from trackwatch.daemon.reports.compose import compose
        from trackwatch.daemon.reports.first_page import digest_lines
        from trackwatch.daemon.reports.gather import gather

        facts = gather(self.site, self.period, self.now_s)
        document = compose(facts, self.language, self.site.reports.signers, summary=self.summary)
        for output in self.outputs:
            with _whole_or_not_at_all(output) as file:
                module = import_module(f"trackwatch.daemon.reports.formats.{_format_of(output)}")
                module.write(document, file)
        body = "\n".join(digest_lines(facts, self.language))
        return Digest(f"{document.title}: {document.subtitle}", body)

    def fill_apart(self, stop: threading.Event | None = None) -> Digest:
        """In a child process of low priority, whose memory goes back when it ends."""
        with _ONE_AT_A_TIME:
            outcome = _run_child(pickle.dumps(self), stop or threading.Event())
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


def write_report(site: Site, period: Period, output: Path, language: str | None = None) -> Digest:
    """The format is the extension of `output`. The language is the post's unless given."""
    return _order(site, period, output, language).fill()


def write_report_apart(
    site: Site, period: Period, output: Path, language: str | None = None
) -> Digest:
    """The same, for a thread of the daemon. It waits for any report that is being made."""
    return _order(site, period, output, language).fill_apart()


def _order(site: Site, period: Period, output: Path, language: str | None) -> Order:
    return Order(site, period, [output], language or site.post.language, time.time())


def _format_of(output: Path) -> str:
    return output.suffix[1:].lower()


def _check_output(output: Path) -> None:
    if _format_of(output) not in FORMATS:
        extensions = ", ".join(f".{each}" for each in FORMATS)
        raise InputError(f"{output}: the name must end in one of {extensions}.")
    if output.is_dir():
        raise InputError(f"{output}: this is a folder.")


@contextmanager
def _whole_or_not_at_all(path: Path) -> Iterator[BinaryIO]:
    """Whatever is at `path` stays until the new file is safely on the disk."""
    unfinished = path.with_name(UNFINISHED.replace("*", secrets.token_hex(6)))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with unfinished.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise RunError(f"{path}: the report cannot be written: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            unfinished.unlink()
    # The new name must outlive a power cut too, but not every file system can promise that.
    with suppress(OSError):
        flush(path.parent)


def _run_child(order: bytes, stop: threading.Event) -> Digest | Exception:
    """The site goes through a pipe: its file may have changed since the daemon read it."""
    command = module_command("trackwatch.daemon.reports.child", os.getpid())
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    deadline_s = time.monotonic() + LONGEST_RUN_S
    pipe = subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment) as child,
        ThreadPoolExecutor(1) as talker,
    ):
        talk = talker.submit(child.communicate, order)
        while not wait([talk], timeout=0.2).done:
            if stop.is_set() or time.monotonic() > deadline_s:
                child.kill()
        answer, complaint = talk.result()
    if child.returncode:
        last_line = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        return RunError(f"The report's process ended with status {child.returncode}. {last_line}")
    outcome: Digest | Exception = pickle.loads(answer)
    return outcome
