"""A backup: one ZIP file with the database, the kept reports and the site's own files."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from trackwatch.daemon.common.files.saving import flush
from trackwatch.daemon.common.records import iso_time
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.reports.archive import archive_folder, list_reports
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.storage import MB
from trackwatch.daemon.store import rows, space
from trackwatch.daemon.store.database import FILE_NAME, Database, StoreError
from trackwatch.daemon.store.read_only import unchanged_file

MANIFEST_NAME = "backup.json"
SITE_FOLDER = "site"
_ELSEWHERE_FOLDER = "site-elsewhere"


@dataclass(frozen=True)
class Manifest:
    """What a backup holds. A stored format: a new field needs a default."""

    post: str
    time: str
    version: str
    site_file: str
    passes: int
    reports: int


def make_backup(site: Site, target: Path, now_s: float) -> Manifest:
    """Write a backup, also beside a running daemon. `target` appears only once it is verified."""
    source = site.post.data_dir / FILE_NAME
    if not source.is_file():
        raise InputError(f"{site.path}: nothing to back up: there is no {source} yet.")
    _check_target(target)
    # The copy of the database, and beside it the archive, at worst as large.
    require_room(target.parent, 2 * source.stat().st_size + _reserved_bytes(site, target))
    try:
        with TemporaryDirectory(prefix=f".{target.name[:100]}-", dir=target.parent) as scratch:
            copy, packed = Path(scratch, FILE_NAME), Path(scratch, "backup.zip")
            passes = _copy_database(source, copy)
            manifest = _pack(site, copy, packed, passes, now_s)
            _verify(packed, target)
            packed.replace(target)
        flush(target.parent)
    except (sqlite3.Error, OSError, StoreError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(f"Cannot back {source} up to {target}: {str(cause).rstrip('.')}.") from error
    return manifest


@contextmanager
def open_backup(path: Path) -> Iterator[tuple[ZipFile, Manifest]]:
    """Raises InputError, also if a file read in the block fails its checksum."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    try:
        with ZipFile(path) as archive:
            yield archive, _read_manifest(archive, path)
    except (BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path}: this is not a whole Trackwatch backup ({error}).") from error


def first_flaw(db: Database) -> str | None:
    """Reads every page, and checks every index against its table."""
    finding: str = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
    return None if finding == "ok" else finding.splitlines()[-1]


def require_room(folder: Path, needed_bytes: float) -> None:
    if (free_bytes := space.free_bytes(folder)) < needed_bytes:
        raise RunError(
            f"{folder}: not enough room: {needed_bytes / MB:.1f} MB is needed, "
            f"and {free_bytes / MB:.1f} MB is free."
        )


def _check_target(target: Path) -> None:
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}.")
    if target.is_dir():
        raise InputError(f"{target}: this is a folder. Name a file, such as {target / 'post.zip'}.")
    if target.exists():
        try:
            with open_backup(target):
                pass
        except InputError as error:
            cause = "this file exists and is not a backup, so it is not replaced"
            raise InputError(f"{target}: {cause}.") from error


def _reserved_bytes(site: Site, target: Path) -> float:
    """A backup on the post's own disk must not make the daemon shed its records."""
    is_same_disk = target.parent.stat().st_dev == site.post.data_dir.stat().st_dev
    return site.storage.min_free_mb * MB if is_same_disk else 0


def _copy_database(source: Path, copy: Path) -> int:
    """Copy the database and check the copy. Give the number of its passes."""
    with closing(sqlite3.connect(copy)) as db:
        with unchanged_file(source) as live:
            # In one step, which reads one snapshot and locks no writer out.
            live.backup(db)
        db.execute("PRAGMA journal_mode = DELETE")
        if flaw := first_flaw(db):
            raise sqlite3.DatabaseError(f"the database is damaged ({flaw})")
        return int(db.execute("SELECT count(*) FROM passes").fetchone()[0])


def _pack(site: Site, copy: Path, packed: Path, passes: int, now_s: float) -> Manifest:
    # The site file may hold passwords.
    packed.touch(0o600)
    reports = 0
    # A file made while the clock stood at 1970 has a date that ZIP cannot hold.
    with ZipFile(packed, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        archive.write(copy, FILE_NAME)
        for path, name in _site_files(site).items():
            archive.write(path, name)
        for report in list_reports(site):
            # The daemon deletes old summaries, perhaps at this moment.
            with suppress(FileNotFoundError):
                archive.write(report.path, f"{archive_folder(site).name}/{report.name}")
                reports += 1
        time = iso_time(now_s)
        manifest = Manifest(
            site.post.name, time, version("trackwatch"), site.path.name, passes, reports
        )
        archive.writestr(MANIFEST_NAME, rows.to_json(asdict(manifest)))
    return manifest


def _site_files(site: Site) -> dict[Path, str]:
    """The site's files, each with its name in the archive. Files of secrets are left out."""
    folder = Path(os.path.normpath(site.path.absolute())).parent
    names = {}
    profiles = [profile.path for profile in site.profiles.values() if not profile.is_built_in]
    for given in filter(None, (site.path, site.post.circuits_file, *profiles)):
        path = Path(os.path.normpath(given.absolute()))
        is_beside = path.is_relative_to(folder)
        top, base = (SITE_FOLDER, folder) if is_beside else (_ELSEWHERE_FOLDER, Path(path.anchor))
        names[given] = f"{top}/{path.relative_to(base)}"
    return names


def _verify(packed: Path, target: Path) -> None:
    flush(packed)
    with packed.open("rb") as file:
        # Otherwise it is the memory that is read back, and not the disk.
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    with suppress(InputError), open_backup(packed) as (archive, _):
        if archive.testzip() is None:
            return
    raise RunError(f"{target}: what was written does not read back. Try another disk.")


def _read_manifest(archive: ZipFile, path: Path) -> Manifest:
    try:
        archive.getinfo(FILE_NAME)
        return rows.build(Manifest, json.loads(archive.read(MANIFEST_NAME)))
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: this ZIP file is not a Trackwatch backup.") from error
