"""The method of multipliers."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import largest
from ..._base.result import Result
from .._loop import Run
from .penalized import minimize_penalized
from .penalty_functions import shifted_square
from .problem import Problem, Step
from .subproblems import (
    DEFAULT_EPS0,
    INEXACT_SHARE,
    NEGLIGIBLE_EPS_SHARE,
    PenalizedRows,
    follow_subproblems,
    validate_schedule,
)

#: ε stays as it is while each subproblem cuts the violation to this share.
_ENOUGH_PROGRESS = 0.1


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
        ``nit`` counts the subproblems, and ``eps`` is the last ε. The history has each ε, and as
        ``multipliers`` the λ and μ after each update.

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
    run = Run(
        "augmented_lagrangian", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    validate_schedule(eps0, tau)
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    return follow_subproblems(run, problem, augmented_lagrangian_steps(run, problem, eps0, tau))


def augmented_lagrangian_steps(
    run: Run, problem: Problem, eps0: float | None, tau: float
) -> Iterator[Step]:
    """The method of multipliers, step by step."""
    # Step 0. Set λ = 0 and choose ε₀. By default each row has a factor on ε, from its units.
    rows, point = PenalizedRows(problem, with_bounds=False), problem.start
    multipliers, error = np.zeros(len(rows)), np.inf
    natural_eps, scales = rows.natural_eps(), rows.scales(point)
    eps = eps0 or DEFAULT_EPS0
    factors = natural_eps if eps0 is None else np.ones(len(rows))
    yield rows.first_step()

    while (eps * factors >= NEGLIGIBLE_EPS_SHARE * natural_eps).any() or not len(rows):
        # Step 1. Find the minimum xᵏ of the augmented Lagrangian. Stop if it solves the problem,
        # as `follow_subproblems` tests.
        term = shifted_square(rows.is_equality, eps * factors, multipliers)
        accuracy = INEXACT_SHARE * min(error, INEXACT_SHARE)
        found = minimize_penalized(run, rows, term, point, accuracy)
        yield rows.step(found, eps=eps)
        if found.ran_away:
            eps *= tau
            continue

        # Step 2. Set λ ← max(0, λ + 2g/ε) and μ ← μ + 2h/ε, which are the slopes of the term.
        change = found.multipliers - multipliers
        point, multipliers = found.point, found.multipliers

        # Step 3. Set ε ← τε if the error has fallen too little. ε times the multipliers' change
        # measures both the violation and the lack of complementarity.
        previous_error, error = error, largest(change * eps * factors / scales)
        if not error < _ENOUGH_PROGRESS * previous_error:
            eps *= tau
