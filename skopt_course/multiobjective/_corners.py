"""The corners of a front. They give the objectives their common scale."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..exceptions import NoFrontError
from ..optimize import Status
from ..optimize._runtime.budget import Budget
from ..optimize._typing import Array
from ._model import Model
from ._subproblem import Frame, Solution, Subproblem
from ._weighted import repaired

#: Without convexity, each objective is minimized from x0 and from this many other points.
_OTHER_STARTS = 3
#: The search for a lower basin tries this many values of each variable, of at most so many
#: variables, and moves at most so often.
_SCAN_VALUES, _SCAN_VARIABLES, _SCAN_ROUNDS = 32, 50, 10
#: A normalized gain below this is no other basin.
_GAIN = 1e-6
#: A spread below this share of an objective's slope is the error of the solvers, and one below
#: this share of its value is rounding.
_NO_SPREAD, _ROUNDING = 1e-9, 1e-13


def find_corners(model: Model, budget: Budget) -> tuple[Frame, list[Solution]]:
    """The minima that are best in one objective, or in all but one; and the frame they span."""
    frame, single = Frame.at(model, model.x0, budget), np.eye(model.s)
    weak = [_least(frame, i) for i in range(model.s)]
    frame = spanned(frame, weak)
    corners = [_repair(frame, *pair) for pair in zip(single, weak, strict=True)]
    if model.s > 2:
        # Where each objective is least along a whole edge, the first kind may all coincide.
        for weights in 1 - single:
            found = best_of(
                frame, weights, [model.x0, *(corner.x for corner in corners[: model.s])]
            )
            corners += [_repair(frame, weights, found)] if found.success else []
    return spanned(frame, corners), corners


def spanned(frame: Frame, solutions: list[Solution]) -> Frame:
    """The frame in which these solutions fill the unit box, in each objective that varies."""
    f = np.array([solution.f for solution in solutions])
    spread, slopes = np.ptp(f, axis=0), frame.model.slopes(solutions[0].x)
    varies = spread > _NO_SPREAD * slopes + _ROUNDING * np.abs(f).max(axis=0)
    return replace(frame, origin=f.min(axis=0), scale=np.where(varies, spread, slopes))


def best_of(frame: Frame, weights: Array, starts: list[Array]) -> Solution:
    """The lowest weighted sum from several starts. For a convex problem one success will do."""
    problem, found = Subproblem(frame, weights), []
    for start in starts:
        solution = problem.solve(start, persist=not any(other.success for other in found))
        if solution.result.status == Status.UNBOUNDED or frame.model.is_quadratic:
            return solution
        found.append(solution)
        if solution.success and frame.model.is_convex:
            break
    solved = [solution for solution in found if solution.success]
    return min(solved, key=lambda s: weights @ frame.normalized(s.f), default=found[0])


def other_starts(model: Model, x: Array) -> list[Array]:
    """A fixed Latin hypercube within the bounds or, where they are missing, around x."""
    random = np.random.default_rng(0)
    strata = random.permuted(np.tile(np.arange(_OTHER_STARTS), (model.n, 1)), axis=1).T
    low, high = _box(model, x)
    return list(low + (high - low) * (strata + random.random(strata.shape)) / _OTHER_STARTS)


def _box(model: Model, x: Array) -> tuple[Array, Array]:
    boxed, reach = np.isfinite(model.ub - model.lb), 2 * model.lengths(x)
    low, high = model.rows.clip(x - reach), model.rows.clip(x + reach)
    return np.where(boxed, model.lb, low), np.where(boxed, model.ub, high)


def _least(frame: Frame, i: int) -> Solution:
    model, weights = frame.model, np.eye(frame.model.s)[i]
    best = best_of(frame, weights, [model.x0, *other_starts(model, model.x0)])
    for _ in range(0 if model.is_convex else _SCAN_ROUNDS):
        start = _lower_basin(frame, i, best) if best.success else None
        if start is None:
            break
        found = Subproblem(frame, weights).solve(start)
        if found.result.status != Status.UNBOUNDED and not (
            found.success and found.f[i] < best.f[i]
        ):
            break
        best = found
    if not best.success:
        raise _failure(best, i)
    return best


def _lower_basin(frame: Frame, i: int, best: Solution) -> Array | None:
    """A feasible point with a lower fᵢ, from moving one variable at a time across its range."""
    model, x, level = frame.model, best.x, best.f[i] - _GAIN * frame.scale[i]
    with np.errstate(all="ignore"):
        for j, values in _scans(model):
            trials = np.tile(x, (len(values), 1))
            trials[:, j] = values
            f = model.f.sample(i, trials)
            for k in np.argsort(f)[: np.count_nonzero(f < level)]:
                if np.isfinite(f[k]) and model.infeasibility(trials[k]) <= _GAIN:
                    x, level = trials[k], f[k]
                    break
    return None if x is best.x else x


def _scans(model: Model) -> Iterator[tuple[int, Array]]:
    """Only variables with two bounds are scanned: elsewhere the functions may not be defined."""
    boxed = np.flatnonzero(np.isfinite(model.ub - model.lb))[:_SCAN_VARIABLES]
    shares = (np.arange(_SCAN_VALUES) + 0.5) / _SCAN_VALUES
    return ((j, model.lb[j] + shares * (model.ub[j] - model.lb[j])) for j in boxed)


def _repair(frame: Frame, weights: Array, weak: Solution) -> Solution:
    found = repaired(frame, weights, weak)
    return found if found.success else weak


def _failure(solution: Solution, i: int) -> NoFrontError:
    result = solution.result
    causes = {
        Status.INFEASIBLE: "The problem is infeasible: its feasible set is empty.",
        Status.UNBOUNDED: f"objectives[{i}] is unbounded below on the feasible set; add bounds.",
    }
    cause = causes.get(result.status, f"No minimum of objectives[{i}] was found ({result.status}).")
    detail = "" if result.status == Status.UNBOUNDED else f" {result.message}"
    return NoFrontError(cause + detail, result)
