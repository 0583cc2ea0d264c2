"""The words of notifications, and fitting them into a service's limits. All is plain text."""

from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from trackwatch.daemon.common.language.catalog import text
from trackwatch.daemon.common.values.times import local_time
from trackwatch.daemon.processing.alarms import wording
from trackwatch.daemon.store.alarm_records import Action, Alarm
from trackwatch.daemon.store.notices import Notice
from trackwatch.models.circuit import Direction
from trackwatch.models.diagnosis.finding import SEVERITIES

# Three full stops, because the single character … would halve the length of an SMS.
_CUT = "..."
_SHORTEST_USEFUL = 20


class Limits(NamedTuple):
    """A service's limits, in characters. An SMS has no title of its own: it begins the body."""

    title: int
    body: int
    title_is_in_body: bool

    def body_room(self, title: str) -> int:
        return self.body - (len(title) + len("\r\n")) * self.title_is_in_body


def alarm_title(alarm: Alarm, language: str, *, cleared: bool = False) -> str:
    """The title tells the alarm from one of the same kind on the other direction or signal."""
    title = wording.describe_alarm(alarm, language, cleared=cleared).title
    if alarm.direction == Direction.REVERSE:
        title = text(language, "notify.title.reverse", title=title)
    return f"{title} ({alarm.signal})" if alarm.signal else title


def alarm_message(alarm: Alarm, action: Action, language: str, zone: ZoneInfo) -> tuple[str, str]:
    """A title and a body. The kind is there for scripts, and for looking up in the manual."""
    cleared = action is Action.CLEARED
    words = wording.describe_alarm(alarm, language, cleared=cleared)
    footer = text(
        language,
        "notify.footer.cleared" if cleared else "notify.footer.raised",
        kind=alarm.kind,
        severity=text(language, f"notify.severity.{alarm.severity}"),
        time=local_time((cleared and alarm.cleared_s) or alarm.raised_s, zone),
    )
    title = alarm_title(alarm, language, cleared=cleared)
    if action in (Action.REPEATED, Action.ESCALATED):
        title = text(language, f"notify.title.{action}", title=title)
    return title, "\n".join(filter(None, (words.message, words.advice, footer)))


def compose(notices: Sequence[Notice], post: str, language: str, limits: Limits) -> tuple[str, str]:
    """One message's title and body, worst first. To fit, it drops details, and then titles."""
    first, *others = _worst_first(notices)
    prefix = f"{_shortened(post, limits.title // 4)}: " if post else ""
    ending = text(language, "notify.title.group", title="", count=len(others)) if others else ""
    title = _shortened(prefix + first.title, limits.title - len(ending)) + ending
    room = limits.body_room(title)
    if not others:
        return title, _shortened(first.body, room) if room >= _SHORTEST_USEFUL else ""
    listed = others if limits.title_is_in_body else [first, *others]
    titles = [notice.title for notice in listed]
    if len("\n".join(titles)) > room:
        return title, _titles_that_fit(titles, language, room)
    parts = ["" if limits.title_is_in_body else first.title, *(notice.title for notice in others)]
    room -= len("\n\n".join(parts))
    if room <= len(first.body):
        return title, "\n".join(titles)
    for index, notice in enumerate([first, *others]):
        if (room := room - len(notice.body) - 1) < 0:
            break
        parts[index] = f"{parts[index]}\n{notice.body}".strip()
    return title, "\n\n".join(parts).strip()


def _worst_first(notices: Sequence[Notice]) -> list[Notice]:
    """Clears have no severity and go last, so one whose fault has come back is left out."""
    latest = {notice.fault: notice for notice in notices}
    current = [n for n in notices if n.severity or not n.fault or not latest[n.fault].severity]
    return sorted(current, key=lambda n: -SEVERITIES.index(n.severity) if n.severity else 1)


def _titles_that_fit(titles: list[str], language: str, room: int) -> str:
    """As many titles as fit. The count of the rest is added only if it costs a small part."""
    more_length = len(text(language, "notify.more", count=len(titles))) + 1
    has_count = room > 4 * more_length
    room -= more_length * has_count
    shown = []
    for title in titles:
        if (room := room - len(title) - 1) < -1:
            break
        shown.append(title)
    more = [text(language, "notify.more", count=len(titles) - len(shown))] * has_count
    return "\n".join(shown + more)


def _shortened(words: str, room: int) -> str:
    """The text cut at a space if it has one, so that no number loses its last digits."""
    if len(words) <= room:
        return words
    start = words[: max(room - len(_CUT) + 1, 1)]
    return (start.rpartition(" ")[0] or start[:-1]) + _CUT
