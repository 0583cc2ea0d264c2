"""The schedule on a clock that the test moves."""

import json
import os
import threading
from contextlib import contextmanager
from datetime import date, datetime, timedelta

import pytest
from recipients import mail_server, notify_table
from sample_quarter import DAY_S, HOUR_S, KYIV, add_passes, site_of
from tools import trackwatch, wait_for

from trackwatch.daemon.errors import RunError
from trackwatch.daemon.outputs.notify.workers import Notifier
from trackwatch.daemon.outputs.reports import schedule
from trackwatch.daemon.outputs.reports.archive import archive_folder, list_reports, tidy_archive
from trackwatch.daemon.outputs.reports.make import ReportMessage
from trackwatch.daemon.outputs.reports.schedule import ReportScheduler
from trackwatch.daemon.store.opening import open_store

RECEIVER = '[[notify]]\nurl = "json://127.0.0.1:9/never-contacted"\n'


def at(local_time):
    return datetime.fromisoformat(local_time).replace(tzinfo=KYIV).timestamp()


def days(first, last):
    first, last = date.fromisoformat(first), date.fromisoformat(last)
    return [str(first + timedelta(n)) for n in range((last - first).days + 1)]


class Post:
    """Each look is by a new scheduler, as if the daemon had been killed after the last."""

    def __init__(self, folder, summary="none"):
        self.site = site_of(folder, "7P", more=f'{RECEIVER}[reports]\nsummary = "{summary}"\n')
        self.store, self.made = open_store(self.site), []
        self.store.db.execute("PRAGMA synchronous = OFF")

    def write(self, request, stop):
        assert request.now_s >= request.period.stop_s
        self.made.append(request.period.label)
        return ReportMessage(request.period.label, "")

    def look(self, now_s, write=None):
        return ReportScheduler(self.site, lambda: now_s, write or self.write).make_due(
            threading.Event()
        )

    def live(self, start, stop, every_s=HOUR_S):
        for now_s in range(int(at(start)), int(at(stop)) + 1, every_s):
            self.store.db.execute(
                "INSERT OR IGNORE INTO hourly_levels (circuit, start_s, monitored_s)"
                " VALUES ('7P', ?, 3600)",
                [now_s // HOUR_S * HOUR_S],
            )
            assert self.look(now_s)

    def mailed(self):
        query = "SELECT title FROM notices ORDER BY id"
        return [title for (title,) in self.store.db.execute(query)]


@contextmanager
def in_thread(task):
    stop = threading.Event()
    thread = threading.Thread(target=task.run, args=[stop])
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("start", "stop", "expected"),
    [
        (
            "2026-03-28 12:05",
            "2026-04-01 12:05",
            [*days("2026-03-28", "2026-03-30"), "2026Q1", "2026-03-31"],
        ),
        ("2026-10-24 12:05", "2026-10-27 12:05", days("2026-10-24", "2026-10-26")),
    ],
)
def test_each_report_comes_once_across_a_change_of_the_clocks(tmp_path, start, stop, expected):
    post = Post(tmp_path, "daily")
    post.live(start, stop)
    assert post.made == post.mailed() == expected


def test_a_quarter_is_made_just_after_its_local_end(tmp_path):
    post = Post(tmp_path)
    post.live("2026-12-31 23:55", "2027-01-01 00:04", every_s=60)
    assert post.made == []
    post.live("2027-01-01 00:05", "2027-01-01 00:09", every_s=60)
    assert post.made == ["2026Q4"]


@pytest.mark.parametrize(
    ("summary", "expected"),
    [
        ("daily", days("2026-12-24", "2027-01-08")),
        ("weekly", ["2026-12-21_2026-12-27", "2026-12-28_2027-01-03"]),
    ],
)
def test_what_an_outage_of_two_weeks_missed_is_made_once(tmp_path, summary, expected):
    post = Post(tmp_path, summary)
    post.live("2026-12-24 10:00", "2026-12-24 12:00")
    post.live("2027-01-08 22:00", "2027-01-09 02:00")
    assert post.made == post.mailed() == ["2026Q4", *expected]


def test_a_summary_that_is_newly_asked_for_does_not_reach_back(tmp_path):
    Post(tmp_path).live("2026-11-01 10:00", "2026-11-09 10:00", every_s=DAY_S)
    post = Post(tmp_path, "daily")
    post.live("2026-11-09 23:00", "2026-11-10 01:00")
    assert post.made == ["2026-11-09"]


def test_a_clock_that_starts_in_1970_costs_nothing(tmp_path):
    post = Post(tmp_path, "daily")
    post.live("2026-12-30 23:00", "2026-12-31 01:00")
    post.live("1970-01-01 04:00", "1970-05-01 04:00", every_s=10 * DAY_S)
    post.live("2026-12-31 23:00", "2027-01-01 01:00")
    assert post.mailed() == ["2026-12-30", "2026Q4", "2026-12-31"]


def test_a_leap_of_years_mails_nothing_and_spoils_nothing(tmp_path):
    post = Post(tmp_path, "daily")
    post.live("2026-12-31 10:00", "2026-12-31 11:00")
    post.live("2036-06-15 10:00", "2036-06-15 12:00")
    assert post.made == []
    post.live("2026-12-31 23:00", "2027-01-01 01:00")
    assert post.mailed() == ["2026Q4", "2026-12-31"]


def test_a_quarter_closed_by_a_wrong_clock_is_made_again_when_it_truly_ends(tmp_path):
    post = Post(tmp_path)
    post.live("2026-11-20 10:00", "2026-11-20 11:00")
    post.live("2027-11-20 11:00", "2027-11-20 12:00")
    assert post.made == ["2026Q4", "2027Q1"]
    post.live("2026-11-20 13:00", "2027-07-05 13:00", every_s=7 * DAY_S)
    assert post.mailed()[2:] == ["2026Q4", "2027Q1", "2027Q2"]
    [body] = post.store.db.execute("SELECT body FROM notices ORDER BY id LIMIT 2, 1").fetchone()
    assert "replaces an earlier report" in body


@pytest.mark.parametrize("back_to", ["2026-12-31 23:30", "2026-12-31 12:00", "2025-03-01 12:00"])
def test_a_step_back_does_not_repeat_a_report(tmp_path, back_to):
    post = Post(tmp_path)
    post.live("2026-12-31 10:10", "2027-01-01 00:10")
    assert post.look(at(back_to))
    post.live("2027-01-01 00:20", "2027-01-01 02:20")
    assert post.made == ["2026Q4"]


def test_a_report_is_done_only_with_its_mail_queued(tmp_path, monkeypatch):
    def die(*arguments):
        raise KeyboardInterrupt

    def fail(request, stop):
        raise RunError("The disk is full.")

    post, now_s = Post(tmp_path), at("2027-01-01 01:00")
    post.live("2026-12-31 22:00", "2026-12-31 23:00")
    assert not post.look(now_s, fail)
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "queue_document", die)
        with pytest.raises(KeyboardInterrupt):
            post.look(now_s)
    post.live("2027-01-01 01:00", "2027-01-01 03:00")
    assert post.mailed() == ["2026Q4"]


def test_a_report_that_keeps_failing_is_an_alarm_until_it_is_made(tmp_path):
    def alarms():
        listed = trackwatch("alarms", "list", post.site.path, "--json").stdout
        return [(each["kind"], each["message"]) for each in json.loads(listed)]

    post, now_s = Post(tmp_path), at("2027-01-01 01:00")
    post.live("2026-12-31 22:00", "2026-12-31 23:00")
    archive_folder(post.site).write_text("a file in the folder's place")
    assert not post.look(now_s, lambda request, stop: request.write())
    [(kind, message)] = alarms()
    assert kind == "report_failed"
    assert "2026Q4" in message
    assert "cannot be written" in message
    archive_folder(post.site).unlink()
    assert post.look(now_s + 1800)
    assert alarms() == []


def test_the_report_arrives_by_mail(tmp_path):
    with mail_server() as mailbox:
        more = notify_table(mailbox.url, digest=False) + '[reports]\nformats = ["pdf", "xlsx"]\n'
        site = site_of(tmp_path, "Ч3П", more=more)
        with open_store(site) as store:
            add_passes(store, site.circuits[0], [1.6] * 3)
        ReportScheduler(site, lambda: at("2026-01-02")).look(threading.Event())
        with in_thread(Notifier(site)):
            [mail] = wait_for(lambda: mailbox.messages, timeout_s=240)
    assert "Q4 2025" in mail["Subject"]
    assert "Low (1): Ч3П" in mail.get_body().get_content()
    attached = {part.get_filename(): part.get_content() for part in mail.iter_attachments()}
    assert attached == {file.name: file.path.read_bytes() for file in list_reports(site)}
    assert set(attached) == {"quarter-2025Q4.pdf", "quarter-2025Q4.xlsx"}


def test_old_summaries_are_deleted_but_never_a_quarter(tmp_path):
    site = site_of(tmp_path, "7P")
    assert list_reports(site) == []
    archive_folder(site).mkdir(parents=True)
    labels = days("2026-01-01", "2026-06-30")
    for name in ["quarter-2020Q1.pdf", ".0a1b.part", *(f"day-{day}.pdf" for day in labels)]:
        (archive_folder(site) / name).touch()
    os.utime(archive_folder(site) / ".0a1b.part", (0, 0))
    tidy_archive(site)
    assert [file.label for file in list_reports(site)] == ["2020Q1", *labels[:-101:-1]]
    assert len(list(archive_folder(site).iterdir())) == 101
