"""The check that every solver's answer must pass. It trusts nothing but β and w.

It computes the model's values itself, in float64 and from the rows or a read-only matrix. It then
chooses the best intercept, measures the rows and asks the judge. All of that works along the last
axis, so the same lines check one problem, and a whole stack at all points of a path.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, Matrix, stack_rows, to_dense
from ...._base.certificate import Certificate
from ...._base.result import Status
from ...kernels.products import combine_rows
from ..problem import Solution, SupportVectorProblem, made_feasible
from ..stack import Path, Solutions, Stack, runs
from ..units import Units
from .hinge import measure
from .intercept import best_intercept
from .linear import NOISE, judge_linear_model
from .nu import Judged, ModelValues, judge_nu_model
from .verdict import SUM_ROUNDING, Penalty, Verdict, judge

#: An answer with at most this violation is as exact as a polished one.
EXACT = 1e-8
#: A linear solver's Σβ is repaired if it is below this share of Σ|β|. More is a wrong answer.
_SMALL_EXCESS = 1e-6
#: Noise below this share of the tolerance needs no close estimate.
_NEGLIGIBLE_NOISE = 0.01
#: The multipliers in one pass of the check over a path. This many stay in the processor's cache.
_CHECKED_AT_ONCE = 2**15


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
        judged = _judge_kernel_model(problem, units, gram.rows, beta, gram.dot(beta), tol)
    return Solution(
        beta=beta,
        coef=coef,
        intercept=float(judged.intercept + problem.offset),
        residual=judged.residual,
        nit=nit,
        certificate=judged.verdict.certificate(solver, otherwise),
        epsilon=float(judged.epsilon),
    )


class CheckedPoint(NamedTuple):
    """A stack at one point of a path, after the check."""

    #: The figures of all problems, and the certificate of those that have passed.
    solutions: Solutions
    passed: Array
    #: The verdict on the points that were checked together, and this one's place among them.
    verdict: Verdict
    point_index: int

    def certificate(self, problem_index: int, solver: str, otherwise: Status) -> Certificate:
        """One problem's own certificate, as `certify` gives it. It need not be exact to pass."""
        return self.verdict.at((self.point_index, problem_index)).certificate(solver, otherwise)


@np.errstate(over="ignore", invalid="ignore")  # What overflows fails the check.
def certify_stack(
    stack: Stack,
    path: Path,
    beta: Array,
    coef: Sequence[Matrix] | None = None,
    *,
    tol: float,
    solver: str,
    nit: Array,
    must_be_exact: bool = False,
) -> list[CheckedPoint]:
    """`certify` for each problem of a stack at each point of a path.

    ``beta`` has the shape (points, problems, rows), and ``nit`` the shape (points, problems). A
    linear solver may pass each point's own w, with a row for each problem. With ``must_be_exact``,
    only an answer that is as good as a polished one passes.
    """
    # Points are checked together if they differ only in γ and in a finite C.
    kinds = [(point.epsilon, math.isinf(point.C)) for point in path]
    at_once = max(_CHECKED_AT_ONCE // stack.rows.size, 1) if path[0].nu is None else 1
    passes = [(run, *_problems_at(stack, path[run])) for run in runs(kinds, longest=at_once)]
    given, beta = beta, np.empty(beta.shape)
    for run, problems, _ in passes:
        np.minimum(np.maximum(given[run], problems.lower), problems.upper, out=beta[run])
    outputs = None if stack.gram.kernel.form == "linear" else _kernel_outputs(stack, path, beta)

    rows, answers = stack.gram.rows[stack.rows], []
    for run, problems, units in passes:
        own_beta, own_coef = beta[run], None
        if outputs is None:
            dual_coef = _dual_coef(stack, rows, own_beta)
            own_coef = dual_coef if coef is None else stack_rows(coef[run])
            judged = judge_linear_model(
                problems, units, rows, own_beta, coef=own_coef, dual_coef=dual_coef, tol=tol
            )
        else:
            judged = _judge_kernel_model(problems, units, rows, own_beta, outputs[run], tol)

        passed = judged.verdict.passed
        epsilon = judged.epsilon if problems.is_nu else np.zeros(passed.shape)
        if must_be_exact:
            unit = units.scale if problems.total is None else abs(epsilon)
            passed = passed & (judged.verdict.violation <= EXACT * unit)
        intercept = judged.intercept + problems.offset
        for index, certificate in enumerate(_certificates(judged.verdict, passed, solver)):
            solutions = Solutions(
                beta=own_beta[index],
                coef=None if own_coef is None else _coef_of_point(stack, own_coef, index),
                intercept=intercept[index],
                residual=judged.residual[index],
                nit=nit[run.start + index],
                epsilon=epsilon[index],
                certificate=certificate,
                columns=stack.gram.columns,
            )
            answers.append(CheckedPoint(solutions, passed[index], judged.verdict, index))
    return answers


def _judge_kernel_model(
    problem: SupportVectorProblem, units: Units, rows: Array, beta: Array, output: Array, tol: float
) -> Judged:
    """Check a kernel model on these ``rows`` of the data set, given Kβ."""
    half_norm = np.vecdot(beta, output) / 2
    penalty = Penalty(half_norm, half_norm)
    noise = problem.gram.rounding(rows, beta, negligible=_NEGLIGIBLE_NOISE * tol * units.scale)
    noise = noise + NOISE * np.abs(problem.target)
    if problem.is_nu:
        return judge_nu_model(problem, units, rows, beta, ModelValues(output, noise, penalty), tol)
    residual = problem.target - output
    intercept = best_intercept(problem, residual, units.cost)
    residual -= intercept
    measures = measure(problem, units, beta, residual, noise)
    verdict = judge(measures, penalty, tol, is_linear=False, unit=units.scale)
    return Judged(verdict, intercept[..., 0], residual)


def _problems_at(stack: Stack, path: Path) -> tuple[SupportVectorProblem, Units]:
    """The stack at some points with one ε and ν, as one problem whose bounds have three axes."""
    units = stack.units
    C = np.array([point.C for point in path])[:, None, None]
    lower, upper = stack.bounds(C)
    target, total, size = stack.nu_terms(path[0].nu, lower, upper)
    problems = SupportVectorProblem(
        gram=stack.gram,
        target=target - units.centre if units.centre else target,
        lower=lower,
        upper=upper,
        epsilon=path[0].epsilon,
        offset=units.centre,
        total=total,
        size=size,
    )
    return problems, Units(units.centre, units.spread, C * units.cost)


def _kernel_outputs(stack: Stack, path: Path, beta: Array) -> Array:
    """Kβ for each point and problem. The points with one γ share their kernel values."""
    parts = []
    for run in runs([point.gamma for point in path]):
        gram = stack.gram.with_gamma(path[run.start].gamma)
        parts.append(gram.dots(stack.rows, stack.sizes, beta[run], stack.classes))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _dual_coef(stack: Stack, rows: Array, beta: Array) -> Matrix:
    """X'β, with a row for each point and problem. It is CSR for wide rows."""
    parts = [combine_rows(stack.gram.data, rows, own) for own in beta]
    dual_coef = parts[0] if len(parts) == 1 else stack_rows(parts)
    return dual_coef if stack.gram.columns else to_dense(dual_coef)


def _coef_of_point(stack: Stack, coef: Matrix, index: int) -> Matrix:
    """The w of each problem at one point, in the caller's columns."""
    own = coef[index * len(stack) : (index + 1) * len(stack)]
    return stack.gram.columns.widen(own) if stack.gram.columns else own


def _certificates(verdict: Verdict, passed: Array, solver: str) -> list[Certificate | None]:
    """For each point, the certificate of the problems that have passed, if any has."""
    primal = verdict.primal.sum(-1, where=passed).tolist()
    dual = verdict.dual.sum(-1, where=passed).tolist()
    violation = verdict.violation.max(-1, where=passed, initial=-1.0).tolist()
    return [
        Certificate(Status.OPTIMAL, solver, *figures) if figures[-1] >= 0 else None
        for figures in zip(primal, dual, violation, strict=True)
    ]
