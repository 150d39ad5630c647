"""The sequence of subproblems, for ε = ε₀, τε₀, τ²ε₀, ..., that four methods have in common."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix
from ..._base.result import Result
from .._loop import Run
from .derivatives import stack
from .outcome import follow
from .problem import SMALL, ConstrainedPoint, Problem, Step

#: The default ε₀ of a penalty. The first solution is then about this share of a length outside.
DEFAULT_EPS0 = 1e-2
#: Below this share of its natural size, ε can change nothing that floating point shows.
NEGLIGIBLE_EPS_SHARE = 1e-20
#: Penalties and barriers of a high order need a far smaller ε. Above this one, 1/ε is finite.
EPS_UNDERFLOW = 1e-280
#: Unless the caller gives ε₀, a subproblem is solved only to this share of the error that ε leaves.
INEXACT_SHARE = 1e-2
#: The default limit on the subproblems of one run.
_MOST_SUBPROBLEMS = 500
#: This many subproblems in a row may fail to halve an error that is small already.
_MOST_IDLE_SUBPROBLEMS = 3


def validate_schedule(eps0: Any, tau: Any, stop: Any = "kkt") -> None:
    """Raise unless ε₀ and τ give a falling, positive sequence, and ``stop`` names its end."""
    if not (isinstance(stop, str) and stop in ("kkt", "penalty")):
        raise ValueError(f"stop must be 'kkt' or 'penalty', not {stop!r}.")
    if not (eps0 is None or (isinstance(eps0, Real) and 0 < float(eps0) < np.inf)):
        raise ValueError(f"eps0 must be a positive number or None, not {eps0!r}.")
    if not (isinstance(tau, Real) and 0 < float(tau) < 1):
        raise ValueError(f"tau must be a number between 0 and 1, not {tau!r}.")


def follow_subproblems(
    run: Run, problem: Problem, steps: Iterator[Step], stop: str = "kkt"
) -> Result:
    """Test each step that a method yields, and stop at the first that solves the problem."""
    return follow(
        run, problem, steps, _MOST_SUBPROBLEMS, _MOST_IDLE_SUBPROBLEMS, refit=True, stop=stop
    )


class SubproblemSolution(NamedTuple):
    """The solution xᵏ of one subproblem."""

    point: ConstrainedPoint
    #: The estimates λᵏ, one for each of the `PenalizedRows`.
    multipliers: Array
    #: The value of the penalty or barrier term, with its weight.
    term: float
    #: Whether the term was too weak to hold x. The next subproblem must not start from there.
    ran_away: bool

    @property
    def penalized(self) -> float:
        """The subproblem's optimal value."""
        return self.point.value + self.term


class PenalizedRows:
    """The rows c(x) ≤ 0 or = 0 that get a term in the subproblem.

    They are the inequalities and the equalities and then, ``with_bounds``, the finite lower and
    upper bounds. A fixed variable has one row, an equality, among the upper bounds.
    """

    def __init__(self, problem: Problem, with_bounds: bool = True) -> None:
        given, n = problem.constraints, len(problem.start.x)
        self.start, self.with_bounds, self.n_constraints = problem.start, with_bounds, len(given)
        is_fixed = given.lb == given.ub
        lower = np.flatnonzero(np.isfinite(given.lb) & ~is_fixed & with_bounds)
        upper = np.flatnonzero(np.isfinite(given.ub) & with_bounds)
        # The row of a bound is sign · (x[variable] - bound).
        self._variables = np.concatenate([lower, upper])
        self._signs = np.repeat([-1.0, 1.0], [len(lower), len(upper)])
        self._bounds = np.concatenate([given.lb[lower], given.ub[upper]])
        self.is_equality = np.concatenate([given.is_equality, is_fixed[self._variables]])
        k = len(self._variables)
        gradients = sparse.csr_array((self._signs, (np.arange(k), self._variables)), (k, n))
        self._bound_gradients = gradients.toarray() if n <= SMALL else gradients

    def __len__(self) -> int:
        return len(self.is_equality)

    def values(self, point: ConstrainedPoint) -> Array:
        """c(x)."""
        return np.concatenate([point.rows, self._bound_values(point.x)])

    def jacobian(self, point: ConstrainedPoint) -> Matrix:
        """∇c(x)."""
        if not len(self._variables):
            return point.jacobian
        return stack([point.jacobian, self._bound_gradients], len(point.x))

    def scales(self, point: ConstrainedPoint) -> Array:
        """A positive size for each row, in its own units."""
        return np.concatenate([point.row_scales, point.lengths[self._variables]])

    def natural_eps(self) -> Array:
        """For each row, the ε at which a typical c²/ε is as large as a typical change of f."""
        return self.scales(self.start) ** 2 / self.start.scale

    def reaches_a_bound(self, x: Array) -> bool:
        """Whether a variable that is not fixed lies on a bound, or beyond it."""
        return bool((self._bound_values(x) >= 0)[~self.is_equality[self.n_constraints :]].any())

    def first_step(self, **columns: Any) -> Step:
        """The start, as the history's first record."""
        return self._step(self.start, np.zeros(len(self)), columns)

    def step(self, found: SubproblemSolution, **columns: Any) -> Step:
        """A subproblem's solution as a step, with these columns and λᵏ for the history."""
        columns["multipliers"] = found.multipliers + 0.0  # A copy, in which -0 has become 0.
        return self._step(found.point, found.multipliers, columns)._replace(term=found.term)

    def _step(self, point: ConstrainedPoint, multipliers: Array, columns: dict[str, Any]) -> Step:
        y, of_bounds = np.split(multipliers, [self.n_constraints])
        z = of_bounds @ self._bound_gradients if self.with_bounds else None
        return Step(point, y, columns, z)

    def _bound_values(self, x: Array) -> Array:
        return self._signs * (x[self._variables] - self._bounds)
