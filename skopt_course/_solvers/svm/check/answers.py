"""The check that every solver's answer must pass. It trusts nothing but β and w.

It computes the model's values itself, in float64 and from the rows or a read-only matrix. It then
chooses the best intercept, measures the rows and asks the judge. All of that works along the last
axis, so `certify_stack` takes the same steps for many problems at once.
"""

import numpy as np

from ...._base.arrays import Array
from ...._base.result import Status
from ..problem import Solution, SupportVectorProblem, made_feasible
from .kernel import judge_kernel_model
from .linear import judge_linear_model
from .verdict import SUM_ROUNDING

#: A linear solver's Σβ is repaired if it is below this share of Σ|β|. More is a wrong answer.
_SMALL_EXCESS = 1e-6


@np.errstate(over="ignore", invalid="ignore")  # What overflows fails the check.
def certify(
    problem: SupportVectorProblem,
    beta: Array,
    coef: Array | None = None,
    *,
    tol: float,
    solver: str,
    nit: int,
    otherwise: Status = Status.STALLED,
) -> Solution:
    """Check β, clipped to its bounds, and a linear solver's own w if it has one.

    If the check fails, the status is ``otherwise``.
    """
    gram, units = problem.gram, problem.units
    beta = np.minimum(np.maximum(beta, problem.lower), problem.upper)
    if problem.is_linear:
        size = np.abs(beta).sum()
        if not problem.is_nu and SUM_ROUNDING * size < abs(beta.sum()) < _SMALL_EXCESS * size:
            beta = made_feasible(beta, problem.lower, problem.upper)
        dual_coef = gram.features().T @ beta
        coef = dual_coef if coef is None else coef
        judged = judge_linear_model(
            problem, units, gram.rows, beta, coef=coef, dual_coef=dual_coef, tol=tol
        )
    else:
        judged = judge_kernel_model(problem, units, gram.rows, beta, gram.dot(beta), tol)
    return Solution(
        beta=beta,
        coef=coef,
        intercept=float(judged.intercept + problem.offset),
        residual=judged.residual,
        nit=nit,
        certificate=judged.verdict.certificate(solver, otherwise),
        epsilon=float(judged.epsilon),
    )
