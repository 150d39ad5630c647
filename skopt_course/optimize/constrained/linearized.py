"""SQP's subproblem: min ∇f'd + d'Bd/2 with c + ∇c·d ≤ 0 or = 0, and x + d within the bounds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv, dgetrs

from ..._base.arrays import EPSILON, Array, Matrix, to_dense
from ..._base.result import Result, Status, join_multipliers
from ..._base.runtime.budget import Budget
from ..qp import solve_qp
from .derivatives import scale_rows
from .kkt import active_set
from .problem import SMALL, ConstrainedPoint

#: A guess at the active set is corrected this often before `solve_qp` takes over.
_MOST_CORRECTIONS = 12
#: The relative error that rounding may leave in a guess's equations.
_ROUNDING = 1e-11
#: Constraints this many lengths from the start are the first guess at the active set.
_ACTIVE_AT_START = 1e-6
#: A step that the solver could not confirm is still of use below this relative violation.
_USABLE_VIOLATION = 1e-6


class Move(NamedTuple):
    """A step d, with the multipliers of the rows and of the bounds (upper - lower)."""

    d: Array
    y: Array
    z: Array


class Linearized:
    """Solves the subproblems of one run, each from the active set of the one before."""

    def __init__(self, start: ConstrainedPoint, budget: Budget) -> None:
        self.budget, self.constraints = budget, start.problem.constraints
        self.active, at_lower, at_upper = active_set(start, _ACTIVE_AT_START)
        #: For each variable, -1 at its lower bound, 1 at its upper bound and 0 between them.
        self.side = np.where(at_lower, -1, at_upper * 1)

    def solve(self, point: ConstrainedPoint, B: Matrix, q: Array, c: Array) -> Move | None:
        """The solution for the gradient q and the row values c, or None if there is none."""
        J = point.jacobian
        lb, ub = self.constraints.lb - point.x, self.constraints.ub - point.x
        if isinstance(B, np.ndarray):
            move = self._from_last_active_set(B, q, to_dense(J), c, lb, ub, point.row_terms)
            if move is not None:
                return move
        result = self._solve_qp(B, q, J, c, lb, ub)
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return None
        violations = self.constraints.violations(c + J @ result.x)
        holds = (violations <= _USABLE_VIOLATION * (abs(J) @ np.abs(result.x) + np.abs(c))).all()
        return self._move(result, len(q)) if result.success or holds else None

    def solve_elastic(self, point: ConstrainedPoint, B: Matrix, q: Array, prices: Array) -> Move:
        """The same with each row's violation allowed at a price, which always has a solution."""
        rows, n = self.constraints, len(q)
        S = slack_columns(rows.is_equality, point.row_scales)
        k = S.shape[1]
        if n > SMALL and isinstance(B, np.ndarray):  # Any definite B gives a step downhill.
            B = sparse.diags_array(B.diagonal())
        result = self._solve_qp(
            B=sparse.block_diag([sparse.csc_array(B), sparse.csc_array((k, k))], format="csc"),
            q=np.concatenate([q, prices @ abs(S)]),
            J=sparse.hstack([sparse.csr_array(point.jacobian), -S], format="csr"),
            c=point.rows,
            lb=np.concatenate([rows.lb - point.x, np.zeros(k)]),
            ub=np.concatenate([rows.ub - point.x, np.full(k, np.inf)]),
        )
        return self._move(result, n)

    def _solve_qp(self, B: Matrix, q: Array, J: Matrix, c: Array, lb: Array, ub: Array) -> Result:
        m, seconds = self.constraints.n_inequalities, max(self.budget.seconds_left(), 1e-9)
        return solve_qp(B, q, J[:m], -c[:m], J[m:], -c[m:], lb, ub, solver="piqp", max_time=seconds)

    def _move(self, result: Result, n: int) -> Move:
        """The step in a result, whose active set is kept for the next subproblem."""
        found = result.multipliers
        y = join_multipliers(found)
        z = (found.upper - found.lower)[:n]
        self.active, self.side = self.constraints.is_equality | (y > 0), np.sign(z)
        return Move(result.x[:n], y, z)

    def _from_last_active_set(
        self, B: Array, q: Array, J: Array, c: Array, lb: Array, ub: Array, terms: Array
    ) -> Move | None:
        """Near a solution the active set stays the same, and one linear system gives the step.

        That is twenty times cheaper than `solve_qp`. The step is kept only if it meets the
        subproblem's KKT conditions.
        """
        active, side = self.active, self.side
        for _ in range(_MOST_CORRECTIONS):
            # Solve with the guessed rows and bounds as equalities.
            d = np.where(side < 0, lb, np.where(side > 0, ub, 0.0))
            y = _solve_equalities(B, q, J, c, d, free=side == 0, active=active)
            if y is None:
                return None
            z = -(B @ d + q + y @ J) * (side != 0)
            values = c + J @ d
            rounding = _ROUNDING * (np.abs(c) + np.abs(J) @ np.abs(d)) + EPSILON * terms

            # Drop those whose multiplier has the wrong sign, and add those that are violated.
            next_active = self.constraints.is_equality | np.where(active, y >= 0, values > rounding)
            stays = (side * z >= 0) | (lb == ub)
            next_side = np.where(side == 0, (d > ub) * 1 - (d < lb), side * stays)
            if (next_active == active).all() and (next_side == side).all():
                self.active, self.side = active, side
                return Move(d, y, z) if (np.abs(values) <= rounding)[active].all() else None
            active, side = next_active, next_side
        return None


def _solve_equalities(
    B: Array, q: Array, J: Array, c: Array, d: Array, free: Array, active: Array
) -> Array | None:
    """Fill in the free entries of d with the active rows as equalities, and return y."""
    A, y = J[active][:, free], np.zeros(len(c))
    m, n = A.shape
    if m > n:  # More equations than unknowns.
        return None
    if n == 0:
        return y
    K = np.zeros((n + m, n + m))
    K[:n, :n], K[n:, :n], K[:n, n:] = B[np.ix_(free, free)], A, A.T
    rhs = -np.concatenate([(q + B @ d)[free], (c + J @ d)[active]])
    factors, pivots, solution, singular = dgesv(K, rhs)
    if singular:
        return None
    # One refinement makes the rows hold to their own size, not just to that of the gradient.
    solution += dgetrs(factors, pivots, rhs - K @ solution)[0]
    d[free], y[active] = solution[:n], solution[n:]
    return y if np.isfinite(solution).all() else None


def slack_columns(is_equality: Array, scales: Array) -> Matrix:
    """S such that c - Ss ≤ 0 or = 0 can be met with s ≥ 0. An equality needs two slacks."""
    identity = sparse.eye_array(len(scales), format="csc")
    return scale_rows(sparse.hstack([identity, -identity[:, is_equality]], format="csr"), scales)
