"""From an approximate solution to the exact one, by solving on the active set."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from ..._base.arrays import Array, Matrix, largest
from .check import gradient_sizes, row_sizes
from .program import PrimalDual, Program

#: Added to the diagonal, so that dependent rows and a singular P can be factored.
_REGULARIZATION = 1e-11
#: At most this many steps of iterative refinement remove the regularization's error.
_MOST_REFINEMENTS = 20
#: Refinement ends once a step leaves more than this share of the error.
_MOST_ERROR_RATIO = 0.7
#: With this many more active rows than variables, the whole KKT matrix is not worth forming.
_SURPLUS_ROWS = 500
#: A relative error that is rounding, and so no reason to change the active set.
_ROUNDING = 1e-14
#: After this many corrections, a guess at the active set is better replaced by a more accurate one.
_MOST_CORRECTIONS = 20
#: At most this many corrections of the active set may be no smaller than an earlier one.
_MOST_SETBACKS = 2


def polish(program: Program, guess: PrimalDual) -> Iterator[tuple[Array, Array]]:
    """Yield (x, y) for the active set that the guess suggests, then for corrections of that set.

    Each correction adds the violated constraints and drops those whose multiplier has the wrong
    sign: the primal-dual active-set method. It need not converge, so the caller checks each pair.
    """
    x, y, z = guess
    active = program.is_equality | (y > program.d - program.C @ x)
    is_fixed = program.lb == program.ub
    at_lower, at_upper = is_fixed | (-z > x - program.lb), z > program.ub - x
    fewest_changes, setbacks = np.inf, 0
    for _ in range(_MOST_CORRECTIONS):
        before = np.concatenate([active, at_lower, at_upper])
        x = np.where(at_lower, program.lb, np.where(at_upper, program.ub, x))
        x, y = _solve_on(program, x, np.where(active, y, 0.0), ~(at_lower | at_upper), active)
        yield x, y
        sizes = np.abs(np.concatenate([x, y]))
        if sizes[sizes < _ROUNDING].any():
            # Refinement only approaches zero, where no relative error is small.
            yield x * (np.abs(x) >= _ROUNDING), y * (np.abs(y) >= _ROUNDING)

        slope = (program.P @ x + program.q + y @ program.C) / gradient_sizes(program, x, y)
        violated = program.C @ x - program.d > _ROUNDING * row_sizes(program, x)
        active = program.is_equality | np.where(active, y >= 0, violated)
        at_lower = is_fixed | np.where(at_lower, slope > -_ROUNDING, x < program.lb)
        at_upper = np.where(at_upper, slope < _ROUNDING, x > program.ub)
        changes = int((before != np.concatenate([active, at_lower, at_upper])).sum())
        setbacks += changes >= fewest_changes
        fewest_changes = min(fewest_changes, changes)
        if not changes or setbacks > _MOST_SETBACKS:
            return


def _solve_on(
    program: Program, x: Array, y: Array, free: Array, active: Array
) -> tuple[Array, Array]:
    """Move the free variables and the active rows' multipliers until the KKT equations hold.

    Where the solution is not unique, this finds one near the start, which keeps the signs right.
    """
    n_free = np.count_nonzero(free)
    if not n_free:
        return x, y
    solve = _factor(program.P[:, free][free], program.C[:, free][active])
    previous = np.full(2, np.inf)
    for _ in range(_MOST_REFINEMENTS):
        gradient = (program.P @ x + program.q + y @ program.C)[free]
        excess = (program.C @ x - program.d)[active]
        errors = np.array([largest(gradient), largest(excess)])
        if not (errors < _MOST_ERROR_RATIO * previous).any():
            break
        previous = np.minimum(previous, errors)
        step = solve(np.concatenate([gradient, excess]))
        if not np.isfinite(step).all():
            break
        x[free] -= step[:n_free]
        y[active] -= step[n_free:]
    return x, y


def _factor(P: Matrix, C: Matrix) -> Callable[[Array], Array]:
    """A solver for the matrix [[P + δI, C'], [C, -δI]]."""
    m, n = C.shape
    if isinstance(P, np.ndarray) and m > n + _SURPLUS_ROWS:
        return _factor_tall(P, C)
    shift = np.repeat([_REGULARIZATION, -_REGULARIZATION], [n, m])
    if isinstance(P, np.ndarray):
        matrix = np.diag(shift)
        matrix[:n, :n] += P
        matrix[n:, :n], matrix[:n, n:] = C, C.T
        factors, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
        return lambda rhs: dgetrs(factors, pivots, rhs)[0]
    matrix = sparse.block_array([[P, C.T], [C, None]]) + sparse.diags_array(shift)
    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError:  # Exactly singular in spite of the shift.
        return np.zeros_like


def _factor_tall(P: Array, C: Array) -> Callable[[Array], Array]:
    """The same with the multipliers eliminated, so that memory is linear in the rows."""
    n, shift = len(P), np.sqrt(_REGULARIZATION)  # C'C squares the condition number.
    factors, pivots, _ = dgetrf(P + shift * np.eye(n) + C.T @ C / shift)

    def solve(rhs: Array) -> Array:
        x = dgetrs(factors, pivots, rhs[:n] + rhs[n:] @ C / shift)[0]
        return np.concatenate([x, (C @ x - rhs[n:]) / shift])

    return solve
