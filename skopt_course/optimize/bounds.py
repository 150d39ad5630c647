"""SciPy's ways to write limits, read into two arrays."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._base.arrays import Array, as_floats


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """lb and ub, each of shape (n,), from `Bounds`, from (min, max) pairs or from None."""
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    if isinstance(bounds, Bounds):
        return read_sides("bounds", bounds.lb, bounds.ub, n)
    try:
        lb = [-np.inf if low is None else low for low, _ in bounds]
        ub = [np.inf if high is None else high for _, high in bounds]
    except (TypeError, ValueError):
        raise TypeError("bounds must be a Bounds or a sequence of (min, max) pairs.") from None
    return read_sides("bounds", lb, ub, n)


def read_sides(name: str, low: Any, high: Any, length: int) -> tuple[Array, Array]:
    """The lower and upper limits as checked vectors of this length. One number serves for all."""
    low, high = as_floats(name, low).ravel(), as_floats(name, high).ravel()
    if not {len(low), len(high)} <= {1, length}:
        raise ValueError(
            f"{name} must have {length} lower and upper limits, not {len(low)} and {len(high)}."
        )
    low, high = np.full(length, low), np.full(length, high)
    if not ((low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"{name} has a limit that is NaN, or infinite on the wrong side.")
    if (low > high).any():
        raise ValueError(
            f"{name} has a lower limit above its upper limit, at index {np.argmax(low > high)}."
        )
    return low, high
