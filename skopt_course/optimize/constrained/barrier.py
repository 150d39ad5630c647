"""The barrier method, which approaches the solution from inside."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status
from .._loop import Run
from . import penalty_functions as functions
from .constraints import Constraints
from .interior import phase_one
from .penalized import minimize_penalized
from .penalty_functions import Term, TermValues
from .problem import Problem, Step
from .subproblems import (
    DEFAULT_EPS0,
    EPS_UNDERFLOW,
    INEXACT_SHARE,
    NEGLIGIBLE_EPS_SHARE,
    PenalizedRows,
    follow_subproblems,
    validate_schedule,
)

#: The exponent of each barrier that has a name. The logarithm is the limit of small ones.
_EXPONENTS = {"log": 0.0, "inverse": 1.0}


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
        bounds it. The history also has the estimates ``multipliers``, which are λᵢ = -ε/gᵢ for the
        logarithm. They list the inequalities, the equalities, and the finite lower and upper
        bounds.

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
    run = Run(
        "barrier_method", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    validate_schedule(eps0, tau, stop)
    if isinstance(barrier, str) and barrier in _EXPONENTS:
        barrier = _EXPONENTS[barrier]
    elif not (callable(barrier) or functions.is_exponent(barrier)):
        raise ValueError(
            f"barrier must be one of {list(_EXPONENTS)}, an exponent q > 0 or a function, "
            f"not {barrier!r}."
        )
    given, x = Constraints(constraints, bounds, run.x0), run.x0
    if not given.is_interior(x):
        found = phase_one(run, given, x)
        if not found.success:
            return _without_start(run, found)
        x = found.x
    problem = Problem(run.objective, given, x)
    given.is_strict = True
    if run.tol is None:
        problem.learn_units()
    steps = barrier_steps(run, problem, barrier, eps0, tau, stop)
    return follow_subproblems(run, problem, steps, stop)


def barrier_steps(
    run: Run, problem: Problem, barrier: Any, eps0: float | None, tau: float, stop: str
) -> Iterator[Step]:
    """The barrier method, step by step, from a start in the interior."""
    # Step 0. Choose the barrier function B, of the exponent q, and the first ε.
    rows, point = PenalizedRows(problem), problem.start
    is_inequality = ~rows.is_equality
    B, q = _read_barrier(barrier, -rows.scales(point)[is_inequality], is_scaled=eps0 is None)
    eps = first_eps = eps0 or point.scale
    mu = np.zeros(len(rows))  # The multipliers of the equalities.
    yield rows.first_step(gap=np.inf)

    rate = 1 / (q + 1)  # The gap falls as ε to this power.
    reference_eps = min(first_eps, point.scale)
    while (eps / reference_eps) ** rate > NEGLIGIBLE_EPS_SHARE and eps > EPS_UNDERFLOW:
        # Step 1. Find the solution xᵏ of min f(x) + εB(x) from xᵏ⁻¹, and the estimates λᵏ.
        equality_eps = DEFAULT_EPS0 * rows.natural_eps() * (eps / first_eps) ** (rate / 2)
        term = _with_equalities(functions.weighted(eps, B), rows.is_equality, equality_eps, mu)
        accuracy = 0.0 if eps0 or stop == "penalty" else INEXACT_SHARE * min(eps / point.scale, 1.0)
        found = minimize_penalized(run, rows, term, point, accuracy, is_barrier=True)

        # Step 2. Stop if the gap -λᵏ'g(xᵏ) is small, as `follow_subproblems` tests. For the
        # logarithm it is mε. Else set ε ← τε.
        gap = float(-found.multipliers[is_inequality] @ rows.values(found.point)[is_inequality])
        yield rows.step(found, eps=eps, gap=gap, penalized=found.penalized)
        eps *= tau
        if not found.ran_away:
            point, mu = found.point, found.multipliers * rows.is_equality


def _read_barrier(barrier: Any, typical: Array, is_scaled: bool) -> tuple[Term, float]:
    """B(g) and its exponent. If ``is_scaled``, B changes by about one as a typical g doubles."""
    if not callable(barrier):
        q, scales = float(barrier), typical if is_scaled else -np.ones(len(typical))
        return (functions.power(-q, scales) if q else functions.logarithm(scales)), q
    B = functions.differenced("barrier", barrier)
    far, near = B(typical), B(1e-6 * typical)
    if len(typical) and not (np.isfinite(far.total) and near.total > far.total):
        raise ValueError(
            "barrier must be finite where the constraints' values are negative, and grow as they "
            f"tend to zero, but it goes from {far.total:g} to {near.total:g}."
        )
    size = largest(far.slopes * typical) if is_scaled else 1.0
    return functions.weighted(1 / (size or 1.0), B), max(-functions.order_of(B, typical), 0.0)


def _with_equalities(barrier: Term, is_equality: Array, eps: Array, mu: Array) -> Term:
    """The barrier on the inequalities, and the augmented Lagrangian's term on the equalities."""
    is_inequality, on_equalities = ~is_equality, functions.shifted_square(is_equality, eps, mu)

    def term(c: Array) -> TermValues:
        total, slopes, curvatures = on_equalities(np.where(is_equality, c, 0.0))
        g = c[is_inequality]
        if not (g < 0).all():
            return TermValues(np.inf, slopes, curvatures)
        barrier_total, slopes[is_inequality], curvatures[is_inequality] = barrier(g)
        return TermValues(total + barrier_total, slopes, curvatures)

    return term


def _without_start(run: Run, found: Result) -> Result:
    """The result where phase one has failed. f is not called at a point that is not inside."""
    if found.get("touches"):
        message = "The feasible set has no interior. Write its equalities as such, or use sqp."
        found.update(status=Status.STALLED, message=message)
    found.update(fun=np.nan, nit=0, nfev=run.objective.nfev, dual_residual=np.nan)
    return found
