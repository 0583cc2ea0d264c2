"""Ties the currents found at the post to one that was measured on the track."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.passes.approach_model import COVERAGE
from trackwatch.models.passes.code_path import (
    LASTING,
    LASTING_NAMES,
    CodePath,
    observe,
    stated_lasting,
)
from trackwatch.models.passes.coding import read_coding
from trackwatch.models.passes.entry import Entry
from trackwatch.models.passes.estimate import Solution
from trackwatch.models.passes.result import Method, PassResult
from trackwatch.models.setup import FIT_VERSION, Calibration, CircuitSetup, PartEstimates

# An ammeter of class 1.5 read at mid-scale.
TRACK_METER_UNCERTAINTY = 0.03
# No pass counts as better than this, so that a noiseless one cannot take all the weight.
_LEAST_RANDOM = 0.002
# Heat and age move a part after its calibration, by this share of its tolerance.
_DRIFT = 0.25
_UNKNOWN_SIGMA = 1.0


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
    parts = None
    if setup.k_per is None:
        parts = _learnt_parts(setup, direction, entries, measured_a, measured_uncertainty)
    factor = measured_a / mean_a
    return Calibration(factor, math.sqrt(variance), direction, time_s, setup.k_per, parts)


def calibrated_parts(setup: CircuitSetup, calibration: Calibration) -> tuple[Floats, Floats] | None:
    """The means and the covariance of the parts as calibrated, with room for their drift since."""
    parts = calibration.parts
    if parts is None or parts.names != LASTING_NAMES:
        return None
    drift = _DRIFT**2 * stated_lasting(setup)[1]
    return np.array(parts.means), np.array(parts.covariance) + drift


def _learnt_parts(
    setup: CircuitSetup,
    direction: Direction,
    entries: Iterable[Entry],
    measured_a: float,
    measured_uncertainty: float,
) -> PartEstimates | None:
    """Solve each pass with the ammeter's reading, starting from what the one before it found."""
    codings = ((entry, read_coding(entry)) for entry in entries)
    passes = [observe(setup, *each) for each in codings if each[1].direction is direction]
    passes = [each for each in passes if each.signals]
    if not passes:
        return None
    # The first pass tells whether the track is plain, before the ammeter blurs its scales.
    plain = Solution(CodePath(setup, passes[0])).is_plain
    means, covariance = stated_lasting(setup, plain=plain)
    # The ammeter overrules the common scale of the channels, which is what a calibration is for.
    wired = {f"{signal}_scale" for each in passes for signal in each.signals}
    is_wired = np.array([name in wired for name in LASTING_NAMES])
    covariance += np.outer(is_wired, is_wired) * _UNKNOWN_SIGMA**2
    # The passes share one reading, so each takes an equal part of its weight.
    sigma = max(measured_uncertainty, _LEAST_RANDOM) / COVERAGE * math.sqrt(len(passes))
    for observed in (replace(each, ammeter=(measured_a, sigma)) for each in passes):
        solution = Solution(CodePath(setup, observed, (means, covariance)))
        if solution.suspect is not None:
            # The circuit is accepted as it now is, with that lead or that channel's scale.
            index = solution.suspect - LASTING.start
            covariance[index, index] += _UNKNOWN_SIGMA**2
            solution = Solution(CodePath(setup, observed, (means, covariance)))
        means, covariance = solution.lasting_parts
    rows = ((covariance + covariance.T) / 2).tolist()
    return PartEstimates(LASTING_NAMES, tuple(means.tolist()), tuple(map(tuple, rows)))


def calibration_in_force(
    setup: CircuitSetup, direction: Direction, time_s: float
) -> Calibration | None:
    """The latest one made by `time_s`, so that replaying older passes gives what they gave."""
    valid = (
        calibration
        for calibration in reversed(setup.calibrations)
        if (calibration.direction, calibration.k_per) == (direction, setup.k_per)
        and calibration.time_s <= time_s
        and (calibration.k_per is not None or calibration.fit_version == FIT_VERSION)
    )
    return max(valid, key=lambda calibration: calibration.time_s, default=None)


def comparable(result: PassResult, setup: CircuitSetup, direction: Direction) -> bool:
    if (result.circuit, result.direction) != (setup.name, direction):
        return False
    if setup.k_per is None:
        return result.method is Method.FIT
    return result.method is Method.FIXED and result.k_per == setup.k_per
