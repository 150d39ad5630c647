"""Is x a minimum? The two auxiliary problems, and the KKT system."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import nnls

from .._base.arrays import Array, largest, to_dense
from .._base.runtime.budget import Budget
from ..optimize import Multipliers, Status
from ._global import starting_points
from ._model import VectorProblem
from ._normalized import FrontPoint, NormalizedProblem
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
    name = "weak minimum" if weak else "minimum"
    check = partial(
        MinimumCheck,
        satisfied=False,
        feasible=True,
        weak=weak,
        local=False,
        dominating_point=None,
        improvement=np.zeros(model.s),
    )
    if not model.infeasibility(x) <= tol:
        return check(feasible=False, message=_INFEASIBLE)
    problem, is_solved = NormalizedProblem.at(model, x, budget), False
    for subproblem, start in _auxiliary_problems(problem, x, weak):
        found = subproblem.solve(start, try_other_methods=subproblem.is_minimax and start is x)
        better = _dominating_point(problem, found, strict=subproblem.is_minimax, tol=tol)
        if better is not None:
            gain = np.maximum(problem.origin - model.f.values(better), 0.0)
            return check(dominating_point=better, improvement=gain, message=f"x is not a {name}.")
        # x may be a little outside, so that no feasible point is even as good.
        is_solved |= found.success or found.status == Status.INFEASIBLE
    if not (is_solved and budget.seconds_left()):
        message = f"Undecided: the auxiliary problem was not solved. {found.result.message}"
        return check(local=True, message=message)
    if model.is_convex:
        return check(satisfied=True, message=f"x is a {name}.")
    message = f"x is a local {name}; the problem is not known to be convex."
    return check(satisfied=True, local=True, message=message)


def _auxiliary_problems(
    problem: NormalizedProblem, x: Array, weak: bool
) -> Iterator[tuple[Subproblem, Array]]:
    """Each problem with a start. With ε = -F, they are max Σ εᵢ with ε ≥ 0, and max v with ε ≥ v.

    The second has an interior, so it also serves the first where that is hard to solve.
    """
    model = problem.model
    zeros, ones = np.zeros(model.s), np.ones(model.s)
    for start in [x] if model.is_convex else starting_points(model, x):
        if not weak:
            yield Subproblem(problem, weights=ones, levels=zeros), start
        yield Subproblem(problem, weights=zeros, levels=zeros, minimax=True), start


def _dominating_point(
    problem: NormalizedProblem, found: FrontPoint, strict: bool, tol: float
) -> Array | None:
    """The solver's point, if it is better in one objective or, with ``strict``, in all."""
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
    # At the end of a curved front, an excess alone gives a gain of its square or fourth root.
    gain_from_excess = 0.0 if model.is_linear else 10 * excess**0.25
    return x if gains.max() > tol + gain_from_excess else None


def kkt_test(model: VectorProblem, x: Array, tol: float) -> ParetoKKTCheck:
    """Find the shortest Σ θᵢ∇fᵢ + Σ yⱼ∇cⱼ. It is zero, or its negative lowers all objectives."""
    check = partial(
        ParetoKKTCheck,
        satisfied=False,
        feasible=True,
        weights=None,
        multipliers=None,
        direction=None,
    )
    if not model.infeasibility(x) <= tol:
        return check(feasible=False, message=_INFEASIBLE)
    lengths, scale = model.lengths(x), model.slopes(x)
    gradients = model.f.jacobian(x) * lengths / scale[:, None]
    normals, slacks = _normals_and_slacks(model, x)
    sizes = np.abs(normals) @ lengths
    active = (slacks <= tol * sizes) & (sizes > 0)
    unit_normals = normals[active] * lengths / sizes[active, None]
    # Positive weights prove more, so they are tried first.
    for least_weight in (min(_POSITIVE * tol, 0.5 / model.s), 0.0):
        theta, y, residual = _shortest(gradients, unit_normals, least_weight)
        if largest(residual) <= tol:
            total, all_y = (theta / scale).sum(), np.zeros(len(active))
            all_y[active] = y / sizes[active] / total
            return check(
                satisfied=True,
                weights=theta / scale / total,
                multipliers=_split(model, all_y),
                message=_consequence(model, positive=least_weight > 0),
            )
    direction = -residual * lengths
    message = "The KKT system has no solution: all objectives fall along one direction."
    return check(direction=direction / largest(direction) + 0.0, message=message)


def _normals_and_slacks(model: VectorProblem, x: Array) -> tuple[Array, Array]:
    """The outward normal and the slack of each inequality in (g, h, -h, lower, upper)."""
    rows, identity = model.rows, np.eye(model.n)
    J, equality = to_dense(rows.jacobian(x)), rows.is_equality
    slacks = np.where(equality, 0.0, -rows.values(x))
    return (
        np.concatenate([J, -J[equality], -identity, identity]),
        np.concatenate([slacks, slacks[equality], x - model.lb, model.ub - x]),
    )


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
