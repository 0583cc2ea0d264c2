"""The words of notifications. All of it is plain text."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from trackwatch.daemon.alarms import wording
from trackwatch.daemon.language.catalog import text
from trackwatch.daemon.store.alarm_records import Action, Alarm
from trackwatch.daemon.store.notices import Notice
from trackwatch.models.diagnosis.finding import SEVERITIES

# Room for the line that counts what did not fit, and for a title that a service adds to the body.
_SPARE_CHARACTERS = 200


def local_time(time_s: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(time_s, zone):%Y-%m-%d %H:%M:%S}"


def alarm_letter(alarm: Alarm, action: Action, language: str, zone: ZoneInfo) -> tuple[str, str]:
    """A title and a body. The kind is there for scripts, and for looking up in the manual."""
    cleared = action is Action.CLEARED
    evidence = {} if cleared else alarm.evidence
    words = wording.describe(alarm.kind, evidence, alarm.subject, language, cleared=cleared)
    footer = text(
        language,
        "notify.footer.cleared" if cleared else "notify.footer.raised",
        kind=alarm.kind,
        severity=text(language, f"notify.severity.{alarm.severity}"),
        time=local_time((cleared and alarm.cleared_s) or alarm.raised_s, zone),
    )
    title = words.title
    if action in (Action.REPEATED, Action.ESCALATED):
        title = text(language, f"notify.title.{action}", title=title)
    return title, "\n".join(filter(None, (words.message, words.advice, footer)))


def grouped(notices: Sequence[Notice], language: str, room: int) -> tuple[str, str]:
    """One message, gravest first. To fit in `room` characters it drops details, then titles."""
    if len(notices) == 1:
        return notices[0].title, notices[0].body
    # A clear has no severity. Beside one, only the order of events tells how things stand now.
    if all(notice.severity for notice in notices):
        notices = sorted(notices, key=lambda notice: -SEVERITIES.index(notice.severity or ""))
    title = text(language, "notify.title.group", title=notices[0].title, count=len(notices) - 1)
    room -= _SPARE_CHARACTERS + sum(len(notice.title) + 2 for notice in notices)
    parts = [notice.title for notice in notices]
    for index, notice in enumerate(notices):
        if (room := room - len(notice.body) - 1) < 0:
            room += len(notice.body) + 1
            break
        parts[index] += f"\n{notice.body}"
    while room < 0 and len(parts) > 1:
        room += len(parts.pop()) + 2
    if left_out := len(notices) - len(parts):
        parts.append(text(language, "notify.more", count=left_out))
    return title, "\n\n".join(parts)
