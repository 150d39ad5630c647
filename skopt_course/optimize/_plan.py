"""Which method suits a problem, and which to try when it fails."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._base.result import INTERRUPTIONS, Result, Status
from . import constrained, unconstrained
from ._history import History
from ._loop import Cause, Run
from .constrained.constraints import Constraints
from .constrained.monitor import ESCAPE
from .constrained.problem import SMALL
from .constrained.projected import projected_gradient

Method: TypeAlias = Callable[..., Result]

#: Beyond this many variables, a dense matrix at each step costs more than the steps it saves.
_DENSE_LIMIT = 500
#: SQP's dense matrices serve up to this many variables.
_MOST_SQP_VARIABLES = 3000
#: With at most this many constraints and more than `_DENSE_LIMIT` variables, the augmented
#: Lagrangian with L-BFGS is faster than SQP.
_FEW_ROWS = 10
#: With bounds alone, L-BFGS is faster than SQP beyond this many variables.
_FEW_VARIABLES = 30
#: After one of these statuses, no other method is tried.
_FINAL_STATUSES = Status.OPTIMAL, Status.UNBOUNDED, *INTERRUPTIONS
#: Nor is one tried after these causes, which hold up every method alike.
_FINAL_CAUSES = Cause.KINK, Cause.WRONG_DERIVATIVE
#: How often a method is started again from beside a saddle point.
_MOST_ESCAPES = 4
#: Results whose violations are below this are compared by value alone.
_NEGLIGIBLE_VIOLATION = 1e-9
#: To be clearly lower than another, a value must differ from it by this share.
_LEAST_RELATIVE_GAIN = 1e-6
#: To be clearly lower than another, a value near zero must differ from it by this much.
_LEAST_ABSOLUTE_GAIN = 1e-16
#: The fields of a result that add up over the methods tried.
_COUNTS = "nit", "nfev", "njev", "nhev"
#: The quasi-Newton method with limited memory.
_LBFGS = partial(unconstrained.quasi_newton, update="lbfgs")


def choose_and_run(
    fun: Any,
    x0: Any,
    bounds: Any,
    constraints: Any,
    tol: float | None,
    shared: dict[str, Any],
    rest: dict[str, Any],
) -> Result:
    """``shared`` holds the arguments for every method, and ``rest`` the options."""
    max_iter, max_time = rest.pop("max_iter", None), rest.pop("max_time", None)
    shared = shared | {"history": rest.pop("history", False), "hessp": rest["hessp"]}
    run = Run(
        "minimize",
        fun,
        x0,
        args=shared["args"],
        jac=shared["jac"],
        hess=shared["hess"],
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=shared["callback"],
        options=rest,
    )
    rows = Constraints(constraints, bounds, run.x0)
    if len(rows) or rows.has_bounds:
        shared |= {"bounds": bounds, "constraints": constraints if len(rows) else ()}
    result = _combine(list(_attempts(run, rows, fun, shared)))
    if rest.get("disp"):
        print(result)
    return result


def _plan(run: Run, rows: Constraints, hess: Any) -> list[Method]:
    """The methods to try, in order."""
    n, has_hessian = len(run.x0), run.objective.has_hessian
    if not (len(rows) or rows.has_bounds):
        first_order = unconstrained.quasi_newton if n <= _DENSE_LIMIT else _LBFGS
        if has_hessian or isinstance(hess, HessianUpdateStrategy):
            return [unconstrained.newton, first_order]
        return [first_order, unconstrained.newton]
    if any(name != "bounds" for name in rows.kept_feasible):
        return [constrained.barrier_method]
    sqp, lagrangian = constrained.sqp, constrained.augmented_lagrangian
    if not len(rows):
        if n <= _FEW_VARIABLES:
            return [sqp, _LBFGS, lagrangian]
        return [_LBFGS, sqp if n <= _DENSE_LIMIT or has_hessian else projected_gradient]
    if n <= SMALL or (has_hessian and rows.has_hessians):
        return [sqp, lagrangian, constrained.barrier_method]
    if n > _MOST_SQP_VARIABLES:
        return [lagrangian]
    return [lagrangian, sqp] if n > _DENSE_LIMIT and len(rows) <= _FEW_ROWS else [sqp, lagrangian]


def _attempts(run: Run, rows: Constraints, fun: Any, shared: dict[str, Any]) -> Iterator[Result]:
    """Run the plan. Without rows a method goes on from the last; with them, from x0."""
    x, steps_left, extras = run.x0, run.budget.max_iter, run.extras
    plan = _plan(run, rows, shared["hess"])
    escapes = 0
    may_start_anew = not len(rows)
    while plan:
        limits = {"tol": run.tol, "max_iter": steps_left, "max_time": run.time_left()}
        result = plan[0](fun, x, **limits, **shared, extras=extras)
        result["method"] = name_of(plan[0])
        yield result
        steps_left = None if steps_left is None else steps_left - result.nit
        extras = replace(extras, most_evaluations=extras.most_evaluations - result.nfev)
        if steps_left == 0 or extras.most_evaluations <= 0:
            return
        if result.get("cause") == Cause.FLAT_DIRECTION and may_start_anew and plan[0] is not _LBFGS:
            # A fit gets there when a term dies out or two merge. Another path often avoids that.
            plan, x = [_LBFGS], run.x0
            may_start_anew = False
        elif _is_final(result, rows):
            return
        elif "direction" in result and escapes < _MOST_ESCAPES:
            x = rows.clip(result.x + ESCAPE * result.direction)
            escapes += 1
        else:
            plan, x = plan[1:], run.x0 if len(rows) else result.x
            escapes = 0


def _is_final(result: Result, rows: Constraints) -> bool:
    """Whether no other method could do better."""
    if result.status == Status.INFEASIBLE:
        return bool(rows.is_linear.all())
    if result.get("cause") in (Cause.RUNS_OFF, Cause.NOISE):
        return not len(rows)
    return result.status in _FINAL_STATUSES or result.get("cause") in _FINAL_CAUSES


def _combine(results: list[Result]) -> Result:
    """The first success that no other result beats, or else the best, with the work of all."""
    last, best = results[-1], _best(results)
    successes = [result for result in results if result.success and not _is_lower(best, result)]
    if last.status == Status.UNBOUNDED:
        best = last
    elif successes:
        best = successes[0]
    elif last.status in INTERRUPTIONS:
        best.update(status=last.status, message=last.message)
        best.pop("cause", None)
    best.update({name: sum(result.get(name, 0) for result in results) for name in _COUNTS})
    if "history" in best:
        best["history"] = History(row for result in results for row in result.get("history", []))
    return best


def _is_lower(a: Result, b: Result) -> bool:
    """Whether a is as feasible as b, and clearly lower."""
    is_feasible = a.primal_residual <= max(b.primal_residual, _NEGLIGIBLE_VIOLATION)
    margin = (
        _LEAST_RELATIVE_GAIN * max(abs(a.fun), abs(b.fun))
        + _LEAST_ABSOLUTE_GAIN
        + 10 * a.primal_residual * _sum_of_multipliers(b)
    )
    return bool(is_feasible and a.fun < b.fun - margin)


def _sum_of_multipliers(result: Result) -> float:
    """How much f falls for each unit by which the rows are violated."""
    y = result.get("multipliers")
    return float(np.abs(y.inequality).sum() + np.abs(y.equality).sum()) if y else 0.0


def _best(results: list[Result]) -> Result:
    """Of the results that are about as feasible as any, the lowest."""
    allowed = max(10 * min(result.primal_residual for result in results), _NEGLIGIBLE_VIOLATION)
    near = [result for result in results if result.primal_residual <= allowed]
    return min(
        near, key=lambda r: (r.status != Status.INFEASIBLE, np.nan_to_num(r.fun, nan=np.inf))
    )


def name_of(method: Method) -> str:
    """The name that a result gives its method."""
    return getattr(getattr(method, "func", method), "__name__", repr(method))
