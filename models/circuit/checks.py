"""Refusals of input that cannot exist. Each is one reduction, however many points there are."""

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.errors import ImpossibleInputError


def require_positive(**named: ArrayLike | None) -> None:
    """Each value must be finite and above zero, or None."""
    for name, value in named.items():
        if value is not None and not (isinstance(value, int | float) and 0 < value < np.inf):
            values = np.asarray(value, dtype=np.float64)
            require((values > 0) & (values < np.inf), values, f"{name} must be above zero")


def require_not_negative(**named: ArrayLike | None) -> None:
    """Each value must be finite and at least zero, or None."""
    for name, value in named.items():
        if value is not None and not (isinstance(value, int | float) and 0 <= value < np.inf):
            values = np.asarray(value, dtype=np.float64)
            require((values >= 0) & (values < np.inf), values, f"{name} must be zero or more")


def require_within(at_m: ArrayLike, length_m: float, what: str, branch: int = 0) -> None:
    at = np.asarray(at_m, dtype=np.float64)
    route = f"branch {branch}" if branch else "the circuit"
    rule = f"{what} must lie within {route}, from 0 to {length_m:g} m"
    require((at >= 0) & (at <= length_m), at, rule)


def require(holds: ArrayLike, values: ArrayLike, rule: str) -> None:
    """Raises ImpossibleInputError with `rule` and the first of `values` that breaks it."""
    kept = np.asarray(holds)
    if not kept.all():
        raise ImpossibleInputError(f"{rule}, not {np.asarray(values)[~kept].flat[0]:g}.")
