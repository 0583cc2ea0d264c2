"""The records that wait in memory while the store cannot be written."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import replace

from trackwatch.daemon.common.records import (
    DeviceRecord,
    LevelRanges,
    PassRecord,
    StateSpan,
    Summaries,
)
from trackwatch.daemon.store.notices import Notice
from trackwatch.daemon.store.rows import fields_of
from trackwatch.daemon.store.store import Storable
from trackwatch.models.diagnosis.finding import FaultKey, Finding

LIMIT_BYTES = 32 * 2**20
# The kinds of record, in the order that they are dropped.
_KINDS = ("summaries", "device records", "states", "passes", "alarm records")
_OBJECT_BYTES, _RANGE_BYTES = 2000, 250


class UnstoredRecords:
    """Beyond a limit, the oldest records of the least needed kind are counted in `dropped`.

    Passes give up their traces before any pass is lost.
    """

    def __init__(self, limit_bytes: int = LIMIT_BYTES) -> None:
        self.dropped: Counter[str] = Counter()
        self._limit_bytes, self._bytes = limit_bytes, 0
        self._queues: dict[str, deque[Storable]] = {kind: deque() for kind in _KINDS}
        self._bare_passes: deque[Storable] = deque()
        # Only the latest state of each fault is stored, so these never pile up.
        self._fault_states: dict[FaultKey, Finding] = {}

    def __len__(self) -> int:
        return sum(map(len, (self._bare_passes, self._fault_states, *self._queues.values())))

    def add(self, records: Iterable[Storable]) -> None:
        for record in records:
            if isinstance(record, Finding):
                self._fault_states[record.fault_key] = record
                continue
            self._queues[_kind(record)].append(record)
            self._bytes += _size_bytes(record)
        while self._bytes > self._limit_bytes:
            self._drop_one()

    def records(self) -> list[Storable]:
        """All records, each kind in the order that it came."""
        queues = self._bare_passes, *self._queues.values(), self._fault_states.values()
        return [each for queue in queues for each in queue]

    def notices(self) -> tuple[Notice, ...]:
        return tuple(each for each in self._queues["alarm records"] if isinstance(each, Notice))

    def clear(self) -> None:
        self._fault_states.clear()
        for queue in (self._bare_passes, *self._queues.values()):
            queue.clear()
        self._bytes = 0

    def _drop_one(self) -> None:
        queues = list(self._queues.items())
        queues.insert(-1, ("passes", self._bare_passes))
        kind, queue = next((kind, queue) for kind, queue in queues if queue)
        record = queue.popleft()
        self._bytes -= _size_bytes(record)
        if isinstance(record, PassRecord) and queue is not self._bare_passes:
            self._bare_passes.append(replace(record, traces={}, fitted={}))
            self._bytes += _OBJECT_BYTES
            kind = "traces"
        self.dropped[kind] += len(record.start_s) if isinstance(record, Summaries) else 1


def _kind(record: Storable) -> str:
    if isinstance(record, LevelRanges):
        return "summaries"
    kinds = dict(zip((Summaries, DeviceRecord, StateSpan, PassRecord), _KINDS, strict=False))
    return kinds.get(type(record), _KINDS[-1])


def _size_bytes(record: Storable) -> int:
    if isinstance(record, LevelRanges):
        return _OBJECT_BYTES + _RANGE_BYTES * len(record.ranges)
    if isinstance(record, PassRecord):
        parts: list[object] = [*record.traces.values(), *record.fitted.values()]
    else:
        parts = [record] if isinstance(record, Summaries | StateSpan) else []
    arrays = (value for part in parts for value in fields_of(part).values())
    return _OBJECT_BYTES + sum(getattr(array, "nbytes", 0) for array in arrays)
