"""The barrier method, which approaches the solution from inside."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status
from .._loop import Run
from .constraints import Constraints
from .interior import phase_one
from .outcome import follow
from .penalized import (
    INEXACT,
    LEAST_EPS,
    MOST_IDLE_SUBPROBLEMS,
    MOST_SUBPROBLEMS,
    SMALLEST_EPS,
    Penalized,
    PenaltyTerms,
    quadratic_term,
    read_schedule,
)
from .penalty_functions import Term, differenced, is_exponent, logarithm, order_of, power, weighted
from .problem import Problem, Step

#: The exponent of each barrier that has a name. The logarithm is the limit of small ones.
_NAMED = {"log": 0.0, "inverse": 1.0}


def barrier_method(
    fun: Any,
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    barrier: Any = "log",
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
    """Minimize f plus a barrier that keeps x inside, for ε = ε₀, τε₀, τ²ε₀, ...

    ::

        min  f(x) - ε Σ log(-gᵢ(x))      or      min  f(x) + ε Σ 1/(-gᵢ(x))^q

    Every iterate meets the inequalities and bounds strictly. If x0 does not, phase one finds a
    start as `find_interior_point` does. Equalities have no inside, and get the terms of
    `augmented_lagrangian`.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    barrier : {"log", "inverse"}, float or callable, default="log"
        ``"inverse"`` is the exponent q = 1, and any q > 0 will do. Your own function gets the
        vector of the gᵢ and of the bounds as such rows, all negative. It returns the barrier or one
        term for each entry, and must grow without limit as an entry tends to zero.
    eps0 : float, optional
        The first ε. By default it comes from the units of f and of the constraints.
    tau : float, default=0.1
    stop : {"kkt", "penalty"}, default="kkt"
        As in `penalty_method`, with the size of ε times the barrier as the term.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems after phase one. ``eps`` is the last ε and ``penalized`` that
        subproblem's value. For a convex problem, ``fun`` is at most ``gap`` = -Σ λᵢgᵢ above the
        optimum. With the logarithm that is mε for m inequalities and bounds, and a numeric ``tol``
        bounds it.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, barrier_method
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> result = barrier_method(f, [1, 1], constraints=rows, eps0=1, tau=0.5, tol=1e-3)
    >>> print(result.nit, round(result.gap, 6), result.x.round(3))
    13 0.000732 [2.333 1.667]
    """
    shared = (args, jac, hess, tol, max_iter, max_time, callback, history, options)
    run = Run("barrier_method", fun, x0, *shared)
    read_schedule(eps0, tau, stop)
    if isinstance(barrier, str) and barrier in _NAMED:
        barrier = _NAMED[barrier]
    elif not (callable(barrier) or is_exponent(barrier)):
        raise ValueError(
            f"barrier must be one of {list(_NAMED)}, an exponent q > 0 or a function, "
            f"not {barrier!r}."
        )
    rows = Constraints(constraints, bounds, run.x0)
    x = run.x0
    if not rows.is_interior(x):
        found = phase_one(run, rows, x)
        if not found.success:
            return _without_start(run, found)
        x = found.x
    problem, rows.is_strict = Problem(run.objective, rows, x), True
    if run.tol is None:
        problem.learn_units()
    steps = _steps(run, problem, barrier, eps0, tau, stop)
    return follow(
        run, problem, steps, MOST_SUBPROBLEMS, MOST_IDLE_SUBPROBLEMS, refit=True, stop=stop
    )


def _steps(
    run: Run, problem: Problem, barrier: Any, eps0: float | None, tau: float, stop: str
) -> Iterator[Step]:
    rows, point = PenaltyTerms(problem), problem.start
    inside = ~rows.is_equality
    B, q = _read_barrier(barrier, -rows.scales(point)[inside], has_units=eps0 is None)
    eps = first = eps0 or point.scale
    y, units = np.zeros(len(inside)), rows.first_eps(point, None)[1]
    yield rows.step(point, y, gap=np.inf)
    rate = 1 / (q + 1)  # The gap falls as ε to this power.
    while (eps / min(first, problem.start.scale)) ** rate > SMALLEST_EPS and eps > LEAST_EPS:
        equalities = quadratic_term(rows, 1e-2 * units * (eps / first) ** (rate / 2), shift=y)
        term = _term(weighted(eps, B), inside, equalities)
        accuracy = 0.0 if eps0 or stop == "penalty" else INEXACT * min(eps / point.scale, 1.0)
        found = Penalized(run, rows, term, point, interior=True).solve(accuracy)
        c = rows.values(found)
        estimates = term(c)[1]
        yield rows.solution(found, term, eps=eps, gap=float(-estimates[inside] @ c[inside]))
        if not problem.has_escaped(found):
            point, y = found, estimates * rows.is_equality
        eps *= tau


def _read_barrier(barrier: Any, typical: Array, has_units: bool) -> tuple[Term, float]:
    """B(g) and its exponent. If ``has_units``, it has a slope of about one at the ``typical`` g."""
    if not callable(barrier):
        scales = typical if has_units else -np.ones(len(typical))
        return power(-float(barrier), scales) if barrier else logarithm(scales), float(barrier)
    B = differenced("barrier", barrier)
    (far, slopes, _), near = B(typical), B(1e-6 * typical)[0]
    if len(typical) and not (np.isfinite(far) and near > far):
        raise ValueError(
            "barrier must be finite where the constraints' values are negative, and grow as they "
            f"tend to zero, but it goes from {far:g} to {near:g}."
        )
    size = largest(slopes * typical) if has_units else 1.0
    return weighted(1 / (size or 1.0), B), max(-order_of(B, typical), 0.0)


def _term(barrier: Term, inside: Array, equalities: Term) -> Term:
    """The barrier for the inequalities, which is infinite unless all are negative."""

    def term(c: Array) -> tuple[float, Array, Array]:
        total, slopes, curvatures = equalities(np.where(inside, 0.0, c))
        if not (c[inside] < 0).all():
            return np.inf, slopes, curvatures
        own, slopes[inside], curvatures[inside] = barrier(c[inside])
        return total + own, slopes, curvatures

    return term


def _without_start(run: Run, found: Result) -> Result:
    """The result where phase one has failed. f is not called at a point that is not inside."""
    if found.get("touches"):
        message = "The feasible set has no interior. Write its equalities as such, or use sqp."
        found.update(status=Status.STALLED, message=message)
    found.update(fun=np.nan, nit=0, nfev=run.objective.nfev, dual_residual=np.nan)
    return found
