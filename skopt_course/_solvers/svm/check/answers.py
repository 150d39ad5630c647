"""The check that every solver's answer must pass. It trusts nothing but β and w.

It computes the model's values itself, in float64 and from the rows or a read-only matrix. It then
chooses the best intercept, measures the rows and asks the judge. All of that works along the last
axis, so the same lines check one problem, and a whole stack at all points of a path.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix, c_ordered, stack_rows, to_dense
from ...._base.certificate import Certificate
from ...._base.result import Status
from ...kernels import Gram
from ...kernels.products import combine_rows, rows_of
from ...kernels.rounding import rounding_error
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
        dual_coef = _dual_coef(gram, gram.rows, beta)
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
        verdict = self.verdict
        if verdict.passed.ndim:
            verdict = verdict.at((self.point_index, problem_index))
        return verdict.certificate(solver, otherwise)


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
    passes = [_Pass.of(stack, path, run) for run in runs(kinds, longest=at_once)]
    given, beta = beta, np.empty(beta.shape)
    for _, where, problems, _, _ in passes:
        np.minimum(np.maximum(given[where], problems.lower), problems.upper, out=beta[where])
    outputs = None if stack.gram.kernel.form == "linear" else _kernel_outputs(stack, path, beta)

    answers = []
    for run, where, problems, units, rows in passes:
        own_coef = None
        if outputs is None:
            dual_coef = _dual_coef(stack.gram, rows, beta[where])
            own_coef = dual_coef if coef is None else _in_form_of(dual_coef, stack_rows(coef[run]))
            judged = judge_linear_model(
                problems, units, rows, beta[where], coef=own_coef, dual_coef=dual_coef, tol=tol
            )
        else:
            judged = _judge_kernel_model(problems, units, rows, beta[where], outputs[where], tol)
        verdict, passed = judged.verdict, judged.verdict.passed
        if must_be_exact:
            unit = units.scale if problems.total is None else abs(judged.epsilon)
            passed = passed & (verdict.violation <= EXACT * unit)

        shape = nit[run].shape
        passed = passed.reshape(shape)
        residual = judged.residual.reshape(*shape, -1)
        intercept = (judged.intercept + problems.offset).reshape(shape)
        epsilon = judged.epsilon.reshape(shape) if problems.is_nu else np.zeros(shape)
        for place, certificate in enumerate(_certificates(verdict, passed, solver)):
            solutions = Solutions(
                beta=beta[run.start + place],
                coef=None if own_coef is None else _coef_of_point(stack, own_coef, place),
                intercept=intercept[place],
                residual=residual[place],
                nit=nit[run.start + place],
                epsilon=epsilon[place],
                certificate=certificate,
                columns=stack.gram.columns,
            )
            answers.append(CheckedPoint(solutions, passed[place], verdict, place))
    return answers


class _Pass(NamedTuple):
    """A stack at a run of points with one ε and ν, as one problem whose arrays have three axes.

    One problem at one point has only the rows' axis, since NumPy is far quicker on plain numbers.
    """

    run: slice
    #: Where these problems stand in an array by point, problem and row.
    where: slice | tuple[int, int]
    problems: SupportVectorProblem
    units: Units
    #: Their rows of the data set.
    rows: Array

    @classmethod
    def of(cls, stack: Stack, path: Path, run: slice) -> "_Pass":
        point, units = path[run.start], stack.units
        is_one = run.stop - run.start == len(stack) == 1 and stack.sizes[0] == stack.rows.size
        C: Any = point.C if is_one else np.array([each.C for each in path[run]])[:, None, None]
        lower, upper = stack.bounds(C)
        target, total, size = stack.nu_terms(point.nu, lower, upper)
        rows = stack.gram.rows.take(stack.rows)
        if is_one:
            rows, target, lower, upper = rows[0], target[0], lower[0], upper[0]
            total = None if total is None else total.item()
            size = None if size is None else size.item()
        problems = SupportVectorProblem(
            gram=stack.gram,
            target=target - units.centre if units.centre else target,
            lower=lower,
            upper=upper,
            epsilon=point.epsilon,
            offset=units.centre,
            total=total,
            size=size,
        )
        where = (run.start, 0) if is_one else run
        return cls(run, where, problems, Units(units.centre, units.spread, C * units.cost), rows)


def _judge_kernel_model(
    problem: SupportVectorProblem, units: Units, rows: Array, beta: Array, output: Array, tol: float
) -> Judged:
    """Check a kernel model on these ``rows`` of the data set, given Kβ."""
    half_norm = np.vecdot(beta, output) / 2
    penalty = Penalty(half_norm, half_norm)
    noise = rounding_error(
        problem.gram, rows, beta, negligible=_NEGLIGIBLE_NOISE * tol * units.scale
    )
    noise = noise + NOISE * np.abs(problem.target)
    if problem.is_nu:
        return judge_nu_model(problem, units, rows, beta, ModelValues(output, noise, penalty), tol)
    residual = problem.target - output
    intercept = best_intercept(problem, residual, units.cost)
    residual -= intercept
    measures = measure(problem, units, beta, residual, noise)
    verdict = judge(measures, penalty, tol, is_linear=False, unit=units.scale)
    return Judged(verdict, intercept[..., 0], residual)


def _kernel_outputs(stack: Stack, path: Path, beta: Array) -> Array:
    """Kβ for each point and problem. The points with one γ share their kernel values."""
    parts = []
    for run in runs([point.gamma for point in path]):
        gram = stack.gram.with_gamma(path[run.start].gamma)
        parts.append(gram.dots(stack.rows, stack.sizes, beta[run], stack.classes))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _dual_coef(gram: Gram, rows: Array, beta: Array) -> Matrix:
    """X'β: one vector, or a row for each point and problem, which is CSR for wide rows."""
    if beta.ndim == 1:
        return rows_of(gram.data, rows).T @ beta
    dual_coef = stack_rows([combine_rows(gram.data, rows, own) for own in beta])
    return dual_coef if gram.columns else c_ordered(to_dense(dual_coef))


def _in_form_of(dual_coef: Matrix, coef: Matrix) -> Matrix:
    """A solver's w in the form that `_dual_coef` has."""
    if isinstance(dual_coef, np.ndarray):
        return c_ordered(to_dense(coef)).reshape(dual_coef.shape)
    return sparse.csr_array(coef)


def _coef_of_point(stack: Stack, coef: Matrix, index: int) -> Matrix:
    """The w of each problem at one point, in the caller's columns."""
    own = coef[None] if coef.ndim == 1 else coef[index * len(stack) : (index + 1) * len(stack)]
    return stack.gram.columns.widen(sparse.csr_array(own)) if stack.gram.columns else own


def _certificates(verdict: Verdict, passed: Array, solver: str) -> list[Certificate | None]:
    """For each point, the certificate of the problems that have passed, if any has."""
    figures = np.array([verdict.primal, verdict.dual, verdict.violation]).reshape(3, *passed.shape)
    certificates: list[Certificate | None] = []
    for point_index, own in enumerate(passed):
        primal, dual, violation = figures[:, point_index].compress(own, axis=1).tolist()
        if primal:
            certificates.append(
                Certificate(Status.OPTIMAL, solver, sum(primal), sum(dual), max(violation))
            )
        else:
            certificates.append(None)
    return certificates
