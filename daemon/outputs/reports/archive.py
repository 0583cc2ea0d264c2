"""The reports that the daemon has made by itself, as files under `data_dir`."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from trackwatch.daemon.outputs.reports.child_process import LONGEST_RUN_S
from trackwatch.daemon.outputs.reports.make import UNFINISHED
from trackwatch.daemon.site.model import Site

_SUMMARY_KINDS = ("week", "day")
_SUMMARIES_KEPT = 100


@dataclass(frozen=True)
class ReportFile:
    """A kept file. `kind` is quarter, week or day, and `label` names its period."""

    path: Path
    kind: str
    label: str
    format: str
    size_bytes: int
    made_s: float

    @property
    def name(self) -> str:
        return self.path.name


def archive_folder(site: Site) -> Path:
    return site.post.data_dir / "reports"


def archive_path(site: Site, kind: str, label: str, extension: str) -> Path:
    return archive_folder(site) / f"{kind}-{label}.{extension}"


def list_reports(site: Site) -> list[ReportFile]:
    """The kept files: quarters, then weeks, then days, with the latest of each first."""
    found = []
    for kind in ("quarter", *_SUMMARY_KINDS):
        for path in sorted(archive_folder(site).glob(f"{kind}-*.*"), reverse=True):
            # Old summaries are deleted, perhaps at this moment.
            with suppress(FileNotFoundError):
                state = path.stat()
                label = path.stem.removeprefix(f"{kind}-")
                found.append(
                    ReportFile(path, kind, label, path.suffix[1:], state.st_size, state.st_mtime)
                )
    return found


def tidy_archive(site: Site) -> None:
    """Delete old summaries, and what a killed process left half written. Quarters are kept."""
    for kind in _SUMMARY_KINDS:
        files = [each for each in list_reports(site) if each.kind == kind]
        kept = list(dict.fromkeys(each.label for each in files))[:_SUMMARIES_KEPT]
        for each in files:
            if each.label not in kept:
                each.path.unlink(missing_ok=True)
    for path in archive_folder(site).glob(UNFINISHED):
        with suppress(FileNotFoundError):
            if abs(time.time() - path.stat().st_mtime) > LONGEST_RUN_S:
                path.unlink()
