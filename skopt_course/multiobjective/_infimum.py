"""Whether a subproblem only approaches its infimum, as exp(-x) and 1/x do.

A solver's status does not tell. It reports "optimal" once the gains are lost in rounding, and runs
out of steps on a curved boundary such as x₁x₂ = 1.
"""

import numpy as np

from .._base.arrays import Array, largest
from ..optimize import Status
from ..optimize.noise import guarded
from ._model import VectorProblem
from ._normalized import FrontPoint, NormalizedProblem
from ._subproblem import Subproblem

#: The solver is restarted this many times as far from x0 as its last answer.
_RESTART_DISTANCE = 10.0
#: A restart has stayed away if it ends this many times as far from x0 as the last answer.
_STAYS_AWAY = 3.0
#: There is no minimum if this many restarts in a row stay away and lower the objectives.
_RESTARTS = 3
#: A run has gone far out if a normalized objective has changed by this much.
_FAR = 1e10
#: An unfinished restart may be this many lengths outside the feasible set.
_FEASIBLE = 1e-2
#: Normalized objectives that differ by less are level.
_LEVEL = 1e-9
#: The way back from a level stretch is measured where the objectives have risen by these amounts.
_RISES = (1e-10, 1e-7, 1e-4)
#: Each of those places is found by this many bisections, which is all that float64 resolves.
_BISECTIONS = 52
#: The distances between those places are equal for exp(-x). Toward a minimum of the order p they
#: shrink by the factor 1000^(-1/p), which is below this one up to p = 10.
_SHRINKING = 0.55
#: A variable within this many lengths of a bound may be on its way to that bound.
_NEAR_BOUND = 1e-6


def has_no_minimum(subproblem: Subproblem, solution: FrontPoint) -> bool:
    """Whether the subproblem is unbounded, or there is evidence that no point attains its infimum.

    ``solution`` is the solver's answer, with or without success.
    """
    if solution.status == Status.UNBOUNDED:
        return True
    # A convex quadratic program attains its infimum (Frank and Wolfe, 1956).
    if subproblem.model.is_quadratic or solution.status in (Status.INFEASIBLE, Status.TIME_LIMIT):
        return False
    with np.errstate(all="ignore"):
        return _ends_at_a_pole(subproblem, solution) or _runs_off(subproblem, solution)


def _ends_at_a_pole(subproblem: Subproblem, solution: FrontPoint) -> bool:
    """Whether x tends to a bound at which an objective is infinite, as 1/x and log x are at 0."""
    model, x, counted = subproblem.model, solution.x, subproblem.weights > 0
    near = _NEAR_BOUND * model.lengths(x)
    limit = np.where(x - model.lb < near, model.lb, np.where(model.ub - x < near, model.ub, x))
    f = guarded(model.f.values, limit, solution.f)
    return bool(np.isinf(f).any() and (f <= solution.f)[counted].all())


def _runs_off(subproblem: Subproblem, solution: FrontPoint) -> bool:
    """Restart from farther out. The solver comes back to a minimum, if there is one."""
    problem, model = subproblem.problem, subproblem.model
    lengths = model.lengths(model.x0)
    for _ in range(_RESTARTS):
        way = _unbounded_part(model, solution.x - model.x0)
        if not way.any():
            return False
        try:
            start = solution.x + (_RESTART_DISTANCE - 1) * way
            farther = subproblem.solve(start, try_other_methods=False)
        except (ValueError, ArithmeticError):  # The functions are not defined so far out.
            return _has_failed_far_out(problem, solution)
        if farther.status == Status.UNBOUNDED:
            return True
        gain = -_rise(problem, solution, farther.f)
        if not (np.isfinite(gain) and model.infeasibility(farther.x) <= _FEASIBLE):
            return _has_failed_far_out(problem, solution)
        distance = largest(_unbounded_part(model, farther.x - model.x0) / lengths)
        if gain < -_LEVEL or distance <= _STAYS_AWAY * largest(way / lengths):
            return False
        if gain <= _LEVEL:
            return _flattens_gradually(problem, solution, farther.x)
        solution = farther
    return True


def _rise(problem: NormalizedProblem, solution: FrontPoint, f: Array) -> float:
    """How much higher f is than a solution, in the weighted sum for which that is stationary."""
    theta, used = solution.weights, solution.weights > 0
    return float(theta[used] @ (f - solution.f)[used] / (theta @ problem.scale))


def _has_failed_far_out(problem: NormalizedProblem, solution: FrontPoint) -> bool:
    """The evidence that is left where no restart is possible, as on a steeply curved boundary."""
    is_far = largest(problem.normalized(solution.f)) > _FAR
    return is_far and not solution.success and problem.model.infeasibility(solution.x) <= _FEASIBLE


def _unbounded_part(model: VectorProblem, move: Array) -> Array:
    return move * np.isinf(np.where(move > 0, model.ub, model.lb))


def _flattens_gradually(problem: NormalizedProblem, level: FrontPoint, farther: Array) -> bool:
    """Whether a level stretch has no first point. That of max(0, -x)² has one, and exp(-x) none.

    Walk back along the stretch, and see where the objectives, or the violation, rise.
    """
    model, lengths = problem.model, problem.model.lengths(problem.model.x0)
    back = level.x - farther
    back *= 2 * largest((level.x - model.x0) / lengths) / largest(back / lengths)

    def rise(t: float) -> float:
        x = model.rows.clip(level.x + t * back)
        change = _rise(problem, level, guarded(model.f.values, x, level.f))
        return float(np.maximum(change, guarded(model.infeasibility, x, 0.0)))

    def place_of(wanted: float) -> float:
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if rise(middle) < wanted else (low, middle)
        return high

    near, middle, far = map(place_of, _RISES)
    return middle < far < 1 and middle - near > _SHRINKING * (far - middle)
