"""The minimization of one weighted sum, and what follows for its minimizer."""

import numpy as np

from .._base.arrays import Array, largest
from .._base.result import join_multipliers
from .._base.runtime.budget import Budget
from ..optimize import Multipliers, Result
from ._model import VectorProblem
from ._normalized import FrontPoint, NormalizedProblem
from ._subproblem import Subproblem
from ._zero_weights import is_unique, repaired


def minimize_weighted_sum(
    model: VectorProblem, alpha: Array, start: Array, repair: bool, budget: Budget
) -> Result:
    """min Σ αᵢfᵢ(x), with α in the objectives' own units."""
    problem = NormalizedProblem.at(model, model.rows.clip(start), budget)
    weights = alpha / alpha.max() * problem.scale
    weights /= weights.sum()
    found = Subproblem(problem, weights).solve_on_face(start)
    if not found.success:
        return _report(model, alpha, found, kind=None)
    if alpha.all() or is_unique(problem, weights, found.x):
        return _report(model, alpha, found, kind="minimum")
    if repair and (better := repaired(problem, weights, found)).success:
        return _report(model, alpha, better, kind="minimum")
    return _report(model, alpha, found, kind="weak minimum")


def _report(model: VectorProblem, alpha: Array, found: FrontPoint, kind: str | None) -> Result:
    """The solver's result, in the caller's units."""
    x, result, rows = found.x, found.result, model.rows
    y = Multipliers(*(alpha.sum() * part for part in vars(found.multipliers).values()))
    with np.errstate(all="ignore"):
        gradient = alpha @ model.f.jacobian(x) - y.lower + y.upper
        gradient += join_multipliers(y) @ rows.jacobian(x)
    message = result.message
    if kind:
        message = f"x is a {'' if model.is_convex else 'local '}{kind}."
    if kind == "weak minimum":
        message += " A weight is zero, so x may be dominated; repair=True looks for a minimum."
    return Result(
        status=result.status,
        message=message,
        fun=float(alpha @ found.f),
        x=x,
        f=found.f.copy(),
        kind=kind,
        local=not model.is_convex,
        solver=result.get("solver") or result.get("method"),
        nit=result.get("nit", 0),
        nfev=result.get("nfev", 0),
        primal_residual=largest(rows.violations(rows.values(x))),
        dual_residual=largest(gradient),
        multipliers=y,
        **{name: result[name] for name in ["ray"] if name in result},
    )
