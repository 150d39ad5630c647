"""Zero-sum games as linear programs: max v with A'x ≥ v and x in the simplex, and its dual in y."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from .._base.arrays import Array
from .._base.linear_program import solve_linear_program
from .._base.result import Status
from ._check import normalized, polished
from ._watch import Watch

#: Up to this many payoffs the simplex method, which gives a vertex, takes hundredths of a second.
#: Beyond, it is slower than dense interior-point steps, and cannot be interrupted.
_SIMPLEX_ENTRIES = 10_000
#: The interior-point method needs 10 to 25 steps; one that takes this many has stalled.
_MOST_STEPS = 60
#: From this relative duality gap on, the supports are usually plain to see.
_POLISH_GAP = 1e-7
#: The method ends at this share of its first duality gap. A few huge payoffs inflate that gap, so
#: the share lies far below the unit roundoff.
_LEAST_GAP = 1e-26
#: The share of the way to the boundary that a step may go.
_DAMPING = 0.995
#: About the rounding error of an entry of the normal matrix.
_RIDGE = 1e-14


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
    answer = solve_linear_program(
        -np.append(bonus, 1),
        G=np.column_stack([-A.T, np.ones(n)]),
        h=np.zeros(n),
        A=[np.append(np.ones(m), 0)],
        b=[1],
        bounds=[(0, None)] * m + [(None, None)],
        tight=False,
        method="highs-ds",
    )
    if answer.status != Status.OPTIMAL:
        return None
    return normalized(answer.x[:m]), normalized(answer.inequality)


def _interior_point(A: Array, watch: Watch) -> Iterator[tuple[Array, Array]]:
    """Mehrotra's method for min α with Ay + r = α and max β with A'x - s = β, on the simplices.

    The unknowns are kept as z = (x, y) and their complements w = (r, s). The gap α - β is z'w.
    """
    m, n = A.shape
    z = np.append(np.full(m, 1 / m), np.full(n, 1 / n))
    w = np.append(-A @ z[m:], z[:m] @ A)
    w += 2 * np.abs(w).max() or 1.0
    first_gap = z @ w
    for _ in range(_MOST_STEPS):
        watch.step()
        try:
            dz, dw = _predict_and_correct(A, z, w)
        except LinAlgError:
            return
        # Near the end, one of each pair zᵢ, wᵢ settles and the other keeps falling.
        settles = dz / z > dw / w
        z, w = z + dz, w + dw
        gap = z @ w / first_gap
        watch.report(f"step {watch.nit}, relative gap {gap:.1e}")
        yield normalized(z[:m]), normalized(z[m:])
        if gap < _POLISH_GAP:
            yield polished(A, -A.T, *map(normalized, np.split(z * settles, [m])))
        if not gap > _LEAST_GAP:
            return


def _predict_and_correct(A: Array, z: Array, w: Array) -> tuple[Array, Array]:
    """One step, by the normal equations in x. Eliminating β centres the rows of A."""
    m, ratio = len(A), z / w
    weights = ratio[m:] / ratio[m:].sum()
    residual = np.append(-A @ z[m:], z[:m] @ A) - w
    residual[:m] -= z[:m] @ residual[:m]
    centred = A - (A @ weights)[:, None]
    scaled = centred * np.sqrt(ratio[m:])
    normal = scaled @ scaled.T
    # The relative term keeps the matrix definite in floats when rows of A are dependent.
    normal[np.diag_indices(m)] += 1 / ratio[:m] + _RIDGE * normal.diagonal()
    normal += normal.diagonal().min()  # Σdx = 0, so this changes nothing but the conditioning.
    factor = cho_factor(normal.T, overwrite_a=True, check_finite=False)
    along_alpha = cho_solve(factor, np.ones(m), check_finite=False)

    def step_toward(target: Array | float) -> tuple[Array, Array]:
        """Newton's step toward z·w = target, shortened to keep z and w positive."""
        gx, gy = np.split(target / z - w - residual, [m])
        gy -= weights @ gy
        dx = cho_solve(factor, gx + centred @ (ratio[m:] * gy), check_finite=False)
        dx -= along_alpha * (dx.sum() / along_alpha.sum())
        dz = np.append(dx, ratio[m:] * (gy - dx @ centred))
        dw = target / z - w - dz / ratio
        length = _DAMPING / max(_DAMPING, (-dz / z).max(), (-dw / w).max())
        return length * dz, length * dw

    dz, dw = step_toward(0.0)
    centring = ((z + dz) @ (w + dw) / (z @ w)) ** 3
    return step_toward(centring * (z @ w) / len(z) - dz * dw)
