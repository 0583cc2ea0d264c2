"""Writes reports: in this process for a command, and in another for the daemon."""

import os
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from trackwatch.daemon.common.files.saving import flush
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.reports.child_process import run_in_subprocess
from trackwatch.daemon.outputs.reports.period import Period
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.reports import FORMATS

__all__ = ["FORMATS", "UNFINISHED", "ReportMessage", "ReportRequest", "write_report"]

UNFINISHED = ".*.part"


@dataclass(frozen=True)
class ReportMessage:
    """A report in a few lines, for a mail or a terminal."""

    title: str
    body: str


@dataclass(frozen=True)
class ReportRequest:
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

    def write(self) -> ReportMessage:
        # These imports are heavy, and the daemon's own process never needs them.
        from trackwatch.daemon.outputs.reports.compose import compose
        from trackwatch.daemon.outputs.reports.first_page import message_lines
        from trackwatch.daemon.outputs.reports.gather import gather

        facts = gather(self.site, self.period, self.now_s)
        document = compose(facts, self.language, self.site.reports.signers, summary=self.summary)
        for output in self.outputs:
            with _whole_or_not_at_all(output) as file:
                module = import_module(
                    f"trackwatch.daemon.outputs.reports.formats.{_format_of(output)}"
                )
                module.write(document, file)
        body = "\n".join(message_lines(facts, self.language))
        return ReportMessage(f"{document.title}: {document.subtitle}", body)

    def write_in_subprocess(self, stop: threading.Event | None = None) -> ReportMessage:
        """Write the files in a child process. This waits for any report that is being made."""
        return run_in_subprocess(self.write, stop or threading.Event())


def write_report(
    site: Site, period: Period, output: Path, language: str | None = None
) -> ReportMessage:
    """Write one file, in the format of its extension. The language is the post's unless given."""
    return ReportRequest(
        site, period, [output], language or site.post.language, time.time()
    ).write()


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
    """Open a file that replaces `path` only once it is safely on the disk."""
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
