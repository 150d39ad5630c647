"""The penalty methods, which approach the solution from outside."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, join_multipliers
from .._loop import Run
from .outcome import follow
from .penalized import (
    FIRST_EPS,
    INEXACT,
    LEAST_EPS,
    MOST_IDLE_SUBPROBLEMS,
    MOST_SUBPROBLEMS,
    SMALLEST_EPS,
    Penalized,
    PenaltyTerms,
    read_schedule,
)
from .penalty_functions import Term, continued, differenced, is_exponent, order_of, power, weighted
from .problem import ConstrainedPoint, Problem, Step
from .restoration import ON
from .slacks import least_nonlinear_penalty, least_penalty

#: From this order on, a penalty's curvature is bounded at zero, as Newton's method needs it.
_SMOOTH = 2.0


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
    penalty: Any = 2,
    stop: str = "kkt",
    **options: Any,
) -> Result:
    """Minimize f plus a penalty on the violations, for ε = ε₀, τε₀, τ²ε₀, ...

    ::

        min  f(x) + (Σ max(0, gᵢ(x))^q + Σ |hⱼ(x)|^q) / ε

    The slopes of the penalty estimate the multipliers: λᵢ = 2·max(0, gᵢ)/ε for q = 2. Every iterate
    lies within the bounds, unless ``eps0`` is given and q ≥ 2: then they are penalized like other
    constraints. For q < 2, the subproblems are solved as in `exact_penalty_method`.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    eps0 : float, optional
        The first ε. By default each constraint gets its own, from its units and those of f.
    tau : float, default=0.1
    penalty : float or callable, default=2
        The exponent q ≥ 1, or your own function. It gets the constraints' values as violations, the
        vector of all max(0, gᵢ) and |hⱼ|, and returns the penalty or one term for each entry. It
        must be zero at zero and grow with each entry.
    stop : {"kkt", "penalty"}, default="kkt"
        ``"penalty"`` ends the run once the penalty over ε is below ``tol``. The status is then
        ``"optimal"`` only if the KKT conditions hold within 10·``tol``.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems. ``eps`` is the last ε and ``penalized`` that subproblem's
        value; the history has both for every subproblem.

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
    read_schedule(eps0, tau, stop)
    if not (callable(penalty) or (is_exponent(penalty) and penalty >= 1)):
        raise ValueError(f"penalty must be an exponent q ≥ 1 or a function, not {penalty!r}.")
    problem = Problem.of(run, constraints, bounds)
    steps = _steps(run, problem, penalty, eps0, tau, stop)
    return follow(
        run, problem, steps, MOST_SUBPROBLEMS, MOST_IDLE_SUBPROBLEMS, refit=True, stop=stop
    )


def _steps(
    run: Run, problem: Problem, penalty: Any, eps0: float | None, tau: float, stop: str
) -> Iterator[Step]:
    if not callable(penalty) and penalty == 1:
        yield from _exact_steps(run, problem, eps0, tau)
        return
    point, rows = problem.start, PenaltyTerms(problem, with_bounds=eps0 is not None)
    p, order, natural = _read_penalty(penalty, rows.scales(point), point.scale, eps0)
    if order < _SMOOTH and rows.with_bounds:
        rows = PenaltyTerms(problem, with_bounds=False)
        p, _, natural = _read_penalty(penalty, rows.scales(point), point.scale, eps0)
    # The violation falls as ε^(1/(q - 1)).
    eps, last = eps0 or FIRST_EPS, max(natural * SMALLEST_EPS ** max(order - 1, 0.5), LEAST_EPS)
    yield rows.step(point, np.zeros(len(rows.is_equality)))
    while eps >= last:
        over_eps = weighted(1 / eps, p)
        if order < _SMOOTH:
            result = least_nonlinear_penalty(run, point, over_eps)
            step, point = _after_slacks(point, result, eps, over_eps)
        else:
            term = _of_rows(over_eps, rows.is_equality)
            accuracy = 0.0 if eps0 or stop == "penalty" else INEXACT * eps ** (1 / (order - 1))
            step = rows.solution(Penalized(run, rows, term, point).solve(accuracy), term, eps=eps)
            if not problem.has_escaped(step.point):  # Otherwise the penalty was too weak to hold x.
                point = step.point
        yield step
        eps *= tau


def _read_penalty(
    penalty: Any, scales: Array, size: float, eps0: float | None
) -> tuple[Term, float, float]:
    """p, its order at zero, and the ε at which p/ε is about as large as the ``size`` of f.

    Without ``eps0``, p gets the units of f, so that this ε is one.
    """
    if not len(scales):
        return power(2, scales), 2.0, 1.0
    if not callable(penalty):
        q = float(penalty)
        if eps0 is None:
            return weighted(size, power(q, scales)), q, 1.0
        return power(q, np.ones(len(scales))), q, min(float(scales.min() ** q / size), eps0)
    p = differenced("penalty", penalty)
    at_zero, nearby = p(0 * scales)[0], p(FIRST_EPS * scales)[0]
    if not (at_zero == 0 and nearby > 0):
        raise ValueError(
            "penalty must be zero where no constraint is violated and positive elsewhere, "
            f"but it gives {at_zero:g} and {nearby:g}."
        )
    natural, order = min(nearby / FIRST_EPS**2 / size, 1 / LEAST_EPS), order_of(p, scales)
    p = continued(p, order, scales)
    if eps0 is None:
        return weighted(1 / natural, p), order, 1.0
    return p, order, min(natural, eps0)


def _of_rows(p: Term, is_equality: Array) -> Term:
    """A function of the violations, as one of the rows."""

    def term(c: Array) -> tuple[float, Array, Array]:
        total, slopes, curvatures = p(np.where(is_equality, np.abs(c), np.maximum(c, 0.0)))
        return total, np.sign(c) * slopes, curvatures

    return term


def _after_slacks(
    start: ConstrainedPoint, result: Result, eps: float, penalty: Term
) -> tuple[Step, ConstrainedPoint]:
    """The step to the solution of a subproblem with slacks, and where the next one starts."""
    found = start.problem.at(result.x[: len(start.x)])
    # A violation that is only rounding must not be magnified by 1/ε.
    total = penalty(found.violations * (found.violations > ON * found.row_terms))[0]
    columns = {"eps": eps, "penalized": found.value + total}
    step = Step(found, join_multipliers(result.multipliers), columns, term=total)
    # A penalty that is too weak lets x run away, and then the next one starts afresh.
    is_held = result.success or largest(found.violations) <= largest(start.violations)
    return step, found if is_held else start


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
    stop: str = "kkt",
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
    stop : {"kkt", "penalty"}, default="kkt"
        As in `penalty_method`.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems. ``eps`` is the last ε and ``penalized`` that subproblem's
        value; the history has both for every subproblem.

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
    read_schedule(eps0, tau, stop)
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    steps = _exact_steps(run, problem, eps0, tau)
    return follow(
        run, problem, steps, MOST_SUBPROBLEMS, MOST_IDLE_SUBPROBLEMS, refit=True, stop=stop
    )


def _exact_steps(run: Run, problem: Problem, eps0: float | None, tau: float) -> Iterator[Step]:
    point = problem.start
    natural = point.row_scales / point.scale
    eps, units = (0.1, natural) if eps0 is None else (eps0, np.ones(len(natural)))
    yield Step(point, np.zeros(len(units)), {})
    while True:
        result = least_penalty(run, point, prices=1 / (eps * units))
        step, point = _after_slacks(point, result, eps, power(1.0, eps * units))
        yield step
        eps *= tau
        if (eps * units < SMALLEST_EPS**0.5 * natural).all():
            return
