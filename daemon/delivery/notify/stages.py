"""Whether an alarm is told now. The first stage with an opinion decides, and gives its reason."""

from collections.abc import Callable
from dataclasses import dataclass

from trackwatch.daemon.site.sections.alarms import AlarmSettings
from trackwatch.daemon.store.alarm_records import Action, Alarm
from trackwatch.daemon.store.notices import Episode


@dataclass(frozen=True)
class Case:
    alarm: Alarm
    episode: Episode
    settings: AlarmSettings
    now_s: float
    has_first_list: bool
    has_second_list: bool

    def has_passed(self, interval_s: float | None, since_s: float | None) -> bool:
        return interval_s is not None and since_s is not None and self.now_s - since_s >= interval_s


@dataclass(frozen=True)
class Decision:
    action: Action
    reason: str


def decide(case: Case) -> Decision | None:
    """None if it has been told, and nothing more is due."""
    return next(filter(None, (stage(case) for stage in STAGES)), None)


def _withhold(reason: str, applies: object) -> Decision | None:
    return Decision(Action.WITHHELD, reason) if applies else None


def hidden(case: Case) -> Decision | None:
    return _withhold("its cause speaks for it", case.alarm.is_hidden)


def in_maintenance(case: Case) -> Decision | None:
    return _withhold("maintenance window", case.alarm.maintenance)


def shelved(case: Case) -> Decision | None:
    return _withhold("shelved", case.alarm.is_shelved(case.now_s))


def acknowledged(case: Case) -> Decision | None:
    return _withhold("acknowledged", case.alarm.acknowledged_s is not None)


def unrouted(case: Case) -> Decision | None:
    return _withhold("no receiver takes it", not (case.has_first_list or case.has_second_list))


def new(case: Case) -> Decision | None:
    return Decision(Action.NOTIFIED, "new") if case.episode.told_s is None else None


def unanswered(case: Case) -> Decision | None:
    is_due = case.has_passed(case.settings.escalate_after, case.episode.first_told_s)
    if is_due and case.has_second_list and not case.episode.escalated:
        return Decision(Action.ESCALATED, "nobody has acknowledged it")
    return None


def overdue(case: Case) -> Decision | None:
    is_due = case.has_passed(case.settings.repeat_every, case.episode.told_s)
    # An early warning may stand for weeks; the digest is reminder enough.
    if is_due and case.alarm.severity != "low":
        return Decision(Action.REPEATED, "still not acknowledged")
    return None


def hovering(case: Case) -> Decision | None:
    if case.alarm.key == case.episode.told_key:
        return None
    if case.has_passed(case.settings.quiet_for, case.episode.changed_s):
        return Decision(Action.NOTIFIED, "it came back and stayed")
    return Decision(Action.WITHHELD, "it comes and goes, and has been told")


STAGES: tuple[Callable[[Case], Decision | None], ...] = (
    hidden,
    in_maintenance,
    shelved,
    acknowledged,
    unrouted,
    new,
    unanswered,
    overdue,
    hovering,
)
