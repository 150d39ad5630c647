"""The search for the global minimum of a weighted sum: several starts, and scans of each axis."""

import numpy as np

from .._base.arrays import Array
from ..optimize import Status
from ..optimize.noise import guarded
from ._model import VectorProblem
from ._normalized import FrontPoint, NormalizedProblem
from ._subproblem import Subproblem

#: Without convexity, a sum is minimized from x0 and from this many other points.
_OTHER_STARTS = 3
#: Minima whose normalized sums differ by less are equally low, and the first one is kept.
_SAME_VALUE = 1e-14
#: The search for a lower basin tries this many values of each variable.
_SCANNED_VALUES_PER_VARIABLE = 32
#: The search for a lower basin scans at most this many variables.
_MOST_SCANNED_VARIABLES = 50
#: The search moves to a lower basin at most this often.
_MOST_SCAN_ROUNDS = 10
#: A scanned point must lower the normalized sum by this much to count as another basin.
_LEAST_GAIN = 1e-6
#: A scanned point may be this many lengths outside the feasible set.
_FEASIBLE = 1e-6


def starting_points(model: VectorProblem, x: Array) -> list[Array]:
    """x, and a fixed Latin hypercube within the bounds or, where they are missing, around x."""
    is_boxed, reach = np.isfinite(model.ub - model.lb), 2 * model.lengths(x)
    low = np.where(is_boxed, model.lb, model.rows.clip(x - reach))
    high = np.where(is_boxed, model.ub, model.rows.clip(x + reach))
    random = np.random.default_rng(0)
    strata = random.permuted(np.tile(np.arange(_OTHER_STARTS), (model.n, 1)), axis=1).T
    return [x, *(low + (high - low) * (strata + random.random(strata.shape)) / _OTHER_STARTS)]


def lowest_minimum(problem: NormalizedProblem, weights: Array, starts: list[Array]) -> FrontPoint:
    """The lowest minimum of the weighted sum that is found; or else the failure."""
    subproblem = Subproblem(problem, weights)
    best = _best_of(subproblem, starts)
    if problem.model.is_convex:
        return best
    for _ in range(_MOST_SCAN_ROUNDS):
        start = _lower_basin(problem.model, weights / problem.scale, best) if best.success else None
        if start is None:
            break
        found = subproblem.solve(start)
        if found.status == Status.UNBOUNDED:
            return found
        if not (
            found.success and subproblem.weighted_sum(found.f) < subproblem.weighted_sum(best.f)
        ):
            break
        best = found
    return best


def _best_of(subproblem: Subproblem, starts: list[Array]) -> FrontPoint:
    """The lowest weighted sum from several starts. For a convex problem one success will do."""
    model, best = subproblem.model, subproblem.solve(starts[0])

    def is_no_lower(x: Array) -> bool:
        level = subproblem.weighted_sum(best.f) - _SAME_VALUE
        return best.success and subproblem.weighted_sum(guarded(model.f.values, x, best.f)) >= level

    for start in starts[1:]:
        is_settled = model.is_quadratic or (model.is_convex and best.success)
        if is_settled or best.status == Status.UNBOUNDED:
            break
        found = subproblem.solve_unless(is_no_lower, start, try_other_methods=not best.success)
        if found is None:
            continue
        if found.status == Status.UNBOUNDED or (found.success and not is_no_lower(found.x)):
            best = found
    return best


def _lower_basin(model: VectorProblem, weights: Array, best: FrontPoint) -> Array | None:
    """A feasible point with a lower w'f, from moving one variable at a time across its range.

    Only variables with two bounds are scanned: elsewhere the functions may not be defined.
    """
    x, level = best.x, weights @ best.f - _LEAST_GAIN
    shares = (np.arange(_SCANNED_VALUES_PER_VARIABLE) + 0.5) / _SCANNED_VALUES_PER_VARIABLE
    with np.errstate(all="ignore"):
        for j in np.flatnonzero(np.isfinite(model.ub - model.lb))[:_MOST_SCANNED_VARIABLES]:
            trials = np.tile(x, (len(shares), 1))
            trials[:, j] = model.lb[j] + shares * (model.ub[j] - model.lb[j])
            sums = model.f.sums(weights, trials)
            for k in np.argsort(sums)[: np.count_nonzero(sums < level)]:
                if np.isfinite(sums[k]) and model.infeasibility(trials[k]) <= _FEASIBLE:
                    x, level = trials[k], sums[k] - _LEAST_GAIN
                    break
    return None if x is best.x else x
