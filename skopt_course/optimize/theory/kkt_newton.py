"""Newton's method on the KKT equations of one active set. It goes to saddle points and maxima too.

With the active rows c_A, and the variables on their active bounds held fixed, it solves::

    ∇f + ∇c_A'y = 0,    c_A = 0
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._base.arrays import EPSILON, Array, largest, to_dense
from ..constrained.problem import ConstrainedPoint
from ..noise import guarded

#: At a degenerate point such as that of x⁴ the method is slow, and needs up to this many steps.
_MOST_STEPS = 150
#: A run is given up if its steps have not halved in length for this many steps.
_PATIENCE = 8
#: A step is at most this many times as long as the way so far, or as one scale.
_LONGEST_STEP = 3.0
#: A step that leaves the functions' domain is halved at most this often.
_MOST_HALVINGS = 10
#: The method has converged when its step is below this many scales.
_CONVERGED = 1e-10
#: Where the gradient's errors keep the steps from shrinking, this many scales are accepted.
_NEARLY_CONVERGED = 1e-4
#: A singular value below this share of the largest is left out of Newton's step.
_SINGULAR = 1e-13
#: One below this share may belong to a continuum of solutions, given the errors of differences.
_NEARLY_SINGULAR = 1e-5
#: The equations are solved if they hold within this share of their terms.
_SOLVED = 1e-4


@dataclass(frozen=True, eq=False)
class AssumedActive:
    """The rows and the bounds that are treated as equations."""

    rows: Array
    #: For each variable, the bound at which it is held, or NaN if it is free.
    held_at: Array

    @property
    def free(self) -> Array:
        """Which variables may move."""
        return np.isnan(self.held_at)

    def is_same(self, other: "AssumedActive") -> bool:
        """Whether both have the same rows and bounds."""
        same_bounds = np.array_equal(self.held_at, other.held_at, equal_nan=True)
        return same_bounds and np.array_equal(self.rows, other.rows)


class NewtonSolution(NamedTuple):
    """A solution of the equations. It may be infeasible, or have multipliers of the wrong sign."""

    point: ConstrainedPoint
    #: It includes the bounds that blocked a step.
    active: AssumedActive
    #: The length of the step that Newton's method would take next, in scales.
    last_step: float
    #: In each row, a direction of one scale's length along which the equations hardly change.
    flat_directions: Array


class _Linearization(NamedTuple):
    """K·(step, change of y) = -residual, in the variables' scales and with rows of size one."""

    K: Array
    residual: Array
    #: What takes a solution's last part back to the multipliers' own units.
    y_units: Array


def solve_kkt_equations(
    start: ConstrainedPoint, scales: Array, active: AssumedActive, avoid_flat: bool = False
) -> NewtonSolution | None:
    """Take Newton's steps from the start. A bound that blocks one joins the active set.

    Along a continuum of solutions the steps are mostly error. ``avoid_flat`` leaves that part out.
    """
    point, rows = start, start.problem.constraints
    y = _least_squares_multipliers(point, scales, active)
    cutoff = _NEARLY_SINGULAR if avoid_flat else _SINGULAR
    found, shortest, waited = None, np.inf, 0
    for _ in range(_MOST_STEPS):
        system = _linearize(point, scales, active, y)
        if not np.isfinite(system.K).all():
            break
        solution = np.linalg.lstsq(system.K, -system.residual, rcond=cutoff)[0]
        step = np.zeros(len(scales))
        step[active.free], y_change = np.split(solution, [active.free.sum()])

        # Remember the point with the shortest step, and end when the steps no longer shrink.
        length = largest(step)
        is_solved = length <= _NEARLY_CONVERGED and largest(system.residual) <= _SOLVED
        if is_solved and (found is None or length <= found.last_step):
            flat_directions = _flat_directions(system.K, scales, active)
            found = NewtonSolution(point, active, length, flat_directions)
        shortest, waited = (length, 0) if length < shortest / 2 else (shortest, waited + 1)
        is_short = length <= _CONVERGED + EPSILON * largest(point.x / scales)
        if waited >= _PATIENCE or (is_short and largest(y_change) <= _NEARLY_CONVERGED):
            break

        longest = _LONGEST_STEP * max(largest((point.x - start.x) / scales), 1.0)
        share = longest / max(length, longest)
        moved = _move(point, share * scales * step)
        if moved is None:
            break
        point = moved
        y[active.rows] += share * system.y_units * y_change
        is_blocked = (step != 0) & ((point.x == rows.lb) | (point.x == rows.ub))
        if is_blocked.any():
            active = replace(active, held_at=np.where(is_blocked, point.x, active.held_at))
    return found


def _linearize(
    point: ConstrainedPoint, scales: Array, active: AssumedActive, y: Array
) -> _Linearization:
    free, k = active.free, int(active.rows.sum())
    J = (to_dense(point.jacobian) * scales)[np.ix_(active.rows, free)]
    H = np.zeros((0, 0))
    if free.any():
        H = to_dense(guarded(point.lagrangian_hessian, y, np.eye(len(scales))))
        H = (scales[:, None] * H * scales)[np.ix_(free, free)]
    gradient = (scales * point.lagrangian_gradient(y))[free]

    size = max(largest(H), largest((scales * point.gradient)[free])) or 1.0
    row_sizes = np.abs(J).max(axis=1, initial=0.0)
    row_sizes[row_sizes == 0] = 1.0
    J = J / row_sizes[:, None]
    return _Linearization(
        K=np.block([[H / size, J.T], [J, np.zeros((k, k))]]),
        residual=np.append(gradient / size, point.rows[active.rows] / row_sizes),
        y_units=size / row_sizes,
    )


def _least_squares_multipliers(
    point: ConstrainedPoint, scales: Array, active: AssumedActive
) -> Array:
    J = (to_dense(point.jacobian) * scales)[np.ix_(active.rows, active.free)]
    norms = np.linalg.norm(J, axis=1)
    norms[norms == 0] = 1.0
    y = np.zeros(len(active.rows))
    y[active.rows] = (
        np.linalg.lstsq(J.T / norms, -(scales * point.gradient)[active.free])[0] / norms
    )
    return y


def _flat_directions(K: Array, scales: Array, active: AssumedActive) -> Array:
    """The moves of x that change neither the active rows nor the gradient along them."""
    n_free = int(active.free.sum())
    tangents = null_space(K[n_free:, :n_free], _NEARLY_SINGULAR) if n_free else np.zeros((0, 0))
    curvatures, axes = np.linalg.eigh(tangents.T @ K[:n_free, :n_free] @ tangents)
    flat = tangents @ axes[:, np.abs(curvatures) <= _NEARLY_SINGULAR]
    directions = np.zeros((flat.shape[1], len(scales)))
    directions[:, active.free] = flat.T
    return directions * scales


def _move(point: ConstrainedPoint, step: Array) -> ConstrainedPoint | None:
    """The step, cut off at the bounds, and halved until the functions are finite."""
    for halvings in range(_MOST_HALVINGS):
        moved = point.problem.at(point.problem.constraints.clip(point.x + step / 2**halvings))
        with suppress(ValueError, ArithmeticError):  # As math.log raises outside its domain.
            if moved.is_usable():
                return moved
    return None
