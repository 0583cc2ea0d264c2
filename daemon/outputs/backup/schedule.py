"""The daily backup to the folder that `[backup]` names, and deleting the older ones."""

import logging
import math
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from trackwatch.daemon.common.values.times import EARLIEST_SANE_S
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.backup.archive import make_backup, open_backup
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.storage import BackupSettings
from trackwatch.models.diagnosis.finding import Finding, Kind

log = logging.getLogger(__name__)

_RETRY_S = 900
_DATE = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
# A reload leaves a running backup to finish, and the new schedule must not begin another.
_ONE_AT_A_TIME = threading.Lock()


class BackupSchedule:
    """A backup is owed whenever the folder lacks the one named for the latest `at`."""

    def __init__(self, site: Site, wall_s: Callable[[], float]) -> None:
        self._site, self._wall_s = site, wall_s
        # Several posts may share a folder, whose disk may allow few characters in a name.
        self._prefix = "trackwatch-" + re.sub(r"\W", "_", site.post.name)[:50]
        self._retry_s = -math.inf

    def look(self, _stop: threading.Event) -> Iterator[Finding]:
        """Make the backup if it is owed, and give whether backups are failing."""
        settings, now_s = self._site.backup, self._wall_s()
        if settings is None:
            yield Finding(Kind.BACKUP_FAILED, now_s, False)
            return
        is_waiting = now_s < EARLIEST_SANE_S or time.monotonic() < self._retry_s
        if is_waiting or not _ONE_AT_A_TIME.acquire(blocking=False):
            return
        evidence: dict[str, float | str] = {}
        try:
            self._make_if_owed(settings, now_s)
        except (InputError, RunError, OSError) as error:
            log.error("The scheduled backup has failed: %s", error)
            self._retry_s = time.monotonic() + _RETRY_S
            evidence = {"folder": str(settings.folder), "cause": str(error)}
        finally:
            _ONE_AT_A_TIME.release()
        yield Finding(Kind.BACKUP_FAILED, self._wall_s(), bool(evidence), evidence=evidence)

    def _make_if_owed(self, settings: BackupSettings, now_s: float) -> None:
        now = datetime.fromtimestamp(now_s, self._site.post.zone)
        day = now.date() - timedelta(days=now.time() < settings.at)
        target = settings.folder / f"{self._prefix}-{day}.zip"
        if target.is_file():
            return
        # A stop in the middle of a backup leaves its working folder behind.
        for unfinished in settings.folder.glob(f".{self._prefix}-{_DATE}.zip-*"):
            shutil.rmtree(unfinished, ignore_errors=True)
        passes = make_backup(self._site, target, now_s).passes
        log.info("Made the backup %s", target)
        older = sorted(set(settings.folder.glob(f"{self._prefix}-{_DATE}.zip")) - {target})
        # A date in the future is a wrong clock's, and must not outlast the true ones.
        older.sort(key=lambda path: path.name < target.name)
        for path in older[: max(len(older) + 1 - settings.keep, 0)]:
            self._delete_if_superseded(path, passes)

    def _delete_if_superseded(self, path: Path, newest_passes: int) -> None:
        """After a damaged database is begun anew, the old backups alone hold the record."""
        with suppress(InputError):
            with open_backup(path) as (_, manifest):
                is_own = manifest.post == self._site.post.name
            if is_own and manifest.passes <= 2 * newest_passes:
                path.unlink()
