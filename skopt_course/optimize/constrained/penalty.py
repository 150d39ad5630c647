"""The penalty method, which approaches the solution from outside."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.result import Result
from .._loop import Run
from . import penalty_functions as functions
from .exact_penalty import exact_penalty_steps, solution_without_slacks
from .penalized import minimize_penalized
from .penalty_functions import Term, TermValues
from .problem import Problem, Step
from .slacks import least_penalty
from .subproblems import (
    DEFAULT_EPS0,
    EPS_UNDERFLOW,
    INEXACT_SHARE,
    NEGLIGIBLE_EPS_SHARE,
    PenalizedRows,
    follow_subproblems,
    validate_schedule,
)

#: From this order on, a penalty's curvature is bounded at zero, as Newton's method needs it.
_SMOOTH_ORDER = 2.0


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

    Every iterate lies within the bounds, unless ``eps0`` is given and q ≥ 2: then they are
    penalized like other constraints. For q < 2, the subproblems are solved as in
    `exact_penalty_method`.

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
        value. The history has both for every subproblem, and as ``multipliers`` the slopes of the
        penalty over ε, which are λᵢ = 2·max(0, gᵢ)/ε for q = 2. They list the inequalities, the
        equalities, and then the finite lower and upper bounds if those are penalized.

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
    run = Run(
        "penalty_method", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    validate_schedule(eps0, tau, stop)
    if not (callable(penalty) or (functions.is_exponent(penalty) and penalty >= 1)):
        raise ValueError(f"penalty must be an exponent q ≥ 1 or a function, not {penalty!r}.")
    problem = Problem.of(run, constraints, bounds)
    if not callable(penalty) and penalty == 1:
        steps = exact_penalty_steps(run, problem, eps0, tau)
    else:
        steps = penalty_steps(run, problem, penalty, eps0, tau, stop)
    return follow_subproblems(run, problem, steps, stop)


def penalty_steps(
    run: Run, problem: Problem, penalty: Any, eps0: float | None, tau: float, stop: str
) -> Iterator[Step]:
    """The penalty method, step by step."""
    # Step 0. Choose the penalty function p, and ε₀.
    rows, p = _choose_penalty(problem, penalty, eps0)
    eps, point = eps0 or DEFAULT_EPS0, problem.start
    yield rows.first_step()

    while eps >= p.last_eps():
        # Step 1. Find the solution xᵏ of min f(x) + p(x)/ε, and the estimates λᵏ.
        term = functions.weighted(1 / eps, p.function)
        if p.order >= _SMOOTH_ORDER:
            accuracy = 0.0 if eps0 or stop == "penalty" else INEXACT_SHARE * p.violation_at(eps)
            found = minimize_penalized(run, rows, _on_violations(term, rows), point, accuracy)
        else:
            found = solution_without_slacks(least_penalty(run, point, term), point, term)

        # Step 2. Stop if xᵏ solves the problem, as `follow_subproblems` tests. Else set ε ← τε.
        yield rows.step(found, eps=eps, penalized=found.penalized)
        eps *= tau
        if not found.ran_away:
            point = found.point


class _PenaltyFunction(NamedTuple):
    """A penalty p, as a function of the violations."""

    function: Term
    #: The q for which p goes like violation^q near zero.
    order: float
    #: The ε at which a typical p/ε is as large as a typical change of f.
    natural_eps: float

    def violation_at(self, eps: float) -> float:
        """About the relative violation that the subproblem leaves."""
        return eps ** (1 / (self.order - 1))

    def last_eps(self) -> float:
        """The ε below which that violation is lost in rounding."""
        share = NEGLIGIBLE_EPS_SHARE ** max(self.order - 1, 0.5)
        return max(self.natural_eps * share, EPS_UNDERFLOW)


def _choose_penalty(
    problem: Problem, penalty: Any, eps0: float | None
) -> tuple[PenalizedRows, _PenaltyFunction]:
    """The rows to penalize, and p. Bounds are among them only for a smooth p with a given ε₀."""
    if eps0 is not None:
        rows = PenalizedRows(problem, with_bounds=True)
        p = _read_penalty(penalty, rows, eps0)
        if p.order >= _SMOOTH_ORDER:
            return rows, p
    rows = PenalizedRows(problem, with_bounds=False)
    return rows, _read_penalty(penalty, rows, eps0)


def _read_penalty(penalty: Any, rows: PenalizedRows, eps0: float | None) -> _PenaltyFunction:
    """The caller's exponent or function. Without ``eps0``, it is scaled to the units of f."""
    scales, f_scale = rows.scales(rows.start), rows.start.scale
    if not len(rows):
        return _PenaltyFunction(functions.power(2, scales), order=2.0, natural_eps=1.0)
    if callable(penalty):
        p = functions.differenced("penalty", penalty)
        at_zero, nearby = p(0 * scales).total, p(DEFAULT_EPS0 * scales).total
        if not (at_zero == 0 and nearby > 0):
            raise ValueError(
                "penalty must be zero where no constraint is violated and positive elsewhere, "
                f"but it gives {at_zero:g} and {nearby:g}."
            )
        q = functions.order_of(p, scales)
        p = functions.with_power_near_zero(p, q, scales)
        natural_eps = min(nearby / DEFAULT_EPS0**2 / f_scale, 1 / EPS_UNDERFLOW)
        in_units_of_f = functions.weighted(1 / natural_eps, p)
    else:
        q = float(penalty)
        p = functions.power(q, np.ones(len(rows)))
        natural_eps = float(scales.min() ** q / f_scale)
        in_units_of_f = functions.weighted(f_scale, functions.power(q, scales))
    if eps0 is None:
        return _PenaltyFunction(in_units_of_f, order=q, natural_eps=1.0)
    return _PenaltyFunction(p, order=q, natural_eps=min(natural_eps, eps0))


def _on_violations(p: Term, rows: PenalizedRows) -> Term:
    """The term c ↦ p(violations), where those are max(0, gᵢ) and |hⱼ|."""

    def term(c: Array) -> TermValues:
        found = p(np.where(rows.is_equality, np.abs(c), np.maximum(c, 0.0)))
        return found._replace(slopes=np.sign(c) * found.slopes)

    return term
