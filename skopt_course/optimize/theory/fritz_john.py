"""The Fritz John conditions, which every minimum meets, also without a constraint qualification.

::

    λ₀∇f + Σ λᵢ∇gᵢ + Σ μⱼ∇hⱼ = 0,    λ₀ ≥ 0,    λ ≥ 0,    λᵢgᵢ = 0,    not all multipliers zero
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, largest, largest_along
from ..._base.linear_program import solve_linear_program
from ..._base.result import Multipliers, Status
from ..constrained.kkt import Residuals, active_set
from ..constrained.problem import ConstrainedPoint
from ..noise import generic, guarded, inward, uneven

#: A constraint's gradient is compared with its change over this share of each variable's length.
_PROBE = 1e-2


@dataclass(frozen=True, eq=False, repr=False)
class FritzJohnMultipliers(Multipliers):
    """Multipliers whose sizes add up to one with ``objective``, which is λ₀."""

    objective: float


def fritz_john(point: ConstrainedPoint, best: Residuals, tol: float) -> FritzJohnMultipliers | None:
    """The KKT multipliers ``best`` with λ₀ = 1 if they hold, or else others with λ₀ = 0."""
    if not best.infeasibility <= tol:
        return None
    if best.stationarity <= tol:
        objective, y, z = 1.0, best.y, best.z
    else:
        cancelling = _cancelling_multipliers(point, tol)
        if cancelling is None:
            return None
        objective = 0.0
        y, z = cancelling
    total = objective + np.abs(y).sum() + np.abs(z).sum()
    shares = best._replace(y=y / total, z=z / total)
    parts = vars(shares.multipliers(point.problem.constraints.n_inequalities))
    return FritzJohnMultipliers(**parts, objective=float(objective / total))


def _cancelling_multipliers(point: ConstrainedPoint, tol: float) -> tuple[Array, Array] | None:
    """Multipliers of the rows and of the bounds under which the active gradients add up to zero."""
    active, at_lower, at_upper = active_set(point, tol)
    if not active.any():
        return None
    J = sparse.csr_array(point.jacobian[active] * point.lengths)
    sizes = np.maximum(largest_along(J.tocsc(), axis=1), _slope_changes(point)[active])
    sizes[sizes == 0] = 1.0
    # A bound takes up any part of the sum that has the right sign.
    columns = sparse.csr_array((J / sizes[:, None]).T)
    sums = sparse.vstack([columns[~at_lower], -columns[~at_upper]], format="csr")
    is_equality = point.problem.constraints.is_equality[active]

    # The linear program is min t over (v, t), with sums·v ≤ t, t ≥ 0 and v ≥ 0 for inequalities.
    cost = np.append(np.zeros(len(is_equality)), 1.0)
    G = sparse.hstack([sums, -np.ones((sums.shape[0], 1))])
    h = np.zeros(G.shape[0])
    bounds = [(None if any_sign else 0, None) for any_sign in (*is_equality, False)]
    # It also needs v ≠ 0. Equalities' multipliers have any sign, so no one linear equation says
    # that. One with generic coefficients misses no v, provided that both its signs are tried.
    nonzero = np.append(np.where(is_equality, generic(len(is_equality)), 1.0), 0.0)
    for sign in (1.0, -1.0) if is_equality.any() else (1.0,):
        found = solve_linear_program(cost, G, h, [nonzero], [sign], bounds=bounds)
        if found.status != Status.OPTIMAL:
            continue
        v = found.x[:-1]
        if (sums @ v).max(initial=0.0) <= tol * largest(v):
            y = np.zeros(len(active))
            y[active] = v / sizes
            z = -y @ point.jacobian
            return y, np.where(np.where(z < 0, at_lower, at_upper), z, 0.0)
    return None


def _slope_changes(point: ConstrainedPoint) -> Array:
    """How much each row's slope changes nearby. Beside that, the rounding of a zero is small."""
    rows, J = point.problem.constraints, point.jacobian
    move = inward(point.x, _PROBE * point.lengths * uneven(len(point.x)), rows.lb, rows.ub)
    with np.errstate(all="ignore"):
        change = guarded(
            lambda x: abs(rows.jacobian(x) - J) @ point.lengths, point.x + move, point.rows
        )
    return np.where(np.isfinite(change), change, 0.0)
