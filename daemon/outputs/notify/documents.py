"""Notifications that are no alarms: reports, and the daily digest that shows the post is alive."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from trackwatch.daemon.common.language.catalog import text
from trackwatch.daemon.common.values.times import local_time
from trackwatch.daemon.processing.alarms.causes import Causes
from trackwatch.daemon.processing.alarms.operator_actions import list_alarms
from trackwatch.daemon.processing.notices.messages import alarm_title
from trackwatch.daemon.processing.notices.policy import takes_alarm
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.alarm_records import Alarm
from trackwatch.daemon.store.database import Database, transaction
from trackwatch.daemon.store.device_health import was_polling_before
from trackwatch.daemon.store.notices import Notice, add_notice, was_queued
from trackwatch.daemon.store.passes import count_passes
from trackwatch.models.diagnosis.finding import SEVERITIES

_TOPIC = "digest"
_DAY_S = 86_400
_MOST_LISTED = 20


class Digest:
    """The digest goes by the local date, so each day has one, however late the daemon starts."""

    def __init__(self, site: Site, causes: Causes) -> None:
        self._site, self._causes = site, causes
        self._done: date | None = None

    def is_due(self, now_s: float) -> bool:
        now = datetime.fromtimestamp(now_s, self._site.post.zone)
        return now.date() != self._done and now_s >= self._due_s(now.date())

    def notices(self, db: Database, alarms: Collection[Alarm], now_s: float) -> list[Notice]:
        """Today's digest for each recipient. Call this once it `is_due`."""
        today = datetime.fromtimestamp(now_s, self._site.post.zone).date()
        key = f"{_TOPIC} {today}"
        # A post first started this afternoon has no morning to tell of.
        is_owed = was_polling_before(db, self._due_s(today)) and not was_queued(db, key)
        notices = list(self._write(db, key, alarms, now_s)) if is_owed else []
        self._done = today
        return notices

    def _due_s(self, day: date) -> float:
        return datetime.combine(day, self._site.alarms.digest_at, self._site.post.zone).timestamp()

    def _write(
        self, db: Database, key: str, alarms: Collection[Alarm], now_s: float
    ) -> Iterator[Notice]:
        site, since_s = self._site, now_s - _DAY_S
        passes, measured = count_passes(db, since_s, now_s)
        recent = list_alarms(db, start_s=since_s, limit=-1)
        closed = [alarm for alarm in recent if not (alarm.is_open or alarm.replayed)]
        for name, recipient in site.recipients.items():
            if not recipient.takes(_TOPIC):
                continue
            language = recipient.language or site.post.language
            time = local_time(now_s, site.post.zone)
            lines = [
                text(language, "notify.digest.alive", time=time, circuits=len(site.circuits)),
                text(language, "notify.digest.passes", passes=passes, measured=measured),
            ]
            for heading, group in (("open", alarms), ("closed", closed)):
                own = [
                    alarm
                    for alarm in group
                    if alarm.announced and takes_alarm(recipient, alarm, self._causes)
                ]
                lines += ["", text(language, f"notify.digest.{heading}", count=len(own))]
                lines += _listed(own, language, now_s)
            title = text(language, "notify.digest.title")
            yield Notice(key, name, _TOPIC, title, "\n".join(lines), series=_TOPIC)


def _listed(alarms: Sequence[Alarm], language: str, now_s: float) -> list[str]:
    gravest_first = sorted(alarms, key=lambda alarm: -SEVERITIES.index(alarm.severity))
    lines = list(dict.fromkeys(_line(alarm, language, now_s) for alarm in gravest_first))
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [text(language, "notify.more", count=len(lines) - _MOST_LISTED)]
    return lines


def _line(alarm: Alarm, language: str, now_s: float) -> str:
    title = alarm_title(alarm, language)
    if not alarm.is_open:
        return f"- {title}"
    if alarm.is_shelved(now_s):
        state = text(language, "notify.digest.shelved", reason=alarm.shelved_reason)
    elif alarm.acknowledged_by:
        state = text(language, "notify.digest.acknowledged", by=alarm.acknowledged_by)
    else:
        state = text(language, "notify.digest.unacknowledged")
    return f"- {title} ({state})"


def queue_document(
    db: Database,
    site: Site,
    key: str,
    title: str,
    body: str,
    attachments: Sequence[Path] = (),
    topic: Literal["report", "digest"] = "report",
) -> None:
    """Queue a document for each recipient that takes its topic, once for each key.

    It joins the caller's transaction, if there is one. The files are read when they are sent.
    """
    paths = tuple(str(path.absolute()) for path in attachments)
    with nullcontext() if db.in_transaction else transaction(db):
        for name, recipient in site.recipients.items():
            if recipient.takes(topic):
                add_notice(
                    db, Notice(f"{topic} {key}", name, topic, title, body, attachments=paths)
                )
