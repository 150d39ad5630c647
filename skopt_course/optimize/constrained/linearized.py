"""SQP's subproblem: min ∇f'd + d'Bd/2 with c + ∇c·d ≤ 0 or = 0, and x + d within the bounds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv, dgetrs

from ..._base.arrays import EPSILON, Array, Matrix, to_dense
from ..._base.result import Result, join_multipliers
from ..._base.runtime.budget import Budget
from ..qp import solve_qp
from .derivatives import scale_rows
from .kkt import active_set
from .problem import SMALL, ConstrainedPoint

#: A guess at the active set is corrected this often before `solve_qp` takes over.
_CORRECTIONS = 12
#: The relative error that rounding may leave in a guess's equations.
_ROUNDING = 1e-11
#: Constraints this many lengths from the start are the first guess at the active set.
_NEAR = 1e-6


class Move(NamedTuple):
    """A step d, with the multipliers of the rows and of the bounds (upper - lower)."""

    d: Array
    y: Array
    z: Array


class Linearized:
    """Solves the subproblems of one run, each from the active set of the one before."""

    def __init__(self, start: ConstrainedPoint, budget: Budget) -> None:
        self.budget, self.constraints = budget, start.problem.constraints
        self.active, at_lower, at_upper = active_set(start, _NEAR)
        #: For each variable, -1 at its lower bound, 1 at its upper bound and 0 between them.
        self.side = np.where(at_lower, -1, at_upper * 1)

    def solve(self, point: ConstrainedPoint, B: Matrix, q: Array, c: Array) -> Move | None:
        """The solution for the gradient q and the row values c, or None if there is none."""
        J, low, high = point.jacobian, self.constraints.lb - point.x, self.constraints.ub - point.x
        if isinstance(B, np.ndarray):
            move = self._from_last_active_set(B, q, to_dense(J), c, low, high, point.row_terms)
            if move is not None:
                return move
        result = self._solve_qp(B, q, J, c, low, high)
        scale = abs(J) @ np.abs(result.x) + np.abs(c)
        holds = (self.constraints.violations(c + J @ result.x) <= _NEAR * scale).all()
        usable = result.success or (holds and result.status not in ("infeasible", "unbounded"))
        return self._move(result, len(q)) if usable else None

    def solve_elastic(self, point: ConstrainedPoint, B: Matrix, q: Array, prices: Array) -> Move:
        """The same with each row's violation allowed at a price, which always has a solution."""
        rows, n = self.constraints, len(q)
        S = slack_columns(rows.is_equality, point.row_scales)
        k = S.shape[1]
        if n > SMALL and isinstance(B, np.ndarray):  # Any definite B gives a step downhill.
            B = sparse.diags_array(B.diagonal())
        result = self._solve_qp(
            sparse.block_diag([sparse.csc_array(B), sparse.csc_array((k, k))], format="csc"),
            np.concatenate([q, prices @ abs(S)]),
            sparse.hstack([sparse.csr_array(point.jacobian), -S], format="csr"),
            point.rows,
            np.concatenate([rows.lb - point.x, np.zeros(k)]),
            np.concatenate([rows.ub - point.x, np.full(k, np.inf)]),
        )
        return self._move(result, n)

    def _solve_qp(
        self, B: Matrix, q: Array, J: Matrix, c: Array, low: Array, high: Array
    ) -> Result:
        m, seconds = self.constraints.n_inequalities, max(self.budget.seconds_left(), 1e-9)
        return solve_qp(
            B, q, J[:m], -c[:m], J[m:], -c[m:], low, high, solver="piqp", max_time=seconds
        )

    def _move(self, result: Result, n: int) -> Move:
        found = result.multipliers
        y = join_multipliers(found)
        z = (found.upper - found.lower)[:n]
        self.active, self.side = self.constraints.is_equality | (y > 0), np.sign(z)
        return Move(result.x[:n], y, z)

    def _from_last_active_set(
        self, B: Array, q: Array, J: Array, c: Array, low: Array, high: Array, terms: Array
    ) -> Move | None:
        """Near a solution the active set stays the same, and one linear system gives the step.

        That is twenty times cheaper than `solve_qp`. The step is kept only if it meets the
        subproblem's KKT conditions.
        """
        active, side, equality = self.active, self.side, self.constraints.is_equality
        for _ in range(_CORRECTIONS):
            d = np.where(side < 0, low, np.where(side > 0, high, 0.0))
            if (y := _solve_equalities(B, q, J, c, d, side == 0, active)) is None:
                return None
            z, excess = -(B @ d + q + y @ J) * (side != 0), c + J @ d
            rounding = _ROUNDING * (np.abs(c) + np.abs(J) @ np.abs(d)) + EPSILON * terms
            wanted = equality | np.where(active, y >= 0, excess > rounding)
            stays = (side * z >= 0) | (low == high)
            sides = np.where(side == 0, (d > high) * 1 - (d < low), side * stays)
            if (wanted == active).all() and (sides == side).all():
                self.active, self.side = active, side
                return Move(d, y, z) if (np.abs(excess) <= rounding)[active].all() else None
            active, side = wanted, sides
        return None


def _solve_equalities(
    B: Array, q: Array, J: Array, c: Array, d: Array, free: Array, active: Array
) -> Array | None:
    """Fill in the free entries of d with the active rows as equalities, and return y."""
    A, y = J[active][:, free], np.zeros(len(c))
    m, n = A.shape
    if m > n or not n:
        return None if m else y
    K = np.zeros((n + m, n + m))
    K[:n, :n], K[n:, :n], K[:n, n:] = B[np.ix_(free, free)], A, A.T
    side = -np.concatenate([(q + B @ d)[free], (c + J @ d)[active]])
    factors, pivots, solution, singular = dgesv(K, side)
    if singular:
        return None
    # One refinement makes the rows hold to their own size, not just to that of the gradient.
    solution += dgetrs(factors, pivots, side - K @ solution)[0]
    d[free], y[active] = solution[:n], solution[n:]
    return y if np.isfinite(solution).all() else None


def slack_columns(is_equality: Array, scales: Array) -> Matrix:
    """S such that c - Ss ≤ 0 or = 0 can be met with s ≥ 0. An equality needs two slacks."""
    identity = sparse.eye_array(len(scales), format="csc")
    return scale_rows(sparse.hstack([identity, -identity[:, is_equality]], format="csr"), scales)
