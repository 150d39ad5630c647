"""The corners of a front. They give the objectives their common scale."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.runtime.budget import Budget
from ..exceptions import NoFrontError
from ..optimize import Status
from ._model import VectorProblem
from ._subproblem import Frame, Subproblem, SubproblemSolution
from ._weighted import SMALL_WEIGHT, repaired

#: Without convexity, each objective is minimized from x0 and from this many other points.
_OTHER_STARTS = 3
#: The search for a lower basin tries this many values of each variable.
_SCANNED_VALUES_PER_VARIABLE = 32
#: The search for a lower basin scans at most this many variables.
_MOST_SCANNED_VARIABLES = 50
#: The search moves to a lower basin at most this often.
_MOST_SCAN_ROUNDS = 10
#: A normalized gain below this is no other basin.
_GAIN = 1e-6
#: The solvers may misjudge an objective by this share of its slope.
_ERROR_PER_SLOPE = 1e-8
#: The solvers may misjudge an objective by this share of its curvature.
_ERROR_PER_CURVATURE = 1e-14
#: Rounding may change an objective by this share of its value.
_ERROR_PER_VALUE = 1e-13


def find_corners(model: VectorProblem, budget: Budget) -> tuple[Frame, list[SubproblemSolution]]:
    """The minima that are best in one objective, or in all but one; and the frame they span."""
    frame, single = Frame.at(model, model.x0, budget), np.eye(model.s)
    starts = [model.x0, *other_starts(model, model.x0)]
    weak = [_required(_least(frame, weights, starts), i) for i, weights in enumerate(single)]
    frame = spanned(frame, weak)
    corners = [_repair(frame, *pair) for pair in zip(single, weak, strict=True)]
    # Where each objective is least along a whole edge, these corners may all coincide. Minimizing
    # the largest of all objectives but one finds the others, even on a concave front.
    for levels in np.where(single, np.inf, 0.0) if model.s > 2 else ():
        found = Subproblem(frame, np.full(model.s, SMALL_WEIGHT), levels, True).solve(model.x0)
        corners += [found] if found.success else []
    return spanned(frame, corners), corners


def spanned(frame: Frame, solutions: list[SubproblemSolution]) -> Frame:
    """The frame in which these solutions fill the unit box, in each objective that varies."""
    model, f = frame.model, np.array([solution.f for solution in solutions])
    ends = [solutions[k].x for k in {*f.argmin(axis=0), *f.argmax(axis=0)}]
    slopes = np.max([np.abs(model.f.jacobian(x)) @ model.lengths(x) for x in ends], axis=0)
    sizes = np.maximum(model.slopes(ends[0]), slopes)
    error = (
        _ERROR_PER_SLOPE * slopes
        + _ERROR_PER_CURVATURE * sizes
        + _ERROR_PER_VALUE * np.abs(f).max(axis=0)
    )
    spread = np.ptp(f, axis=0)
    return replace(frame, origin=f.min(axis=0), scale=np.where(spread > error, spread, sizes))


def _best_of(frame: Frame, weights: Array, starts: list[Array]) -> SubproblemSolution:
    """The lowest weighted sum from several starts. For a convex problem one success will do."""
    problem = Subproblem(frame, weights)
    found: list[SubproblemSolution] = []
    for start in starts:
        solution = problem.solve(start, persist=not any(other.success for other in found))
        if solution.result.status == Status.UNBOUNDED or frame.model.is_quadratic:
            return solution
        found.append(solution)
        if solution.success and frame.model.is_convex:
            break
    solved = [solution for solution in found if solution.success]
    return min(solved, key=lambda s: weights @ frame.normalized(s.f), default=found[0])


def other_starts(model: VectorProblem, x: Array) -> list[Array]:
    """A fixed Latin hypercube within the bounds or, where they are missing, around x."""
    random = np.random.default_rng(0)
    strata = random.permuted(np.tile(np.arange(_OTHER_STARTS), (model.n, 1)), axis=1).T
    low, high = _box(model, x)
    return list(low + (high - low) * (strata + random.random(strata.shape)) / _OTHER_STARTS)


def _box(model: VectorProblem, x: Array) -> tuple[Array, Array]:
    boxed, reach = np.isfinite(model.ub - model.lb), 2 * model.lengths(x)
    low, high = model.rows.clip(x - reach), model.rows.clip(x + reach)
    return np.where(boxed, model.lb, low), np.where(boxed, model.ub, high)


def _least(frame: Frame, weights: Array, starts: list[Array]) -> SubproblemSolution:
    best = _best_of(frame, weights, starts)
    for _ in range(0 if frame.model.is_convex else _MOST_SCAN_ROUNDS):
        start = _lower_basin(frame.model, weights / frame.scale, best) if best.success else None
        if start is None:
            break
        found = Subproblem(frame, weights).solve(start)
        is_lower = found.success and weights @ ((best.f - found.f) / frame.scale) > 0
        if not (is_lower or found.result.status == Status.UNBOUNDED):
            break
        best = found
    return best


def _lower_basin(model: VectorProblem, weights: Array, best: SubproblemSolution) -> Array | None:
    """A feasible point with a lower w'f, from moving one variable at a time across its range."""
    x, level = best.x, weights @ best.f - _GAIN
    with np.errstate(all="ignore"):
        for j, values in _scans(model):
            trials = np.tile(x, (len(values), 1))
            trials[:, j] = values
            sums = model.f.sums(weights, trials)
            for k in np.argsort(sums)[: np.count_nonzero(sums < level)]:
                if np.isfinite(sums[k]) and model.infeasibility(trials[k]) <= _GAIN:
                    x, level = trials[k], sums[k] - _GAIN
                    break
    return None if x is best.x else x


def _scans(model: VectorProblem) -> Iterator[tuple[int, Array]]:
    """Only variables with two bounds are scanned: elsewhere the functions may not be defined."""
    boxed = np.flatnonzero(np.isfinite(model.ub - model.lb))[:_MOST_SCANNED_VARIABLES]
    shares = (np.arange(_SCANNED_VALUES_PER_VARIABLE) + 0.5) / _SCANNED_VALUES_PER_VARIABLE
    return ((j, model.lb[j] + shares * (model.ub[j] - model.lb[j])) for j in boxed)


def _repair(frame: Frame, weights: Array, weak: SubproblemSolution) -> SubproblemSolution:
    found = repaired(frame, weights, weak)
    return found if found.success else weak


def _required(solution: SubproblemSolution, i: int) -> SubproblemSolution:
    if solution.success:
        return solution
    result = solution.result
    causes = {
        Status.INFEASIBLE: "The problem is infeasible: its feasible set is empty.",
        Status.UNBOUNDED: f"objectives[{i}] is unbounded below on the feasible set; add bounds.",
    }
    cause = causes.get(result.status, f"No minimum of objectives[{i}] was found ({result.status}).")
    detail = "" if result.status == Status.UNBOUNDED else f" {result.message}"
    raise NoFrontError(cause + detail, result)
