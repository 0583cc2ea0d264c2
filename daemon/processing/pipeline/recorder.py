"""The end of the pipeline: findings become alarms, and everything is stored, then announced."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from trackwatch.daemon.common.records import AlarmEvent, PassRecord
from trackwatch.daemon.processing.alarms.state_machine import AlarmStateMachine
from trackwatch.daemon.processing.notices.policy import NotificationPolicy
from trackwatch.daemon.processing.pipeline.unstored import UnstoredRecords
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store import alarm_states
from trackwatch.daemon.store.alarm_records import Alarm, AlarmChange, Moment
from trackwatch.daemon.store.database import (
    DamageError,
    LockedError,
    StoreError,
    snapshot,
    wait_for_locks,
)
from trackwatch.daemon.store.fault_states import read_fault_states
from trackwatch.daemon.store.notices import Notice, read_episodes
from trackwatch.daemon.store.store import Storable, Store
from trackwatch.models.diagnosis.finding import FaultKey, Finding, Kind
from trackwatch.models.passes.result import PassResult

log = logging.getLogger(__name__)

Announce: TypeAlias = Callable[[PassResult | AlarmEvent], None]

_REVIEW_S = 1.0
_RETRY_S = 2.0
# The main loop must go on while another program writes. Only a lock that lasts is a fault.
_LOCK_WAIT_S, _LASTING_LOCK_S = 0.25, 30.0
_DISK = FaultKey(Kind.DISK_LOW)


class Recorder:
    """The daemon's recorder, to be called on every tick, with outputs or without.

    What cannot be committed waits `in_memory`. An event is announced only once it is committed,
    unless the store is failing. Other threads may read `alarms` and `unstored`.
    """

    def __init__(
        self,
        store: Store,
        site: Site,
        announce: Announce,
        in_doubt: Callable[[], Collection[str]],
        clock: Callable[[], Moment],
    ) -> None:
        self.alarms: Sequence[Alarm] = ()
        self.in_memory = UnstoredRecords()
        self._store, self._announce, self._in_doubt, self._clock = store, announce, in_doubt, clock
        with store.reading() as db:
            self._machine = AlarmStateMachine(site, read_fault_states(db))
            episodes = read_episodes(db)
            wait_for_locks(db, _LOCK_WAIT_S)
        self._notifications = (
            NotificationPolicy(site, self._machine.causes, episodes, clock())
            if site.notify
            else None
        )
        self._unstored: Sequence[Notice] = ()
        self._unannounced: list[Storable] = []
        self._revision: int | None = None
        self._review_s = self._retry_s = self._held_since_s = -math.inf
        self._refresh(clock())
        # A failure that an earlier run left open is cleared by the first commit that succeeds.
        self._is_failing = (
            _DISK in self._machine.open and "cause" in self._machine.open[_DISK].evidence
        )
        self._space_is_low = False

    def faults(self) -> list[Finding]:
        """The state of every fault, for a new pipeline to take up."""
        return list(self._machine.faults.values())

    def unstored(self) -> Sequence[Notice]:
        return self._unstored

    def record(self, outputs: Iterable[Storable]) -> None:
        now = self._clock()
        records: list[Storable] = []
        has_news = self._refresh(now)
        for output in outputs:
            if not isinstance(output, Finding):
                records.append(output)
            elif self._admits(output):
                has_news |= self._machine.note(output, now)
        if has_news or now.steady_s >= self._review_s:
            records += self._review(now)
        records += self._commit(records, now)
        self._unannounced += records
        if self._is_failing or not self.in_memory:
            records, self._unannounced = self._unannounced, []
            announce_all(records, self._announce)

    def close(self) -> None:
        """A last and patient try at storing what waits."""
        wait_for_locks(self._store.db)
        self._retry_s = self._held_since_s = -math.inf
        self.record([])
        if self.in_memory:
            log.error("The store still cannot be written: %d records are lost", len(self.in_memory))

    def _refresh(self, now: Moment) -> bool:
        """Take in what people have done, unless memory is ahead of the store."""
        if self.in_memory:
            return False
        with _unless_unreadable(), self._store.reading() as db, snapshot(db):
            if (revision := alarm_states.revision(db)) != self._revision:
                windows = alarm_states.read_windows(db, now.wall_s)
                present = read_fault_states(db, faults_only=True)
                self._machine.load(present, alarm_states.live_alarms(db), windows, now)
                self._revision = revision
                return True
        return False

    def _admits(self, finding: Finding) -> bool:
        """Free space does not clear the alarm while writes fail."""
        if finding.kind is not Kind.DISK_LOW:
            return True
        self._space_is_low = bool(finding.present)
        return finding.present or not self._is_failing

    def _review(self, now: Moment) -> list[Storable]:
        self._review_s = now.steady_s + _REVIEW_S
        self._machine.review(now, self._in_doubt())
        records: list[Storable] = [*self._machine.take()]
        self.alarms = tuple(self._machine.open.values())
        if self._notifications:
            # An alarm may have come and gone between two reviews.
            fresh = [
                step.alarm
                for step in records
                if isinstance(step, AlarmChange) and step.changed == ("announced",)
                if step.alarm.is_open
            ]
            records += self._notifications.review([*fresh, *self.alarms], now)
        return records

    def _commit(self, records: list[Storable], now: Moment) -> list[Storable]:
        """Gives the further records that the state of the disk has caused."""
        if self.in_memory and now.steady_s < self._retry_s:
            self._hold(records)
            return []
        if not (records or self.in_memory):
            return []
        if not self.in_memory:
            self._held_since_s = now.steady_s
        try:
            self._store.commit([*self.in_memory.records(), *records])
        except DamageError:
            raise
        except StoreError as error:
            self._hold(records)
            return self._note_failure(error, now)
        self.in_memory.clear()
        self._unstored = ()
        if not self._is_failing:
            return []
        self._is_failing = False
        log.info(
            "The store takes results again. Dropped so far: %s",
            dict(self.in_memory.dropped) or "none",
        )
        return self._note_disk(now, present=self._space_is_low)

    def _note_failure(self, error: StoreError, now: Moment) -> list[Storable]:
        if isinstance(error, LockedError) and now.steady_s - self._held_since_s < _LASTING_LOCK_S:
            return []
        # A long backlog is slow to fail, and must not take over the main loop.
        spent_s = self._clock().steady_s - now.steady_s
        self._retry_s = now.steady_s + max(_RETRY_S, 10 * spent_s)
        if not self._is_failing:
            log.error("Results wait in memory, since they cannot be stored: %s", error)
        self._is_failing = True
        return self._note_disk(now, present=True, cause=str(error))

    def _note_disk(self, now: Moment, *, present: bool, **evidence: str) -> list[Storable]:
        if not self._machine.note(
            Finding(Kind.DISK_LOW, now.wall_s, present, evidence=evidence), now
        ):
            return []
        records = self._review(now)
        return records + self._commit(records, now)

    def _hold(self, records: list[Storable]) -> None:
        self.in_memory.add(records)
        if any(isinstance(record, Notice) for record in records):
            self._unstored = self.in_memory.notices()


def announce_all(records: Iterable[Storable], announce: Announce) -> None:
    for record in records:
        if isinstance(record, PassRecord):
            announce(record.result)
        elif isinstance(record, AlarmEvent):
            announce(record)


@contextmanager
def _unless_unreadable() -> Iterator[None]:
    """A read that fails for want of a disk is tried again later. Damage ends the daemon."""
    try:
        yield
    except DamageError:
        raise
    except StoreError as error:
        log.debug("The store cannot be read: %s", error)
