"""The latest state and levels of every circuit, for people to look at."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trackwatch.models.arrays import Floats
from trackwatch.models.setup import RECEIVER_SIGNALS, Signal
from trackwatch.models.watch.levels import Levels, Seconds, State


@dataclass(frozen=True)
class Snapshot:
    """A value for each circuit, NaN where it is missing or stale. Never changed once made.

    `state` holds `State`s and `coded` holds `Coded`s. `branches_v` is [branch, circuit].
    """

    time_s: float | None
    state: NDArray[np.uint8]
    u_receiver_v: Floats
    u_generator_v: Floats
    branches_v: Floats
    coded: NDArray[np.uint8]

    @classmethod
    def unknown(cls, circuit_count: int) -> "Snapshot":
        nothing = np.full(circuit_count, np.nan)
        unknown = np.full(circuit_count, State.UNKNOWN, np.uint8)
        branches_v = np.tile(nothing, (len(RECEIVER_SIGNALS) - 1, 1))
        return cls(None, unknown, nothing, nothing, branches_v, unknown)

    def after(
        self, seconds: Seconds, fresh_until_s: Floats, coded: NDArray[np.uint8]
    ) -> "Snapshot":
        time_s = float(seconds.start_s[-1] + 1)

        def latest(levels: Levels, held_v: Floats) -> Floats:
            # A slow device is not polled every second; its reading stands until the next poll.
            volts = np.where(levels.taken[-1] > 0, levels.mean[-1], held_v)
            return np.where(fresh_until_s >= time_s, volts, np.nan)

        branches = zip(RECEIVER_SIGNALS[1:], self.branches_v, strict=True)
        return Snapshot(
            time_s,
            seconds.state[-1],
            latest(seconds.levels[Signal.U_RECEIVER], self.u_receiver_v),
            latest(seconds.levels[Signal.U_GENERATOR], self.u_generator_v),
            np.array([latest(seconds.levels[signal], held_v) for signal, held_v in branches]),
            coded,
        )
