"""Solving the problems of ``LinearSVC`` and ``LinearSVR``, by the table `PENALIZED` of the routes.

The models of a fit are cut into *groups*, one for each task of the thread pool. The problems of a
group are solved side by side, so that they share each pass over the rows.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...._base.arrays import Array
from ...._base.certificate import Certificate, combine
from ...._base.result import Status
from ...._base.runtime.blas import single_threaded_blas
from ...._base.runtime.blocks import Blocks, LocalBlocks
from ...._base.runtime.budget import Budget
from ...._base.runtime.memory import memory_allowance, require_memory, reserved_memory
from ...._base.runtime.threads import parallel_map, spans
from ...features import Features
from ...interior_point.basis import bytes_needed, system_order
from ...interior_point.pieces import block_slices
from ..check import zero_certificate
from ..penalized import Formulation
from ..routes import MOST_FREE_MULTIPLIERS, PENALIZED, PenalizedFacts, Route
from ..stack import Path
from . import l1
from .active_set import solve_by_active_set
from .answer import PenalizedAnswer, one_block
from .ascent import solve_by_ascent
from .basis import better_basis, has_better_basis
from .cost import second_order_passes
from .examples import Examples
from .interior import solve_jointly, solve_penalized_hinge
from .newton import Conjugate, Factored, solve_by_newton

#: A group grows until an array of its problems has this many entries, and so stays in the cache.
_GROUP_ENTRIES = 2**16
#: The rows are read once for each group, so it has a problem for every so many entries of a row.
_ENTRIES_PER_PROBLEM = 2.5
#: This many problems hide the cost of reading the rows, however long they are.
_ENOUGH_PROBLEMS = 10
#: Up to this many multipliers in all, a second group costs more than its thread saves.
_ONE_GROUP_ENTRIES = 2**14
#: The Hessians of one group have at most this many entries.
_HESSIAN_ENTRIES = 2**22
#: If they have more than this many, the rows are not cut into blocks, which would each return them.
_BLOCK_HESSIAN_ENTRIES = 2**20
#: BLAS starts no threads for products with up to this many terms, and telling it so would take a
#: tenth of such a fit's time.
_UNTHREADED_PRODUCT = 2**13


class Planes(NamedTuple):
    """θ for each model at one point of the path, and the evidence for all of them."""

    theta: Array
    nit: int
    certificate: Certificate


@dataclass(frozen=True)
class PenalizedJob:
    """What to minimize, and how closely."""

    form: Formulation
    path: Path
    #: The relative duality gap that counts as optimal.
    tol: float
    budget: Budget
    #: Is told how many problems have been solved at the path's last point.
    done: Callable[[int], object] = lambda count: None


def solve_penalized(examples: Examples, job: PenalizedJob) -> list[Planes]:
    """The models at each point of the path. Each starts from the one before."""
    runner = _GroupSolver(examples, job)
    X = examples.features.X
    is_tiny = X.shape[0] * X.shape[1] * examples.n_models <= _UNTHREADED_PRODUCT
    one_thread = nullcontext() if is_tiny else single_threaded_blas()
    with one_thread, np.errstate(all="ignore"):  # What overflows fails the check.
        return _joined(parallel_map(runner.follow_path, runner.groups()))


def solve_penalized_blocks(
    examples: Blocks, count: int, width: int, job: PenalizedJob
) -> list[Planes]:
    """`solve_penalized` for ``count`` models, on blocks of `Examples` that stay where they are."""
    form = job.form
    order = width * count if form.is_joint else width
    remedy = "Reduce the columns, or fit on data in memory, which has a route for wide problems."
    require_memory(bytes_needed(order, order), f"The Newton system of order {order:,}", remedy)

    def follow_path(models: slice) -> list[Planes]:
        found, zero = [], np.zeros((models.stop - models.start, width))
        for point in job.path:
            blocks = examples.map(Examples.problems, form, models, point)
            planes = _zero_planes(blocks, zero, point.epsilon, job.tol)
            found.append(planes or _planes(_by_factoring(blocks, zero, job)))
        job.done(1 if form.is_joint else len(zero))
        return found

    size = count if form.is_joint else _most_factored(form, width)
    with single_threaded_blas(), np.errstate(all="ignore"):
        return _joined([follow_path(models) for models in spans(count, size)])


class _GroupSolver:
    """The routes for some `Examples` in memory."""

    def __init__(self, examples: Examples, job: PenalizedJob) -> None:
        self.examples, self.job = examples, job
        self.facts = _facts(examples, job)
        self.routes = [route for route in PENALIZED if route.when(self.facts)]

    def groups(self) -> list[slice]:
        """The models of each group. The number of threads has no say in it."""
        facts = self.facts
        count, most = facts.n_models, self._most_at_once(self.routes[0])
        if facts.is_joint or (count * facts.n_rows <= _ONE_GROUP_ENTRIES and count <= most):
            return [slice(0, count)]
        for_reading = int(facts.n_entries / facts.n_rows / _ENTRIES_PER_PROBLEM)
        size = max(_GROUP_ENTRIES // facts.n_rows, min(for_reading, _ENOUGH_PROBLEMS), 1)
        n_groups = 2 * math.ceil(count / (2 * min(size, most)))  # Even, to keep two threads busy.
        return spans(count, math.ceil(count / n_groups))

    def follow_path(self, models: slice) -> list[Planes]:
        """One group's models at each point of the path."""
        job, found = self.job, []
        theta = np.zeros((models.stop - models.start, self.examples.features.width))
        beta = None
        for point in job.path:
            problems = self.examples.problems(job.form, models, point)
            if planes := _zero_planes(one_block(problems), theta, point.epsilon, job.tol):
                found.append(planes)
                continue
            answer = self._solve_by(self.routes[0], problems, theta, beta)
            for route in self.routes[1:]:
                if not answer.is_final:
                    answer = self._take_over(route, problems, answer)
            found.append(_planes(answer))
            if math.isfinite(found[-1].certificate.relative_gap):
                theta, beta = answer.theta, answer.beta[0]
        job.done(1 if job.form.is_joint else len(theta))
        return found

    def _most_at_once(self, route: Route) -> int:
        """The problems that a route's solver can take side by side."""
        if route.solver in ("active-set", "coordinate-ascent"):
            return self.facts.n_models
        return _most_factored(self.job.form, self.facts.order) if route.solver == "newton" else 1

    def _take_over(self, route: Route, problems: Any, answer: PenalizedAnswer) -> PenalizedAnswer:
        """Hand the failed problems to another solver, and keep the better model of each."""
        verdict, at_once = answer.verdict, self._most_at_once(route)
        failed = np.flatnonzero(~verdict.passed)
        start = np.where(verdict.relative_gap[:, None] < 1, answer.theta, 0.0)
        if len(failed) == len(verdict.passed) <= at_once:
            other = self._solve_by(route, problems, start, answer.beta[0])
            best = other if other.beats(answer) else answer
            return best._replace(nit=max(answer.nit, other.nit), otherwise=other.otherwise)
        theta, beta = answer.theta, answer.beta[0]
        for part in spans(len(failed), at_once):
            indices = failed[part]
            other = self._solve_by(route, problems.select(indices), start[indices], beta[indices])
            is_better = other.verdict.passed | ~(verdict.primal[indices] <= other.verdict.primal)
            theta[indices[is_better]] = other.theta[is_better]
            beta[indices[is_better]] = other.beta[0][is_better]
            answer = answer._replace(nit=max(answer.nit, other.nit)).also_by(other.solver)
            if other.otherwise != Status.STALLED and not other.has_passed:
                answer = answer._replace(otherwise=other.otherwise)
        return answer.checked_on(one_block(problems), self.job.tol)

    def _solve_by(
        self, route: Route, problems: Any, theta: Array, beta: Array | None
    ) -> PenalizedAnswer:
        """Run one solver, from guesses of θ and β. The answer's β is that of one block."""
        tol, budget = self.job.tol, self.job.budget
        if route.solver == "active-set":
            return solve_by_active_set(problems, beta, tol, budget, MOST_FREE_MULTIPLIERS)
        if route.solver == "coordinate-ascent":
            assert route.limit is not None
            return solve_by_ascent(problems, beta, tol, budget, route.limit(self.facts))
        problems = replace(problems, features=problems.features.canonical)
        if route.solver == "matrix-free-newton":
            if self.facts.is_l1:
                return l1.solve_wide(problems, theta, tol, budget)
            directions = Conjugate(is_l1=False, budget=budget)
            return _whole(solve_by_newton(_cut(problems), directions, theta, tol, budget))
        order = self.facts.order
        what = f"The Newton system of order {order:,}"
        with reserved_memory(bytes_needed(order, order), what, ""), single_threaded_blas():
            # The L1 penalty would not be the same in another basis.
            if not self.facts.is_l1 and has_better_basis(problems.features):
                return self._in_better_basis(problems, len(theta))
            return self._factored(problems, theta)

    def _factored(self, problems: Any, theta: Array) -> PenalizedAnswer:
        is_large = len(theta) > 1 and len(theta) * self.facts.order**2 > _BLOCK_HESSIAN_ENTRIES
        blocks = one_block(problems) if is_large else _cut(problems)
        return _whole(_by_factoring(blocks, theta, self.job))

    def _in_better_basis(self, problems: Any, n_models: int) -> PenalizedAnswer:
        Z, restore = better_basis(problems.features)
        features = Features(Z, problems.features.constant)
        start = np.zeros((n_models, features.width))
        answer = self._factored(replace(problems, features=features), start)
        theta = np.array([np.append(restore(own[:-1]), own[-1]) for own in answer.theta])
        return answer._replace(theta=theta).checked_on(one_block(problems), self.job.tol)


def _facts(examples: Examples, job: PenalizedJob) -> PenalizedFacts:
    X, form, n_models = examples.features.X, job.form, examples.n_models
    n, d = X.shape
    n_coupled = n_models if form.is_joint else 1
    order = (d if form.is_l1 else system_order(n, d)) * n_coupled + 1
    passes, hardness = second_order_passes(X, d, n_coupled), 0.0
    if passes:
        cost = max(point.C for point in job.path) * examples.weights.mean()
        sample = examples.features.sample()
        entries = sample.data if sparse.issparse(sample) else sample
        hardness = cost * np.vdot(entries, entries) / sample.shape[0]
    return PenalizedFacts(
        is_squared=form.is_squared,
        is_l1=form.is_l1,
        is_joint=form.is_joint,
        n_rows=n,
        n_columns=d,
        n_entries=X.size,
        n_models=n_models,
        order=order,
        fits_memory=bytes_needed(order, order) <= memory_allowance(),
        interior_point_passes=passes,
        hardness=hardness,
        is_observed=job.budget.observer is not None,
    )


def _by_factoring(blocks: Blocks, theta: Array, job: PenalizedJob) -> PenalizedAnswer:
    """The second-order method for the job's loss. Only Newton's method starts from θ."""
    tol, budget = job.tol, job.budget
    if job.form.is_l1:
        return l1.solve_narrow(blocks, theta, tol, budget)
    if job.form.is_squared:
        return solve_by_newton(blocks, Factored(is_l1=False, budget=budget), theta, tol, budget)
    if job.form.is_joint:
        return solve_jointly(blocks, theta.shape, tol, budget)
    return solve_penalized_hinge(blocks, tol, budget)


def _most_factored(form: Formulation, order: int) -> int:
    """The problems that `_by_factoring` can take side by side."""
    return max(_HESSIAN_ENTRIES // order**2, 1) if form.is_squared else 1


def _cut(problems: Any) -> LocalBlocks:
    """The problems in blocks of rows, for the threads."""
    parts = block_slices(problems.features.X)
    return one_block(problems) if len(parts) == 1 else LocalBlocks([*map(problems.take, parts)])


def _whole(answer: PenalizedAnswer) -> PenalizedAnswer:
    return answer._replace(beta=[np.concatenate(answer.beta, axis=1)])


def _zero_planes(blocks: Blocks, theta: Array, epsilon: float, tol: float) -> Planes | None:
    """Zeros in the shape of θ, if this is a regression whose objective is zero there."""
    certificate = zero_certificate(blocks, epsilon, tol) if epsilon else None
    return Planes(np.zeros(theta.shape), 1, certificate) if certificate else None


def _planes(answer: PenalizedAnswer) -> Planes:
    return Planes(answer.theta, max(answer.nit, 1), answer.certificate)


def _joined(groups: Sequence[list[Planes]]) -> list[Planes]:
    """The models of all groups at each point of the path."""
    if len(groups) == 1:
        return groups[0]
    return [
        Planes(
            theta=np.concatenate([planes.theta for planes in parts]),
            nit=max(planes.nit for planes in parts),
            certificate=combine([planes.certificate for planes in parts]),
        )
        for parts in zip(*groups, strict=True)
    ]
