"""The check of a point against the optimality conditions of a program."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, largest
from .program import PrimalDual, Program

#: Feasibility is held to this share of the tolerance. Where rows are nearly dependent, a tiny
#: violation can buy a large gain that the multipliers at hand do not show.
FEASIBILITY_SHARE = 1e-4
#: A sum is measured against its own terms plus this share of the largest of its kind, since
#: terms that should be zero carry the rounding of the others.
_FLOOR = 1e-3
#: The objective is measured against its own terms plus this share of the largest. Its terms are
#: products of two sums, hence the square.
_OBJECTIVE_FLOOR = _FLOOR**2
#: Stands in for a size of zero, so that nothing is divided by zero.
_TINY = 1e-300


class PointWithErrors(NamedTuple):
    """A point with its relative errors, none of which depends on the units."""

    point: PrimalDual
    infeasibility: float
    stationarity: float
    gap: float

    @property
    def error(self) -> float:
        """The smallest tolerance that the point meets."""
        errors = (self.infeasibility / FEASIBILITY_SHARE, self.stationarity, self.gap)
        return np.inf if np.isnan(sum(errors)) else max(errors)


def row_sizes(program: Program, x: Array) -> Array:
    """What an error in each entry of Cx - d is measured against."""
    return program.magnitudes[1] @ (np.abs(x) + _FLOOR * largest(x)) + np.abs(program.d) + _TINY


def gradient_sizes(program: Program, x: Array, y: Array) -> Array:
    """What an error in each entry of Px + q + C'y is measured against."""
    P, C = program.magnitudes
    sizes = P @ np.abs(x) + np.abs(program.q) + np.abs(y) @ C
    return sizes + _FLOOR * largest(sizes) + _TINY


def check(program: Program, x: Array, y: Array, tol: float) -> PointWithErrors:
    """Measure the KKT conditions of a program whose variables are of like size.

    Bounds and signs are made to hold exactly, and only constraints that are active to within
    ``tol`` keep a multiplier. Whatever that changes shows up in the other conditions.
    """
    x = program.clip(x)
    excess, sizes = program.C @ x - program.d, row_sizes(program, x)
    y = np.where(program.is_equality | ((y > 0) & (excess >= -tol * sizes)), y, 0.0)
    infeasibility = largest(program.violations(x) / sizes)

    Px = program.P @ x
    gradient, sizes = Px + program.q + y @ program.C, gradient_sizes(program, x, y)
    room = np.where(gradient > 0, x - program.lb, program.ub - x)
    blocked = room <= tol * (np.abs(x) + _FLOOR * largest(x))
    z = np.where(blocked, -gradient, 0.0)
    stationarity = largest((gradient + z) / sizes)

    # The terms of the duality gap, in absolute value so that none hides another.
    gap = np.abs(y) @ np.abs(excess) + np.abs(gradient) @ np.where(blocked, room, np.abs(x))
    # Far out along a ray of an unbounded program |P||x| swamps q, and must not excuse the gap.
    slope = min(largest(sizes), largest(program.q) / _OBJECTIVE_FLOOR or np.inf)
    size = abs(x @ Px) + abs(program.q @ x) + _OBJECTIVE_FLOOR * largest(x) * slope
    return PointWithErrors(
        PrimalDual(x, y, z), infeasibility, stationarity, float(gap) / float(size + _TINY)
    )
