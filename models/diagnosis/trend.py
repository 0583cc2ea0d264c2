"""Finds a steady drift of daily values toward a limit, and when they will reach it.

Rain only ever lowers a level or a current, and for days at a time. So the line is drawn through
the best day of each of several equal spans, and is believed only if every part of it agrees.
"""

from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Floats

WINDOWS_DAYS = (96, 48, 24)
_SPANS, _FEWEST_SPANS = 8, 7
_LEAST_CHANGE = 0.03
# In standard errors of the slope. The first is so high because wet weeks come in runs.
_SURE, _POSSIBLE = 14.0, 4.0
_HALVES_DIFFER = 2.5


@dataclass(frozen=True)
class Trend:
    """`value` is that of a usual day now. A trend that is not `sure` has not gone away either."""

    value: float
    per_day: float
    limit: float
    sure: bool

    @property
    def days_left(self) -> float:
        return max((self.limit - self.value) / self.per_day, 0.0)


def find_trends(days: Floats, values: Floats, least: float, greatest: float) -> list[Trend] | None:
    """One for each window that shows any, the longest first. None if too few days are known.

    `days` count from now, so they are negative, and rise.
    """
    trends, known = [], False
    for window in WINDOWS_DAYS:
        within = days >= -window
        best = _best_of_spans(days[within], values[within], window)
        if len(best) >= _FEWEST_SPANS:
            known = True
            if trend := _trend(days[within], values[within], best, (least, greatest)):
                trends.append(trend)
    return trends if known else None


def _best_of_spans(days: Floats, values: Floats, window: int) -> list[int]:
    spans = (days + window) // (window / _SPANS)
    members = (np.flatnonzero(spans == span) for span in np.unique(spans))
    return [int(each[values[each].argmax()]) for each in members]


def _trend(
    days: Floats, values: Floats, best: list[int], limits: tuple[float, float]
) -> Trend | None:
    best_days, tops = days[best], values[best]
    per_day = _slope(best_days, tops)
    misses = tops - per_day * best_days
    scatter = float(np.std(misses, ddof=2))
    spread = abs(per_day) * float(np.std(best_days)) * len(best) ** 0.5
    if abs(per_day) * np.ptp(best_days) <= _LEAST_CHANGE * tops.mean():
        return None
    if spread < _POSSIBLE * scatter:
        return None
    # A step, such as a new regulation, leaves one half flat.
    half = len(best) // 2
    halves = [_slope(best_days[part], tops[part]) / per_day for part in np.s_[:half, -half:]]
    sure = spread >= _SURE * scatter and min(halves) * _HALVES_DIFFER > max(halves)
    value = float(np.median(values - per_day * days))
    return Trend(value, per_day, limits[per_day > 0], sure)


def _slope(days: Floats, values: Floats) -> float:
    offsets = days - days.mean()
    return float(offsets @ values / (offsets @ offsets))
