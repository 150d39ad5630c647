"""The quadratic and the exact penalty method, which approach the solution from outside."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import largest
from ..._base.result import Result
from .._loop import Run
from .outcome import follow
from .penalized import (
    INEXACT,
    PATIENCE,
    SMALLEST_EPS,
    SUBPROBLEMS,
    Penalized,
    PenaltyTerms,
    quadratic_term,
    read_schedule,
)
from .problem import Problem, Step
from .slacks import least_penalty


def penalty_method(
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
    """Minimize f plus a penalty on the squared violations, for ε = ε₀, τε₀, τ²ε₀, ...

    ::

        min  f(x) + (Σ max(0, gᵢ(x))² + Σ hⱼ(x)²) / ε

    The multipliers are estimated by λᵢ = 2·max(0, gᵢ)/ε and μⱼ = 2hⱼ/ε. Every iterate lies within
    the bounds, unless ``eps0`` is given: then they are penalized like other constraints.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    eps0 : float, optional
        The first ε. By default each constraint gets its own, from its units and those of f.
    tau : float, default=0.1
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems, and ``eps`` is the last ε.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, penalty_method
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> result = penalty_method(f, [0, 0], constraints=rows, eps0=5, tau=0.1, tol=1e-6)
    >>> print(result.nit, result.x.round(4), result.multipliers.inequality.round(4))
    8 [2.3333 1.6667] [0.     0.6667 0.    ]
    """
    shared = (args, jac, hess, tol, max_iter, max_time, callback, history, options)
    run = Run("penalty_method", fun, x0, *shared)
    read_schedule(eps0, tau)
    problem = Problem.of(run, constraints, bounds)
    steps = _quadratic_steps(run, problem, eps0, tau)
    return follow(run, problem, steps, SUBPROBLEMS, PATIENCE, refit=True)


def _quadratic_steps(run: Run, problem: Problem, eps0: float | None, tau: float) -> Iterator[Step]:
    rows, point = PenaltyTerms(problem, with_bounds=eps0 is not None), problem.start
    eps, units = rows.first_eps(point, eps0)
    yield rows.step(point, np.zeros(len(units)))
    while not rows.is_spent(point, eps * units):
        term = quadratic_term(rows, eps * units)
        found = Penalized(run, rows, term, point).solve(0.0 if eps0 else INEXACT * eps)
        yield rows.step(found, term(rows.values(found))[1], eps=eps)
        if not problem.has_escaped(found):  # Otherwise the penalty was too weak to hold x.
            point = found
        eps *= tau


def exact_penalty_method(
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
    """Minimize f plus a penalty on the violations themselves, for ε = ε₀, τε₀, τ²ε₀, ...

    ::

        min  f(x) + (Σ max(0, gᵢ(x)) + Σ |hⱼ(x)|) / ε

    Once 1/ε exceeds every multiplier, this has the same minimum as the problem itself. It is not
    smooth, so SQP solves it with a slack sᵢ ≥ max(0, gᵢ(x)) for each term. Every iterate lies
    within the bounds.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    eps0 : float, optional
        The first ε. By default each constraint gets its own, from its units and those of f.
    tau : float, default=0.1
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems, and ``eps`` is the last ε.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, exact_penalty_method
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> result = exact_penalty_method(f, [0, 0], constraints=rows, eps0=4, tau=0.5)
    >>> print(result.nit, result.eps, result.x.round(4))
    3 1.0 [2.3333 1.6667]
    """
    shared = (args, jac, hess, tol, max_iter, max_time, callback, history, options)
    run = Run("exact_penalty_method", fun, x0, *shared)
    read_schedule(eps0, tau)
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    steps = _exact_steps(run, problem, eps0, tau)
    return follow(run, problem, steps, SUBPROBLEMS, PATIENCE, refit=True)


def _exact_steps(run: Run, problem: Problem, eps0: float | None, tau: float) -> Iterator[Step]:
    point = problem.start
    natural = point.row_scales / point.scale
    eps, units = (0.1, natural) if eps0 is None else (eps0, np.ones(len(natural)))
    yield Step(point, np.zeros(len(units)), {})
    while True:
        result = least_penalty(run, point, prices=1 / (eps * units))
        found, y = problem.at(result.x[: len(point.x)]), result.multipliers
        yield Step(found, np.concatenate([y.inequality, y.equality]), {"eps": eps})
        # A penalty that is too weak lets x run away, and then the next one starts afresh.
        if result.success or largest(found.violations) <= largest(point.violations):
            point = found
        eps *= tau
        if (eps * units < SMALLEST_EPS**0.5 * natural).all():
            return
