"""Reading the multipliers that a caller passes."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, as_floats, as_vector
from ..._base.result import Multipliers
from ..constrained.constraints import Constraints


class GivenMultipliers(NamedTuple):
    """The caller's multipliers, checked."""

    #: λ for the inequalities, and then μ for the equalities.
    y: Array
    #: Those of each variable's bounds; zero if the caller gives none.
    lower: Array
    upper: Array
    includes_bounds: bool


def read_multipliers(given: Any, rows: Constraints) -> GivenMultipliers:
    """From a `Multipliers`, or a vector of λ and μ that may go on with the finite bounds'."""
    if isinstance(given, Multipliers):
        read = _from_fields(given, rows)
    else:
        read = _from_vector(given, rows)
    if (np.concatenate([read.y[: rows.n_inequalities], read.lower, read.upper]) < 0).any():
        raise ValueError("The multipliers of inequalities and bounds must be nonnegative.")
    if read.lower[np.isinf(rows.lb)].any() or read.upper[np.isinf(rows.ub)].any():
        raise ValueError("The multiplier of an infinite bound must be zero.")
    return read


def _from_fields(given: Multipliers, rows: Constraints) -> GivenMultipliers:
    m, n = rows.n_inequalities, len(rows.lb)
    sizes = {"inequality": m, "equality": len(rows) - m, "lower": n, "upper": n}
    inequality, equality, lower, upper = (
        as_vector(f"multipliers.{name}", getattr(given, name), size) for name, size in sizes.items()
    )
    y = np.concatenate([inequality, equality])
    return GivenMultipliers(y, lower, upper, includes_bounds=True)


def _from_vector(given: Any, rows: Constraints) -> GivenMultipliers:
    has_lower, has_upper = np.isfinite(rows.lb), np.isfinite(rows.ub)
    m, n_bounds = len(rows), int(has_lower.sum() + has_upper.sum())
    count = as_floats("multipliers", given).size
    if count not in (m, m + n_bounds):
        longer = f", or ({m + n_bounds},) with the finite lower and upper bounds" * (n_bounds > 0)
        raise ValueError(
            f"multipliers must have shape ({m},), for the inequalities and then the equalities"
            f"{longer}, not ({count},)."
        )
    vector = as_vector("multipliers", given, count)
    lower, upper = np.zeros((2, len(rows.lb)))
    if count > m:
        lower[has_lower], upper[has_upper] = np.split(vector[m:], [has_lower.sum()])
    return GivenMultipliers(vector[:m].copy(), lower, upper, includes_bounds=count > m)
