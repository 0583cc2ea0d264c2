"""Follows the alarms and writes the notices that are due. It has no clock and no disk."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

from trackwatch.daemon.alarms.causes import Causes
from trackwatch.daemon.delivery.notify.letters import alarm_letter
from trackwatch.daemon.delivery.notify.stages import Case, Decision, decide
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.notify import NotifySettings
from trackwatch.daemon.store.alarm_records import Action, Alarm, AlarmChange, AuditEntry, Moment
from trackwatch.daemon.store.notices import ALARM_TOPIC, Episode, EpisodeChange, Notice
from trackwatch.models.diagnosis.finding import SEVERITIES, FaultKey

Tiding: TypeAlias = Notice | EpisodeChange | AlarmChange

_CLOCK_STEP_S = 1.0


class Herald:
    def __init__(
        self, site: Site, causes: Causes, episodes: Iterable[Episode], now: Moment
    ) -> None:
        self._site, self._causes, self._receivers = site, causes, site.receivers
        self._episodes = {episode.alarm.fault_key: episode for episode in episodes}
        self._offset_s = now.wall_s - now.steady_s
        self._routes: dict[FaultKey, tuple[list[str], list[str]]] = {}

    def review(self, alarms: Iterable[Alarm], now: Moment) -> list[Tiding]:
        """`alarms` are the open ones, and any that were raised and closed since the last review."""
        before = dict(self._episodes)
        self._follow_clock(now)
        standing = {alarm.fault_key: alarm for alarm in alarms if alarm.announced}
        tidings: list[Tiding] = []
        for alarm in standing.values():
            tidings += self._consider(alarm, now.wall_s)
        for fault_key in self._episodes.keys() - standing.keys():
            tidings += self._wind_down(self._episodes[fault_key], now.wall_s)
        return tidings + [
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

    def _consider(self, alarm: Alarm, now_s: float) -> Iterator[Tiding]:
        episode = _continued(self._episodes.get(alarm.fault_key), alarm, now_s)
        first, second = self._route(alarm)
        decision = decide(Case(alarm, episode, self._site.alarms, now_s, bool(first), bool(second)))
        if decision and decision.action is not Action.WITHHELD:
            episode = _told(episode, decision, now_s)
            names = second if decision.action is Action.ESCALATED else self._audience(episode)
            yield from self._notices(alarm, decision.action, names)
            reason = f"{decision.reason}; to {', '.join(names) or 'nobody yet'}"
            yield AlarmChange(alarm, AuditEntry(now_s, decision.action, reason))
        elif decision and decision.reason != episode.withheld:
            episode = replace(episode, withheld=decision.reason)
            yield AlarmChange(alarm, AuditEntry(now_s, decision.action, decision.reason))
        self._episodes[alarm.fault_key] = episode

    def _wind_down(self, episode: Episode, now_s: float) -> Iterator[Notice]:
        alarm = episode.alarm
        if episode.stands:
            episode = self._episodes[alarm.fault_key] = replace(
                episode, stands=False, changed_s=now_s
            )
        if now_s - episode.changed_s >= self._site.alarms.quiet_for:
            del self._episodes[alarm.fault_key]
            if episode.told_s is not None and self._causes.knows(alarm):
                names = [name for name in self._audience(episode) if self._receivers[name].clears]
                cleared = replace(alarm, cleared_s=episode.changed_s)
                yield from self._notices(cleared, Action.CLEARED, names)

    def _audience(self, episode: Episode) -> list[str]:
        first, second = self._route(episode.alarm)
        return first + second if episode.escalated else first

    def _route(self, alarm: Alarm) -> tuple[list[str], list[str]]:
        """The first list and the second."""
        if alarm.fault_key not in self._routes:
            first, second = self._routes[alarm.fault_key] = [], []
            for name, receiver in self._receivers.items():
                if takes_alarm(receiver, alarm, self._causes):
                    (second if receiver.escalation else first).append(name)
        return self._routes[alarm.fault_key]

    def _notices(self, alarm: Alarm, action: Action, names: list[str]) -> Iterator[Notice]:
        key = uuid.uuid4().hex
        # A receiver that was down for a week needs one reminder, not forty.
        series = f"{alarm.kind} {alarm.subject}" if action is Action.REPEATED else None
        severity = None if action is Action.CLEARED else alarm.severity
        for name in names:
            language = self._receivers[name].language or self._site.post.language
            title, body = alarm_letter(alarm, action, language, self._site.post.zone)
            yield Notice(key, name, ALARM_TOPIC, title, body, severity, series)


def takes_alarm(receiver: NotifySettings, alarm: Alarm, causes: Causes) -> bool:
    if SEVERITIES.index(alarm.severity) < SEVERITIES.index(receiver.severity):
        return False
    return not receiver.circuits or not causes.circuits(alarm).isdisjoint(receiver.circuits)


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
