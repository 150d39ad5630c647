"""Which columns a penalized fit to few rows will use, from one approximate fit to all of them.

Take both the d coefficients w and the n fitted values f as variables, with f = Xw + b. Each term of
the objective then depends on one variable, so the interior-point method's Hessian is diagonal: P
for w and D for f. Its Newton system for a right-hand side (p, u) reduces to one of order n::

    (1/D + X P⁻¹ X') δ = u/D - X P⁻¹ p - db,    Σδ = 0,    dw = (p + X'δ)/P,    df = (u - δ)/D

The result is not checked. It only chooses the columns for an exact fit.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._base.arrays import Array, Matrix, median, squared_norms, to_dense
from ..._base.runtime.blocks import LocalBlocks
from ..interior_point.cholesky import factorize
from ..interior_point.driver import NAME, row_multipliers
from ..interior_point.path import NewtonSolver, follow_path
from ..interior_point.pieces import Pieces
from .design import pinball_slopes
from .problem import NormSettings

#: At this relative gap, nearly every column's multiplier has settled.
_LAST_GAP = 1e-8
#: The path usually takes under 20 steps. After this many, the exact fits take over.
_MOST_STEPS = 60
#: Targets are clipped at this many times their typical size. An outlier counts only by its sign,
#: and its loss would hide that of the other rows in the gap.
_CLIPPING_FACTOR = 1e3


class _Variables(Pieces):
    """Two pieces for each variable. X is the identity, and no product with it is formed."""

    def outputs(self, theta: Array) -> Array:
        return np.concatenate([theta[:-1], theta[:-1]])

    def combine(self, values: Array) -> Array:
        return np.concatenate([values, np.zeros((len(values), 1))], axis=1)

    def normal_equations(self, values: Array) -> tuple[Array, Array]:
        return values[2], self.combine(values[:2])


@np.errstate(all="ignore")  # Whatever overflows ends the path, and only spoils a guess.
def approximate_multipliers(
    X: Matrix, y: Array, weights: Array, settings: NormSettings
) -> tuple[Array | None, int]:
    """β of the fit to all columns, for weights that add up to 1, and the number of steps."""
    if settings.intercept:
        y = y - median(y)
        X = X if sparse.issparse(X) else X - weights @ X
    if not y.any():
        return None, 0
    y = np.clip(y / median(np.abs(y[y != 0])), -_CLIPPING_FACTOR, _CLIPPING_FACTOR)
    sizes = np.sqrt(squared_norms(X.T) / len(y))
    sizes[sizes == 0] = 1.0
    X = X @ sparse.diags_array(1 / sizes) if sparse.issparse(X) else X / sizes

    n, d = X.shape
    below, above = pinball_slopes(settings.quantile)
    costs = 2 * settings.alpha / sizes
    kinks = np.append(np.zeros(d), y)
    span = np.concatenate([costs, above * weights, -costs, -below * weights])
    pieces = _Variables(sparse.eye_array(d + n), np.tile(kinks, 2), span, constant=0.0)
    newton = partial(_factor, X, settings.intercept)

    state = None
    nit = 0
    for iterate in follow_path(LocalBlocks([pieces]), np.zeros(d + n + 1), False, newton):
        state = iterate.states[0]
        nit += 1
        gap = iterate.gap / iterate.loss
        if (
            settings.budget.spent(NAME, nit, gap, _MOST_STEPS)
            or gap < _LAST_GAP
            or nit == _MOST_STEPS
        ):
            break
    return None if state is None else row_multipliers(pieces, state)[0][d:], nit


def _factor(
    X: Matrix, intercept: bool, diagonals: Sequence[Array], _ridge: Array
) -> NewtonSolver | None:
    """Factor the Newton system of order n."""
    d = X.shape[1]
    P, D = diagonals[0][:d], diagonals[0][d:]
    scaled = X @ sparse.diags_array(P**-0.5) if sparse.issparse(X) else X * P**-0.5
    factor = factorize(to_dense(scaled @ scaled.T), 1 / D)
    if factor is None:
        return None
    transposed = X.T
    per_intercept, _ = lapack.dpotrs(factor, np.ones(len(D)), lower=1)

    def solve(rhs: Array) -> Array:
        p, u = rhs[:d], rhs[d:-1]
        delta, _ = lapack.dpotrs(factor, u / D - X @ (p / P), lower=1)
        if intercept:
            delta -= delta.sum() / per_intercept.sum() * per_intercept
        return np.concatenate([(p + transposed @ delta) / P, (u - delta) / D, [0.0]])

    return solve
