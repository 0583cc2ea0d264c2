"""A trend of the current against its norm, as strokes and labels for both the PDF and the HTML.

It does not use matplotlib, which would cost a post far more time and memory for hundreds of plots.
"""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.daemon.common.language.catalog import number, text
from trackwatch.daemon.outputs.reports import drawing
from trackwatch.daemon.outputs.reports.drawing import Label, Point, Strokes
from trackwatch.daemon.outputs.reports.facts import DirectionFacts, Trend
from trackwatch.daemon.outputs.reports.period import DAY, Period, midnight_s
from trackwatch.models.arrays import Floats
from trackwatch.models.passes.result import Verdict

_LEFT, _RIGHT, _TOP, _BOTTOM = 24, drawing.WIDTH - 4, 12, drawing.HEIGHT - 14
_MOST_TICKS = 6
_RED = drawing.VERDICT_COLOURS[Verdict.LOW][0]
_UNCERTAINTY, _RANGE = "#d3e0ee", "#7ba3cc"


class TrendPlot:
    def __init__(self, facts: DirectionFacts, trend: Trend, period: Period, language: str) -> None:
        on_track = [
            each.record
            for each in facts.measurements
            if each.counts and each.record.time_s >= period.start_s
        ]
        self._track_s = [each.time_s for each in on_track]
        self._track_a = [each.measured_a for each in on_track]
        # The greatest current allowed is drawn only if the passes come near it.
        limit_a = facts.limits.als_max_a if facts.limits else math.inf
        self._trend, self._period, self._language = trend, period, language
        self._limits_a = [limit_a] if trend.ceiling_a.max() > 0.9 * limit_a else []
        norms_a = [norm_a for _, norm_a in trend.norms] + self._limits_a
        self._ticks_a = _round_ticks(
            max(0.0, min(trend.floor_a.min(), 0.9 * min(norms_a), *self._track_a)),
            max(trend.ceiling_a.max(), 1.1 * max(norms_a), *self._track_a),
        )
        self._ticks_s = dict(_time_ticks(period, language))

    def strokes(self) -> list[Strokes]:
        trend, start_s, stop_s = self._trend, self._period.start_s, self._period.stop_s
        grid = [self._points([start_s, stop_s], [tick, tick]) for tick in self._ticks_a]
        grid += [self._points([tick, tick], self._ticks_a[[0, -1]]) for tick in self._ticks_s]
        edges_s = [start_s, *(time_s for time_s, _ in trend.norms[1:]), stop_s]
        norms_a = [norm_a for _, norm_a in trend.norms]
        norms = [self._points(np.repeat(edges_s, 2)[1:-1], np.repeat(norms_a, 2))]
        norms += [self._points([start_s, stop_s], [limit, limit]) for limit in self._limits_a]
        flagged = self._points(trend.time_s[trend.outside_norm > 0], 0)
        crosses = [
            [(x - 2.5, y - tilt), (x + 2.5, y + tilt)]
            for x, y in self._points(self._track_s, self._track_a)
            for tilt in (-2.5, 2.5)
        ]
        return [
            Strokes(grid, drawing.RULE, 0.3),
            Strokes(self._bars(trend.floor_a, trend.ceiling_a), _UNCERTAINTY, 2.4),
            Strokes(self._bars(trend.least_a, trend.greatest_a), _RANGE, 1.3),
            Strokes(norms, _RED, 0.8, dashed=True),
            Strokes(self._bars(trend.median_a, trend.median_a), drawing.ACCENT, 2.1),
            Strokes([[(x - 1.5, 4), (x, 8), (x + 1.5, 4)] for x, _ in flagged], _RED, 0.9),
            Strokes(crosses, drawing.INK, 1.1),
        ]

    def labels(self) -> list[Label]:
        digits = max(0, -math.floor(math.log10(self._ticks_a[1] - self._ticks_a[0]) + 1e-9))
        labels = [Label((_LEFT - 4, 6), text(self._language, "terms.unit.a"), "end")]
        heights = self._points(0, self._ticks_a)
        for tick, (_, y) in zip(self._ticks_a, heights, strict=True):
            words = number(self._language, tick, f".{digits}f")
            labels.append(Label((_LEFT - 4, y + 2.2), words, "end"))
        places = self._points(list(self._ticks_s), 0)
        for words, (x, _) in zip(self._ticks_s.values(), places, strict=True):
            labels.append(Label((min(x, _RIGHT - 10), _BOTTOM + 9), words, "middle"))
        return labels

    def _bars(self, from_a: Floats, to_a: Floats) -> list[tuple[Point, Point]]:
        time_s = self._trend.time_s
        return list(zip(self._points(time_s, from_a), self._points(time_s, to_a), strict=True))

    def _points(self, time_s: ArrayLike, current_a: ArrayLike) -> list[Point]:
        span_s = self._period.start_s, self._period.stop_s
        x = np.interp(np.asarray(time_s, float), span_s, (_LEFT, _RIGHT))
        y = np.interp(np.asarray(current_a, float), self._ticks_a[[0, -1]], (_BOTTOM, _TOP))
        return list(
            zip(*(each.round(1).tolist() for each in np.broadcast_arrays(x, y)), strict=True)
        )


def _round_ticks(least: float, greatest: float) -> Floats:
    rough = (greatest - least) / (_MOST_TICKS - 1)
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * each for each in (1, 2, 5, 10) if decade * each >= rough)
    return np.arange(math.floor(least / step), math.ceil(greatest / step) + 1, dtype=float) * step


def _time_ticks(period: Period, language: str) -> Iterator[tuple[float, str]]:
    if period.days == 1:
        midnight = datetime.fromtimestamp(period.start_s, period.zone)
        for hour in range(0, 24, 4):
            yield midnight.replace(hour=hour).timestamp(), f"{hour:02}:00"
        return
    days = [period.first_day + each * DAY for each in range(period.days)]
    patterns = ("%d %b", "%b %Y") if language == "en" else ("%d.%m", "%m.%Y")
    by_month = period.days > 100
    if period.days > 45:
        days = [day for day in days if day.day == 1 or (day.day == 16 and not by_month)]
    for day in days[:: math.ceil(len(days) / (_MOST_TICKS + 1))]:
        yield midnight_s(day, period.zone), day.strftime(patterns[by_month])
