"""Who is told of an alarm, and when. The policy has no clock and no disk.

The alarms alone say whether a fault is present. For each `FaultKey` the policy adds an `Episode`,
which holds what has been told, so that a fault that comes and goes is told once.
"""

import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from trackwatch.daemon.processing.alarms.causes import Causes
from trackwatch.daemon.processing.notices.messages import alarm_message
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.alarms import AlarmSettings
from trackwatch.daemon.site.sections.notify import NotifySettings
from trackwatch.daemon.store.alarm_records import Action, Alarm, AlarmChange, AuditEntry, Moment
from trackwatch.daemon.store.notices import ALARM_TOPIC, Episode, EpisodeChange, Notice
from trackwatch.models.diagnosis.finding import SEVERITIES, FaultKey

PolicyRecord: TypeAlias = Notice | EpisodeChange | AlarmChange

_CLOCK_STEP_S = 1.0


@dataclass(frozen=True)
class Case:
    """What the stages may look at. The first list is told at once, the second on escalation."""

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


class NotificationPolicy:
    def __init__(
        self, site: Site, causes: Causes, episodes: Iterable[Episode], now: Moment
    ) -> None:
        self._site, self._causes, self._recipients = site, causes, site.recipients
        self._episodes = {episode.alarm.fault_key: episode for episode in episodes}
        self._offset_s = now.wall_s - now.steady_s
        self._routes: dict[FaultKey, tuple[list[str], list[str]]] = {}

    def review(self, alarms: Iterable[Alarm], now: Moment) -> list[PolicyRecord]:
        """`alarms` are the open ones, and any that were raised and closed since the last review."""
        before = dict(self._episodes)
        self._follow_clock(now)
        announced = {alarm.fault_key: alarm for alarm in alarms if alarm.announced}
        records: list[PolicyRecord] = []
        for alarm in announced.values():
            records += self._consider(alarm, now.wall_s)
        for fault_key in self._episodes.keys() - announced.keys():
            records += self._end_if_quiet(self._episodes[fault_key], now.wall_s)
        return records + [
            EpisodeChange(fault_key, self._episodes.get(fault_key))
            for fault_key in before.keys() | self._episodes.keys()
            if before.get(fault_key) is not self._episodes.get(fault_key)
        ]

    def _follow_clock(self, now: Moment) -> None:
        """Timers keep their age over a step. One that starts in the future starts again now."""
        step_s = now.wall_s - now.steady_s - self._offset_s
        has_stepped = abs(step_s) >= _CLOCK_STEP_S
        self._offset_s += step_s
        for fault_key, episode in self._episodes.items():
            if has_stepped or max(episode.changed_s, episode.told_s or 0) > now.wall_s:
                moved = {
                    name: min(time_s + step_s, now.wall_s)
                    for name in ("changed_s", "first_told_s", "told_s")
                    if (time_s := getattr(episode, name)) is not None
                }
                self._episodes[fault_key] = replace(episode, **moved)  # type: ignore[arg-type]

    def _consider(self, alarm: Alarm, now_s: float) -> Iterator[PolicyRecord]:
        episode = _continued(self._episodes.get(alarm.fault_key), alarm, now_s)
        first, second = self._route(alarm)
        decision = decide(Case(alarm, episode, self._site.alarms, now_s, bool(first), bool(second)))
        if decision and decision.action is not Action.WITHHELD:
            episode = _told(episode, decision, now_s)
            names = (
                second if decision.action is Action.ESCALATED else self._told_recipients(episode)
            )
            yield from self._notices(alarm, decision.action, names)
            reason = f"{decision.reason}; to {', '.join(names) or 'nobody yet'}"
            yield AlarmChange(alarm, AuditEntry(now_s, decision.action, reason))
        elif decision and decision.reason != episode.withheld:
            episode = replace(episode, withheld=decision.reason)
            yield AlarmChange(alarm, AuditEntry(now_s, decision.action, decision.reason))
        self._episodes[alarm.fault_key] = episode

    def _end_if_quiet(self, episode: Episode, now_s: float) -> Iterator[Notice]:
        alarm = episode.alarm
        if episode.stands:
            episode = self._episodes[alarm.fault_key] = replace(
                episode, stands=False, changed_s=now_s
            )
        if now_s - episode.changed_s >= self._site.alarms.quiet_for:
            del self._episodes[alarm.fault_key]
            if episode.told_s is not None and self._causes.knows(alarm):
                names = [
                    name for name in self._told_recipients(episode) if self._recipients[name].clears
                ]
                cleared = replace(alarm, cleared_s=episode.changed_s)
                yield from self._notices(cleared, Action.CLEARED, names)

    def _told_recipients(self, episode: Episode) -> list[str]:
        first, second = self._route(episode.alarm)
        return first + second if episode.escalated else first

    def _route(self, alarm: Alarm) -> tuple[list[str], list[str]]:
        """The recipients who are told of this alarm at once, and those told on escalation."""
        if alarm.fault_key not in self._routes:
            first, second = self._routes[alarm.fault_key] = [], []
            for name, recipient in self._recipients.items():
                if takes_alarm(recipient, alarm, self._causes):
                    (second if recipient.escalation else first).append(name)
        return self._routes[alarm.fault_key]

    def _notices(self, alarm: Alarm, action: Action, names: list[str]) -> Iterator[Notice]:
        key, fault = uuid.uuid4().hex, json.dumps(alarm.fault_key)
        # A recipient that was down for a week needs one reminder, not forty.
        series = fault if action is Action.REPEATED else None
        severity = None if action is Action.CLEARED else alarm.severity
        for name in names:
            language = self._recipients[name].language or self._site.post.language
            title, body = alarm_message(alarm, action, language, self._site.post.zone)
            yield Notice(key, name, ALARM_TOPIC, title, body, severity, series, fault=fault)


def takes_alarm(recipient: NotifySettings, alarm: Alarm, causes: Causes) -> bool:
    if SEVERITIES.index(alarm.severity) < SEVERITIES.index(recipient.severity):
        return False
    return not recipient.circuits or not causes.circuits(alarm).isdisjoint(recipient.circuits)


def _continued(episode: Episode | None, alarm: Alarm, now_s: float) -> Episode:
    if episode is None:
        return Episode(alarm, now_s)
    last = episode.alarm
    if alarm.key == last.key:
        is_current = episode.stands and alarm.acknowledged_s == last.acknowledged_s
        return episode if is_current else replace(episode, alarm=alarm, stands=True)
    # Whoever acknowledged the last raising takes the matter to be over, so this one is news.
    if last.latched or last.acknowledged_s is not None:
        return Episode(alarm, now_s)
    return replace(episode, alarm=alarm, changed_s=now_s, stands=True, withheld=None)


def _told(episode: Episode, decision: Decision, now_s: float) -> Episode:
    return replace(
        episode,
        first_told_s=now_s if episode.first_told_s is None else episode.first_told_s,
        # The first list hears nothing of an escalation, so its reminder stays due as it was.
        told_s=episode.told_s if decision.action is Action.ESCALATED else now_s,
        told_key=episode.told_key if decision.action is Action.ESCALATED else episode.alarm.key,
        escalated=episode.escalated or decision.action is Action.ESCALATED,
        withheld=None,
    )


def decide(case: Case) -> Decision | None:
    """The first stage with an opinion decides. None if the alarm is told and nothing is due."""
    return next(filter(None, (stage(case) for stage in STAGES)), None)


def _withhold(reason: str, applies: object) -> Decision | None:
    return Decision(Action.WITHHELD, reason) if applies else None


def hidden(case: Case) -> Decision | None:
    return _withhold("another alarm explains it", case.alarm.is_hidden)


def in_maintenance(case: Case) -> Decision | None:
    return _withhold("maintenance window", case.alarm.maintenance)


def shelved(case: Case) -> Decision | None:
    return _withhold("shelved", case.alarm.is_shelved(case.now_s))


def acknowledged(case: Case) -> Decision | None:
    return _withhold("acknowledged", case.alarm.acknowledged_s is not None)


def unrouted(case: Case) -> Decision | None:
    return _withhold("no recipient takes it", not (case.has_first_list or case.has_second_list))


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
