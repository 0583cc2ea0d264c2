"""What waits in memory while the store cannot be written."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import replace

from trackwatch.daemon.records import DeviceRecord, LevelRanges, PassRecord, StateSpan, Summaries
from trackwatch.daemon.store.notices import Notice
from trackwatch.daemon.store.rows import fields_of
from trackwatch.daemon.store.store import Storable
from trackwatch.models.diagnosis.finding import FaultKey, Finding

LIMIT_BYTES = 32 * 2**20
# What is shed first comes first.
_SORTS = ("summaries", "device records", "states", "passes", "alarm records")
_OBJECT_BYTES, _RANGE_BYTES = 2000, 250


class Backlog:
    """Beyond its limit it sheds the oldest of the least precious, and counts them in `shed`.

    Passes give up their traces before any pass is lost.
    """

    def __init__(self, limit_bytes: int = LIMIT_BYTES) -> None:
        self.shed: Counter[str] = Counter()
        self._limit_bytes, self._bytes = limit_bytes, 0
        self._queues: dict[str, deque[Storable]] = {sort: deque() for sort in _SORTS}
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
            self._queues[_sort(record)].append(record)
            self._bytes += _size_bytes(record)
        while self._bytes > self._limit_bytes:
            self._shed_one()

    def records(self) -> list[Storable]:
        """Each sort in the order that it came."""
        queues = self._bare_passes, *self._queues.values(), self._fault_states.values()
        return [each for queue in queues for each in queue]

    def notices(self) -> tuple[Notice, ...]:
        return tuple(each for each in self._queues["alarm records"] if isinstance(each, Notice))

    def clear(self) -> None:
        self._fault_states.clear()
        for queue in (self._bare_passes, *self._queues.values()):
            queue.clear()
        self._bytes = 0

    def _shed_one(self) -> None:
        queues = list(self._queues.items())
        queues.insert(-1, ("passes", self._bare_passes))
        sort, queue = next((sort, queue) for sort, queue in queues if queue)
        record = queue.popleft()
        self._bytes -= _size_bytes(record)
        if isinstance(record, PassRecord) and queue is not self._bare_passes:
            self._bare_passes.append(replace(record, traces={}, fitted={}))
            self._bytes += _OBJECT_BYTES
            sort = "traces"
        self.shed[sort] += len(record.start_s) if isinstance(record, Summaries) else 1


def _sort(record: Storable) -> str:
    if isinstance(record, LevelRanges):
        return "summaries"
    sorts = dict(zip((Summaries, DeviceRecord, StateSpan, PassRecord), _SORTS, strict=False))
    return sorts.get(type(record), _SORTS[-1])


def _size_bytes(record: Storable) -> int:
    if isinstance(record, LevelRanges):
        return _OBJECT_BYTES + _RANGE_BYTES * len(record.ranges)
    if isinstance(record, PassRecord):
        parts: list[object] = [*record.traces.values(), *record.fitted.values()]
    else:
        parts = [record] if isinstance(record, Summaries | StateSpan) else []
    arrays = (value for part in parts for value in fields_of(part).values())
    return _OBJECT_BYTES + sum(getattr(array, "nbytes", 0) for array in arrays)
