"""Proofs that a program has no solution. Linear programs find them, and they are then checked."""

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, largest, largest_along, rescaled
from ..._base.linear_program import solve_linear_program
from ..._base.result import Status
from ..._base.runtime.budget import Budget
from .check import row_sizes
from .program import Program

#: A slope below this share of its terms is within the tolerance of HiGHS, and proves no descent.
_LP_TOLERANCE = 1e-10
#: In a proof, a sum counts as zero below this share of its terms.
_ZERO = 1e-12
#: Along a ray, even slight curvature ends the descent, so only rounding may be overlooked.
_ROUNDING_ALONG_RAY = 1e-13


def least_violation(program: Program, budget: Budget) -> tuple[Array, Array] | None:
    """The x within the bounds whose largest violation t is least, and the rows' multipliers."""
    m, n = program.C.shape
    C, equal = sparse.csr_array(program.C), program.is_equality
    rows = sparse.vstack([C, -C[equal]])
    answer = solve_linear_program(
        np.append(np.zeros(n), 1.0),
        G=sparse.hstack([rows, -np.ones((rows.shape[0], 1))]),
        h=np.concatenate([program.d, -program.d[equal]]),
        bounds=np.column_stack([np.append(program.lb, 0.0), np.append(program.ub, np.inf)]),
        max_time=budget.seconds_left(),
    )
    if answer.status != Status.OPTIMAL:
        return None
    weights = np.maximum(answer.inequality, 0)
    y = weights[:m]
    y[equal] -= weights[m:]
    return program.clip(answer.x[:n]), y


def is_feasible(program: Program, x: Array) -> bool:
    """Whether every row holds at an x within the bounds."""
    return largest(program.violations(x) / row_sizes(program, x)) <= _ZERO


def proves_infeasible(program: Program, y: Array) -> bool:
    """Farkas: every feasible x has y'Cx ≤ y'd, but does no x within the bounds?"""
    slope = y @ program.C
    counted = np.abs(slope) > _ZERO * (np.abs(y) @ program.magnitudes[1])
    terms = slope[counted] * np.where(slope > 0, program.lb, program.ub)[counted]
    size = np.abs(terms).sum() + np.abs(y) @ np.abs(program.d)
    return bool(terms.sum() - y @ program.d > _ZERO * size)


def descent_ray(program: Program, budget: Budget) -> Array | None:
    """A direction p with Pp = 0 and q'p < 0 that no constraint ever blocks, if there is one."""
    m = program.n_inequalities
    C = sparse.csc_array(program.C)
    equalities = _unit_rows(sparse.vstack([sparse.csc_array(program.P), C[m:]], format="csc"))
    lb, ub = -1.0 * np.isinf(program.lb), 1.0 * np.isinf(program.ub)
    answer = solve_linear_program(
        program.q / (largest(program.q) or 1.0),
        G=C[:m],
        h=np.zeros(m),
        A=equalities,
        b=np.zeros(equalities.shape[0]),
        bounds=np.column_stack([lb, ub]),
        max_time=budget.seconds_left(),
    )
    if answer.status != Status.OPTIMAL:
        return None
    ray = np.clip(answer.x, lb, ub)
    violation = np.concatenate([np.abs(equalities @ ray), C[:m] @ ray]).max()
    descends = program.q @ ray < -_LP_TOLERANCE * (np.abs(program.q) @ np.abs(ray))
    return ray if descends and violation <= _ROUNDING_ALONG_RAY * np.abs(ray).sum() else None


def _unit_rows(matrix: Matrix) -> Matrix:
    sizes = largest_along(matrix, 1)
    return rescaled(matrix, 1 / np.where(sizes > 0, sizes, 1.0), np.ones(matrix.shape[1]))
