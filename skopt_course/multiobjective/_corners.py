"""The corners of a front. They give the objectives their common scale."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.runtime.budget import Budget
from ..exceptions import NoFrontError
from ..optimize import Status
from ._endless import far_minimum, first_minimum
from ._global import lowest_minimum, starting_points
from ._infimum import has_no_minimum
from ._model import VectorProblem
from ._normalized import SAME_POINT, FrontPoint, NormalizedProblem
from ._subproblem import Subproblem
from ._zero_weights import repaired


class Corners(NamedTuple):
    """The outermost minima of the part of a front that is to be traced."""

    #: The problem, in units in which the corners fill the unit box.
    problem: NormalizedProblem
    #: First the best minimum in each objective, then those that are best in all but one.
    minima: list[FrontPoint]
    #: The failed minimization of each objective that has no minimum, by its index.
    endless: dict[int, FrontPoint]


def find_corners(model: VectorProblem, budget: Budget) -> Corners:
    """Minimize each objective, and then the others among its minimizers."""
    problem = NormalizedProblem.at(model, model.x0, budget)
    starts = starting_points(model, model.x0)
    minimizers, endless = {}, {}
    for i, weights in enumerate(np.eye(model.s)):
        found = lowest_minimum(problem, weights, starts)
        if has_no_minimum(Subproblem(problem, weights), found):
            endless[i] = found
        elif found.success:
            minimizers[i] = found
        else:
            raise minimum_not_found(f"objectives[{i}]", found)
    if endless:
        return _corners_of_endless_front(problem, minimizers, endless)
    problem, corners = problem.rescaled_to(list(minimizers.values())), []
    for weights, weak in zip(np.eye(model.s), minimizers.values(), strict=True):
        found = repaired(problem, weights, weak)
        corners.append(found if found.success else weak)
    # Where each objective is least along a whole edge, these corners may all coincide. Minimizing
    # the largest of all objectives but one finds the others, even on a concave front.
    if model.s > 2:
        for target in np.where(np.eye(model.s), np.inf, 0.0):
            subproblem = Subproblem.along_ray(problem, target)
            other = subproblem.solve_unless(partial(_is_among, problem, corners), model.x0)
            if other and other.success:
                corners.append(other)
    return Corners(problem.rescaled_to(corners), corners, {})


def _is_among(problem: NormalizedProblem, minima: list[FrontPoint], x: Array) -> bool:
    f = problem.model.f.values(x)
    differences = (np.array([minimum.f for minimum in minima]) - f) / problem.scale
    return bool(np.linalg.norm(differences, axis=1).min() <= SAME_POINT)


def _corners_of_endless_front(
    problem: NormalizedProblem,
    minimizers: dict[int, FrontPoint],
    endless: dict[int, FrontPoint],
) -> Corners:
    """The corners that exist, and minima some way along the front in place of the others."""
    # The points far out that the failed runs have reached may dominate a local minimum.
    rivals = [found for found in endless.values() if found.status == Status.UNBOUNDED]
    first = first_minimum(problem, [] if problem.model.is_convex else rivals)
    if first is None:
        raise _no_minimum(problem, endless)
    problem, inner = first
    single = np.eye(problem.model.s, dtype=bool)
    repairs = {i: repaired(problem, 1.0 * single[i], weak) for i, weak in minimizers.items()}
    existing = {i: found for i, found in repairs.items() if found.success}
    known = [inner, *existing.values()]
    corners = [
        existing[i] if i in existing else far_minimum(problem, lowered, known, rivals)
        for i, lowered in enumerate(single)
    ]
    if problem.model.s > 2:
        corners += [far_minimum(problem, lowered, known, rivals) for lowered in ~single]
    return Corners(problem.rescaled_to(corners), corners, endless)


def describe_endless(endless: dict[int, FrontPoint]) -> str:
    """Which objectives have no minimum, and why."""
    return " and ".join(
        f"objectives[{i}] is unbounded below"
        if found.status == Status.UNBOUNDED
        else f"objectives[{i}] keeps falling without reaching a minimum"
        for i, found in endless.items()
    )


def _no_minimum(problem: NormalizedProblem, endless: dict[int, FrontPoint]) -> NoFrontError:
    result = next(iter(endless.values())).result
    if not problem.budget.seconds_left():
        result.update(
            success=False, status=Status.TIME_LIMIT, message="Time ran out; raise max_time."
        )
        return NoFrontError(f"No minimum was found. {result.message}", result)
    if result.success:
        result.update(success=False, status=Status.STALLED, message="The infimum is not attained.")
    verdict = "The problem has no minimum" if problem.model.is_convex else "No minimum was found"
    return NoFrontError(
        f"{verdict}: {describe_endless(endless)} on the feasible set, and each point that was "
        "tried is dominated by one farther out. Add bounds.",
        result,
    )


def minimum_not_found(name: str, failure: FrontPoint) -> NoFrontError:
    """The error for a minimization that has failed, though not for want of a lower bound."""
    cause = f"No minimum of {name} was found ({failure.status})."
    if failure.status == Status.INFEASIBLE:
        cause = "The problem is infeasible: its feasible set is empty."
    return NoFrontError(f"{cause} {failure.result.message}", failure.result)
