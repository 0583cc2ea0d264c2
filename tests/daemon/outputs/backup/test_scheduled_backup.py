import shutil
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from sample_records import T0, a_pass
from site_files import BARE, load

from trackwatch.daemon.outputs.backup import schedule
from trackwatch.daemon.outputs.backup.restore import restore_backup
from trackwatch.daemon.outputs.backup.schedule import BackupSchedule
from trackwatch.daemon.processing.alarms.wording import describe
from trackwatch.daemon.store.opening import open_store

SITE = BARE + '[storage]\nmin_free_mb = 0\n[backup]\nfolder = "usb"\nkeep = 2\nat = "03:30"\n'


class Post:
    def __init__(self, folder):
        self.site, self.usb = load(folder, SITE), folder / "usb"
        self.usb.mkdir()
        with open_store(self.site) as store:
            store.commit([a_pass(time_s=T0 + 60 * n) for n in range(3)])
        self.schedule = BackupSchedule(self.site, lambda: self.now_s)

    def look(self, *times):
        """The findings of the last look."""
        for time in times:
            self.now_s = (
                datetime.fromisoformat(time).replace(tzinfo=ZoneInfo("Europe/Kyiv")).timestamp()
            )
            findings = list(self.schedule.look(None))
        return findings

    def kept(self):
        return sorted(path.name.removeprefix("trackwatch-Test-") for path in self.usb.iterdir())


@pytest.fixture
def post(tmp_path):
    return Post(tmp_path)


def test_each_day_has_one_backup_and_only_the_last_few_stay(post, tmp_path):
    (post.usb / "notes.zip").touch()
    (post.usb / ".trackwatch-Test-2026-01-01.zip-cut").mkdir()
    post.look("2026-03-28 12:00")
    written_ns = max(path.stat().st_mtime_ns for path in post.usb.iterdir())
    post.look("2026-03-28 12:01", "2026-03-29 02:59")
    assert post.kept() == ["2026-03-28.zip", "notes.zip"]
    assert max(path.stat().st_mtime_ns for path in post.usb.iterdir()) == written_ns
    # Summer time skips 03:30 on this day, and then the daemon is down for a week.
    [finding] = post.look("2026-03-29 04:00", "2026-04-05 15:00")
    assert (post.kept(), finding.present) == (
        ["2026-03-29.zip", "2026-04-05.zip", "notes.zip"],
        False,
    )
    newest = post.usb / "trackwatch-Test-2026-04-05.zip"
    assert restore_backup(tmp_path / "new/site.toml", newest).manifest.passes == 3


def test_a_wrong_clock_crowds_out_no_true_backup(post):
    post.look("2026-03-01 12:00", "1970-01-02 12:00", "2090-01-01 12:00", "2026-03-02 12:00")
    assert post.kept() == ["2026-03-01.zip", "2026-03-02.zip"]


def test_the_backups_of_a_database_that_was_lost_are_not_replaced_by_empty_ones(post):
    post.look("2026-03-01 12:00")
    shutil.rmtree(post.site.post.data_dir)
    open_store(post.site).close()
    post.look(*(f"2026-03-0{day} 12:00" for day in range(2, 6)))
    assert post.kept() == ["2026-03-01.zip", "2026-03-04.zip", "2026-03-05.zip"]


def test_a_missing_disk_raises_an_alarm_until_a_later_try_succeeds(post, monkeypatch):
    post.usb.rmdir()
    [failed] = post.look("2026-03-01 12:00")
    assert (failed.kind, failed.present) == ("backup_failed", True)
    assert "there is no folder" in describe(failed.kind, failed.evidence, None, "uk").message
    post.usb.mkdir()
    assert post.look("2026-03-01 12:01") == []
    monkeypatch.setattr(schedule.time, "monotonic", lambda: 1e12)
    [cleared] = post.look("2026-03-01 12:15")
    assert (cleared.present, post.kept()) == (False, ["2026-03-01.zip"])
