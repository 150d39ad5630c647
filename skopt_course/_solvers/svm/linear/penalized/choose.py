"""Which solver gets which problems.

Rows that are many for their columns go to a second-order method, whatever their units. Wide rows
go to coordinate ascent first, for as long as that is the cheaper one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....._base.arrays import Array, Matrix, squared_norms
from ....._base.certificate import Certificate, combine
from ....._base.result import Status
from ....._base.runtime.blas import single_threaded_blas
from ....._base.runtime.blocks import Blocks, LocalBlocks
from ....._base.runtime.budget import Budget
from ....._base.runtime.memory import memory_allowance, require_memory, reserved_memory
from ....._base.runtime.threads import parallel_map, spans
from ....interior_point.basis import bytes_needed, system_order
from ....interior_point.pieces import block_slices
from ...stack import Path, PathPoint
from ..cost import second_order_passes
from . import l1, small
from .active_set import solve_by_active_set
from .ascent import solve_by_ascent
from .basis import better_basis, long_columns
from .central import solve_by_interior_point
from .certify import Answer, Figures, certify
from .directions import Conjugate, Directions, Factored
from .examples import Examples
from .features import FEW_ENTRIES, Features
from .joint_path import solve_jointly
from .newton import solve_by_newton
from .problem import Formulation, Problems
from .zero import zero_answer

#: Problems are solved side by side until an array of theirs has this many entries, and so still
#: stays in the cache.
_GROUP_ENTRIES = 2**16
#: The rows are read once for each group. So it has a problem for each few entries of a row, up to
#: the second number.
_ENTRIES_PER_PROBLEM, _ENOUGH_PROBLEMS = 2.5, 10
#: The Hessians of one group have at most this many entries.
_HESSIAN_ENTRIES = 2**22
#: Coordinate ascent goes first if a second-order method costs as much as this many passes.
_FEWEST_PASSES = 300
#: Newton's method costs about this share of the interior-point method.
_NEWTON_SHARE = 0.2
#: The sweeps for a squared loss at a small C, and the classes' worth of rows that each visits.
_FEWEST_SWEEPS, _WORKING_CLASSES = 30, 8
_SAMPLE_ROWS = 64
#: Without a limit, coordinate ascent hands over to conjugate gradients after this many passes.
_MOST_PASSES = 3000
#: The largest order of a Hessian that is factored, and the same under the L1 penalty.
_LARGEST_ORDER, _LARGEST_L1_ORDER = 4000, 1000


class Planes(NamedTuple):
    """θ for each model at one stop, and the evidence for all of them."""

    theta: Array
    nit: int
    certificate: Certificate


@dataclass(frozen=True)
class Job:
    """What to minimize, and how closely."""

    form: Formulation
    path: Path
    #: The relative duality gap that counts as optimal.
    tol: float
    budget: Budget
    #: Is told how many problems have been solved at the last stop.
    done: Callable[[int], object] = lambda count: None


def solve_in_memory(examples: Examples, job: Job) -> list[Planes]:
    """The models at each stop. Each starts from the one before."""
    route = _Route(examples, job)
    with single_threaded_blas():
        return _joined(parallel_map(route.follow, route.groups()), job)


def solve_in_blocks(examples: Blocks, count: int, width: int, job: Job) -> list[Planes]:
    """`solve_in_memory` for ``count`` models, on blocks of `Examples` that stay where they are."""
    form = job.form
    order = width * count if form.is_joint else width
    remedy = "Reduce the columns, or fit on data in memory, which has a route for wide problems."
    require_memory(bytes_needed(order, order), f"The Newton system of order {order:,}", remedy)
    size = (
        count if form.is_joint else max(_HESSIAN_ENTRIES // width**2, 1) if form.is_squared else 1
    )

    def follow(lines: slice) -> list[Answer]:
        zero = np.zeros((lines.stop - lines.start, width))
        problems = (examples.map(Examples.problems, form, lines, stop) for stop in job.path)
        answers = [
            zero_answer(blocks, width, stop.epsilon, job.tol)
            or _second_order(blocks, Factored, zero, job)
            for blocks, stop in zip(problems, job.path, strict=True)
        ]
        job.done(len(answers[-1].figures.error))
        return answers

    with single_threaded_blas(), np.errstate(all="ignore"):
        return _joined([follow(lines) for lines in spans(count, size)], job)


def _joined(groups: Sequence[list[Answer]], job: Job) -> list[Planes]:
    return [
        Planes(
            np.concatenate([answer.theta for answer in answers]),
            max(1, *(answer.nit for answer in answers)),
            combine([answer.certificate(job.tol) for answer in answers]),
        )
        for answers in zip(*groups, strict=True)
    ]


def _second_order(blocks: Blocks, directions: type[Directions], theta: Array, job: Job) -> Answer:
    """Without a squared loss, the blocks have one problem, and θ only gives its shape."""
    if job.form.is_l1:
        return l1.solve_narrow(blocks, theta, job.tol, job.budget)
    if job.form.is_squared:
        steps = directions(False, job.budget)
        return solve_by_newton(blocks, steps, theta, job.tol, job.budget)
    if job.form.is_joint:
        return solve_jointly(blocks, theta, job.tol, job.budget)
    return solve_by_interior_point(blocks, theta.shape[1], job.tol, job.budget)


class _Route:
    """The facts that choose the solvers for some `Examples` in memory."""

    def __init__(self, examples: Examples, job: Job) -> None:
        self.examples, self.job, form = examples, job, job.form
        self.X = X = examples.features.X
        k = 0 if examples.class_weight is None else len(examples.class_weight)
        self.count, (n, d) = k if k > 2 else 1, X.shape
        # The L1 penalty would not be the same in another basis.
        is_narrowed = not form.is_l1 and system_order(n, d) < d
        self.changes_basis = is_narrowed or (not form.is_l1 and len(long_columns(X)) > 1)
        self.order = (n if is_narrowed else d) * (self.count if form.is_joint else 1) + 1
        self.fits = bytes_needed(self.order, self.order) <= memory_allowance()
        if form.is_squared or form.is_joint:
            self.fits &= self.order <= (_LARGEST_L1_ORDER if form.is_l1 else _LARGEST_ORDER)
            self.fits &= not (form.is_l1 and d > max(n, 200))
        #: The passes that coordinate ascent gets.
        self.passes = _MOST_PASSES if form.is_squared else np.inf
        if self.fits:
            passes = second_order_passes(X, d, self.count if form.is_joint else 1)
            passes *= _NEWTON_SHARE if form.is_squared else 1
            is_promising = passes > 0 and passes >= self._expected_passes()
            self.passes = passes / (1 if form.is_squared else 3) if is_promising else 0
        self.passes *= not form.is_l1

    def _expected_passes(self) -> float:
        """What coordinate ascent needs. A squared loss bounds its condition by about C‖x‖²."""
        if not self.job.form.is_squared:
            return _FEWEST_PASSES
        sample = self.X[:: self.X.shape[0] // _SAMPLE_ROWS + 1]
        cost = max(stop.C for stop in self.job.path) * self.examples.weights.mean()
        sweeps = _FEWEST_SWEEPS * (1 + cost * squared_norms(sample).mean())
        return min(sweeps * min(_WORKING_CLASSES / self.count, 1), _FEWEST_PASSES)

    def groups(self) -> list[slice]:
        """The problems that are solved side by side. The number of threads has no say in it."""
        form, n = self.job.form, self.X.shape[0]
        if form.is_joint or (form.is_squared and self.fits and n * self.count <= FEW_ENTRIES / 2):
            return spans(self.count, self.count if form.is_joint else self._most_hessians())
        size = min(int(self.X.size / n / _ENTRIES_PER_PROBLEM), _ENOUGH_PROBLEMS)
        size = max(_GROUP_ENTRIES // n, size, 1)
        if not self.passes:
            size = min(size, self._most_hessians()) if form.is_squared and self.fits else 1
        n_groups = 2 * -(-self.count // (2 * size))
        return spans(self.count, -(-self.count // n_groups))

    def _most_hessians(self) -> int:
        return max(_HESSIAN_ENTRIES // self.order**2, 1)

    @np.errstate(all="ignore")  # What overflows fails the check.
    def follow(self, lines: slice) -> list[Answer]:
        """Some of the models at each stop."""
        answers = list[Answer]()
        theta, beta = np.zeros((lines.stop - lines.start, self.X.shape[1] + 1)), None
        for stop in self.job.path:
            answer = self._solve(lines, stop, theta, beta)
            answers.append(answer._replace(beta=None))
            if np.isfinite(answer.figures.error).all():
                theta, beta = answer.theta, answer.beta
        self.job.done(len(answers[-1].figures.error))
        return answers

    def _solve(self, lines: slice, stop: PathPoint, theta: Array, beta: Array | None) -> Answer:
        job = self.job
        problems: Any = self.examples.problems(job.form, lines, stop)
        if zero := zero_answer(LocalBlocks([problems]), theta.shape[1], stop.epsilon, job.tol):
            return _whole(zero)
        if not self.passes:
            return self._second_order(problems, theta)
        answer = solve_by_ascent(problems, beta, job.tol, job.budget, self.passes)
        failed = np.flatnonzero(~answer.figures.passes(job.tol))
        if answer.otherwise != Status.STALLED or self.passes == np.inf:
            return answer
        for line in failed.tolist():
            own = slice(None) if job.form.is_joint else slice(line, line + 1)
            start = np.where(answer.figures.error[line] < 1, answer.theta[own], 0.0)
            better = self._second_order(
                problems if job.form.is_joint else problems.lines(own), start
            )
            answer = _improved(answer, own, better, job.tol)
        return answer

    def _second_order(self, problems: Any, theta: Array) -> Answer:
        """Solve by a second-order method, in blocks of rows. The answer's β is whole."""
        job, directions = self.job, Factored if self.fits else Conjugate
        if job.form.is_l1 and not self.fits:
            return _whole(l1.solve_wide(problems, theta, job.tol, job.budget))
        what = f"The Newton system of order {self.order:,}"
        with reserved_memory(self.fits * bytes_needed(self.order, self.order), what, ""):
            if not (self.fits and self.changes_basis):
                return self._by_size(problems, directions, theta)
            Z, restore = better_basis(self.X)
            narrow = replace(problems, features=Features(Z, problems.features.constant))
            start = np.zeros((len(theta), Z.shape[1] + 1))
            answer = self._by_size(narrow, directions, start)
        theta = np.array([np.append(restore(own[:-1]), own[-1]) for own in answer.theta])
        figures = certify(LocalBlocks([problems]), theta, [answer.beta], False)[1]
        return answer._replace(theta=theta, figures=figures)

    def _by_size(self, problems: Any, directions: type[Directions], theta: Array) -> Answer:
        job = self.job
        is_plain = directions is Factored and job.form.is_squared and not job.form.is_l1
        if not is_plain:
            return self._in_blocks(problems, directions, theta)
        is_small = small.is_small(problems, job.budget)
        if is_small and (answer := small.solve_small(problems, theta, job.tol, job.budget)):
            return answer
        return self._by_rows_or_columns(problems, theta)

    def _by_rows_or_columns(self, problems: Problems, theta: Array) -> Answer:
        """The active-set method where it suits, and Newton's method for the other problems."""
        tol = self.job.tol
        answer = solve_by_active_set(problems, theta, self.job.budget)
        if answer is None:
            return self._in_blocks(problems, Factored, theta)
        if len(left := np.flatnonzero(~answer.figures.passes(tol))):
            other = self._in_blocks(problems.lines(left), Factored, answer.theta[left])
            return _improved(answer, left, other, tol)
        return answer

    def _in_blocks(self, problems: Any, directions: type[Directions], theta: Array) -> Answer:
        X: Matrix = problems.features.X
        is_large = len(theta) > 1 and len(theta) * self.order**2 > _HESSIAN_ENTRIES / 4
        parts = [slice(None)] if is_large else block_slices(X)
        blocks = LocalBlocks([problems] if len(parts) == 1 else [*map(problems.take, parts)])
        return _whole(_second_order(blocks, directions, theta, self.job))


def _whole(answer: Answer) -> Answer:
    return answer._replace(beta=np.concatenate(answer.beta, axis=1))


def _improved(answer: Answer, lines: slice | Array, other: Answer, tol: float) -> Answer:
    """The answer, with another solver's for some of its problems if that is better."""
    own = slice(None) if len(answer.figures.error) == 1 else lines
    has_passed, before = other.figures.passes(tol).all(), Figures(*np.array(answer.figures)[:, own])
    if other.beats(answer._replace(figures=before), tol):
        answer.theta[lines], answer.beta[lines] = other.theta, other.beta
        table = np.array(answer.figures)
        table[:, own] = other.figures
        answer = answer._replace(figures=Figures(*table)).also_by(other.solver)
    otherwise = answer.otherwise if has_passed else other.otherwise
    return answer._replace(nit=max(answer.nit, other.nit), otherwise=otherwise)
