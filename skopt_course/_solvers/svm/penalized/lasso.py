"""The Newton step under the L1 penalty: min ‖As‖²/2 - q's + ‖θ + s‖₁, where A'A is H.

Coordinate descent finds which weights are zero, and sets them to exactly that. It is slow on
columns that are nearly collinear, but once the signs are known, the rest is a linear system.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from ...._base.arrays import Array, Matrix, squared_norms, to_dense
from ...._base.runtime.budget import Budget
from ...interior_point.path import factorize

#: A step is good once it has cut the largest violation to this share, or to the second number.
_PROGRESS, _EXACT = 0.1, 1e-13
#: The sweeps between two linear systems, and how often the two may take turns.
_SWEEPS, _TURNS = 40, 4
#: Up to this many sparse columns are factored. Conjugate gradients on more take this many steps.
_FACTORABLE, _MOST_GRADIENTS = 500, 200
#: This share of its diagonal is added to the system, which copies of a column make singular.
_SHIFT = 1e-12
#: How many systems may be solved in one turn, with fewer columns each time.
_DROPS = 12


def lasso_step(A: Matrix, q: Array, theta: Array, budget: Budget) -> Array:
    """An s that solves the problem roughly, for a dense or CSC matrix A."""
    from ._loops import descend_by_columns

    if sparse.issparse(A):
        layout = A.indptr.astype(np.intp), A.indices.astype(np.int32), A.data
    else:
        layout = np.arange(A.shape[1] + 1) * len(A), None, A.ravel("F")
    violation = np.where(theta, np.abs(q - np.sign(theta)), np.abs(q) - 1).max()
    w, lengths, aim = theta.copy(), squared_norms(A.T), max(_PROGRESS * violation, _EXACT)
    for _ in range(_TURNS if violation > aim else 0):
        reached = descend_by_columns(*layout, lengths, q, w, A @ (w - theta), _SWEEPS, aim)
        if reached > aim or not sparse.issparse(A):
            w = _with_signs_fixed(A, lengths, q, theta, w)
        if not reached > aim or budget.is_over():
            break
    return w - theta


def _with_signs_fixed(A: Matrix, lengths: Array, q: Array, theta: Array, w: Array) -> Array:
    """A better w whose weights keep their signs or become zero."""
    free = np.flatnonzero(w)
    B, w, change = A[:, free], w.copy(), A @ (w - theta)
    is_small = not sparse.issparse(A) or len(free) <= _FACTORABLE
    hessian = to_dense(B.T @ B) if is_small else None
    for _ in range(_DROPS):
        if not len(kept := np.flatnonzero(own := w[free])):
            break
        descent, step = q[free] - change @ B - np.sign(own), np.zeros(len(free))
        step[kept] = _solve(B, hessian, kept, lengths[free[kept]], descent[kept])
        # Up to the first zero the objective falls for sure. Going on, and stopping each weight at
        # zero, often gains more.
        first = (room := np.where(own * step < 0, -own / step, np.inf)).min()
        lengths_tried = [1.0] if first >= 1 else np.geomspace(1, first, 6)
        moves = [np.where(room <= length, -own, length * step) for length in lengths_tried]
        gains = [descent @ move - np.square(B @ move).sum() / 2 for move in moves]
        if not max(gains) > 0:
            break
        move = moves[int(np.argmax(gains))]
        w[free], change = own + move, change + B @ move
        if first >= 1 or not is_small:
            break
    return w


def _solve(B: Matrix, hessian: Any, kept: Array, lengths: Array, descent: Array) -> Array:
    """The s with B'B s = ``descent`` on the ``kept`` columns, whose squared lengths are given."""
    if hessian is not None:
        factor = factorize(hessian[np.ix_(kept, kept)], _SHIFT * lengths)
        return 0 * descent if factor is None else lapack.dpotrs(factor, descent, 1)[0]
    shape, transposed, shift = (len(kept),) * 2, B.T, np.sqrt(_SHIFT) * lengths
    system = LinearOperator(shape, lambda s: transposed @ (B @ s) + shift * s, dtype=float)
    scaling = sparse.diags_array(1 / lengths)
    return cg(system, descent, rtol=_PROGRESS / 10, maxiter=_MOST_GRADIENTS, M=scaling)[0]
