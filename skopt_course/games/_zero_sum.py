"""Zero-sum games as linear programs: max v with A'x ≥ v and x in the simplex, and its dual in y."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import linprog

from ..optimize._typing import Array
from ._check import normalized, polished
from ._watch import Watch

#: Up to this many payoffs the simplex method, which gives a vertex, takes hundredths of a second.
#: Beyond, it is slower than dense interior-point steps, and cannot be interrupted.
_SIMPLEX_ENTRIES = 10_000
#: The interior-point method needs 10 to 25 steps; one that takes this many has stalled.
_MOST_STEPS = 60
#: From this relative duality gap on, the supports are usually plain to see.
_POLISH_GAP = 1e-7
#: The share of the way to the boundary that a step may go.
_DAMPING = 0.995


def saddle_point_candidates(A: Array, watch: Watch) -> Iterator[tuple[Array, Array]]:
    """Ever better strategies for payoffs A in [-1, 1]. The caller checks them."""
    m, n = A.shape
    if A.size <= _SIMPLEX_ENTRIES:
        watch.step()
        if (pair := maximin(A, np.zeros(m))) is not None:
            yield pair
            yield polished(A, -A.T, *pair)
    elif m <= n:
        yield from _interior_point(A, watch)
    else:
        yield from ((x, y) for y, x in _interior_point(-A.T, watch))


def maximin(A: Array, bonus: Array) -> tuple[Array, Array] | None:
    """The mixed strategy x that maximizes bonus'x + minⱼ (A'x)ⱼ, and the multipliers y."""
    m, n = A.shape
    answer = linprog(
        -np.append(bonus, 1),
        A_ub=np.column_stack([-A.T, np.ones(n)]),
        b_ub=np.zeros(n),
        A_eq=[np.append(np.ones(m), 0)],
        b_eq=[1],
        bounds=[(0, None)] * m + [(None, None)],
        method="highs-ds",
    )
    if not answer.success:
        return None
    return normalized(answer.x[:m]), normalized(-answer.ineqlin.marginals)


def _interior_point(A: Array, watch: Watch) -> Iterator[tuple[Array, Array]]:
    """Mehrotra's method for max 1'y with My + r = 1 and min 1'x with M'x - s = 1, M = A + 2 > 0.

    The unknowns are kept as z = (x, y) and their complements w = (r, s).
    """
    (m, n), M = A.shape, A + 2
    z, w = np.append(np.full(m, 0.5 / m), np.full(n, 0.5 / n)), np.ones(m + n)
    for _ in range(_MOST_STEPS):
        watch.step()
        try:
            z, w = _predict_and_correct(M, z, w)
        except LinAlgError:
            return
        gap = z @ w / z.sum()
        watch.report(f"step {watch.nit}, duality gap {gap:.1e}")
        yield normalized(z[:m]), normalized(z[m:])
        if gap < _POLISH_GAP:
            kept = np.where(z > w, z, 0.0)
            yield polished(A, -A.T, normalized(kept[:m]), normalized(kept[m:]))
        if not gap > np.finfo(float).eps:
            return


def _predict_and_correct(M: Array, z: Array, w: Array) -> tuple[Array, Array]:
    m, ratio = len(M), z / w
    residual = np.append(1 - M @ z[m:], z[:m] @ M - 1) - w
    scaled = M * np.sqrt(ratio[m:])
    normal = scaled @ scaled.T
    # The relative term keeps the matrix definite in floats when rows of M are dependent.
    normal[np.diag_indices(m)] += 1 / ratio[:m] + m * np.finfo(float).eps * normal.diagonal()
    factor = cho_factor(normal.T, overwrite_a=True, check_finite=False)

    def direction(target: Array | float) -> tuple[Array, Array, float]:
        """Newton's step toward z·w = target, and how much of it keeps z and w positive."""
        g = target / z - w - residual
        dx = cho_solve(factor, g[:m] + M @ (ratio[m:] * g[m:]), check_finite=False)
        dz = np.append(dx, ratio[m:] * (g[m:] - dx @ M))
        dw = target / z - w - dz / ratio
        return dz, dw, _DAMPING / max(_DAMPING, (-dz / z).max(), (-dw / w).max())

    dz, dw, step = direction(0.0)
    centring = ((z + step * dz) @ (w + step * dw) / (z @ w)) ** 3
    dz, dw, step = direction(centring * (z @ w) / len(z) - dz * dw)
    return z + step * dz, w + step * dw
