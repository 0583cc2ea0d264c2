"""The weather, trains and three faults of the demo's past. Times are Unix seconds."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trackwatch.daemon.outputs.reports.period import DAY, Period, day_of, quarter_of
from trackwatch.daemon.simulator.timetable import LINE_SPEED_KMH, routes
from trackwatch.daemon.simulator.trains import KMH_PER_M_S, TYPICAL_AXLES
from trackwatch.daemon.simulator.weather import HOUR_S, Weather
from trackwatch.daemon.site.model import Site
from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.setup import CircuitSetup

DAY_S = 24 * HOUR_S
M_S = LINE_SPEED_KMH / KMH_PER_M_S
# The live simulator's ballast never changes from this.
LIVE_BALLAST_OHM_KM = 10.0
_TRAINS_A_DAY = 2
_LAST_TRAIN_AGO_S = 1200.0


class Interval(NamedTuple):
    start_s: float
    stop_s: float

    def covers(self, time_s: Floats) -> Flags:
        return (time_s >= self.start_s) & (time_s < self.stop_s)


@dataclass(frozen=True)
class PastEvents:
    """From the start of `last_quarter` to `now_s`. `trains_s` has each circuit's passes."""

    last_quarter: Period
    now_s: float
    weather: Weather
    trains_s: dict[str, Floats]
    outage: Interval
    weak_code: Interval
    slow_code: Interval
    calibration_s: float

    @classmethod
    def until(cls, now_s: float, site: Site, rng: np.random.Generator) -> Self:
        zone = site.post.zone
        last_quarter = quarter_of(quarter_of(day_of(now_s, zone), zone).first_day - DAY, zone)
        start_s = last_quarter.start_s

        def interval(day: float, hours: float) -> Interval:
            return Interval(start_s + day * DAY_S, start_s + day * DAY_S + hours * HOUR_S)

        outage = interval(33.75, 15)
        return cls(
            last_quarter=last_quarter,
            now_s=now_s,
            weather=_weather(start_s, now_s, rng),
            trains_s=_timetable(site, Interval(start_s, now_s), outage, rng),
            outage=outage,
            weak_code=interval(58.5, 46),
            slow_code=interval(76.25, 30),
            calibration_s=start_s + 45.45 * DAY_S,
        )


def occupied_s(setup: CircuitSetup) -> float:
    """How long each of the past's trains occupies this circuit."""
    return (setup.circuit.length_m + TYPICAL_AXLES.length_m) / M_S


def _weather(start_s: float, now_s: float, rng: np.random.Generator) -> Weather:
    """Rain every few days, drawn backwards from the live ballast."""
    times_s, ballasts = [now_s - HOUR_S], [LIVE_BALLAST_OHM_KM]
    while times_s[-1] > start_s:
        wet, dry = rng.uniform(2.5, 5), rng.uniform(10, 30)
        # Drying, the rain, its soaking in, and the dry days before it.
        hours = rng.uniform([20, 2, 1, 24], [48, 14, 4, 200])
        times_s += (times_s[-1] - HOUR_S * np.cumsum(hours)).tolist()
        ballasts += [wet, wet, dry, dry * rng.uniform(0.6, 1)]
    return Weather(tuple(times_s[::-1]), tuple(ballasts[::-1]))


def _timetable(
    site: Site, whole: Interval, outage: Interval, rng: np.random.Generator
) -> dict[str, Floats]:
    headway_s = DAY_S / _TRAINS_A_DAY
    trains_s = {}
    for line in routes(site.circuits):
        last_s = whole.stop_s - _LAST_TRAIN_AGO_S * rng.uniform(0.5, 1.5)
        times_s = np.arange(last_s, whole.start_s + headway_s, -headway_s)[::-1]
        times_s[:-1] += rng.uniform(-0.4, 0.4, times_s.size - 1) * headway_s
        for setup, _ in line:
            trains_s[setup.name] = times_s[~outage.covers(times_s)]
            times_s = times_s + setup.circuit.length_m / M_S
    return trains_s
