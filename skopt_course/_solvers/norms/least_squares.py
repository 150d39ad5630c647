"""p = 2: min r'Wr with r = y - Ãθ. Solve R'Rθ = Ã'Wy, then refine θ in extra precision.

A backward stable solver errs by ε κ² ‖r‖, which a large residual makes far worse than the data
deserve. Refinement removes that term if r and Ã'Wr are computed with some 20 more bits, as
in Björck (1967), "Iterative refinement of linear least squares solutions I". W holds the manual's
sample weights s, and Ã the basis functions and a column of ones.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._base.arrays import EPSILON, Array, Matrix
from ..._base.runtime.threads import spans
from .basis import PANEL_ENTRIES, exact_gain
from .design import Design, times
from .problem import NormProblem, NormSolution

#: The name of this solver.
NAME = "least-squares"
#: The default step limit. Each step gains at least three digits at the worst condition that counts
#: as full rank.
_DEFAULT_STEPS = 10
#: Each factor of a product is split after this many leading bits.
_LEADING_BITS = 19
#: This many products of leading bits add up without rounding.
_MOST_EXACT_TERMS = 2**13


def solve(problem: NormProblem, moment: Array) -> NormSolution:
    """The least-squares fit, given ``moment`` = Ã'Wy. Several targets are refined together."""
    factors = problem.factors
    theta = factors.theta(factors.whiten(moment.T).T)
    nit = 0
    last_length = math.inf
    is_done = np.False_
    while True:
        nit += 1
        parts, squares = zip(*problem.blocks.apply(_gradient, None, theta)[1], strict=True)
        terms = np.concatenate(parts).reshape(-1, theta.size).T.tolist()
        z = factors.whiten(np.reshape(list(map(math.fsum, terms)), theta.shape).T).T
        step = factors.theta(z)
        length = np.sqrt((z * z).sum(axis=0))
        theta = theta + step
        # Pythagoras: z is the part of the residual that lies in the span of the columns.
        bound = np.sqrt(np.maximum(sum(squares) - length**2, 0.0))
        error_left = min(EPSILON * factors.condition**2, 1.0) * np.abs(step).sum(axis=0)
        size = np.abs(theta).sum(axis=0)
        error = error_left / np.where(size == 0, 1.0, size)
        limit = problem.budget.spent(NAME, nit, float(error.max()), _DEFAULT_STEPS)
        is_done = is_done | (error <= EPSILON) | (length > last_length / 2)
        if limit or is_done.all():
            return NormSolution(theta, bound, NAME, nit, limit)
        last_length = length


def _split(values: Array, size: Array | float) -> tuple[Array, Array]:
    """Numbers up to ``size``, as their leading bits on a common grid and the exact remainder."""
    shift = 1.5 * 2.0 ** (52 - _LEADING_BITS) / exact_gain(size)
    high = values + shift
    high -= shift
    return high, values - high


def _halves(design: Design) -> Iterator[tuple[slice, Matrix, Matrix]]:
    """The rows, some at a time, and their part of A split in two."""
    n = design.A.shape[0]
    width = design.A.shape[1] + design.y[:1].size
    is_sparse = sparse.issparse(design.A)
    size = (
        _MOST_EXACT_TERMS if is_sparse else min(PANEL_ENTRIES // (width + 1) + 1, _MOST_EXACT_TERMS)
    )
    for rows in spans(n, size):
        A = design.A[rows]
        high, low = _split(A.data if is_sparse else A, 1.0)
        if is_sparse:
            high, low = (sparse.csr_array((v, A.indices, A.indptr), A.shape) for v in (high, low))
        yield rows, high, low


def _gradient(design: Design, _: None, theta: Array) -> tuple[None, tuple[Array, Array]]:
    """Two parts that add up to Ã'Wr, and r'Wr. Products of leading bits are exact in BLAS."""
    high, low = _split(theta, np.abs(theta).max(axis=0))
    sums = np.zeros((2, *theta.shape))
    squares = np.zeros(theta.shape[1:])
    constant = design.constant
    for rows, A_high, A_low in _halves(design):
        r = design.y[rows] - (times(A_high, high[:-1]) + constant * high[-1])
        r -= times(A_high, low[:-1]) + times(A_low, theta[:-1]) + constant * low[-1]
        v = (design.weights[rows] * r.T).T
        constants = np.full((1, len(r)), constant)
        v_high, v_low = _split(v, np.abs(v).max(axis=0))
        exact = np.concatenate([A_high.T @ v_high, constants @ v_high])
        total = sums[0] + exact
        taken = total - sums[0]  # Knuth's two-sum recovers what that addition has rounded off.
        sums[1] += (sums[0] - (total - taken)) + (exact - taken)
        sums[1] += np.concatenate([A_high.T @ v_low + A_low.T @ v, constants @ v_low])
        sums[0] = total
        squares += np.einsum("i...,i...->...", v, r)
    return None, (sums, squares)
