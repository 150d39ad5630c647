"""Sequential quadratic programming."""

from collections.abc import Callable
from typing import Any

from ..._base.result import Result
from .._loop import Run
from .outcome import follow
from .problem import Problem
from .slacks import MOST_IDLE_SQP_STEPS, MOST_SQP_STEPS
from .sqp_steps import sqp_steps


def sqp(
    fun: Any,
    x0: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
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
    """Minimize f with g(x) ≤ 0, h(x) = 0 and bounds, through a sequence of quadratic programs.

    ::

        min  ∇f'd + d'Bd/2    with  g + ∇g·d ≤ 0,  h + ∇h·d = 0  and  lb ≤ x + d ≤ ub

    B is the Lagrangian's Hessian, made definite, if ``hess`` is given, and otherwise its BFGS
    estimate. The step along d lowers f plus a weighted sum of the violations. Every iterate lies
    within the bounds.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        It need not be feasible, and is moved into the bounds.
    constraints : LinearConstraint, NonlinearConstraint, dict or a sequence of them
        With SciPy's signs: the ``fun`` of an ``"ineq"`` dict is to be nonnegative.
    bounds : Bounds or sequence of (min, max) pairs, optional
    tol : float, optional
        A bound on the violation, on the Lagrangian's gradient and on Σ λᵢ·slackᵢ. By default no
        worthwhile decrease may be left, whatever the units of f, x and the constraints are.
    args, jac, hess, max_iter, max_time, callback, history, **options
        As in `gradient_descent`.

    Returns
    -------
    Result
        Its ``multipliers`` list the inequalities in the order given, a two-sided row's lower side
        first, and likewise the equalities. ``"optimal"`` means that x meets the KKT conditions,
        which makes it a global minimum if the problem is convex.

    Examples
    --------
    >>> from scipy.optimize import LinearConstraint
    >>> from skopt_course.optimize import Quadratic, sqp
    >>> f = Quadratic([[1, 0], [0, 2]], [-3, -4])
    >>> rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    >>> result = sqp(f, [0, 0], constraints=rows)
    >>> print(result.status, result.x.round(4), result.multipliers.inequality.round(4))
    optimal [2.3333 1.6667] [0.     0.6667 0.    ]
    """
    run = Run(
        "sqp", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    problem = Problem.of(run, constraints, bounds, keeps=("bounds",))
    steps = sqp_steps(problem, run.budget)
    return follow(run, problem, steps, MOST_SQP_STEPS, MOST_IDLE_SQP_STEPS, refit=False)
