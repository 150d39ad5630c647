"""One run on an everyday problem: its calls, its time, and whether its success is true.

The judge shares no code with the package. It polishes the returned point with SciPy's methods.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from ..fits import is_within

#: A returned point may violate a constraint by this much, which is SLSQP's default.
FEASIBILITY = 1e-6
#: A polished point must be nearly exact, so that it cannot buy a decrease with a violation.
POLISHED_FEASIBILITY = 1e-9
#: A decrease below this share of f at the start does not count, which matters where f tends to 0.
VANISHING = 1e-12
#: The polish measures each variable in its own size, but in no less than this share of the largest.
LEAST_UNIT = 1e-2


class Attempt(NamedTuple):
    """How one run went. ``calls`` counts those of fun and of jac."""

    value: float
    calls: int
    constraint_calls: int
    seconds: float
    claimed: bool
    reached: bool

    @property
    def is_false(self) -> bool:
        return self.claimed and not self.reached


def counting(problem: dict[str, Any], counts: Counter[str]) -> dict[str, Any]:
    """The same problem, whose functions add their calls to ``counts``."""

    def counted(function: Any, kind: str) -> Any:
        def call(*arguments: Any) -> Any:
            counts[kind] += 1
            return function(*arguments)

        return call if callable(function) else function

    constraints = [copy(constraint) for constraint in _constraints(problem)]
    for constraint in constraints:
        fields = constraint if isinstance(constraint, dict) else vars(constraint)
        for name in fields.keys() & {"fun", "jac"}:
            fields[name] = counted(fields[name], "constraints")
    functions = {name: counted(problem.get(name), "objective") for name in ("fun", "jac")}
    return problem | functions | {"constraints": constraints}


def attempt(
    solve: Callable[..., Any], problem: dict[str, Any], minimum: float | None = None
) -> Attempt:
    """Run one library's `minimize`. ``minimum`` is that of a convex problem."""
    counts: Counter[str] = Counter()
    with warnings.catch_warnings(action="ignore"):
        started = perf_counter()
        result = solve(**counting(problem, counts))
        seconds = perf_counter() - started
        reached = is_minimum(problem, result.x, minimum)
    return Attempt(
        value=float(result.fun),
        calls=counts["objective"],
        constraint_calls=counts["constraints"],
        seconds=seconds,
        claimed=bool(result.success),
        reached=reached,
    )


def is_minimum(problem: dict[str, Any], x: np.ndarray, minimum: float | None = None) -> bool:
    """Whether x is feasible, and as low as the known minimum or as a polish from x gets."""
    if _margins(problem, x).min(initial=0.0) < -FEASIBILITY:
        return False
    least = polish(problem, x) if minimum is None else minimum
    at_start = _value(problem, np.asarray(problem["x0"], dtype=float))
    return is_within(_value(problem, x), least + VANISHING * abs(at_start))


def polish(problem: dict[str, Any], x: np.ndarray) -> float:
    """The least feasible value that a method with gradients and one without find from x."""
    units = np.maximum(np.abs(x), LEAST_UNIT * np.abs(x).max() or 1.0)
    (lb, ub), values = _bounds(problem), [_value(problem, x)]

    def fun(u: np.ndarray) -> float:
        point = np.clip(x + units * u, lb, ub)
        value = _value(problem, point)
        if _margins(problem, point).min(initial=0.0) >= -POLISHED_FEASIBILITY:
            values.append(value)
        return value / (abs(values[0]) or 1.0)

    start, bounds = np.zeros(len(x)), Bounds((lb - x) / units, (ub - x) / units)
    rows = [
        NonlinearConstraint(lambda u, row=row: row.fun(x + units * u), row.lb, row.ub, "3-point")
        for row in _rows(problem)
    ]
    tight = {"ftol": 1e-15, "maxiter": 200}
    minimize(fun, start, (), "SLSQP", "3-point", bounds=bounds, constraints=rows, options=tight)
    if not rows:
        tight = {"xatol": 1e-10, "fatol": 1e-14, "maxfev": 2000, "adaptive": True}
        minimize(fun, start, method="Nelder-Mead", bounds=bounds, options=tight)
    return float(np.nanmin(values))


def _value(problem: dict[str, Any], x: np.ndarray) -> float:
    value = problem["fun"](x, *problem.get("args", ()))
    return float(value[0] if problem.get("jac") is True else value)


def _bounds(problem: dict[str, Any]) -> tuple[Any, Any]:
    bounds = problem.get("bounds")
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    lb, ub = np.array(bounds, dtype=float).T
    return np.where(np.isnan(lb), -np.inf, lb), np.where(np.isnan(ub), np.inf, ub)


def _constraints(problem: dict[str, Any]) -> list[Any]:
    given = problem.get("constraints", [])
    return list(given) if isinstance(given, list | tuple) else [given]


def _rows(problem: dict[str, Any]) -> list[NonlinearConstraint]:
    """All constraints in one form."""

    def as_nonlinear(row: Any) -> NonlinearConstraint:
        if isinstance(row, dict):
            return NonlinearConstraint(row["fun"], 0, 0 if row["type"] == "eq" else np.inf)
        if isinstance(row, LinearConstraint):
            return NonlinearConstraint(lambda x: row.A @ x, row.lb, row.ub)
        return row

    return [as_nonlinear(row) for row in _constraints(problem)]


def _margins(problem: dict[str, Any], x: np.ndarray) -> np.ndarray:
    """How far x is inside each bound and each side of a constraint."""
    lb, ub = _bounds(problem)
    margins = [x - lb, ub - x]
    for row in _rows(problem):
        values = np.atleast_1d(row.fun(x))
        margins += [values - row.lb, row.ub - values]
    return np.concatenate(margins)
