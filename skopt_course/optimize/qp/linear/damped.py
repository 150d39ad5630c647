"""Sweeps of coordinate ascent over some rows, with long columns damped and with momentum.

Plain coordinate ascent has no place for Σβ = 0, and crawls when a few columns (frequent words, raw
amounts) dominate every product of rows. One device cures both: those columns' weights, and the
intercept, are tied to a centre θ⁰ by a proximal term, and the centre follows after each sweep::

    w_j = m_j (X'β)_j + (1 - m_j) w⁰_j,    b = b⁰ + ρ Σβ

A sweep then sees column j shrunk by √m_j, while the fixed point is still w = X'β with Σβ = 0.
"""

import numpy as np
from scipy import sparse

from ..._typing import Array, Matrix
from ..gram.kernel import squared_norms
from ..support_vector.problem import SupportVectorProblem
from ._sweep import sweep

#: A column's squared length is capped at this many times a row's. Under 3 the centre lags; over
#: 30 the long columns slow the sweeps again.
_LOUDNESS = 6.0


class DampedSweeps:
    """The dual over ``rows``, with the other multipliers fixed, starting from β and (w, b)."""

    def __init__(
        self, problem: SupportVectorProblem, X: Matrix, rows: Array, beta: Array, model: Array
    ) -> None:
        Z = X[rows]
        damping, self.bias = _damp(Z)
        self.root = np.append(np.sqrt(damping), 1.0)
        self.loud = np.append(np.flatnonzero(damping < 1), len(damping))
        self.inertia = np.append(1 - damping[self.loud[:-1]], 1.0)
        if sparse.issparse(Z):
            self.layout = Z.indptr, Z.indices, Z.data
        else:
            self.layout = np.arange(len(rows) + 1) * Z.shape[1], None, Z.ravel()
        per_row = [values[rows] for values in (beta, problem.target, problem.lower, problem.upper)]
        self.table = np.column_stack([*per_row, squared_norms(Z) + self.bias])
        self.beta, self.epsilon = self.table[:, 0], float(problem.epsilon)

        pull = np.append(damping * (beta @ X - model[:-1]), self.bias * beta.sum())
        self.theta, self.centre = (model + pull) / self.root, (model / self.root)[self.loud]
        self.last = [self.beta.copy(), self.theta.copy(), self.centre.copy()]
        self.aim, self.streak = self.last[0], 0

    def sweep(self, order: Array) -> None:
        """Visit the rows in this order, then move the centre."""
        sweep(*self.layout, order, self.table, self.epsilon, self.bias, self.theta)
        reached = self.theta[self.loud]
        self.theta[self.loud] += self.inertia * (reached - self.centre)
        self.centre = reached

    def leap(self) -> None:
        """Nesterov's extrapolation, restarted whenever the sweeps have undone the last one.

        β may leave its box; the next sweep brings it back.
        """
        undone = (self.beta - self.aim) @ (self.beta - self.last[0]) < 0
        self.streak = 0 if undone else self.streak + 1
        variables = self.beta, self.theta, self.centre
        reached = [values.copy() for values in variables]
        for values, last in zip(variables, self.last, strict=True):
            values += self.streak / (self.streak + 3) * (values - last)
        self.last, self.aim = reached, self.beta.copy()

    def model(self) -> Array:
        """(w, b) as the last sweep left them."""
        theta = self.theta.copy()
        theta[self.loud] = self.centre
        return theta * self.root


def _damp(Z: Matrix) -> tuple[Array, float]:
    """Shrink the long columns of ``Z`` in place; return the factors m and the intercept's ρ."""
    n, d = Z.shape
    is_sparse = sparse.issparse(Z)
    lengths = np.bincount(Z.indices, Z.data**2, d) if is_sparse else squared_norms(Z.T)
    used = lengths[lengths > 0]
    cap = least = float(np.median(used)) if len(used) else 1.0
    for _ in range(5):  # The cap is set by the rows' length after capping: a fixed point.
        cap = max(_LOUDNESS * float(np.minimum(used, cap).sum()) / n, least)
    damping = cap / np.maximum(lengths, cap)
    if is_sparse:
        Z.data *= np.sqrt(damping)[Z.indices]
    else:
        Z *= np.sqrt(damping)
    return damping, cap / max(n, _LOUDNESS)
