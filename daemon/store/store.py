"""The post's record: one SQLite file that takes whatever the pipeline produces."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self, TypeAlias

from trackwatch.daemon.common.records import (
    AlarmEvent,
    DeviceRecord,
    LevelRanges,
    PassRecord,
    Record,
    SiteRecord,
    StateSpan,
    Summaries,
)
from trackwatch.daemon.store import (
    alarm_events,
    alarm_states,
    device_health,
    fault_states,
    level_ranges,
    notices,
    passes,
    site_history,
    state_spans,
)
from trackwatch.daemon.store.alarm_records import AlarmChange
from trackwatch.daemon.store.calibrations import CalibrationRecord, update_correction
from trackwatch.daemon.store.damage import Damage, find_damage, is_damage, keep_aside, suspect
from trackwatch.daemon.store.database import (
    FILE_NAME,
    DamageError,
    Database,
    LockedError,
    StoreError,
    connect,
    transaction,
)
from trackwatch.daemon.store.levels import hours, summaries
from trackwatch.daemon.store.notices import EpisodeChange, Notice
from trackwatch.daemon.store.outbox import Topic, enqueue
from trackwatch.daemon.store.space import spend_reserve_if_full
from trackwatch.models.diagnosis.finding import Finding
from trackwatch.models.passes.result import PassResult

Storable: TypeAlias = Record | CalibrationRecord | Finding | AlarmChange | Notice | EpisodeChange


class Store:
    """For one thread at a time; any number may be open on one file.

    The read functions in this package take `db`. `damage` is set if opening had to start anew.
    """

    def __init__(self, db: Database, path: Path | None, post: str, *, outbox: bool) -> None:
        self.db = db
        self.path = path
        self.post = post
        self.damage: Damage | None = None
        self._outbox = outbox

    @classmethod
    def open(cls, data_dir: Path, post: str, *, outbox: bool, recover: bool = True) -> Self:
        """With `recover`, the file is checked and, if damaged, kept aside for a new one.

        That is for the daemon as it starts: nobody else may move the file from under it.
        """
        path = data_dir / FILE_NAME
        with _explained(path):
            data_dir.mkdir(parents=True, exist_ok=True)
            spend_reserve_if_full(data_dir)
            db, damage = _connect_or_recover(path) if recover else (connect(path), None)
        store = cls(db, path, post, outbox=outbox)
        store.damage = damage
        return store

    @classmethod
    def in_memory(cls, post: str) -> Self:
        return cls(connect(":memory:"), None, post, outbox=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def reading(self) -> Iterator[Database]:
        """`db`, with its failures turned into a StoreError that a user can act on."""
        with _explained(self.path):
            yield self.db

    def commit(self, records: Sequence[Storable]) -> list[Storable]:
        """Keep the records and queue their delivery, all or nothing. Gives the new ones."""
        if not records:
            return []
        with _explained(self.path), transaction(self.db):
            return [record for record in records if self._add(record)]

    def latest_passes(self) -> dict[str, PassResult]:
        with self.reading() as db:
            return passes.latest_passes(db)

    def _add(self, record: Storable) -> bool:  # noqa: C901 (one case for each kind)
        match record:
            case PassRecord():
                return self._queue(Topic.PASS, passes.add_pass(self.db, record, self.post))
            case AlarmEvent():
                return self._queue(Topic.ALARM, alarm_events.add_alarm(self.db, record))
            case AlarmChange():
                return alarm_states.apply_change(self.db, record)
            case Finding():
                return fault_states.save_fault_state(self.db, record)
            case Notice():
                return notices.add_notice(self.db, record)
            case EpisodeChange():
                return notices.save_episode(self.db, record)
            case DeviceRecord():
                return self._queue(Topic.DEVICE, device_health.add_health(self.db, record))
            case CalibrationRecord():
                return update_correction(self.db, record)
            case SiteRecord():
                return site_history.add_site(self.db, record, self.post)
            case LevelRanges():
                return level_ranges.add_ranges(self.db, record)
            case StateSpan():
                return state_spans.add_span(self.db, record)
            case Summaries():
                if ids := summaries.add_summaries(self.db, record):
                    hours.note_summaries(self.db, record)
                return self._queue(Topic.CIRCUIT, *ids)

    def _queue(self, topic: Topic, *ids: int | None) -> bool:
        """Queue new records for InfluxDB, and give whether there was any. A repeat has no id."""
        new_ids = [each for each in ids if each is not None]
        if self._outbox:
            enqueue(self.db, topic, new_ids)
        return bool(new_ids)


def _connect_or_recover(path: Path) -> tuple[Database, Damage | None]:
    with ExitStack() as unless_sound:
        try:
            db = connect(path)
            unless_sound.callback(db.close)
            cause = find_damage(db, path)
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            cause = str(error)
        if cause is None:
            unless_sound.pop_all()
            return db, None
    damage = keep_aside(path, cause)
    return connect(path), damage


@contextmanager
def _explained(path: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"{error.filename or path}: {error.strerror}") from error
    except sqlite3.Error as error:
        if path and is_damage(error):
            suspect(path)
            raise DamageError(
                f"{path} is damaged ({error}). When the daemon next starts, it keeps this file "
                "aside and begins a new one."
            ) from error
        is_locked = getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
        kind = LockedError if is_locked else StoreError
        raise kind(f"{path or 'The store'}: {error}") from error
