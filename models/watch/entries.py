"""Cuts the traces of each entering train out of the history.

An entry ends as soon as the wired signals have shown all that they can. A train may then stand for
hours at no cost.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.passes.entry import Entry, Trace
from trackwatch.models.passes.readings import present
from trackwatch.models.setup import CODE_SIGNALS, SENT_SIGNALS, CircuitSetup, Signal
from trackwatch.models.watch.free_level import FreeLevel
from trackwatch.models.watch.history import History
from trackwatch.models.watch.levels import State
from trackwatch.models.watch.occupancy import Change

APPROACH_S = 90.0
LONGEST_ENTRY_S = 60.0
# The receiver has settled when it falls by under this share of its release voltage in this time.
_SETTLED_SHARE, _SETTLED_S = 0.02, 3.0
# A lone shunt lets the code through for as long as it stays; this much of that is enough.
_LISTEN_S = 10.0
_CODE_CYCLE_S = 2.0
_FADED_SHARE = 0.15
# The sent volts are steady, so three whole cycles are enough. The amperes change until the head
# reaches the sending end, and that change is their evidence.
_VOLTS_S, _AMPERES_S = 3.5 * _CODE_CYCLE_S, 45.0
# A sent pulse is tens of volts and tens of milliamperes. Hum and U_BM stay under these.
_LEAST_SENT = (8.0, 0.005)
# Until this circuit's relay picks, the capacitor at the entry still sends the code of the last one.
_HANDOVER_S = 2.0
# Free for less than the first is always one train that lost its shunt; for less than the second,
# it is unless the code relay or a new approach shows another.
_SAME_TRAIN_S, _LIKELY_SAME_TRAIN_S = 2.5, 15.0
# The code relay may be polled by another device than the receiver, and so seem to lead it.
_RELAY_LEAD_S = 2.0
# Even at 160 km/h, most of an approach does not fit within this time either side of the release.
_INSTANT_S, _INSTANT_SHARE = 0.2, 0.7
# Between slower polls it may, but a train is then felt in the reading before, or sinks on after.
_SLOW_POLL_S, _SLOW_POLL_SHARE = 1.0, 0.9
# Within this time either side of the release a crawling train crosses the receiver's whole band
# from pick-up to release, and a flash flood does not.
_CRAWL_S = 15.0


@dataclass
class _Opened:
    release_s: float
    free_before_s: float
    checked_s: float
    freed_s: float | None = None


class EntryCutter:
    def __init__(self, setups: Sequence[CircuitSetup], history: History, free: FreeLevel) -> None:
        self._setups, self._history, self._free = setups, history, free
        self._opened: dict[int, _Opened] = {}
        self._occupied: set[int] = set()
        self._freed_s: dict[int, float] = {}
        self._index = {setup.name: circuit for circuit, setup in enumerate(setups)}

    def follow(self, changes: Sequence[Change], until_s: float) -> list[tuple[int, Entry]]:
        """The entries that end by `until_s`, each with its circuit."""
        entries: list[tuple[int, Entry]] = []
        for change in changes:
            entries += self._cut_if_over(change.circuit, change.time_s)
            self._note(change)
        for circuit in list(self._opened):
            entries += self._cut_if_over(circuit, until_s)
        return sorted(entries, key=lambda cut: cut[1].release_s)

    def finish(self, time_s: float) -> list[tuple[int, Entry]]:
        """Cut what there is of every entry, as no more readings will come."""
        return [cut for circuit in list(self._opened) for cut in self._cut(circuit, time_s)]

    def _note(self, change: Change) -> None:
        circuit, time_s = change.circuit, change.time_s
        opened = self._opened.get(circuit)
        if change.state is State.FREE and circuit in self._occupied:
            self._occupied.remove(circuit)
            self._freed_s[circuit] = time_s
            if opened:
                opened.freed_s = time_s
        elif change.state is State.OCCUPIED and circuit not in self._occupied:
            self._occupied.add(circuit)
            if opened:
                opened.freed_s = None
            else:
                free_before_s = time_s - self._freed_s.get(circuit, -math.inf)
                self._opened[circuit] = _Opened(time_s, free_before_s, math.floor(time_s))

    def _cut_if_over(self, circuit: int, until_s: float) -> Iterator[tuple[int, Entry]]:
        opened = self._opened.get(circuit)
        if opened is None or until_s < opened.checked_s + 1:
            return
        traces = self._history.traces(circuit, opened.release_s - _RELAY_LEAD_S, until_s)
        release_v = self._setups[circuit].circuit.receiver.release_v
        # Deciding on whole seconds makes the cut the same however the readings were batched.
        while opened.checked_s + 1 <= until_s:
            opened.checked_s += 1
            if _is_over(opened, traces, release_v):
                yield from self._cut(circuit, opened.checked_s)
                return

    def _cut(self, circuit: int, stop_s: float) -> Iterator[tuple[int, Entry]]:
        opened = self._opened.pop(circuit)
        traces = self._history.traces(circuit, opened.release_s - APPROACH_S, stop_s)
        setup = self._setups[circuit]
        beside = [
            self._was_occupied(name, opened.release_s - _RELAY_LEAD_S)
            for name in (setup.feed_neighbour, setup.relay_neighbour)
        ]
        if _is_train(setup, opened, traces, beside):
            free_v = self._free.before(circuit, opened.release_s)
            yield circuit, Entry(opened.release_s, traces, free_v)

    def _was_occupied(self, name: str | None, since_s: float) -> bool:
        other = self._index.get(name or "", -1)
        return other in self._occupied or self._freed_s.get(other, -math.inf) >= since_s


def _is_over(opened: _Opened, traces: Mapping[Signal, Trace], release_v: float) -> bool:
    now_s, release_s = opened.checked_s, opened.release_s
    if now_s - release_s >= LONGEST_ENTRY_S:
        return True
    if opened.freed_s is not None:
        return now_s - opened.freed_s >= _SAME_TRAIN_S

    def settled_for(span_s: float) -> bool:
        receiver = traces[Signal.U_RECEIVER]
        earlier_v = _least(receiver, release_s, now_s - span_s)
        return earlier_v - _least(receiver, now_s - span_s, now_s) < _SETTLED_SHARE * release_v

    def has_shown_all(direction: Direction, start_s: float) -> bool:
        u_bm, (volts, amperes) = CODE_SIGNALS[direction][0], SENT_SIGNALS[direction]
        if volts in traces or amperes in traces:
            if now_s + 1 - release_s > _AMPERES_S or _has_stopped(
                traces, direction, start_s, now_s
            ):
                return True
            if amperes in traces or now_s - start_s < _VOLTS_S:
                return False
        if now_s - start_s < _SETTLED_S or not settled_for(_SETTLED_S):
            return False
        if u_bm not in traces or (now_s - start_s >= _LISTEN_S and settled_for(_LISTEN_S)):
            return True
        lately_v = _greatest(traces[u_bm], now_s - _CODE_CYCLE_S, now_s)
        return lately_v < _FADED_SHARE * _greatest(traces[u_bm], start_s + _INSTANT_S, now_s)

    starts_s = {way: _code_start_s(traces, way, release_s) for way in Direction}
    done = [has_shown_all(way, start_s) for way, start_s in starts_s.items() if start_s < now_s]
    return bool(done) and all(done)


def _code_start_s(traces: Mapping[Signal, Trace], direction: Direction, release_s: float) -> float:
    """When the code relay picked or, with none wired, the sending end was seen to send."""
    relay = traces.get(CODE_SIGNALS[direction][1])
    if relay is not None:
        return _first_up_s(relay, release_s)
    pulses_s = _sent_pulses_s(traces, direction, release_s + _HANDOVER_S, math.inf)
    return float(pulses_s.min(initial=np.inf))


def _sent_pulses_s(
    traces: Mapping[Signal, Trace], direction: Direction, start_s: float, stop_s: float
) -> Floats:
    """The times of the readings that fell on a sent pulse."""
    times_s = [np.empty(0)]
    for signal, least in zip(SENT_SIGNALS[direction], _LEAST_SENT, strict=True):
        if signal in traces:
            sent = present(traces[signal].between(start_s, stop_s))
            times_s.append(sent.time_s[sent.values > least + sent.values.min(initial=np.inf)])
    return np.concatenate(times_s)


def _has_stopped(
    traces: Mapping[Signal, Trace], direction: Direction, start_s: float, now_s: float
) -> bool:
    """Whether the code relay has dropped, or the pulses have ceased for a whole cycle."""
    relay = traces.get(CODE_SIGNALS[direction][1])
    if relay is not None and _greatest(relay, now_s - 1, now_s) < 0.5:
        return True
    pulses_s = _sent_pulses_s(traces, direction, start_s, now_s)
    return bool(pulses_s.size and pulses_s.max() < now_s - _CODE_CYCLE_S)


def _is_train(
    setup: CircuitSetup, opened: _Opened, traces: Mapping[Signal, Trace], beside: list[bool]
) -> bool:
    """Tell a train from a lost shunt, a flood, a break, or a train that was in at the start.

    `beside` says whether each neighbour was occupied too.
    """
    circuit, receiver, release_s = setup.circuit, traces[Signal.U_RECEIVER], opened.release_s
    top_v, least_v = _greatest(receiver, -math.inf, release_s), _least(receiver, release_s, np.inf)
    if not top_v >= circuit.receiver.release_v > least_v or opened.free_before_s < _SAME_TRAIN_S:
        return False
    relays = [traces.get(relay) for _, relay in CODE_SIGNALS.values()]
    if any(_picks(relay, release_s) for relay in relays):
        return True
    is_coded = any(_code_start_s(traces, way, release_s) < math.inf for way in Direction)
    # Only the main route is coded, and only its two neighbours can show that a train took it.
    if circuit.branches and not is_coded and not all(beside):
        return False
    fall_v, is_borne_out = top_v - least_v, is_coded or opened.freed_s is not None
    if not _falls_at_once(receiver, release_s, fall_v, circuit.receiver_window_s or 0):
        if not is_borne_out:
            fall_v = _fall_around_v(receiver, release_s)
        return fall_v > circuit.receiver.pickup_v - circuit.receiver.release_v
    is_borne_out |= not circuit.jointless and any(beside)
    return is_borne_out and opened.free_before_s >= _LIKELY_SAME_TRAIN_S


def _falls_at_once(receiver: Trace, release_s: float, fall_v: float, window_s: float) -> bool:
    read_s = receiver.time_s[(receiver.time_s < release_s) & ~np.isnan(receiver.values)]
    share = _SLOW_POLL_SHARE if release_s - read_s[-1] > _SLOW_POLL_S else _INSTANT_SHARE
    # An RMS meter lags, so it passes the release voltage late in its window.
    before_v = _greatest(receiver, read_s[-1] - max(_INSTANT_S, window_s), release_s)
    after_v = _least(receiver, release_s, release_s + max(_INSTANT_S, window_s / 2))
    return before_v - after_v > share * fall_v


def _fall_around_v(receiver: Trace, release_s: float) -> float:
    known = present(receiver)
    away_s = np.arange(_CRAWL_S + 1)
    before_v, after_v = np.interp(
        [release_s - away_s, release_s + away_s], known.time_s, known.values
    )
    return float(before_v.max() - after_v.min())


def _first_up_s(relay: Trace | None, from_s: float) -> float:
    if relay is None:
        return math.inf
    return float(relay.time_s[(relay.values > 0.5) & (relay.time_s >= from_s)].min(initial=np.inf))


def _picks(relay: Trace | None, release_s: float) -> bool:
    """Whether the relay went from down to up around or after the release."""
    if relay is None:
        return False
    readings = relay.between(release_s - _RELAY_LEAD_S, math.inf).values
    is_up = readings[~np.isnan(readings)] > 0.5
    return bool((is_up[1:] & ~is_up[:-1]).any())


def _least(trace: Trace, start_s: float, stop_s: float) -> float:
    """NaN where there is no reading, which makes every comparison false."""
    return float(np.fmin.reduce(trace.between(start_s, stop_s).values, initial=np.nan))


def _greatest(trace: Trace, start_s: float, stop_s: float) -> float:
    return float(np.fmax.reduce(trace.between(start_s, stop_s).values, initial=np.nan))
