"""Levenberg–Marquardt with a heavy-tailed loss, for a model whose misfit has its own scale.

It stands in for scipy.optimize, which would double a worker's memory, and whose solvers cannot
take weights that change from step to step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Floats

# Degrees of freedom of the Student's t loss: a reading five sigma out counts a fifth as much.
_TAILS = 6.0
_MOST_STEPS = 25
_SETTLED = 0.25
_DAMPING = 1.0


def student_loss(residuals: Floats, sigmas: Floats) -> Floats:
    """Twice the negative log likelihood along the last axis, less what the sigmas alone decide."""
    return np.asarray((_TAILS + 1) * np.log1p((residuals / sigmas) ** 2 / _TAILS).sum(axis=-1))


def outlier_weights(errors: Floats) -> Floats:
    """The weight in least squares that gives that loss to errors of so many sigmas."""
    return np.asarray(np.sqrt((_TAILS + 1) / (_TAILS + errors**2)))


@dataclass(frozen=True)
class Linearised:
    """Model less data at some parameters, its slopes as [row, parameter], and each row's sigma.

    `scatter` is how many times the readings' sigmas were widened from `expected_sigmas` to cover
    the data, and is at least 1.
    """

    residuals: Floats
    slopes: Floats
    sigmas: Floats
    expected_sigmas: Floats
    scatter: float

    def loss(self, sigmas: Floats) -> float:
        return float(student_loss(self.residuals, sigmas))

    def whitened(self) -> tuple[Floats, Floats]:
        """Residuals and slopes in sigmas, with outlying rows weighted down."""
        weights = outlier_weights(self.residuals / self.sigmas) / self.sigmas
        return self.residuals * weights, self.slopes * weights[:, None]

    def deviance(self) -> float:
        """Twice the negative log of the evidence, by Laplace's approximation."""
        _, slopes = self.whitened()
        widths = 2 * np.log(self.sigmas).sum() + np.linalg.slogdet(slopes.T @ slopes).logabsdet
        return self.loss(self.sigmas) + float(widths)

    def variance_by_row(self, gradient: Floats) -> Floats:
        """What each row adds to the variance of a quantity with this gradient."""
        _, slopes = self.whitened()
        return np.asarray((slopes @ np.linalg.solve(slopes.T @ slopes, gradient)) ** 2)

    def disagreement(self, row: int) -> float:
        """By how many sigmas a row differs from what all the others would have it be."""
        _, slopes = self.whitened()
        leverage = self.variance_by_row(slopes[row]).sum()
        return float(self.residuals[row] / self.sigmas[row] / np.sqrt(max(1 - leverage, 1e-9)))


def minimise(
    model: Callable[[Floats], Linearised], start: Floats, longest_step: Floats
) -> tuple[Floats, Linearised]:
    """The best parameters found. Every parameter needs a row that holds it, such as a prior."""
    best, here = start, model(start)
    reach = 1.0
    for _ in range(_MOST_STEPS):
        residuals, slopes = here.whitened()
        curvature, descent = slopes.T @ slopes, -slopes.T @ residuals
        # Damping only along the loose directions shortens a step without turning it aside.
        damped = curvature + np.diag((1 / reach - 1) * (_DAMPING / longest_step) ** 2)
        step = np.linalg.solve(damped, descent)
        step *= np.sqrt(reach) / max(np.abs(step / longest_step).max(), 1)
        # A model that is far from the data is not worth polishing.
        if step @ descent < _SETTLED * min(here.scatter**2, 50):
            break
        trial = model(best + step)
        if trial.loss(here.sigmas) < here.loss(here.sigmas):
            best, here, reach = best + step, trial, min(3 * reach, 1)
        else:
            reach /= 6
    return best, here
