"""The Newton step under the L1 penalty: min ‖As‖²/2 - q's + ‖θ + s‖₁, where A'A is H.

Coordinate descent finds which weights are zero, and sets them to exactly that. It is slow on
columns that are nearly collinear, but once the signs are known, the rest is a linear system.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..... import _loops
from ....._base.arrays import EPSILON, Array, Matrix, rescaled, squared_norms, to_dense
from ....._base.runtime.budget import Budget
from ....interior_point.cholesky import factorize
from ..dual import rows_to_sweep

#: A step is good once it has cut the largest violation to this share.
_PROGRESS = 0.1
#: A violation below this is rounding.
_EXACT = 1e-13
#: The sweeps between two linear systems.
_SWEEPS = 100
#: How often sweeps and linear systems may take turns.
_TURNS = 4
#: Sweeps between two momentum steps.
_MOMENTUM_INTERVAL = 4
#: The most columns whose system is factored.
_LARGEST_ORDER = 1000
#: More sweeps are cheaper than a system whose order's cube is over this many times A's entries.
_WORTH_SWEEPS = 3000
#: The rounding error of q, as a share of the size of its terms.
_NOISE = 4 * EPSILON
#: How many systems may be solved in one turn, with fewer columns each time.
_DROPS = 12


def lasso_step(A: Matrix, q: Array, theta: Array, loss: float, budget: Budget) -> Array:
    """An s that solves the problem roughly, for a dense or CSC matrix A, at this ``loss``."""
    penalty = safe_penalty(2 * loss * squared_norms(A.T))
    A = rescaled(A, np.ones(A.shape[0]), 1 / penalty)
    start = theta * penalty
    step = _step(A, q / penalty, start, budget)
    return np.where(start + step, step / penalty, -theta)


def safe_penalty(squares: Array) -> Array:
    """The factor on each |θ_j|, given the squared size of the terms that add up to βX̃.

    The check needs |βX̃| ≤ 1 in spite of rounding, so a long column's penalty is a little less.
    That costs next to nothing, since its weight is tiny.
    """
    return 1 - np.minimum(_NOISE * np.sqrt(squares), 0.5)


def _step(A: Matrix, q: Array, theta: Array, budget: Budget) -> Array:
    columns = rows_to_sweep(A.T)
    violation = np.where(theta, np.abs(q - np.sign(theta)), np.abs(q) - 1).max()
    goal = max(_PROGRESS * violation, _EXACT)
    s, lengths = 0 * theta, squared_norms(A.T)
    for _ in range(_TURNS if violation > goal else 0):
        w, change = theta + s, A @ s
        momentum = _loops.Momentum(w, change)
        for count in range(_SWEEPS // _MOMENTUM_INTERVAL):
            if count:
                momentum.step()
            reached = _loops.descend_by_columns(
                columns, lengths, q, w, change, _MOMENTUM_INTERVAL, goal
            )
            if not reached > goal or budget.is_over():
                break
        s = w - theta
        is_cheap = np.count_nonzero(w) ** 3 <= min(_WORTH_SWEEPS * A.size, _LARGEST_ORDER**3)
        if is_cheap and (reached > goal or not sparse.issparse(A)):
            s = _with_signs_fixed(A, q, theta, s)
        if not reached > goal or budget.is_over():
            break
    return s


def _with_signs_fixed(A: Matrix, q: Array, theta: Array, s: Array) -> Array:
    """A better s, with which the weights θ + s keep their signs or vanish.

    It is summed apart from them, in which a tiny step would lose its digits.
    """
    w = theta + s
    free = np.flatnonzero(w)
    own, B = w[free], A[:, free]
    hessian = to_dense(B.T @ B)
    descent = q[free] - (A @ s) @ B - np.sign(own)
    for _ in range(_DROPS):
        kept, step = np.flatnonzero(own), np.zeros(len(free))
        if not len(kept):
            break
        factor = factorize(hessian[np.ix_(kept, kept)], np.zeros(len(kept)))
        if factor is None:
            break
        step[kept] = lapack.dpotrs(factor, descent[kept], 1)[0]
        # Up to the first zero the objective falls for sure. Going on, and stopping each weight at
        # zero, often gains more.
        room = np.where(own * step < 0, -own / step, np.inf)
        first = room.min()
        lengths = min(first, 1.0) ** np.linspace(0, 1, 6 if first < 1 else 1)[:, None]
        moves = np.where(room <= lengths, -own, lengths * step)
        gains = moves @ descent - squared_norms(moves @ B.T) / 2
        if not gains.max() > 0:
            break
        move = moves[gains.argmax()]
        own = own + move
        descent = descent - hessian @ move
        s[free] += move
        if first >= 1:
            break
    s[free] = np.where(own, s[free], -theta[free])
    return s
