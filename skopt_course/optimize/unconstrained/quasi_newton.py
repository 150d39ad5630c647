"""Quasi-Newton methods: d = -H∇f, where H learns the inverse Hessian from Hy = s."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from ..._base.result import Multipliers, Result
from ..._base.runtime.memory import require_memory
from .._loop import Run
from ..bounds import read_bounds
from .descent import descend
from .inverse_hessians import FullMemory, LimitedMemory, bfgs, dfp
from .steps import StepRule, Wolfe, read_step_rule


def quasi_newton(
    fun: Any,
    x0: Any,
    *,
    update: str = "bfgs",
    memory: int | None = None,
    line_search: Any = "wolfe",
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
    """Minimize f along d = -H∇f(x), where H estimates the inverse Hessian from past steps.

    With s = x₊ - x, y = ∇f(x₊) - ∇f(x) and ρ = 1/s'y::

        BFGS:  H₊ = (I - ρsy')H(I - ρys') + ρss'
        DFP:   H₊ = H - Hyy'H/y'Hy + ρss'

    With Wolfe's rule and ``tol=None``, BFGS first enlarges an H for which y'Hy < s'y. That saves
    steps.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
    update : {"bfgs", "dfp", "lbfgs"}, default="bfgs"
        The first two store H, with n² entries. ``"lbfgs"`` stores only the latest steps.
    memory : int, optional
        How many steps ``"lbfgs"`` keeps; 10 by default.
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="wolfe"
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `gradient_descent`. With ``"lbfgs"``, ``bounds`` may be given as in `sqp`. The steps
        then bend along the bounds, and ``tol`` ignores the variables that a bound holds back.

    Returns
    -------
    Result
        With the last H as ``hess_inv``, which for ``"lbfgs"`` is an operator with a method
        ``todense``. With bounds it has ``multipliers``.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> from skopt_course.optimize import quasi_newton
    >>> result = quasi_newton(rosen, [-1.2, 1], jac=rosen_der)
    >>> print(result.status, result.x.round(4))
    optimal [1. 1.]
    """
    bounds = options.pop("bounds", None) if update == "lbfgs" else None
    run = Run(
        "quasi_newton",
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
        options=options,
    )
    if update not in ("bfgs", "dfp", "lbfgs"):
        raise ValueError(f"update must be 'bfgs', 'dfp' or 'lbfgs', not {update!r}.")
    if memory is not None and not (
        update == "lbfgs" and isinstance(memory, Integral) and memory > 0
    ):
        raise ValueError(f"memory must be a positive integer, with update='lbfgs'; got {memory!r}.")
    # DFP corrects a poor H only if the steps are nearly exact.
    rule = read_step_rule(line_search, sigma=0.1 if update == "dfp" else 0.9)
    run.objective.differences.may_go_forward = True
    if update == "lbfgs":
        return _limited_memory(run, int(memory or 10), rule, bounds)
    n = len(run.x0)
    require_memory(3 * 8 * n * n, f"update={update!r} on {n:,} variables", "Use update='lbfgs'.")
    self_scaling = update == "bfgs" and isinstance(rule, Wolfe) and run.tol is None
    direction = FullMemory(n, bfgs if update == "bfgs" else dfp, self_scaling)
    return Result(descend(run, direction, rule), hess_inv=direction.H)


def _limited_memory(run: Run, memory: int, rule: StepRule, bounds: Any) -> Result:
    is_empty = isinstance(bounds, list | tuple) and not bounds
    lb, ub = read_bounds(None if is_empty else bounds, len(run.x0))
    run.objective.keep_within(lb, ub)
    run.x0, direction = np.clip(run.x0, lb, ub), LimitedMemory(len(lb), memory)
    result = Result(descend(run, direction, rule), hess_inv=direction.as_operator())
    if run.objective.has_bounds and "jac" in result:
        x, g = result.x, result.jac
        pressures = (x == lb) * np.maximum(g, 0.0), (x == ub) * np.maximum(-g, 0.0)
        result["multipliers"] = Multipliers(np.zeros(0), np.zeros(0), *pressures)
    return result
