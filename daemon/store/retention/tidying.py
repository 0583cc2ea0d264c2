"""Keeps the store within its ages, its cap and the disk's free space, a little at a time."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import TypeAlias

from trackwatch.daemon.site.sections.storage import MB, StorageSettings
from trackwatch.daemon.store import space
from trackwatch.daemon.store.database import Database, StoreError, transaction
from trackwatch.daemon.store.outbox import Topic
from trackwatch.daemon.store.retention import ages, pruning
from trackwatch.daemon.store.retention.pruning import ANY_ID, Pruned
from trackwatch.daemon.store.store import Store

_STEPS = 16
_YEAR_DAYS = 366
# Kept clear below the cap and above the floor, for the log and for what comes before the next call.
_HEADROOM = 0.1
_MOST_HEADROOM_BYTES = 32 * MB


class Expendable(StrEnum):
    """What may be shed, which means deleted early to make room, in the order that it goes."""

    SUMMARIES = "summaries"
    DEVICE_HEALTH = "device_health"
    SET_ASIDE = "set_aside"
    STATES = "states"
    TRACES = "traces"
    EVIDENCE_TRACES = "evidence_traces"


@dataclass(frozen=True)
class RetentionResult:
    """`more` asks for another call at once.

    `cap_unmet` and `floor_unmet` say that the limit is passed although nothing more may be shed.
    This call deleted `expired` records for their age and `shed` ones before their time, of which
    InfluxDB never got `undelivered`. `failure` is why the work could not be done.
    """

    used_bytes: int
    free_bytes: int
    more: bool = False
    cap_unmet: bool = False
    floor_unmet: bool = False
    expired: int = 0
    shed: Mapping[Expendable, int] = field(default_factory=dict)
    undelivered: int = 0
    failure: str | None = None


def apply_retention(store: Store, settings: StorageSettings, now_s: float) -> RetentionResult:
    """A bounded amount of work, in short transactions. Give it a store of its own, on disk."""
    assert store.path is not None
    folder = store.path.parent
    work = _Work(store.db, store.path, settings, now_s)
    more, failure = False, None
    space.spend_reserve_if_full(folder)
    try:
        with store.reading():
            more = work.run()
    except StoreError as error:
        failure = str(error)
    used_bytes, free_bytes = space.file_bytes(store.path), space.free_bytes(folder)
    is_stuck = work.is_exhausted or failure is not None
    return RetentionResult(
        used_bytes,
        free_bytes,
        more,
        cap_unmet=is_stuck and used_bytes > settings.max_mb * MB,
        floor_unmet=is_stuck and free_bytes < settings.min_free_mb * MB,
        expired=work.expired,
        shed=dict(+work.shed),
        undelivered=work.undelivered,
        failure=failure,
    )


def shed_so_far(db: Database) -> dict[Expendable, Pruned]:
    """How many records of each kind were ever deleted early, and how many of those undelivered."""
    query = "SELECT kind, sum(records), sum(undelivered) FROM shed GROUP BY kind"
    return {Expendable(kind): Pruned(*counts) for kind, *counts in db.execute(query)}


_Batch: TypeAlias = Callable[[], Pruned | None]


class _Work:
    def __init__(self, db: Database, path: Path, settings: StorageSettings, now_s: float) -> None:
        self._db, self._path, self._settings, self._now_s = db, path, settings, now_s
        self.expired = self.undelivered = 0
        self.shed: Counter[Expendable] = Counter()
        self.is_exhausted = False

    def run(self) -> bool:
        """Do a few steps, and give whether there is more to do."""
        # Some builds overwrite what is deleted, which would copy all of it into the log.
        self._db.execute("PRAGMA secure_delete = OFF")
        if not self._is_short_of_room():
            ages.note_day(self._db, self._now_s)
        for _ in range(_STEPS):
            if not space.fold_log(self._db):
                return False
            began_s = time.monotonic()
            if not (self._expire() or self._shed() or space.release_pages(self._db)):
                self._finish()
                return False
            # SQLite keeps no queue of writers: one that never paused could starve the others.
            time.sleep(min(time.monotonic() - began_s, 0.25))
        return True

    def _finish(self) -> None:
        ages.note_day(self._db, self._now_s)
        room = space.measure(self._db, self._path)
        if self._exceeds(room.file_bytes, room.free_bytes):
            space.cut_log(self._db)
        if not self.is_exhausted:
            space.keep_reserve(self._path.parent)

    def _expire(self) -> bool:
        """What InfluxDB has yet to get outlives its age, for as long as there is room."""
        db, settings, now_s = self._db, self._settings, self._now_s
        summary_id = ages.days_ago(db, settings.summaries_days, now_s).summaries
        health_id = ages.days_ago(db, settings.health_days, now_s).device_health
        span_id = ages.days_ago(db, settings.states_days, now_s).state_spans
        traced_id = ages.days_ago(db, settings.traces_days, now_s).passes
        old = ages.days_ago(db, settings.records_years * _YEAR_DAYS, now_s)
        with transaction(db):
            pruned = (
                pruning.summaries(db, pruning.delivered_until(db, Topic.CIRCUIT, summary_id), now_s)
                or pruning.device_health(db, pruning.delivered_until(db, Topic.DEVICE, health_id))
                or pruning.state_spans(db, span_id)
                or pruning.ordinary_traces(db, traced_id)
                or pruning.passes(db, pruning.delivered_until(db, Topic.PASS, old.passes))
                or pruning.hourly_levels(db, old.day * ages.DAY_S)
                or pruning.level_ranges(db, old.day * ages.DAY_S)
            )
        self.expired += pruned.records if pruned else 0
        return pruned is not None

    def _shed(self) -> bool:
        db = self._db
        batches: dict[Expendable, _Batch] = {
            Expendable.SUMMARIES: lambda: pruning.summaries(db, ANY_ID, self._now_s),
            Expendable.DEVICE_HEALTH: lambda: pruning.device_health(db, ANY_ID),
            Expendable.SET_ASIDE: lambda: pruning.set_aside(db),
            Expendable.STATES: lambda: pruning.state_spans(db, ANY_ID),
            Expendable.TRACES: lambda: pruning.ordinary_traces(db, ANY_ID),
            Expendable.EVIDENCE_TRACES: lambda: pruning.any_traces(db),
        }
        is_short = self._is_short_of_room()
        was_shed = is_short and any(self._shed_batch(*each) for each in batches.items())
        self.is_exhausted = is_short and not was_shed
        return was_shed

    def _shed_batch(self, kind: Expendable, batch: _Batch) -> bool:
        with transaction(self._db):
            if (pruned := batch()) is None:
                return False
            self._db.execute(
                """INSERT INTO shed VALUES (?1, ?2, ?3, ?4) ON CONFLICT (day, kind)
                DO UPDATE SET records = records + ?3, undelivered = undelivered + ?4""",
                [ages.day_of(self._now_s), kind, *pruned],
            )
        self.shed[kind] += pruned.records
        self.undelivered += pruned.undelivered
        return True

    def _is_short_of_room(self) -> bool:
        """Judged by the records alone, so that nothing is shed for space already on its way."""
        room = space.measure(self._db, self._path)
        return self._exceeds(room.live_bytes, room.attainable_free_bytes)

    def _exceeds(self, used_bytes: int, free_bytes: int) -> bool:
        cap_bytes, floor_bytes = self._settings.max_mb * MB, self._settings.min_free_mb * MB
        return used_bytes > cap_bytes - _headroom_bytes(
            cap_bytes
        ) or free_bytes < floor_bytes + _headroom_bytes(floor_bytes)


def _headroom_bytes(limit_bytes: float) -> float:
    return min(_HEADROOM * limit_bytes, _MOST_HEADROOM_BYTES)
