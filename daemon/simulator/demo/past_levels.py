"""The receiver and generator levels of the demo's past, from the circuit model and the weather."""

from collections.abc import Iterator

import numpy as np

from trackwatch.daemon.common.records import Level, LevelRange, LevelRanges, Summaries
from trackwatch.daemon.outputs.reports.period import DAY, day_of, midnight_s
from trackwatch.daemon.simulator.demo.past_events import PastEvents, occupied_s
from trackwatch.daemon.simulator.plain_circuit import standing
from trackwatch.daemon.simulator.trains import TYPICAL_AXLES
from trackwatch.daemon.simulator.weather import HOUR_S
from trackwatch.daemon.site.model import Site
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Track, receiver_v
from trackwatch.models.protocol import Allowed, Quantity, allowed_for
from trackwatch.models.setup import CircuitSetup
from trackwatch.models.watch.levels import State

# Further back there are only hourly roll-ups, as at a post that has shed its summaries.
_DETAILED_HOURS = 6
_MAINS_WANDER = 0.003
# What the meter reads under a whole train, which is little more than its noise.
_RESIDUALS_V = (0.001, 0.004)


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


def daily_ranges(past: PastEvents, site: Site) -> Iterator[LevelRanges]:
    """Each circuit's extremes on each whole day, for the report's measurement protocol."""
    zone, first_day = site.post.zone, past.last_quarter.first_day
    count = (day_of(past.now_s, zone) - first_day).days
    starts_s = [midnight_s(first_day + number * DAY, zone) for number in range(count)]
    hours_s = np.add.outer(starts_s, HOUR_S * np.arange(0, 24, 3))
    track = Track(past.weather.ballast_ohm_km(hours_s))
    for setup in site.circuits:
        circuit, mains = setup.as_built, 1 + _MAINS_WANDER * np.array([-3, 3])
        receivers = range(1 + len(circuit.branches))
        free_v = [receiver_v(circuit, track, receiver=receiver) for receiver in receivers]
        levels: dict[tuple[Level, int], Floats] = {
            **{("receiver", receiver): free_v[receiver] for receiver in receivers},
            ("gain", 0): free_v[0] / circuit.generator_v,
            ("generator", 0): np.tile(mains * circuit.generator_v, (count, 1)),
            ("residual", 0): np.tile(_RESIDUALS_V, (count, 1)),
        }
        ranges = []
        for (level, receiver), values in levels.items():
            allowed = (
                Allowed() if level == "gain" else allowed_for(setup, Quantity(level), receiver)
            )
            limits = (allowed.least, allowed.greatest)
            ranges += [
                LevelRange(start_s, setup.name, level, receiver, *limits, min(day), max(day))
                for start_s, day in zip(starts_s, values.tolist(), strict=True)
            ]
        yield LevelRanges(past.now_s, tuple(ranges))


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
