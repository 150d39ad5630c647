"""The method of multipliers."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import largest
from ..._base.result import Result
from .._loop import Run
from .outcome import follow
from .penalized import (
    INEXACT,
    MOST_IDLE_SUBPROBLEMS,
    MOST_SUBPROBLEMS,
    Penalized,
    PenaltyTerms,
    quadratic_term,
    read_schedule,
)
from .problem import Problem, Step

#: ε stays as it is while each subproblem cuts the violation to this share.
_PROGRESS = 0.1


def augmented_lagrangian(
    fun: Any,
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    eps0: float | None = None,
    tau: float = 0.1,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Minimize the Lagrangian plus a quadratic penalty, update the multipliers, and repeat.

    ::

        min  f(x) + (Σ max(0, gᵢ(x) + ελᵢ/2)² + Σ (hⱼ(x) + εμⱼ/2)²) / ε
        λ ← max(0, λ + 2g/ε),   μ ← μ + 2h/ε

    Unlike in `penalty_method`, ε need not tend to zero. Large problems without Hessians take
    memory linear in n. Every iterate lies within the bounds.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    eps0 : float, optional
        The first ε. By default each constraint gets its own, from its units and those of f.
    tau : float, default=0.1
        The factor on ε after a subproblem that has cut the violation too little.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems, and ``eps`` is the last ε.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, augmented_lagrangian
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> result = augmented_lagrangian(f, [0, 0], constraints=rows)
    >>> print(result.status, result.x.round(4), result.multipliers.inequality.round(4))
    optimal [2.3333 1.6667] [0.     0.6667 0.    ]
    """
    shared = (args, jac, hess, tol, max_iter, max_time, callback, history, options)
    run = Run("augmented_lagrangian", fun, x0, *shared)
    read_schedule(eps0, tau)
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    return follow(
        run,
        problem,
        _steps(run, problem, eps0, tau),
        MOST_SUBPROBLEMS,
        MOST_IDLE_SUBPROBLEMS,
        refit=True,
    )


def _steps(run: Run, problem: Problem, eps0: float | None, tau: float) -> Iterator[Step]:
    rows, point = PenaltyTerms(problem, with_bounds=False), problem.start
    eps, units = rows.first_eps(point, eps0)
    y, error, scales = np.zeros(len(units)), np.inf, rows.scales(point)
    yield rows.step(point, y)
    while not rows.is_spent(point, eps * units):
        term = quadratic_term(rows, eps * units, shift=y)
        found = Penalized(run, rows, term, point).solve(INEXACT * min(error, INEXACT))
        estimates = term(rows.values(found))[1]
        yield rows.step(found, estimates, eps=eps)
        if problem.has_escaped(found):  # The penalty was too weak to hold x.
            eps *= tau
            continue
        # The multipliers' change measures both the violation and the lack of complementarity.
        before, error = error, largest((estimates - y) * eps * units / scales)
        point, y = found, estimates
        if not error < _PROGRESS * before:
            eps *= tau
