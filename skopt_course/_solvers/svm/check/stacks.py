"""The check of a whole stack of problems, at all points of a path.

It is that of `certify`, on arrays with two more axes. Each kernel value is computed only once, for
all the problems and points that need it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix, c_ordered, stack_rows, to_dense
from ...._base.certificate import Certificate
from ...._base.result import Status
from ...kernels import Gram
from ...kernels.products import combine_rows, rows_of
from ..problem import SupportVectorProblem
from ..stack import Path, Solutions, Stack, runs
from ..units import Units
from .hinge import Judged
from .kernel import judge_kernel_model
from .linear import judge_linear_model
from .verdict import Verdict

#: An answer with at most this violation is as exact as a polished one.
EXACT = 1e-8
#: The multipliers in one pass of the check over a path. This many stay in the processor's cache.
_CHECKED_AT_ONCE = 2**15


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
    groups = [_PointGroup.of(stack, path, run) for run in runs(kinds, longest=at_once)]
    given, beta = beta, np.empty(beta.shape)
    for group in groups:
        above_lower = np.maximum(given[group.where], group.problems.lower)
        np.minimum(above_lower, group.problems.upper, out=beta[group.where])
    outputs = None if stack.gram.kernel.form == "linear" else _kernel_outputs(stack, path, beta)

    answers: list[CheckedPoint] = []
    for run, where, problems, units, rows in groups:
        w = None
        if outputs is None:
            dual_coef = _dual_coef(stack.gram, rows, beta[where])
            w = dual_coef if coef is None else _in_form_of(dual_coef, stack_rows(coef[run]))
            judged = judge_linear_model(
                problems, units, rows, beta[where], coef=w, dual_coef=dual_coef, tol=tol
            )
        else:
            judged = judge_kernel_model(problems, units, rows, beta[where], outputs[where], tol)
        passed = judged.verdict.passed
        if must_be_exact:
            unit = units.scale if problems.total is None else abs(judged.epsilon)
            passed = passed & (judged.verdict.violation <= EXACT * unit)
        answers += _by_point(
            stack, judged, passed, beta=beta[run], coef=w, nit=nit[run], solver=solver
        )
    return answers


class _PointGroup(NamedTuple):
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
    def of(cls, stack: Stack, path: Path, run: slice) -> "_PointGroup":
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


def _by_point(
    stack: Stack,
    judged: Judged,
    passed: Any,
    *,
    beta: Array,
    coef: Matrix | None,
    nit: Array,
    solver: str,
) -> Iterator[CheckedPoint]:
    """The results for a group of points, sorted by point."""
    verdict, shape = judged.verdict, nit.shape
    passed = passed.reshape(shape)
    figures = np.array([verdict.primal, verdict.dual, verdict.violation]).reshape(3, *shape)
    residual = judged.residual.reshape(beta.shape)
    intercept = (judged.intercept + stack.units.centre).reshape(shape)
    epsilon = np.zeros(shape) + judged.epsilon
    for index in range(len(beta)):
        primal, dual, violation = figures[:, index].compress(passed[index], axis=1).tolist()
        certificate = None
        if primal:
            certificate = Certificate(
                Status.OPTIMAL, solver, sum(primal), sum(dual), max(violation)
            )
        solutions = Solutions(
            beta=beta[index],
            coef=None if coef is None else _coef_of_point(stack, coef, index),
            intercept=intercept[index],
            residual=residual[index],
            nit=nit[index],
            epsilon=epsilon[index],
            certificate=certificate,
            columns=stack.gram.columns,
        )
        yield CheckedPoint(solutions, passed[index], verdict, index)
