"""How a circuit's receiver usually falls as a train comes, to compare one pass with."""

from dataclasses import dataclass

import numpy as np

from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.passes import page_of_passes
from trackwatch.daemon.store.traces import read_traces
from trackwatch.models.arrays import Floats
from trackwatch.models.passes.result import PassResult
from trackwatch.models.setup import Signal

USUAL_DAYS = 30
_FEWEST_PASSES, _MOST_PASSES = 3, 100
# Seconds from the release, closest together where the level falls fastest.
_TIME_S = np.sinh(np.linspace(np.arcsinh(-40), np.arcsinh(20), 241))


@dataclass(frozen=True)
class UsualApproach:
    """The 10th, 50th and 90th percentiles of `count` passes, at seconds from the release.

    If `at_same_speed`, each trace was first stretched in time to the speed of the compared pass.
    """

    count: int
    at_same_speed: bool
    time_s: Floats
    low_v: Floats
    median_v: Floats
    high_v: Floats


def usual_approach(db: Database, compared: PassResult) -> UsualApproach | None:
    """From the passes in the same direction in the 30 days before. None if they are too few."""
    start_s, stop_s = compared.time_s - USUAL_DAYS * 86_400, compared.time_s
    earlier = page_of_passes(db, circuit=compared.circuit, start_s=start_s, stop_s=stop_s, limit=-1)
    query = "SELECT 1 FROM traces WHERE pass_id = ? AND NOT fitted"
    passes = [
        each
        for each in earlier
        if each.result.direction == compared.direction and db.execute(query, [each.id]).fetchone()
    ]
    timed = [each for each in passes if each.result.speed_kmh]
    speed_kmh = compared.speed_kmh if len(timed) >= _FEWEST_PASSES else None
    passes = timed if speed_kmh else passes
    curves = []
    for each in passes[:: len(passes) // _MOST_PASSES + 1]:
        trace = read_traces(db, each.id, fitted=False).get(Signal.U_RECEIVER)
        if trace is not None and trace.time_s.size:
            stretch = (each.result.speed_kmh or 0) / speed_kmh if speed_kmh else 1
            time_s = (trace.time_s - each.result.time_s) * stretch
            curves.append(np.interp(_TIME_S, time_s, trace.values, left=np.nan, right=np.nan))
    if len(curves) < _FEWEST_PASSES:
        return None
    volts = np.array(curves)
    # Where most traces have ended, the few that remain would not show what is usual.
    covered = np.isfinite(volts).sum(axis=0) >= max(_FEWEST_PASSES, len(curves) / 2)
    if not covered.any():
        return None
    low_v, median_v, high_v = np.nanpercentile(volts[:, covered], [10, 50, 90], axis=0)
    return UsualApproach(len(curves), bool(speed_kmh), _TIME_S[covered], low_v, median_v, high_v)
