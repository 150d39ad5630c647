"""The problems with a hinge or ε-insensitive loss, each with its check, for the `adapter`."""

import numpy as np
from scipy import sparse

from ....._base.arrays import Array
from ....._base.result import Status
from ....._base.runtime.blas import single_threaded_blas
from ....._base.runtime.blocks import Blocks, LocalBlocks, States
from ....._base.runtime.budget import Budget
from ....._base.runtime.memory import require_memory, reserved_memory
from ....interior_point.basis import bytes_needed, narrowed, used_columns
from ....interior_point.driver import NAME, TIE_GAP
from ....interior_point.pieces import block_slices
from ...check import certify, check_blocks, middle_of_targets
from ...penalized import PenalizedProblems
from ...problem import Settings, Solution, SupportVectorProblem
from ..answer import PenalizedAnswer, checked
from ..dual import LinearDual, dual_of, duals_of
from ..farkas import FarkasBound, ray_test_in_blocks
from .adapter import solve_on_central_path, summarize


def solve_in_memory(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve a linear problem by the interior-point method, with an exact finish.

    A step costs one Cholesky factorization of order about min(n, d), whatever the scaling. The
    path begins in the interior, so ``start`` is of use only if it is optimal already.
    """
    dual = dual_of(problem)
    n, d = dual.X.shape
    # Dropping columns copies X, which pays only where there are many to drop.
    columns = used_columns(dual.X) if sparse.issparse(dual.X) or d > n else np.arange(d)
    memory = reserved_memory(
        bytes_needed(n, len(columns)),
        f"The interior-point system for {n:,} rows and {len(columns):,} columns",
        'Use solver="auto", which then takes coordinate steps.',
    )

    def check(beta: States, theta: Array, nit: int, otherwise: Status) -> Solution:
        whole, coef = np.concatenate(beta), restore(theta[:-1])
        if otherwise == Status.INFEASIBLE:  # Only the direction of a ray has a meaning.
            whole /= np.abs(whole).sum()
        return certify(
            problem, whole, coef, tol=settings.tol, solver=NAME, nit=nit, otherwise=otherwise
        )

    def is_ray(beta: States) -> bool:
        return bool(farkas and farkas.bound(np.concatenate(beta)))

    with memory, single_threaded_blas(), np.errstate(all="ignore"):
        if start is not None:
            solution = certify(problem, start, tol=min(settings.tol, TIE_GAP), solver=NAME, nit=0)
            if solution.certificate.optimal:
                return solution
        farkas = FarkasBound(problem, dual.X) if problem.is_hard else None
        Z, restore = narrowed(dual.X, columns)
        duals = LocalBlocks([dual._replace(X=Z).take(rows) for rows in block_slices(Z)])
        return solve_on_central_path(duals, summarize(duals), settings.budget, check, is_ray)


def solve_blocks(problems: Blocks, settings: Settings) -> Solution:
    """Solve the linear problem whose rows are those of all these `SupportVectorProblem` blocks.

    The blocks share one origin and one ε, and some may be empty.
    """
    duals = problems.map(dual_of)
    summary = summarize(duals)
    units, d = summary.units, summary.width - 1
    require_memory(
        bytes_needed(d, d),
        f"The interior-point system for {d:,} columns",
        "Reduce the columns, or fit on data in memory, which has a route for wide problems.",
    )
    no_residuals = np.empty(0)
    allowed = settings.tol * units.scale
    middle, certificate = middle_of_targets(summary.target_ends, summary.epsilon, allowed)
    if summary.is_regression and certificate:  # The tube around a constant holds every target.
        zeros = duals.apply(_zeros, None)[0]
        return Solution(zeros, np.zeros(d), middle, no_residuals, 0, certificate)
    centred = problems.map(SupportVectorProblem.centred, units.centre)

    def check(beta: States, theta: Array, nit: int, otherwise: Status) -> Solution:
        beta, intercept, verdict = check_blocks(centred, units, beta, theta, settings.tol)
        outcome = verdict.certificate(NAME, otherwise)
        return Solution(beta, theta[:-1], intercept + units.centre, no_residuals, nit, outcome)

    with single_threaded_blas(), np.errstate(all="ignore"):
        is_ray = ray_test_in_blocks(centred, np.ptp(summary.target_ends))
        return solve_on_central_path(duals, summary, settings.budget, check, is_ray)


def solve_penalized_hinge(blocks: Blocks, tol: float, budget: Budget) -> PenalizedAnswer:
    """Solve blocks of `PenalizedProblems` that hold one problem, whose loss is not squared."""

    def check(beta: States, theta: Array, nit: int, otherwise: Status) -> PenalizedAnswer:
        return checked(
            blocks, theta[None], beta, tol=tol, solver=NAME, nit=nit, otherwise=otherwise
        )

    duals = blocks.map(_only_dual)
    # With a finite C there is always a solution.
    return solve_on_central_path(duals, summarize(duals), budget, check, lambda beta: False)


def _only_dual(problems: PenalizedProblems) -> LinearDual:
    return duals_of(problems)[0]


def _zeros(dual: LinearDual, _: None) -> tuple[Array, None]:
    return np.zeros(len(dual.target)), None
