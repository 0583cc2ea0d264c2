"""A code transmitter, and the pulses that it sends while a relay lets them through."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.codes import CODE_TIMINGS_S

# An electronic unit such as АБ-ЧКЕ takes this from each pulse and gives it to the gap that follows.
ELECTRONIC_TRIM_S = 0.015
_COLOURS = ("green", "yellow", "red-yellow")
_MOTOR_CODES = [(name, colour) for name in ("kptsh-5", "kptsh-7") for colour in _COLOURS]


@dataclass(frozen=True)
class Code:
    """A transmitter runs all the time; one of its cycles begins at `phase_s`."""

    transmitter: str = "kptsh-5"
    colour: str = "green"
    electronic: bool = False
    phase_s: float = 0.0

    @classmethod
    def random(cls, rng: np.random.Generator, *, any_make: bool = False) -> "Code":
        """The code of any signal aspect, from a КПТШ transmitter unless `any_make`."""
        names = (
            [name for name in CODE_TIMINGS_S if name[1] in _COLOURS] if any_make else _MOTOR_CODES
        )
        name, is_trimmed = names[rng.integers(len(names))], bool(rng.integers(2))
        return cls(*name, is_trimmed and name in _MOTOR_CODES, rng.uniform(0, 2))

    def timing_s(self, first_gap_s: float | None = None) -> Floats:
        """Pulse and gap in turn, over one cycle."""
        timing = np.array(CODE_TIMINGS_S[self.transmitter, self.colour])
        if self.electronic:
            timing += np.resize([-ELECTRONIC_TRIM_S, ELECTRONIC_TRIM_S], timing.size)
        if first_gap_s is not None:
            timing[1] = first_gap_s
        return timing

    def pulses_s(self, start_s: float, end_s: float, first_gap_s: float | None = None) -> Floats:
        """A row of start and end for each pulse, cut to fit between the two times."""
        edges_s = np.append(0, np.cumsum(self.timing_s(first_gap_s)))
        cycle_s = edges_s[-1]
        first, last = ((time_s - self.phase_s) // cycle_s for time_s in (start_s, end_s))
        cycles_s = self.phase_s + cycle_s * np.arange(first, last + 1)
        pulses = np.clip(np.add.outer(cycles_s, edges_s[:-1]), start_s, end_s).reshape(-1, 2)
        return np.asarray(pulses[pulses[:, 1] > pulses[:, 0]])


class Intervals:
    """The times during which something is on. Intervals that overlap are joined."""

    def __init__(self, intervals_s: Iterable[Floats]) -> None:
        rows = np.concatenate([np.empty((0, 2)), *intervals_s])
        starts, ends = np.sort(rows, axis=0).T
        apart = np.flatnonzero(starts[1:] > ends[:-1])
        self.starts_s = np.append(starts[:1], starts[apart + 1])
        self.ends_s = np.append(ends[apart], ends[-1:])
        self.edges_s = np.column_stack([self.starts_s, self.ends_s]).ravel()

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.starts_s.tolist(), self.ends_s.tolist(), strict=True)

    def on(self, time_s: Floats) -> Flags:
        return np.asarray(np.searchsorted(self.edges_s, time_s, side="right") % 2 == 1)

    def share(self, time_s: Floats, window_s: float) -> Floats:
        """How much of the `window_s` before each time was on."""
        if window_s == 0 or not self.edges_s.size:
            return self.on(time_s).astype(np.float64)
        total_s = np.repeat(np.append(0, np.cumsum(self.ends_s - self.starts_s)), 2)[1:-1]
        now_s, before_s = (np.interp(t, self.edges_s, total_s) for t in (time_s, time_s - window_s))
        return np.asarray(np.clip((now_s - before_s) / window_s, 0, 1))


def intervals_of(time_s: Floats, on: Flags) -> Floats:
    """A row of start and end for each run of true flags."""
    changes = np.flatnonzero(np.diff(on, prepend=False, append=False))
    return time_s[np.minimum(changes, time_s.size - 1)].reshape(-1, 2)
