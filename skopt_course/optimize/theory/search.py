"""Searching for the KKT points of a smooth problem, from many starts."""

import math
from collections.abc import Iterator
from itertools import cycle, islice
from numbers import Integral
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.runtime.budget import Budget
from ...exceptions import IncompleteSearchError, ProblemTooLargeError
from .._minimize import minimize
from .._quadratic import Quadratic
from ..constrained.constraints import Constraints
from ..constrained.problem import Problem
from ..noise import guarded
from ..objective import Objective, OutOfTime, read_start
from .active_sets import active_sets, row_choices
from .collection import KKTCollection
from .duality import seconds_left
from .kkt_newton import AssumedActive
from .kkt_points import KKTPoints

#: Beyond this many variables, the dense Hessians of thousands of Newton steps take too long.
_MOST_VARIABLES = 30
#: Each start is tried with at most this many active sets, beside the smallest one.
_MOST_SETS_PER_START = 8
#: Within that limit, each active set is tried from this many starts.
_VISITS = 25
#: Where the active sets are too many to try them all, each start draws this many.
_DRAWN_SETS_PER_START = 2
#: From this many starts `minimize` runs too, which finds minima among any number of active sets.
_DESCENTS = 4
#: Each of those runs takes at most this many steps.
_DESCENT_STEPS = 100
#: Without bounds, a start lies at least about this many scales from x0.
_NEAREST = 0.1
#: It lies at most about this many scales from x0.
_FARTHEST = 30.0


def search_kkt_points(
    fun: Any,
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    jac: Any = None,
    hess: Any = None,
    n_starts: int = 100,
    random_state: Any = None,
    max_time: float | None = None,
) -> KKTPoints:
    """Find KKT points of a small smooth problem: minima, saddle points and maxima.

    From each start, and for several sets A of constraints that may be active, Newton's method
    solves::

        ∇f + Σ λᵢ∇gᵢ + Σ μⱼ∇hⱼ = 0,    gᵢ = 0 for i in A,    h = 0

    A solution is kept if it passes the test of `check_kkt`. The search may miss points. For a
    quadratic program, `kkt_points` finds them all.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        The first start. The others are spread over the bounds, around x0 and around the points
        that have been found.
    constraints, bounds, jac, hess
        As in `sqp`.
    n_starts : int, default=100
    random_state : int or numpy.random.Generator, optional
        Draws the starts. By default they are the same in every call.
    max_time : float, optional
        The most seconds.

    Returns
    -------
    KKTPoints
        The lowest point comes first, and ``complete`` is false. Where KKT points form a continuum,
        one with a ``direction`` stands for all of the same kind, value and active constraints.

    Raises
    ------
    ProblemTooLargeError
        At once, with more than 30 variables.
    IncompleteSearchError
        After ``max_time``, with the points so far as ``partial``.

    Examples
    --------
    >>> from skopt_course.optimize import search_kkt_points
    >>> search_kkt_points(lambda x: x[0] ** 3 - 3 * x[0], [0], bounds=[(-3, 3)])
    3 KKT points (there may be more)
      local minimum at (-3), f = -18
      local minimum at (1), f = -2
      local maximum at (-1), f = 2
    """
    budget = Budget.from_arguments(None, max_time)
    if isinstance(n_starts, bool) or not (isinstance(n_starts, Integral) and int(n_starts) > 0):
        raise ValueError(f"n_starts must be a positive integer, not {n_starts!r}.")
    random, x0 = _read_random_state(random_state), read_start(x0)
    if len(x0) > _MOST_VARIABLES:
        raise ProblemTooLargeError(
            f"search_kkt_points takes at most {_MOST_VARIABLES} variables, not {len(x0)}. "
            "minimize finds a local minimum of a larger problem."
        )
    rows = Constraints(constraints, bounds, x0)
    deadline = math.inf  # The first look at the problem is always completed.

    def problem_at(x: Array) -> Problem:
        # Central differences of the gradient are needed where the Hessian is nearly singular.
        needs_hess = hess is None and not isinstance(fun, Quadratic)
        objective = Objective(fun, jac=jac, hess="3-point" if needs_hess else hess)
        objective.deadline = deadline
        return Problem(objective, Constraints(constraints, bounds, x), x)

    def descend(start: Array) -> Array:
        problem = {"jac": jac, "hess": hess, "bounds": bounds, "constraints": constraints}
        limits = {"max_iter": _DESCENT_STEPS, "max_time": seconds_left(budget)}
        return minimize(fun, start, **problem, **limits).x

    with np.errstate(all="ignore"):
        found = KKTCollection(problem_at, rows.clip(x0))
        # Later, an error counts as a point outside the domain. So a wrong hess has to raise here.
        if callable(hess):
            found.problem.objective.hessian(rows.clip(x0))
        if rows.has_hessians:
            rows.hessian(rows.clip(x0), np.ones(len(rows)))
    smallest, others = _active_sets_for_each_start(rows, n_starts, random)
    deadline = budget.deadline
    try:
        with np.errstate(all="ignore"):
            for k, start in enumerate(islice(_starts(found, random), n_starts)):
                if k < _DESCENTS:
                    found.add_near(guarded(descend, start, start))
                for active in (smallest, *next(others)):
                    found.add_from(start, active)
    except OutOfTime:
        raise IncompleteSearchError(
            f"search_kkt_points has not tried all starts within max_time={max_time}; raise it. "
            f"The {len(found.points)} points so far are this error's attribute partial.",
            KKTPoints(found.points, searched_all=False),
        ) from None
    return KKTPoints(found.points, searched_all=False)


def _read_random_state(random_state: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(0 if random_state is None else random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_state must be a nonnegative integer or a Generator, not {random_state!r}."
        ) from error


def _starts(found: KKTCollection, random: np.random.Generator) -> Iterator[Array]:
    """x0, and then in turn a point of the whole region and one among the points so far."""
    x0, rows = found.problem.start.x, found.problem.constraints
    is_boxed = np.isfinite(rows.ub - rows.lb)

    def within_bounds(x: Array) -> Array:
        """A point beyond a bound is mirrored, since one on it would tend to stay there."""
        return rows.clip(2 * rows.clip(x) - x)

    def anywhere() -> Array:
        spread = np.exp(random.uniform(np.log(_NEAREST), np.log(_FARTHEST)))
        around = x0 + spread * found.scales * random.normal(size=len(x0))
        return np.where(is_boxed, rows.lb + random.random(len(x0)) * (rows.ub - rows.lb), around)

    def among_points() -> Array:
        """Saddle points and maxima lie between minima, and those often lie beyond them."""
        points = random.permutation([point.x for point in found.points])
        a, b = points[0], points[-1]
        distance = largest((a - b) / found.scales) or 1.0
        spread = distance * np.exp(random.uniform(np.log(_NEAREST), 0.0))
        return a + random.random() * (b - a) + spread * found.scales * random.normal(size=len(x0))

    yield x0
    while True:
        yield within_bounds(anywhere())
        yield within_bounds(among_points() if found.points else anywhere())


def _active_sets_for_each_start(
    rows: Constraints, n_starts: int, random: np.random.Generator
) -> tuple[AssumedActive, Iterator[list[AssumedActive]]]:
    """The set of the equalities alone, and for each start some larger sets.

    The starts go through all sets in turn. If there are too many for that, they draw theirs.
    """
    n, m, is_fixed = len(rows.lb), len(rows), rows.lb == rows.ub
    lower = np.flatnonzero(np.isfinite(rows.lb) & ~is_fixed)
    upper = np.flatnonzero(np.isfinite(rows.ub) & ~is_fixed)
    choices = row_choices(rows.n_inequalities, m, lower, upper)
    most_rows = min(n - int(is_fixed.sum()), len(choices))

    def as_active_set(chosen: Any) -> AssumedActive:
        is_chosen = np.isin(np.arange(m + len(lower) + len(upper)), chosen)
        chosen_rows, at_lower, at_upper = np.split(is_chosen, [m, m + len(lower)])
        held_at = np.where(is_fixed, rows.lb, np.nan)
        held_at[lower[at_lower]] = rows.lb[lower[at_lower]]
        held_at[upper[at_upper]] = rows.ub[upper[at_upper]]
        return AssumedActive(rows=chosen_rows | rows.is_equality, held_at=held_at)

    def drawn() -> Iterator[list[int]]:
        while True:
            taken = random.permutation(len(choices))[: random.integers(1, most_rows + 1)]
            yield [random.choice(choices[i]) for i in taken]

    most = _MOST_SETS_PER_START * n_starts
    listed = list(islice(active_sets(choices, most_rows), 1, most + 2))
    if len(listed) <= most:
        sets = map(as_active_set, cycle(listed))
        count = min(math.ceil(_VISITS * len(listed) / n_starts), len(listed), _MOST_SETS_PER_START)
    else:
        sets, count = map(as_active_set, drawn()), _DRAWN_SETS_PER_START
    return as_active_set([]), (list(islice(sets, count)) for _ in range(n_starts))
