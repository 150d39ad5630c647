"""A problem small enough for its kernel matrix to be kept, laid out for the compiled loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import Array
from ...._base.result import Status
from ...kernels.panels import pack_panels
from ...kernels.products import FORMULA_COST
from ...kernels.row_cache import write_rows
from ..problem import Settings, SupportVectorProblem
from .alternate import SLICE, STEP_COST, Newton, improve, newton_cost
from .layout import DIAGONAL, RESIDUAL, WANTED, Dual, LazyKernel, empty_state
from .newton import most_free

#: Going from float32 to float64 costs about this many products Kβ. It is put off by the second
#: factor, since a run in float32 often ends soon after.
_PRODUCTS_ANEW, _RELUCTANCE = 2, 4
_FULL = 1024
#: A search for ε costs about as much as this many ordinary problems' Newton steps.
_SEARCH_COST = 30


class SmoSubproblem:
    """The dual over all of ``problem``'s rows, from ``beta``, where t - Kβ is ``residual``.

    A constant may be taken off ``residual``, and should be: small numbers keep more digits.
    ``prefill`` may write some rows of K to the top of its argument, and returns their numbers.
    Newton steps need float64, and ``newton`` as their work space.
    """

    def __init__(
        self,
        problem: SupportVectorProblem,
        beta: Array,
        residual: Array,
        dtype: DTypeLike,
        prefill: Callable[[Array], Array] | None = None,
        newton: Newton | None = None,
    ) -> None:
        gram, n = problem.gram, len(beta)
        state, kernel = empty_state(n, dtype), LazyKernel.empty(gram, n, n, dtype)
        state[RESIDUAL, :n], state[DIAGONAL, :n] = residual, gram.diagonal()
        if gram.is_compiled:
            pack_panels(kernel.points, gram.rows, kernel.panels, kernel.directory)
            known = prefill(kernel.K) if prefill else np.arange(0)
        else:
            known = np.arange(n)
            write_rows(gram, known, known, kernel.K)
        kernel.slots[known], state[WANTED, known] = np.arange(len(known)), -np.inf
        kernel.counts[0] = len(known)
        self.beta, self._kernel, self._newton = beta, kernel, newton
        #: The multiplications of an SMO step that needs new kernel values, on a full working set.
        self.dearest_step = max(n, _FULL) * (STEP_COST + kernel.cost)
        epsilon = float(problem.epsilon)
        size = 0.0 if problem.size is None else float(np.sum(problem.size))
        self._dual = Dual(gram.rows, beta, problem.lower, problem.upper, epsilon, state, size)

    @property
    def residual(self) -> Array:
        """t - Kβ as it is now, less the constant."""
        return self._dual.state[RESIDUAL, : len(self.beta)].astype(np.float64)

    def advance(self, tol: float, max_steps: int) -> tuple[int, float, float]:
        """Improve ``beta`` in place for a short time. Return the steps, violation and work."""
        return improve(self._dual, self._kernel, self._newton, float(tol), max_steps)


def _takes_newton_steps(problem: SupportVectorProblem) -> bool:
    """They do not keep ‖β‖₁, and on an indefinite kernel end elsewhere than libsvm does."""
    if problem.size is not None:
        return False
    return problem.gram.is_semidefinite or not problem.gram.kernel.has_formula


@dataclass
class StepCounter:
    """One problem's count of steps against its limits."""

    settings: Settings
    #: The step limit where the caller sets none.
    default_steps: int
    steps: int = 0
    #: In multiplications.
    work: float = 0.0
    #: The count of steps at which to stop for a check.
    pause: float = math.inf
    #: Why SMO had to stop, once it has.
    ended: Status | None = None
    #: Whether a problem with a limit on ‖β‖₁ may be left to the ordinary problems' Newton steps.
    may_give_up: bool = False

    @property
    def is_paused(self) -> bool:
        """Whether it is time for a check."""
        return self.steps >= self.pause

    def is_slow(
        self, n_free: int, problem: SupportVectorProblem, beta: Array, dtype: DTypeLike
    ) -> bool:
        """Whether SMO has cost as much as Newton steps on this many free rows are going to.

        After float32, they also need the kernel values of all of ``beta``'s rows anew.
        """
        cost = newton_cost(n_free, len(problem))
        if dtype is np.float32 and self.work > _RELUCTANCE * cost:
            anew = int(np.count_nonzero(beta)) * len(beta) * (problem.gram.cost + FORMULA_COST)
            cost += _PRODUCTS_ANEW * anew
        cost *= _RELUCTANCE if dtype is np.float32 else 1
        return _takes_newton_steps(problem) and self.work > cost

    def gives_up(self, n_free: int, n_rows: int) -> bool:
        """Whether that has become the faster way. If so, SMO has ended."""
        has_room = self.may_give_up and n_free <= most_free(n_rows, 2 * self.settings.cache_bytes)
        if has_room and self.work > _SEARCH_COST * newton_cost(n_free, n_rows):
            self.ended = self.ended or Status.ITERATION_LIMIT
        return self.ended is not None

    def newton(
        self, problem: SupportVectorProblem, dtype: DTypeLike, is_due: bool = True
    ) -> Newton | None:
        """Work space for Newton steps on a subproblem. If they are due, the work so far counts."""
        if dtype is not np.float64:
            return None
        capacity = most_free(len(problem), 2 * self.settings.cache_bytes)
        return Newton.empty(
            len(problem), capacity * _takes_newton_steps(problem), self.work * is_due
        )

    def solve(self, subproblem: SmoSubproblem, tol: float, at_most: float = math.inf) -> int:
        """Take steps until the subproblem is solved or a limit is met. Return how many."""
        budget, before = self.settings.budget, self.steps
        last = int(min(budget.steps(self.default_steps), before + at_most, self.pause))
        # A Newton step can cost as much as thousands of SMO's, so a count alone is no real limit.
        most_work = max(budget.steps(0), self.default_steps) * subproblem.dearest_step
        while True:
            steps, violation, work = subproblem.advance(tol, last - self.steps)
            self.steps, self.work = self.steps + steps, self.work + work
            self.ended = budget.spent("smo", self.steps, violation, self.default_steps)
            if not self.ended and self.work > most_work:
                self.ended = Status.ITERATION_LIMIT
            if self.ended or work < SLICE or not violation > tol or self.steps >= last:
                return self.steps - before
