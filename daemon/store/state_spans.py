"""The occupancy and coding of every circuit over time, for replaying the diagram.

Each row is whole by itself: it has the states at its start, and the changes until its end. So time
with no row reads as unknown, however the daemon ended, and old rows can be deleted in any order.
"""

import zlib
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import groupby
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from trackwatch.daemon.common.records import STATE_CHANGE, StateSpan
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.levels.summaries import circuit_list_id, read_circuit_list

# No span is longer, which lets a search by time use the index of starts.
_LONGEST_SPAN_S = 600
_OVERLAPPING = f"start_s > ?1 - {_LONGEST_SPAN_S} AND start_s < ?2 AND stop_s > ?1"


def add_span(db: Database, span: StateSpan) -> bool:
    """False if the span tells nothing new, as when a recording is replayed twice."""
    bounds = span.start_s, span.stop_s
    assert span.stop_s - span.start_s <= _LONGEST_SPAN_S
    if stored := list(_select(db, f"{_OVERLAPPING} ORDER BY id", bounds)):
        known, with_it = (
            _merge(each, span.circuits, *bounds) for each in (stored, [*stored, span])
        )
        if _pack(known) == _pack(with_it):
            return False
    db.execute(
        "INSERT INTO state_spans VALUES (NULL, ?, ?, ?, ?, ?)",
        [*bounds, circuit_list_id(db, span.circuits, 0), len(span.changes), _pack(span)],
    )
    return True


def find_span(db: Database, span_id: int) -> StateSpan | None:
    """Raises ValueError for a row that damage has made into no span."""
    for span in _select(db, "id = ?", [span_id]):
        if not 0 < span.stop_s - span.start_s <= _LONGEST_SPAN_S:
            raise ValueError("no span is so long")
        return span
    return None


def read_states(db: Database, circuits: Sequence[str], start_s: float, stop_s: float) -> StateSpan:
    """One span for these circuits, from `start_s` until `stop_s` in Unix seconds."""
    stored = list(_select(db, f"{_OVERLAPPING} ORDER BY id", [start_s, stop_s]))
    return _merge(stored, tuple(circuits), start_s, stop_s)


def change_before_s(db: Database, time_s: float) -> float | None:
    """The time of the last change of any circuit before `time_s`."""
    where = "change_count > 0 AND start_s < ? ORDER BY start_s DESC LIMIT 8"
    return max((t for t in _change_times_s(db, where, time_s) if t < time_s), default=None)


def change_from_s(db: Database, time_s: float) -> float | None:
    """The time of the first change of any circuit at or after `time_s`."""
    where = f"""change_count > 0 AND start_s > ?1 - {_LONGEST_SPAN_S} AND stop_s > ?1
        ORDER BY start_s LIMIT 8"""
    return min((t for t in _change_times_s(db, where, time_s) if t >= time_s), default=None)


def _change_times_s(db: Database, where: str, time_s: float) -> Iterator[float]:
    for span in _select(db, where, [time_s]):
        yield from span.changes["time_s"].tolist()


def _select(db: Database, where: str, parameters: Sequence[object]) -> Iterator[StateSpan]:
    circuit_list = cache(partial(read_circuit_list, db))
    query = f"SELECT start_s, stop_s, roster_id, packed FROM state_spans WHERE {where}"
    for start_s, stop_s, list_id, packed in db.execute(query, parameters).fetchall():
        circuits, content = circuit_list(list_id).circuits, zlib.decompress(packed)
        state, coded = np.frombuffer(content, np.uint8, 2 * len(circuits)).reshape(2, -1)
        changes = np.frombuffer(content, STATE_CHANGE, offset=2 * len(circuits))
        yield StateSpan(circuits, start_s, stop_s, state, coded, changes)


def _pack(span: StateSpan) -> bytes:
    return zlib.compress(span.state.tobytes() + span.coded.tobytes() + span.changes.tobytes())


def _merge(
    spans: Sequence[StateSpan], circuits: tuple[str, ...], start_s: float, stop_s: float
) -> StateSpan:
    """Where spans overlap, the first one that knows a circuit's state or coding gives it."""
    places = {names: _places(circuits, names) for names in {span.circuits for span in spans}}
    # For each span that covers the present time: rows of state and coding, by its own circuits.
    covering: dict[int, NDArray[np.uint8]] = {}
    at_start = shown = np.zeros((2, len(circuits)), np.uint8)
    changes = []
    for time_s, events in groupby(sorted(_events(spans, start_s, stop_s)), itemgetter(0)):
        for _, index, number in events:
            span = spans[index]
            if number < 0:
                # The added column stands for the circuits that this span does not hold.
                covering[index] = np.zeros((2, len(span.circuits) + 1), np.uint8)
                covering[index][:, :-1] = span.state, span.coded
            elif number < len(span.changes):
                _, circuit, *values = span.changes[number].item()
                covering[index][:, circuit] = values
            else:
                del covering[index]
        merged = np.zeros_like(shown)
        for index in sorted(covering):
            merged = np.where(merged, merged, covering[index][:, places[spans[index].circuits]])
        if time_s == start_s:
            at_start = merged
        else:
            changed = np.flatnonzero((merged != shown).any(axis=0))
            changes += [(time_s, circuit, *merged[:, circuit]) for circuit in changed]
        shown = merged
    state, coded = at_start
    return StateSpan(circuits, start_s, stop_s, state, coded, np.array(changes, STATE_CHANGE))


def _events(
    spans: Sequence[StateSpan], start_s: float, stop_s: float
) -> Iterator[tuple[float, int, int]]:
    """A time, a span's index, and a number: -1 for its start, then each change, then its end."""
    for index, span in enumerate(spans):
        changes_s = span.changes["time_s"].clip(span.start_s, span.stop_s).tolist()
        for number, time_s in enumerate([span.start_s, *changes_s, span.stop_s], -1):
            if time_s < stop_s:
                yield max(time_s, start_s), index, number


def _places(wanted: Sequence[str], held: Sequence[str]) -> NDArray[np.intp]:
    place = {name: at for at, name in enumerate(held)}
    return np.array([place.get(name, -1) for name in wanted], np.intp)
