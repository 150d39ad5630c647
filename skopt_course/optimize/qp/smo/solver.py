"""SMO's outer loop: descend in float32 where that is safe, and let the float64 check decide."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..._result import Status
from ..._typing import Array
from ..support_vector.certify import certify, target_scale
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .subproblem import Run
from .working_sets import descend

#: The descent aims at this share of the tolerance, which leaves room for its rounding errors.
_AIM = 0.7
#: A linear problem's tolerance is on the gap. The violation aimed at starts at this share of it.
_LINEAR_AIM = 1e-3
#: Checks in a row that may fail to halve the violation before the precision is given up.
_PATIENCE = 2
#: float32 is used if one term's rounding error, β_i times that of K_ij, is below this share of
#: the targets' scale, and if squares of kernel values and targets stay far inside its range.
_SINGLE_ERROR, _SINGLE_RANGE = 1e-3, 1e8
_SINGLE_EPSILON = 2.0**-23
#: float32 is left at this violation, or after this many steps for each row.
SINGLE_AIM, SINGLE_STEPS = 1e-4, 50
#: β'Kβ counts as zero below this share of the size of its terms.
_ROUNDING = 1e-14


def solve_smo(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve the dual by SMO, from a feasible ``start``."""
    n, scale = len(problem), target_scale(problem)
    run = Run(settings, default_steps=max(10**7, 100 * n))
    beta = np.zeros(n) if start is None else start.copy()
    residual = problem.target if start is None else problem.target - problem.gram.dot(beta)
    residual = residual - residual.mean()
    aim = scale * first_aim(problem, settings.tol)
    dtype = precision(problem, scale)
    least, failures = np.inf, 0
    while True:
        # In float32 a singular K is slightly indefinite, and SMO can follow that noise for ever.
        # So it can a hard problem's ray. Both are therefore checked now and then.
        single = dtype is np.float32
        run.pause = run.steps + SINGLE_STEPS * (n + 1000) if single or problem.is_hard else np.inf
        goal = max(aim, SINGLE_AIM * scale) if single else aim
        descend(problem, beta, residual, goal, dtype, run)
        solution = certify(
            problem,
            beta,
            tol=settings.tol,
            solver="smo",
            nit=run.steps,
            otherwise=run.ended or Status.STALLED,
        )
        certificate, residual = solution.certificate, solution.residual
        if problem.is_hard and _is_ray(problem, solution):
            return replace(solution, certificate=replace(certificate, status=Status.INFEASIBLE))
        if certificate.status != Status.STALLED:
            return solution
        if single and (goal > aim or run.steps >= run.pause):
            dtype = np.float64
            continue
        if run.steps >= run.pause:
            continue
        if problem.is_linear:
            aim = min(aim, certificate.violation) / 30
        failures = 0 if certificate.violation < least / 2 else failures + 1
        least = min(least, certificate.violation)
        if failures:
            run.settings = replace(settings, shrinking=False)
        if failures >= _PATIENCE:
            if not single:
                return solution
            dtype, least, failures = np.float64, np.inf, 0


def first_aim(problem: SupportVectorProblem, tol: float) -> float:
    """The violation to descend to, in units of the targets' scale."""
    return tol * (_LINEAR_AIM if problem.is_linear else _AIM)


def precision(problem: SupportVectorProblem, scale: float) -> DTypeLike:
    """The float type in which to start."""
    largest, cancelled = problem.gram.magnitudes
    if not np.isfinite(cancelled):
        raise ValueError("The kernel overflows. Scale the features, or lower gamma or degree.")
    if problem.gram.kernel.form in ("linear", "precomputed"):  # Too exact a goal; a copy too many.
        return np.float64
    cost = (problem.upper - problem.lower).max()
    exact_enough = _SINGLE_EPSILON * cancelled * cost < _SINGLE_ERROR * scale
    in_range = min(largest, scale) > 1 / _SINGLE_RANGE and max(largest, scale) < _SINGLE_RANGE
    return np.float32 if exact_enough and in_range else np.float64


def _is_ray(problem: SupportVectorProblem, solution: Solution) -> bool:
    """Whether the dual grows without end along β, which proves that no model fits (Farkas)."""
    half_norm, dual = solution.certificate.primal_objective, solution.certificate.dual_objective
    terms = np.abs(solution.beta) @ np.sqrt(np.abs(problem.gram.diagonal()))
    return bool(dual > 0 and half_norm <= _ROUNDING * terms**2)
