"""The feasible set of linear constraints."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, as_matrix, as_vector, largest, largest_along
from ..._base.linear_program import solve_linear_program
from ..._base.result import Multipliers, Result, Status
from ..qp import solve_qp
from .feasible_sets import UNBOUNDED_SET, Box, FeasibleSet

#: Up to this many variables, a dense program is the faster to solve.
_MOST_DENSE_VARIABLES = 100
#: A scaled cost that falls by less than this along a ray may do so only by the solver's error.
_LEAST_RAY_SLOPE = 1e-10


class OracleFailure(ValueError):
    """A set could not answer: it is empty, or its solver has stalled."""

    def __init__(self, message: str, status: Status = Status.STALLED) -> None:
        super().__init__(message)
        self.status = status


class Polyhedron(FeasibleSet):
    """The set Gx ≤ h, Ax = b, lb ≤ x ≤ ub, in the form of `solve_qp`.

    A projection is a quadratic program, and a linear minimum a linear one. If the set is empty,
    both raise ValueError, and the methods return the status ``"infeasible"``.

    Parameters
    ----------
    G, h : array-like or sparse matrix of shape (m, n), array-like of shape (m,), optional
    A, b : array-like or sparse matrix of shape (p, n), array-like of shape (p,), optional
    lb, ub : float or array-like of shape (n,), optional

    Examples
    --------
    >>> from skopt_course.optimize import Polyhedron
    >>> triangle = Polyhedron([[1, 2]], [2], lb=0)
    >>> triangle.project([2, 2]).round(9), triangle.minimize_linear([-1, -1])
    (array([1.2, 0.4]), array([2., 0.]))
    """

    def __init__(
        self,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
    ) -> None:
        if G is None and A is None:
            raise ValueError("A Polyhedron needs G and h, or A and b. For bounds alone, use Box.")
        n = self.n = (as_matrix("A", A) if G is None else as_matrix("G", G)).shape[1]
        self.G, self.h = _read_rows("G", G, "h", h, n)
        self.A, self.b = _read_rows("A", A, "b", b, n)
        box = Box(lb, ub)
        if box.n not in (None, n):
            raise ValueError(f"lb and ub must have shape ({n},), not ({box.n},).")
        self.lower, self.upper = np.full(n, box.lower), np.full(n, box.upper)

    def minimize_linear(self, g: Any) -> Array:
        """A vertex where g'x is least."""
        g = self._read("g", g)
        # HiGHS's tolerances are absolute, so it gets costs, rows and variables of about unit size.
        (G, h), (A, b) = _unit_rows(self.G, self.h), _unit_rows(self.A, self.b)
        bounds = np.column_stack([self.lower, self.upper])
        unit = min(largest(np.concatenate([h, b, bounds[np.isfinite(bounds)]])) or 1.0, 1.0)
        cost = g / (largest(g) or 1.0)
        answer = solve_linear_program(cost, G, h / unit, A, b / unit, bounds=bounds / unit)
        if answer.status == Status.OPTIMAL:
            return np.clip(answer.x * unit, self.lower, self.upper)
        self._nearest(np.zeros(len(g)))  # This raises if the set is empty.
        # The program is unbounded if the cost falls along a ray d with Gd ≤ 0 and Ad = 0.
        ray_bounds = np.where(np.isfinite(bounds), 0.0, [-1.0, 1.0])
        ray = solve_linear_program(cost, G, 0 * h, A, 0 * b, bounds=ray_bounds)
        if ray.status == Status.OPTIMAL and cost @ ray.x < -_LEAST_RAY_SLOPE:
            raise ValueError(UNBOUNDED_SET)
        raise OracleFailure(f"The linear program over the polyhedron failed: {answer.message}")

    def _project(self, x: Array) -> Array:
        within_bounds = ((self.lower <= x) & (x <= self.upper)).all()
        if within_bounds and (self.G @ x <= self.h).all() and (self.A @ x == self.b).all():
            return x.copy()
        return np.clip(self._nearest(x).x, self.lower, self.upper)

    def _nearest(self, x: Array) -> Result:
        n = len(x)
        identity = np.eye(n) if n <= _MOST_DENSE_VARIABLES else sparse.eye_array(n, format="csc")
        G, h = (self.G, self.h) if len(self.h) else (None, None)
        A, b = (self.A, self.b) if len(self.b) else (None, None)
        result = solve_qp(identity, -x, G, h, A, b, self.lower, self.upper)
        if result.status == Status.INFEASIBLE:
            message = "The polyhedron is empty: its constraints contradict each other."
            raise OracleFailure(message, Status.INFEASIBLE)
        if not result.success:
            raise OracleFailure(f"The projection onto the polyhedron failed: {result.message}")
        return result

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        # The projection of x + step · normal is x, and its multipliers are step times ours.
        step = (largest(x) or 1.0) / (largest(normal) or 1.0)
        parts = vars(self._nearest(x + step * normal).multipliers).values()
        return Multipliers(*(part / step * normal.any() for part in parts))


def _read_rows(name: str, rows: Any, side_name: str, side: Any, n: int) -> tuple[Matrix, Array]:
    if (rows is None) != (side is None):
        raise ValueError(f"Pass {name} and {side_name} together.")
    if rows is None:
        return np.zeros((0, n)), np.zeros(0)
    rows = as_matrix(name, rows).copy()
    if rows.shape[1] != n:
        raise ValueError(f"{name} must have {n} columns, not {rows.shape[1]}.")
    return rows, as_vector(side_name, side, rows.shape[0]).copy()


def _unit_rows(rows: Matrix, side: Array) -> tuple[Matrix, Array]:
    sizes = largest_along(rows, axis=1)
    sizes[sizes == 0] = 1.0
    return rows / sizes[:, None], side / sizes
