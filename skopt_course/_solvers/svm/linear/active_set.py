"""An exact method for small tables: a few sweeps of coordinate ascent, then an active-set method.

The sweeps guess which multipliers are free. Given those, the optimum solves a linear system, whose
order is their number. `_loops/linear/active_set.hpp` corrects the guess until nothing contradicts
it. Unlike Newton's method, that takes no more steps on separable rows with a large C.
"""

from typing import NamedTuple

import numpy as np

from .... import _loops
from ...._base.arrays import Array
from ...._base.runtime.budget import Budget
from ..penalized import PenalizedProblems
from .answer import PenalizedAnswer, checked, one_block
from .dual import duals_of, rows_to_sweep
from .sweeps import AscentPoint, SweepOptions

NAME = "active set"
#: The sweeps that make the guess. Later ones would cost more than the rounds that they save.
_SWEEPS = 12
#: A loss that is not squared gets this many more for each row per column, since its multipliers
#: reach their bounds slowly, and all but one for each column have to.
_SWEEPS_PER_TALLNESS = 2
#: Few problems take half as many rounds, unless rounding makes the method cycle.
_MOST_ROUNDS = 200


class ActiveSetOptions(NamedTuple):
    """The limits and tolerances of the compiled loop."""

    max_rounds: int
    #: It gives up if more multipliers than this are free.
    max_free: int
    #: The most rows that become free in a round. If they are more, most are dropped again.
    new_rows: int = 8
    #: The least share of ‖x̃‖² that is added to the system's diagonal. If the free rows depend on
    #: each other, the step is then long but finite, and ends at a bound.
    ridge: float = 1e-12
    #: A slope is zero below this share of |t| + |f(x)|.
    rounding: float = 1e-15


def solve_by_active_set(
    problems: PenalizedProblems, start: Array | None, tol: float, budget: Budget, max_free: int
) -> PenalizedAnswer:
    """Solve from a guess of β, as far as ``max_free`` free multipliers suffice.

    The method is too quick to report progress.
    """
    features = problems.features
    beta = np.zeros(problems.cost.shape) if start is None else problems.feasible(start)
    combination = features.combine(beta)
    points = AscentPoint(beta, combination, combination.copy())
    X, every_row = rows_to_sweep(features.X), np.arange(beta.shape[1])
    # The sweeps count as the first round.
    options = ActiveSetOptions(min(budget.steps(_MOST_ROUNDS), _MOST_ROUNDS) - 1, max_free)
    n_sweeps = _SWEEPS
    if not problems.form.is_squared:
        n_sweeps += _SWEEPS_PER_TALLNESS * len(every_row) // features.width
    nit = n_failed = 0
    for index, dual in enumerate(duals_of(problems)):
        n_solved = index - n_failed
        if budget.is_over() or n_failed > n_solved + 1:  # The other classes will hardly do better.
            break
        point = points.of_problem(index)
        sweeps = _loops.Sweeps(X, dual, every_row, point, SweepOptions(seed=0, plain_sweeps=0))
        sweeps.run(n_sweeps, 0.0)
        sweeps.store()
        rounds = _loops.solve_by_active_set(X, dual, point.beta, point.combination, options)
        if rounds < 0:
            n_failed += 1
        nit = max(nit, rounds + 1)
    return checked(one_block(problems), combination, [beta], tol=tol, solver=NAME, nit=nit)
