"""Is x a minimum? The two auxiliary problems, and the KKT system."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from .._base.arrays import Array, largest, to_dense
from .._base.runtime.budget import Budget
from ..optimize import Multipliers, Status
from ._global import starting_points
from ._model import VectorProblem
from ._normalized import NormalizedProblem, SubproblemSolution
from ._results import MinimumCheck, ParetoKKTCheck
from ._subproblem import Subproblem

#: A normalized objective or constraint may be exceeded by this much in a dominating point.
_EXCESS = 1e-9
#: θ counts as positive if no normalized weight is below this many times the tolerance.
_POSITIVE = 1e2
_INFEASIBLE = "x is not feasible."


def auxiliary_test(
    model: VectorProblem, x: Array, weak: bool, tol: float, budget: Budget
) -> MinimumCheck:
    """Look for a point that dominates x."""
    name, none = "weak minimum" if weak else "minimum", np.zeros(model.s)
    if not model.infeasibility(x) <= tol:
        return MinimumCheck(False, False, weak, False, None, none, _INFEASIBLE)
    problem, settled = NormalizedProblem.at(model, x, budget), False
    for strict, found in _searches(problem, x, weak):
        better = _dominating_point(problem, found, strict, tol)
        if better is not None:
            gain = np.maximum(problem.origin - model.f.values(better), 0.0)
            return MinimumCheck(False, True, weak, False, better, gain, f"x is not a {name}.")
        # x may be a little outside, so that no feasible point is even as good.
        settled |= found.success or found.result.status == Status.INFEASIBLE
    if not (settled and budget.seconds_left()):
        message = f"Undecided: the auxiliary problem was not solved. {found.result.message}"
        return MinimumCheck(False, True, weak, True, None, none, message)
    message = f"x is a {name}."
    if not model.is_convex:
        message = f"x is a local {name}; the problem is not known to be convex."
    return MinimumCheck(True, True, weak, not model.is_convex, None, none, message)


def _searches(
    problem: NormalizedProblem, x: Array, weak: bool
) -> Iterator[tuple[bool, SubproblemSolution]]:
    """With ε = -F eliminated, the problems are max Σ εᵢ with ε ≥ 0, and max v with ε ≥ v.

    The second has an interior, so it also serves the first where that is hard to solve.
    """
    model, zeros = problem.model, np.zeros(problem.model.s)
    for start in [x] if model.is_convex else starting_points(model, x):
        if not weak:
            yield False, Subproblem(problem, zeros + 1, zeros).solve(start, try_other_methods=False)
        yield (
            True,
            Subproblem(problem, zeros, zeros, minimax=True).solve(
                start, try_other_methods=start is x
            ),
        )


def _dominating_point(
    problem: NormalizedProblem, found: SubproblemSolution, strict: bool, tol: float
) -> Array | None:
    model, x = problem.model, found.x
    if "ray" in found.result:
        ray = found.result.ray[: model.n]
        rates = -model.f.jacobian(x) @ ray / problem.scale
        x = x + ray / (rates.min() if strict else rates.max())
    with np.errstate(all="ignore"):
        gains, outside = -problem.normalized(model.f.values(x)), model.infeasibility(x)
    excess = max(outside, -gains.min())
    if not (np.isfinite(gains).all() and excess <= _EXCESS * max(gains.max(), 1.0)):
        return None
    if strict:
        return x if gains.min() > tol else None
    # At the end of a curved front, an excess buys a gain of about its square or fourth root.
    bought = 0.0 if model.is_linear else 10 * excess**0.25
    return x if gains.max() > tol + bought else None


def kkt_test(model: VectorProblem, x: Array, tol: float) -> ParetoKKTCheck:
    """Find the shortest Σ θᵢ∇fᵢ + Σ yⱼ∇cⱼ. It is zero, or its negative lowers all objectives."""
    if not model.infeasibility(x) <= tol:
        return ParetoKKTCheck(False, False, None, None, None, _INFEASIBLE)
    reach, scale = model.lengths(x), model.slopes(x)
    gradients = model.f.jacobian(x) * reach / scale[:, None]
    normals, sizes, active = _active_normals(model, x, reach, tol)
    for least in (min(_POSITIVE * tol, 0.5 / model.s), 0.0):
        theta, y, residual = _shortest(gradients, normals, least)
        if largest(residual) <= tol:
            total, all_y = (theta / scale).sum(), np.zeros(len(active))
            all_y[active] = y / sizes / total
            message = _consequence(model, positive=least > 0)
            weights = theta / scale / total
            return ParetoKKTCheck(True, True, weights, _split(model, all_y), None, message)
    direction = -residual * reach
    message = "The KKT system has no solution: all objectives fall along one direction."
    return ParetoKKTCheck(False, True, None, None, direction / largest(direction) + 0.0, message)


def _active_normals(
    model: VectorProblem, x: Array, reach: Array, tol: float
) -> tuple[Array, Array, Array]:
    """Unit normals, their former sizes, and which of (g, h, -h, lower, upper) they belong to."""
    rows, identity = model.rows, np.eye(model.n)
    J, equality = to_dense(rows.jacobian(x)), rows.is_equality
    normals = np.concatenate([J, -J[equality], -identity, identity]) * reach
    slacks = np.where(equality, 0.0, -rows.values(x))
    slacks = np.concatenate([slacks, slacks[equality], x - model.lb, model.ub - x])
    sizes = np.abs(normals).sum(axis=1)
    active = (slacks <= tol * sizes) & (sizes > 0)
    return normals[active] / sizes[active, None], sizes[active], active


def _shortest(gradients: Array, normals: Array, least: float) -> tuple[Array, Array, Array]:
    """θ ≥ ``least`` with Σ θᵢ = 1, and y ≥ 0, that minimize the residual; and that residual.

    The rest is homogeneous, so Σ θᵢ = 1 can be one more row of a least-squares problem.
    """
    s = len(gradients)
    mixing = least + (1 - s * least) * np.eye(s)
    columns = np.concatenate([mixing @ gradients, normals]).T
    A = np.vstack([columns, np.arange(columns.shape[1]) < s])
    v = nnls(A, np.append(np.zeros(len(columns)), 1.0), maxiter=100 * A.shape[1])[0]
    v /= v[:s].sum()
    return v[:s] @ mixing, v[s:], columns @ v


def _split(model: VectorProblem, y: Array) -> Multipliers:
    m = model.rows.n_inequalities
    p = len(model.rows) - m
    inequality, plus, minus, lower, upper = np.split(y, np.cumsum([m, p, p, model.n]))
    return Multipliers(inequality, plus - minus, lower, upper)


def _consequence(model: VectorProblem, positive: bool) -> str:
    holds = f"x solves the KKT system with {'positive weights' if positive else 'a zero weight'}"
    if not model.is_convex:
        return f"{holds}. That is necessary for a minimum, but without convexity not sufficient."
    return f"{holds}, so it is {'a minimum' if positive else 'at least a weak minimum'}."
