"""Rounding that never makes a figure look better than it was judged."""

import math

from trackwatch.daemon.outputs.reports.document import Figure
from trackwatch.daemon.outputs.reports.facts import ROUNDING_SLACK, Current, Estimate
from trackwatch.models.passes.result import judge

_MOST_DIGITS = 6


def current_figure(current: Current) -> Figure:
    """Round a current to two decimals, or to more if two would suggest another verdict."""
    for digits in range(2, _MOST_DIGITS + 1):
        amperes = round(current.amperes, digits)
        uncertainty_a = _rounded_up(current.uncertainty_a, digits)
        if _reads_alike(current, amperes, uncertainty_a):
            break
    return Figure(amperes, digits, uncertainty_a)


def limited_figure(found: Estimate, digits: int, least: float, greatest: float) -> Figure:
    """Round to `digits`, or to more if a value outside its limits would then seem inside them."""
    while True:
        uncertainty = found.uncertainty and _rounded_up(found.uncertainty, digits)
        figure = Figure(round(found.value, digits), digits, uncertainty)
        shown = Estimate(figure.value, uncertainty)
        hidden = found.is_outside(least, greatest) and not shown.is_outside(least, greatest)
        if not hidden or digits == _MOST_DIGITS:
            return figure
        digits += 1


def exact_figure(value: float, digits: int = 2) -> Figure:
    """A figure that a person typed, with all its decimals."""
    while digits < _MOST_DIGITS and round(value, digits) != value:
        digits += 1
    return Figure(value, digits)


def with_uncertainty(figure: Figure, share: float) -> Figure:
    uncertainty = _rounded_up(figure.value * share, figure.digits)
    return Figure(round(figure.value, figure.digits), figure.digits, uncertainty)


def percent_figure(share: float) -> Figure:
    """A share in per cent, rounded down so that 100 % means all."""
    return Figure(math.floor(share * 1000 + ROUNDING_SLACK) / 10, 1)


def _rounded_up(value: float, digits: int) -> float:
    return round(math.ceil(value * 10.0**digits - ROUNDING_SLACK) / 10.0**digits, digits)


def _reads_alike(true: Current, amperes: float, uncertainty_a: float) -> bool:
    if (amperes, uncertainty_a) == (true.amperes, true.uncertainty_a):
        return True
    verdict = judge(true.amperes, true.uncertainty_a, true.limits)
    same_side = judge(amperes, 0, true.limits) is judge(true.amperes, 0, true.limits)
    return same_side and all(
        judge(amperes, uncertainty_a + slack, true.limits) is verdict
        for slack in (-ROUNDING_SLACK, ROUNDING_SLACK)
    )
