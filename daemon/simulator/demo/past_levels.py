"""The receiver and generator levels of the demo's past, from the circuit model and the weather."""

from collections.abc import Iterator

import numpy as np

from trackwatch.daemon.records import Summaries
from trackwatch.daemon.simulator.demo.past_events import PastEvents, occupied_s
from trackwatch.daemon.simulator.plain_circuit import standing
from trackwatch.daemon.simulator.trains import TYPICAL_AXLES
from trackwatch.daemon.simulator.weather import HOUR_S
from trackwatch.daemon.site.model import Site
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Track, receiver_v
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.watch.levels import State

# Further back there are only hourly roll-ups, as at a post that has shed its summaries.
_DETAILED_HOURS = 6
_MAINS_WANDER = 0.003


def hourly_rows(
    past: PastEvents, site: Site, rng: np.random.Generator
) -> Iterator[tuple[object, ...]]:
    """Rows of a circuit's name, the hour's start, the seconds monitored and the levels."""
    starts_s = np.arange(past.last_quarter.start_s, _detail_start_s(past), HOUR_S)
    starts_s = starts_s[~past.outage.covers(starts_s)]
    for setup in site.circuits:
        levels = np.transpose(_levels(past, setup, starts_s, HOUR_S, rng)).tolist()
        for start_s, row in zip(starts_s.tolist(), levels, strict=True):
            yield setup.name, start_s, HOUR_S, *row


def recent_summaries(past: PastEvents, site: Site, rng: np.random.Generator) -> Iterator[Summaries]:
    """The summaries of the last hours, up to the period in which the live daemon begins."""
    period_s, names = site.post.summary_s, tuple(setup.name for setup in site.circuits)
    release_v = [setup.circuit.receiver.release_v for setup in site.circuits]
    starts_s = np.arange(_detail_start_s(past), past.now_s - period_s, period_s)
    for part_s in np.array_split(starts_s, _DETAILED_HOURS):
        levels = [_levels(past, setup, part_s, period_s, rng) for setup in site.circuits]
        mean_v, least_v, greatest_v, generator_v = np.transpose(levels, (1, 2, 0))
        state = np.where(mean_v < release_v, State.OCCUPIED, State.FREE).astype(np.uint8)
        monitored = np.ones_like(mean_v)
        yield Summaries(
            names, part_s, period_s, state, monitored, mean_v, least_v, greatest_v, generator_v
        )


def _detail_start_s(past: PastEvents) -> float:
    return (past.now_s // HOUR_S - _DETAILED_HOURS) * HOUR_S


def _levels(
    past: PastEvents,
    setup: CircuitSetup,
    starts_s: Floats,
    period_s: float,
    rng: np.random.Generator,
) -> list[Floats]:
    """The receiver's mean, least and greatest in each period, and the generator's mean."""
    circuit, trains_s = setup.as_built, past.trains_s[setup.name]
    mains = 1 + _MAINS_WANDER * rng.standard_normal(starts_s.size)
    free_v = mains * receiver_v(circuit, Track(past.weather.ballast_ohm_km(starts_s)))
    train = standing(circuit, TYPICAL_AXLES, -circuit.length_m / 2)
    shunted_v = receiver_v(circuit, Track(past.weather.ballasts_ohm_km[-1], train))
    stay_s = occupied_s(setup)
    edges_s = np.column_stack([trains_s, trains_s + stay_s]).ravel()
    occupied_so_far_s = stay_s * (np.arange(1, edges_s.size + 1) // 2)
    before_s, after_s = np.interp([starts_s, starts_s + period_s], edges_s, occupied_so_far_s)
    share = ((after_s - before_s) / period_s).round(6)
    return [
        free_v + share * (shunted_v - free_v),
        np.where(share > 0, shunted_v, free_v),
        np.where(share < 1, free_v, shunted_v),
        mains * circuit.generator_v,
    ]
