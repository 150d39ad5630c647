"""Choosing the components among some candidate rows, by randomly pivoted Cholesky.

A row is drawn by its importance, times the part of its k(x, x) that the components so far leave
unexplained. See Chen, Epperly, Tropp and Webber (2025), "Randomly pivoted Cholesky: practical
approximation of a kernel matrix with few entry evaluations".
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ...._base.arrays import Array, Matrix
from ...._base.runtime.budget import Budget
from ...kernels import Gram, Kernel, SupportVectors
from ...kernels.components import EXPLAINED

#: The candidates for each component. The work grows with their number.
CANDIDATES_PER_COMPONENT = 10
#: The components are drawn in about this many rounds, each of which is a product of matrices.
_ROUNDS = 20
#: A pivot must be at least this share of the largest one. A smaller one would cost digits.
_LEAST_PIVOT_SHARE = 1e-3


def choose_components(
    kernel: Kernel,
    X: Matrix,
    importance: Array,
    count: int,
    random: np.random.Generator,
    budget: Budget,
) -> Array:
    """The positions of up to ``count`` rows of X, and of fewer if the time runs out.

    Each row's ``importance`` must be positive.
    """
    candidates = _draw(importance, CANDIDATES_PER_COMPONENT * count, random)
    X, importance = X[candidates], importance[candidates]
    vectors = SupportVectors(kernel, X)
    diagonal = Gram.of(X, kernel, centres=False).diagonal()
    if not np.isfinite(diagonal).all():
        raise ValueError("The kernel overflows. Scale the features, or lower gamma or degree.")
    # The matrix is scaled to a unit diagonal, so that short rows and long ones are treated alike.
    scales = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    unexplained = np.sign(scales)
    count = min(count, len(candidates))
    factor = np.empty((count, len(candidates)))
    chosen: list[int] = []
    while len(chosen) < count and unexplained.max() > EXPLAINED:
        if budget.is_over() and chosen:
            break
        least = max(_LEAST_PIVOT_SHARE * unexplained.max(), EXPLAINED)
        chances = np.where(unexplained >= least, importance * unexplained, 0.0)
        drawn = _draw(chances, min(count // _ROUNDS + 1, count - len(chosen)), random)
        known = factor[: len(chosen)]
        rest = vectors.values(X[drawn]) * scales * scales[drawn, None] - known[:, drawn].T @ known
        # Rows that are drawn together may explain each other.
        corner, order, rank, _ = lapack.dpstrf(rest[:, drawn], least / 2, lower=True)
        kept = order[:rank] - 1
        new = solve_triangular(corner[:rank, :rank], rest[kept], lower=True, check_finite=False)
        factor[len(chosen) : len(chosen) + rank] = new
        unexplained -= np.einsum("ij,ij->j", new, new)
        unexplained[drawn] = 0.0
        chosen += drawn[kept].tolist()
    return candidates[chosen or [0]]


def _draw(chances: Array, count: int, random: np.random.Generator) -> Array:
    """Up to ``count`` different positions, each in proportion to its chance."""
    keys = chances / random.exponential(size=len(chances))
    return np.argsort(-keys)[: min(count, np.count_nonzero(chances))]
