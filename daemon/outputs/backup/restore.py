"""Putting a backup in place of the present data, which is kept aside."""

import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from zipfile import ZipFile

from trackwatch.daemon.common.files.saving import flush
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.backup.archive import (
    SITE_FOLDER,
    Manifest,
    first_flaw,
    open_backup,
    require_room,
)
from trackwatch.daemon.outputs.reports.archive import archive_folder
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import FILE_NAME, StoreError, connect
from trackwatch.daemon.store.lock import data_lock

_STAGING_NAME = "restoring"


@dataclass(frozen=True)
class Restored:
    """`site_file` is "restored" if there was none; else it is left, the "same" or "different"."""

    manifest: Manifest
    kept_at: Path | None
    site_file: str


def restore_backup(site_path: Path, backup: Path, *, any_post: bool = False) -> Restored:
    """No present data is moved until the whole backup has been unpacked and checked."""
    with open_backup(backup) as (archive, manifest):
        site_file = _restore_site_files(archive, manifest, site_path)
        site = load_site(site_path)
        if manifest.post != site.post.name and not any_post:
            raise InputError(
                f"{backup}: this is a backup of the post {quoted(manifest.post)}, not of "
                f"{quoted(site.post.name)}. If the post was renamed, add --any-post."
            )
        data_dir = site.post.data_dir
        staging = data_dir / _STAGING_NAME
        with data_lock(data_dir):
            # A staging folder may be left from a restore that lost its power.
            shutil.rmtree(staging, ignore_errors=True)
            try:
                _unpack(archive, site, staging)
                _check_database(staging / FILE_NAME, backup)
                kept_at = _swap(site, staging)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    return Restored(manifest, kept_at, site_file)


def _restore_site_files(archive: ZipFile, manifest: Manifest, site_path: Path) -> str:
    """Write the site's files on a new computer. No file that exists is replaced."""
    own_name = f"{SITE_FOLDER}/{manifest.site_file}"
    files = {n: archive.read(n) for n in archive.namelist() if n.startswith(f"{SITE_FOLDER}/")}
    if site_path.exists() or own_name not in files:
        is_same = site_path.is_file() and site_path.read_bytes() == files.get(own_name)
        return "same" if is_same else "different"
    for name, content in files.items():
        inside = Path(name).relative_to(SITE_FOLDER)
        path = site_path if name == own_name else site_path.parent / inside
        if ".." not in inside.parts and not name.endswith("/") and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(archive.getinfo(name).external_attr >> 16 & 0o666 or 0o600)
            path.write_bytes(content)
    return "restored"


def _unpack(archive: ZipFile, site: Site, staging: Path) -> None:
    reports = f"{archive_folder(site).name}/"
    members = [
        member
        for member in archive.infolist()
        if member.filename == FILE_NAME or member.filename.startswith(reports)
    ]
    require_room(site.post.data_dir, sum(member.file_size for member in members))
    archive.extractall(staging, members)


def _check_database(path: Path, backup: Path) -> None:
    """Check the unpacked database. Opening it also brings an older schema up to date."""
    try:
        with closing(connect(path)) as db:
            flaw = first_flaw(db)
    except StoreError as error:
        raise InputError(f"{backup}: a newer Trackwatch made this backup. Upgrade.") from error
    except sqlite3.OperationalError as error:
        raise RunError(f"Cannot restore {backup}: {error}.") from error
    except sqlite3.DatabaseError as error:
        flaw = str(error)
    if flaw:
        raise InputError(f"{backup}: the database in this backup is damaged ({flaw}).")


def _swap(site: Site, staging: Path) -> Path | None:
    """Put the unpacked data in place. Give where the present data went, if there was any."""
    data_dir = site.post.data_dir
    owner = data_dir.stat()
    for path in staging.rglob("*"):
        flush(path)
    if os.geteuid() == 0:
        # Under sudo, or the daemon's own user could write neither these nor the lock.
        for path in [*staging.rglob("*"), *data_dir.glob("*.lock")]:
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
    # The log goes first: left behind by a crash here, it would be played into the restored file.
    names = [f"{FILE_NAME}-wal", f"{FILE_NAME}-shm", FILE_NAME, archive_folder(site).name]
    present = [data_dir / name for name in names if (data_dir / name).exists()]
    kept_at = None
    if present:
        folders = (data_dir / f"before-restore-{number}" for number in count(1))
        kept_at = next(folder for folder in folders if not folder.exists())
        kept_at.mkdir()
        for path in present:
            path.rename(kept_at / path.name)
        flush(kept_at)
    for path in list(staging.iterdir()):
        path.rename(data_dir / path.name)
    flush(data_dir)
    return kept_at
