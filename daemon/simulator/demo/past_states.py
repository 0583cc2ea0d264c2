"""The occupancy and coding of the past's trains, from which the page replays its diagram."""

from collections.abc import Iterator

import numpy as np

from trackwatch.daemon.common.records import STATE_CHANGE, StateSpan
from trackwatch.daemon.simulator.demo.past_events import DAY_S, M_S, PastEvents, occupied_s
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.models.circuit import Direction
from trackwatch.models.watch.code_relays import Coded
from trackwatch.models.watch.levels import State

_SPAN_S = 600.0
# Further back, only the spans around a train are written, which keeps the demo's start short.
_WHOLE_DAYS = 3


def state_spans(past: PastEvents, post: SimulatedPost) -> Iterator[StateSpan]:
    """The spans to store, newest first."""
    names = tuple(setup.name for setup in post.site.circuits)
    changes = np.sort(np.array(list(_changes(past, post, names)), STATE_CHANGE), order="time_s")
    times_s = changes["time_s"]
    recent = np.arange((past.now_s - _WHOLE_DAYS * DAY_S) // _SPAN_S, past.now_s / _SPAN_S)
    starts_s = _SPAN_S * np.union1d(np.add.outer(times_s // _SPAN_S, [-1, 0]), recent)
    state = np.full(len(names), State.FREE, np.uint8)
    coded = np.full(len(names), Coded.NONE, np.uint8)
    spans = []
    for start_s in starts_s.tolist():
        stop_s = min(start_s + _SPAN_S, past.now_s)
        within = changes[slice(*np.searchsorted(times_s, [start_s, stop_s]))]
        if not past.outage.covers(np.array([start_s, stop_s])).any():
            spans.append(StateSpan(names, start_s, stop_s, state.copy(), coded.copy(), within))
        state[within["circuit"]], coded[within["circuit"]] = within["state"], within["coded"]
    return reversed(spans)


def _changes(
    past: PastEvents, post: SimulatedPost, names: tuple[str, ...]
) -> Iterator[tuple[float, int, State, Coded]]:
    for section in (section for line in post.lines for section in line.empty.sections):
        setup, delay_s = section.setup, section.relay_delay_s
        coded = Coded.FORWARD if section.direction is Direction.FORWARD else Coded.REVERSE
        steps = (
            (0.0, State.OCCUPIED, Coded.NONE),
            (delay_s, State.OCCUPIED, coded),
            (delay_s + setup.circuit.length_m / M_S, State.OCCUPIED, Coded.NONE),
            (occupied_s(setup), State.FREE, Coded.NONE),
        )
        for time_s in past.trains_s[setup.name].tolist():
            for after_s, state, code in steps:
                yield time_s + after_s, names.index(setup.name), state, code
