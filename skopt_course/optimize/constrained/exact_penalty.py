"""The exact penalty method, which reaches the solution after finitely many subproblems."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._base.arrays import largest
from ..._base.result import Result, join_multipliers
from .._loop import Run
from .penalty_functions import Term, power
from .problem import ConstrainedPoint, Problem, Step
from .restoration import ACTIVE_TOLERANCE
from .slacks import least_penalty
from .subproblems import PenalizedRows, SubproblemSolution, follow_subproblems, validate_schedule

#: The default ε₀, as a share of each row's natural ε. It is exact for multipliers of usual size.
_DEFAULT_EXACT_EPS0 = 0.1
#: The method gives up below this share of the natural ε, where f is lost beside the penalty.
_LAST_EPS_SHARE = 1e-10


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
        value. The history has both for every subproblem, and its ``multipliers``: those of the
        inequalities and then of the equalities. A violated inequality has λᵢ = 1/ε.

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
    run = Run(
        "exact_penalty_method", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    validate_schedule(eps0, tau, stop)
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    return follow_subproblems(run, problem, exact_penalty_steps(run, problem, eps0, tau), stop)


def exact_penalty_steps(
    run: Run, problem: Problem, eps0: float | None, tau: float
) -> Iterator[Step]:
    """The exact penalty method, step by step."""
    # Step 0. Choose ε₀. By default each row has a factor on ε, which gives its term the units of f.
    rows, point = PenalizedRows(problem, with_bounds=False), problem.start
    natural_eps = point.row_scales / point.scale
    eps = eps0 or _DEFAULT_EXACT_EPS0
    factors = natural_eps if eps0 is None else np.ones(len(rows))
    yield rows.first_step()

    while True:
        # Step 1. Find the solution xᵏ of min f(x) + Σ violationᵢ(x)/ε, and its multipliers λᵏ.
        result = least_penalty(run, point, prices=1 / (eps * factors))
        found = solution_without_slacks(result, point, term=power(1.0, eps * factors))

        # Step 2. Stop if xᵏ solves the problem, as `follow_subproblems` tests. Else set ε ← τε.
        yield rows.step(found, eps=eps, penalized=found.penalized)
        eps *= tau
        if not found.ran_away:
            point = found.point
        if (eps * factors < _LAST_EPS_SHARE * natural_eps).all():
            return


def solution_without_slacks(
    result: Result, start: ConstrainedPoint, term: Term
) -> SubproblemSolution:
    """The solution of min f + term(violations), from SQP's result in x and the slacks."""
    point = start.problem.at(result.x[: len(start.x)])
    # A violation that is only rounding must not be magnified by 1/ε.
    violations = point.violations * (point.violations > ACTIVE_TOLERANCE * point.row_terms)
    is_held = result.success or largest(point.violations) <= largest(start.violations)
    multipliers = join_multipliers(result.multipliers)
    return SubproblemSolution(point, multipliers, term(violations).total, ran_away=not is_held)
