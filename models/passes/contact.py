"""Rolling contact: the wheels' resistance changes from moment to moment, and the readings with it.

The receiver and U_BM feel the same wheels at the same time. So the errors of their points are tied
together, and the receiver's ripple tells how much of a pulse's height is only contact.
"""

from dataclasses import dataclass

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.passes.approach_points import Points
from trackwatch.models.passes.solver import student_loss

# The contact is new after this time. These are the sigmas that are tried for the logarithm of the
# train's shunt.
_LASTS_S = 0.1
_SIGMAS = np.array([0, 0.04, 0.1, 0.18, 0.28, 0.4, 0.55])
# The code reaches further under the train than the tone, so it averages over more axles. This is
# its ripple against the tone's, and the correlation of the two.
_CODE_RIPPLE, _CORRELATION = 0.75, 0.8


@dataclass(frozen=True)
class Contact:
    """`by_axles_v` is how each point moves with the logarithm of the axles' resistance.

    `steady_v` is each point's sigma from all other causes. `window_s` is the receiver's meter's.
    """

    points: Points
    is_code: Flags
    window_s: float
    by_axles_v: Floats
    steady_v: Floats

    def sigmas_v(self, errors_v: Floats) -> Floats:
        """A sigma for each point, for a fit that takes the points as independent.

        Points within one contact or one window of the meter share an error. Each is no further off
        than that error, but together they count as one.
        """
        spans_s = self.points.span_s
        shared_s = np.maximum(spans_s, np.maximum(self.window_s * ~self.is_code, _LASTS_S))
        squares = self.by_axles_v**2 * _LASTS_S
        sigmas_v = np.sqrt(self.steady_v**2 + _SIGMAS[:, None] ** 2 * squares / shared_s)
        deviances = student_loss(errors_v, sigmas_v) + 2 * np.log(sigmas_v).sum(axis=1)
        return np.asarray(np.sqrt(self.steady_v**2 + _mean_square(deviances) * squares / spans_s))

    def whitening(self, errors_v: Floats, freedom_v: Floats) -> Floats:
        """The matrix that makes the points' errors independent and of unit sigma.

        `freedom_v` is [point, parameter]: how far one prior sigma of each parameter moves each
        point. It is allowed for, so that ripple which the fit has absorbed still counts.
        """
        points = self.points
        widths = (points.span_s**2 + (self.window_s * ~self.is_code) ** 2 + _LASTS_S**2) / 12
        both, apart_s = widths + widths[:, None], points.time_s - points.time_s[:, None]
        overlap = _LASTS_S * np.exp(-(apart_s**2) / (2 * both)) / np.sqrt(2 * np.pi * both)
        overlap *= np.where(self.is_code == self.is_code[:, None], 1, _CORRELATION)
        ripple = self.by_axles_v * np.where(self.is_code, _CODE_RIPPLE, 1) / self.steady_v
        # Along these axes the contact adds to each error separately, whatever its size.
        strengths, axes = np.linalg.eigh(overlap * np.outer(ripple, ripple))
        strengths, turned = np.maximum(strengths, 0), axes.T / self.steady_v
        table = turned @ np.column_stack([freedom_v, errors_v])
        variances = 1 + _SIGMAS[:, None] ** 2 * strengths
        squares = (table.T / variances[:, None]) @ table + np.eye(table.shape[1])
        # The last pivot is what the parameters leave of the errors, and the others are their cost.
        pivots = np.linalg.cholesky(squares).diagonal(axis1=1, axis2=2) ** 2
        deviances = (
            np.log(variances).sum(axis=1) + np.log(pivots[:, :-1]).sum(axis=1) + pivots[:, -1]
        )
        variances = 1 + _mean_square(deviances) * strengths
        return np.asarray(turned / np.sqrt(variances)[:, None])


def _mean_square(deviances: Floats) -> float:
    """The square of the contact's sigma, averaged over `_SIGMAS` by how likely each is."""
    return float(np.average(_SIGMAS**2, weights=np.exp((deviances.min() - deviances) / 2)))
