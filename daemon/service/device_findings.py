"""Turns the health of the devices into findings and records."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from trackwatch.daemon.common.language.catalog import LANGUAGES
from trackwatch.daemon.common.records import DeviceRecord
from trackwatch.daemon.service.sources import swap_finding
from trackwatch.drivers.causes import Cause, in_language
from trackwatch.drivers.liveness import OFFLINE_AFTER_FAILURES, OFFLINE_AFTER_S
from trackwatch.drivers.readings import DeviceHealth
from trackwatch.models.diagnosis.finding import Finding, Kind


class DeviceWatch:
    def __init__(self, period_s: float) -> None:
        self._period_s = max(period_s, 1.0)
        self._period = math.nan
        self._online: dict[str, bool] = {}
        self._bus_online: dict[str, bool] = {}
        # By device: when it began to fail or a neighbour was given up, and how it stood then.
        self._suspected: dict[str, tuple[float, DeviceHealth]] = {}
        self._causes: dict[str, str | None] = {}
        self._swapped: dict[str, str] = {}

    def follow(
        self, devices: Sequence[DeviceHealth], time_s: float
    ) -> Iterator[Finding | DeviceRecord]:
        """A finding when a device or a bus comes or goes; a record then, and once in a period."""
        period = time_s // self._period_s
        is_due, self._period = period != self._period, period
        changed_buses = set()
        for health in devices:
            if health.cause and health.cause != self._causes.get(health.device):
                self._suspected[health.device] = time_s, health
            elif health.device in self._suspected and self._is_settled(health, time_s):
                del self._suspected[health.device]
            self._causes[health.device] = health.cause
            if health.swapped_inputs not in (None, self._swapped.get(health.device)):
                self._swapped[health.device] = inputs = health.swapped_inputs or ""
                yield swap_finding(health.device, time_s, inputs, health.swapped_circuits)
            if health.online is None:
                continue
            has_changed = health.online != self._online.get(health.device)
            self._online[health.device] = health.online
            if has_changed:
                changed_buses.add(health.bus)
                yield _finding(health.device, health.online, health, time_s)
            if has_changed or is_due:
                yield DeviceRecord(time_s, health)
        if changed_buses:
            yield from self._follow_buses((d for d in devices if d.bus in changed_buses), time_s)

    def in_doubt(self) -> Collection[str]:
        """The devices that may be about to be given up."""
        return self._suspected.keys()

    def _is_settled(self, health: DeviceHealth, time_s: float) -> bool:
        since_s, then = self._suspected[health.device]
        # A device that refuses a register has no good polls. A silent one would be offline by now.
        has_outlived = (
            health.polls - then.polls > OFFLINE_AFTER_FAILURES
            and abs(time_s - since_s) > OFFLINE_AFTER_S + 1
        )
        return health.online is False or _good_polls(health) > _good_polls(then) or has_outlived

    def _follow_buses(self, devices: Iterable[DeviceHealth], time_s: float) -> Iterator[Finding]:
        buses = defaultdict(list)
        for health in devices:
            buses[health.bus].append(health)
        for bus, members in buses.items():
            states = {health.online for health in members}
            if False in states:
                self._suspected |= {each.device: (time_s, each) for each in members}
            online, is_known = True in states, True in states or None not in states
            if len(members) > 1 and is_known and online != self._bus_online.get(bus):
                self._bus_online[bus] = online
                yield _finding(bus, online, members[0], time_s, devices=len(members))


def _finding(name: str, online: bool, health: DeviceHealth, time_s: float, **more: int) -> Finding:
    evidence: dict[str, float | str] = {"bus": health.bus, "cause": health.cause or "", **more}
    if isinstance(health.cause, Cause):
        # Evidence is stored as plain text, so the alarm takes the translations with it.
        others = (language for language in LANGUAGES if language != "en")
        evidence |= {f"cause_{each}": in_language(health.cause, each) for each in others}
    return Finding(Kind.DEVICE_OFFLINE, time_s, not online, device=name, evidence=evidence)


def _good_polls(health: DeviceHealth) -> int:
    return health.polls - health.failed_polls
