"""Maximizing the Lagrangian dual."""

from collections.abc import Callable
from typing import Any

from ..._base.arrays import Array
from ..._base.result import Result
from .._loop import Iterates, Run
from .._minimize import minimize
from ..constrained.problem import Problem
from .dual_ascent import DualAscent
from .duality import DualFunction

#: The default limit on the steps. Cutting planes need some tens for each multiplier.
_MOST_STEPS = 1000


def solve_dual(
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
) -> Result:
    """Maximize the Lagrangian dual, which gives the best lower bound on the optimum.

    ::

        max  φ(λ, μ)  with  λ ≥ 0,    φ(λ, μ) = inf  f(x) + Σ λᵢgᵢ(x) + Σ μⱼhⱼ(x)  over the bounds

    It starts at the multipliers that `minimize` finds, which under strong duality are the answer.
    If f and the constraints are quadratic and x has no bounds, the dual is a semidefinite program,
    which an interior-point method solves. Otherwise each step evaluates φ as `dual_function` does,
    and so adds a cutting plane that lies above it.

    Parameters
    ----------
    fun, x0, constraints, bounds, args, jac, hess
        As in `sqp`. The bounds are not relaxed.
    tol : float, optional
        The rise of the bound that may be left. The default does not depend on the units of f.
    max_iter, max_time, callback, history
        As in `gradient_descent`.

    Returns
    -------
    Result
        ``fun`` is the bound, ``multipliers`` attain it, and ``x`` minimizes their Lagrangian.
        ``primal`` is the best feasible point found, or None, and ``gap`` is f there less the bound.
        ``is_proven`` is false if that minimum may be only local, and ``fun`` too high.
        The status is that of the dual: ``"unbounded"`` if the problem is infeasible, and
        ``"infeasible"`` if it is unbounded.

    Examples
    --------
    On [0, 1], min -x² with x ≤ 1/2 is -1/4, but no multiplier proves more than -1/2.

    >>> from skopt_course.optimize import solve_dual
    >>> half = {"type": "ineq", "fun": lambda x: 0.5 - x[0]}
    >>> result = solve_dual(lambda x: -x[0] ** 2, [0.1], constraints=half, bounds=[(0, 1)])
    >>> print(round(result.fun, 6), round(result.gap, 6), result.multipliers.inequality.round(6))
    -0.5 0.25 [1.]
    """
    run = Run(
        "solve_dual",
        fun,
        x0,
        args=args,
        jac=jac,
        hess=hess,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=callback,
        history=history,
    )
    dual = DualFunction(Problem.of(run, constraints, bounds, keeps=("bounds",)), run.budget)

    def solve_primal(start: Array, max_iter: int | None) -> Result:
        result = minimize(
            fun,
            start,
            args=args,
            jac=jac,
            hess=hess,
            bounds=bounds,
            constraints=constraints,
            max_iter=max_iter,
            max_time=run.time_left(),
        )
        run.objective.nfev += result.nfev
        return result

    def iterates() -> Iterates:
        return (yield from DualAscent(dual, solve_primal, run.tol).iterates())

    result = run.follow(iterates(), _MOST_STEPS)
    del result["njev"], result["nhev"]  # The subproblems do not report them all.
    return result
