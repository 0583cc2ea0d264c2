"""Ties the currents found at the post to one that was measured on the track."""

import math
from collections.abc import Iterable

import numpy as np

from trackwatch.models.circuit import Direction
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.passes.entry import Entry
from trackwatch.models.passes.result import Method, PassResult
from trackwatch.models.setup import Calibration, CircuitSetup

# An ammeter of class 1.5 read at mid-scale.
TRACK_METER_UNCERTAINTY = 0.03
# No pass counts as better than this, so that a noiseless one cannot take all the weight.
_LEAST_RANDOM = 0.002


def derive_calibration(
    setup: CircuitSetup,
    measured_a: float,
    time_s: float,
    results: Iterable[PassResult],
    direction: Direction = Direction.FORWARD,
    measured_uncertainty: float = TRACK_METER_UNCERTAINTY,
    entries: Iterable[Entry] = (),
) -> Calibration:
    """Compare `measured_a` with passes from about that time, which the caller chooses.

    Passes of another circuit, direction or method are left out, and earlier calibrations are
    undone. Scatter beyond what the passes admit to widens the uncertainty. `entries` are the
    traces of those passes, where they are still kept.
    """
    if not 0 < measured_a < math.inf:
        raise ImpossibleInputError(f"a measured current must be above 0 A, not {measured_a}")
    if not 0 <= measured_uncertainty < 1:
        raise ImpossibleInputError("the uncertainty of a measurement must be from 0 to 100 %")
    seen = [
        (current_a / (result.calibration_factor or 1), (result.als_random_a or 0) / current_a)
        for result in results
        if (current_a := result.als_current_a) and comparable(result, setup, direction)
    ]
    if not seen:
        raise ImpossibleInputError(
            f"{setup.name} has no measured {direction} pass to compare the measurement with"
        )
    currents_a, randoms = np.array(seen).T
    weights = np.maximum(randoms, _LEAST_RANDOM) ** -2
    mean_a = float(np.average(currents_a, weights=weights))
    scatter = 4 * np.sum(weights * (currents_a / mean_a - 1) ** 2) / max(len(seen) - 1, 1)
    # The scatter that the passes do not explain will be in later passes too, so it stays whole.
    unexplained = max(scatter - 1, 0) / weights.mean()
    variance = measured_uncertainty**2 + max(scatter, 1) / weights.sum() + unexplained
    return Calibration(measured_a / mean_a, math.sqrt(variance), direction, time_s, setup.k_per)


def calibration_in_force(
    setup: CircuitSetup, direction: Direction, time_s: float
) -> Calibration | None:
    """The latest one made by `time_s`, so that replaying older passes gives what they gave."""
    valid = (
        calibration
        for calibration in reversed(setup.calibrations)
        if (calibration.direction, calibration.k_per) == (direction, setup.k_per)
        and calibration.time_s <= time_s
    )
    return max(valid, key=lambda calibration: calibration.time_s, default=None)


def comparable(result: PassResult, setup: CircuitSetup, direction: Direction) -> bool:
    if (result.circuit, result.direction) != (setup.name, direction):
        return False
    if setup.k_per is None:
        return result.method is Method.FIT
    return result.method is Method.FIXED and result.k_per == setup.k_per
