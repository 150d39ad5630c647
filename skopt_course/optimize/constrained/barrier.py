"""The barrier method, which approaches the solution from inside."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Result, Status
from .._loop import Run
from .constraints import Constraints
from .interior import phase_one
from .outcome import follow
from .penalized import (
    INEXACT,
    PATIENCE,
    SMALLEST_EPS,
    SUBPROBLEMS,
    Penalized,
    PenaltyTerms,
    Term,
    quadratic_term,
    read_schedule,
)
from .problem import Problem, Step


def _logarithmic(g: Array) -> tuple[Array, Array, Array]:
    return -np.log(-g), -1 / g, 1 / g**2


def _inverse(g: Array) -> tuple[Array, Array, Array]:
    return -1 / g, 1 / g**2, -2 / g**3


#: Each barrier with its two derivatives, and the power of ε that its gap is proportional to.
_BARRIERS = {"log": (_logarithmic, 1.0), "inverse": (_inverse, 0.5)}


def barrier_method(
    fun: Any,
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    barrier: str = "log",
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
    """Minimize f plus a barrier that keeps x inside, for ε = ε₀, τε₀, τ²ε₀, ...

    ::

        min  f(x) - ε Σ log(-gᵢ(x))      or      min  f(x) - ε Σ 1/gᵢ(x)

    Every iterate meets the inequalities and bounds strictly. If x0 does not, phase one finds a
    start as `find_interior_point` does. Equalities have no inside, and get the terms of
    `augmented_lagrangian`.

    Parameters
    ----------
    fun, x0, constraints, bounds
        As in `sqp`.
    barrier : {"log", "inverse"}, default="log"
    eps0 : float, optional
        The first ε. By default it comes from the units of f and of the constraints.
    tau : float, default=0.1
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `sqp`.

    Returns
    -------
    Result
        ``nit`` counts the subproblems after phase one, and ``eps`` is the last ε. For a convex
        problem, ``fun`` is at most ``gap`` = -Σ λᵢgᵢ above the optimum. With the logarithm that is
        mε for m inequalities and bounds, and a numeric ``tol`` bounds it.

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
    read_schedule(eps0, tau)
    if not (isinstance(barrier, str) and barrier in _BARRIERS):
        raise ValueError(f"barrier must be one of {list(_BARRIERS)}, not {barrier!r}.")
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
    steps = _steps(run, problem, barrier, eps0, tau)
    return follow(run, problem, steps, SUBPROBLEMS, PATIENCE, refit=True)


def _steps(
    run: Run, problem: Problem, barrier: str, eps0: float | None, tau: float
) -> Iterator[Step]:
    rows, point = PenaltyTerms(problem), problem.start
    inside, (function, power) = ~rows.is_equality, _BARRIERS[barrier]
    scales = rows.scales(point)[inside] if eps0 is None else 1.0
    eps = first = eps0 or point.scale
    y, units = np.zeros(len(inside)), rows.first_eps(point, None)[1]
    yield rows.step(point, y, gap=np.inf)
    while (eps / min(first, point.problem.start.scale)) ** power > SMALLEST_EPS:
        equalities = quadratic_term(rows, 1e-2 * units * (eps / first) ** (power / 2), shift=y)
        term = _term(function, eps, scales, inside, equalities)
        accuracy = 0.0 if eps0 else INEXACT * min(eps / point.scale, 1.0)
        found = Penalized(run, rows, term, point, interior=True).solve(accuracy)
        c = rows.values(found)
        estimates = term(c)[1]
        yield rows.step(found, estimates, eps=eps, gap=float(-estimates[inside] @ c[inside]))
        if not problem.has_escaped(found):
            point, y = found, estimates * rows.is_equality
        eps *= tau


def _term(
    function: Callable[..., Any], eps: float, scales: Any, inside: Array, equalities: Term
) -> Term:
    """ψ(g) = ε·B(g / scale) for an inequality, which is infinite unless g < 0."""

    def term(c: Array) -> tuple[float, Array, Array]:
        total, slopes, curvatures = equalities(np.where(inside, 0.0, c))
        B, slope, curvature = function(c[inside] / scales)
        slopes[inside], curvatures[inside] = eps * slope / scales, eps * curvature / scales**2
        return total + eps * B.sum() if (c[inside] < 0).all() else np.inf, slopes, curvatures

    return term


def _without_start(run: Run, found: Result) -> Result:
    """The result where phase one has failed. f is not called at a point that is not inside."""
    if found.get("touches"):
        message = "The feasible set has no interior. Write its equalities as such, or use sqp."
        found.update(status=Status.STALLED, message=message)
    found.update(fun=np.nan, nit=0, nfev=run.objective.nfev, dual_residual=np.nan)
    return found
