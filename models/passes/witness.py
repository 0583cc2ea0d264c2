"""Several trains together as the witness that one train cannot be.

One pass's U_BM is good to a fifth or so, which hides a small bond. But that error differs from
train to train, and the bond does not.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from trackwatch.models.passes.result import BondPlace, PassResult, Verdict, Witness, judge
from trackwatch.models.setup import Limits

TRAINS_KEPT = 16
_TRAINS_TRIED = (3, 7, TRAINS_KEPT)
# A bond of the first many times its 95 % half-width widens the interval. The second is three and a
# half sigmas, and raises the alarm.
_SUSPECTED, _PROVEN = 1.2, 1.75
# One wild pass may count for this many of its own half-widths.
_WILDEST = 1.5


class RecentTrains:
    """The last passes of each circuit. Those of one direction and calibration count together.

    `stored` gives the passes of a circuit before a time, oldest first, after a restart.
    """

    def __init__(self, stored: Callable[[str, float], Iterable[PassResult]] | None = None) -> None:
        self._stored = stored
        self._kept: dict[str, deque[PassResult]] = {}

    def review(self, result: PassResult, limits: Limits) -> PassResult:
        """The same pass, with a wider interval if it and those before it show a bond.

        Earlier trains never make a pass better, since a bond may have gone bad after them.
        """
        kept = self._keep(result)
        if len(kept) < min(_TRAINS_TRIED) or result.witness is Witness.DISAGREES:
            return result
        # The bond may be newer than the oldest of these trains.
        bonds = (_common_bond(kept[-count:]) for count in _TRAINS_TRIED)
        ohm, uncertainty_ohm = max(bonds, key=lambda bond: bond[0] / bond[1])
        own_ohm, own_random_ohm = result.bond_ohm or 0, result.bond_random_ohm or 0
        # A pass that rules the bond out by itself shows that it has been mended.
        if ohm < _SUSPECTED * uncertainty_ohm or own_ohm + _WILDEST * own_random_ohm < ohm:
            return result
        if ohm > _PROVEN * uncertainty_ohm:
            result = replace(result, witness=Witness.DISAGREES, bond_place=BondPlace.UNKNOWN)
        amperes, old_a = result.als_current_a or 0, result.als_uncertainty_a or 0
        loss = -math.expm1(-(ohm + uncertainty_ohm) * (result.als_loss_per_ohm or 0))
        wide_a = math.hypot(old_a, amperes * loss)
        verdict = judge(amperes, wide_a, limits)
        if result.verdict is not Verdict.OK and amperes < limits.als_max_a:
            # The bond can only lower the current, so a low pass stays low.
            verdict = result.verdict
        return replace(
            result,
            verdict=verdict,
            als_uncertainty_a=wide_a,
            als_wet_uncertainty_a=result.als_wet_a
            and math.hypot(result.als_wet_uncertainty_a or 0, result.als_wet_a * loss),
        )

    def _keep(self, result: PassResult) -> list[PassResult]:
        """The passes to judge this one with and itself, if it says anything of bonds."""
        if not result.bond_random_ohm:
            return []
        if result.circuit not in self._kept:
            earlier = self._stored(result.circuit, result.time_s) if self._stored else ()
            self._kept[result.circuit] = deque(earlier, maxlen=TRAINS_KEPT)
        self._kept[result.circuit].append(result)
        alike = result.direction, result.calibration_time_s
        return [
            each
            for each in self._kept[result.circuit]
            if each.bond_random_ohm and (each.direction, each.calibration_time_s) == alike
        ]


def _common_bond(results: list[PassResult]) -> tuple[float, float]:
    """The weighted mean of the passes' bonds, and its 95 % half-width, in ohms."""
    ohm, whole, random = np.array(
        [(each.bond_ohm, each.bond_uncertainty_ohm, each.bond_random_ohm) for each in results]
    ).T
    middle, weights = np.median(ohm), random**-2.0
    ohm = np.clip(ohm, middle - _WILDEST * random, middle + _WILDEST * random)
    lasting = np.average(np.sqrt(np.maximum(whole**2 - random**2, 0)), weights=weights)
    return float(np.average(ohm, weights=weights)), math.hypot(lasting, weights.sum() ** -0.5)
