"""The methods of `pareto_front`."""

import numpy as np

from .._base.arrays import EPSILON, Array
from .._base.runtime.budget import Budget
from ..optimize import Status
from ._corners import Corners, describe_endless, find_corners
from ._even import even_front
from ._layout import simplex_points
from ._model import VectorProblem
from ._normalized import FrontPoint, NormalizedProblem
from ._results import ParetoFront
from ._subproblem import Subproblem
from ._survey import Survey, distinct_minima
from ._weak import WeakMinima
from ._zero_weights import repaired

#: The ways to compute a front.
METHODS = ("auto", "weighted-sum", "epsilon-constraint", "exact")
#: A normalized point less than this far below a chord lies on it, but for rounding.
_ON_CHORD = 1e-11


def compute_front(
    model: VectorProblem, count: int, method: str, weak: bool, budget: Budget
) -> ParetoFront:
    """Find the corners, run a method between them, and say how it went."""
    corners = find_corners(model, budget)
    is_endless = np.isin(np.arange(model.s), list(corners.endless))
    minima, failures = _trace(corners, count, method)
    solutions = minima = sorted(minima, key=lambda solution: tuple(solution.f))
    faces = WeakMinima(corners.problem, minima, is_endless)
    if weak:
        solutions = faces.with_end_vertices() if method == "exact" else faces.with_samples(count)
    f = np.array([solution.f for solution in solutions])
    only_weak = ~np.isin([id(found) for found in solutions], [id(found) for found in minima])

    status, message = _outcome(model, budget, failures + faces.failures, bool(only_weak.any()))
    if corners.endless:
        message += (
            f" The front has no end, since {describe_endless(corners.endless)}. These points "
            "cover a part of it; add bounds to choose another."
        )
    if faces.has_unbounded_face:
        message += " The weak minima go on without limit, beyond those listed."
    return ParetoFront(
        x=np.array([solution.x for solution in solutions]),
        f=f,
        weights=np.array([solution.weights for solution in solutions]),
        multipliers=tuple(solution.multipliers for solution in solutions),
        method=method,
        status=status,
        message=message,
        local=not model.is_convex,
        weight_intervals=_weight_intervals(f, only_weak, is_endless) if method == "exact" else None,
        weak=only_weak,
    )


def _trace(corners: Corners, count: int, method: str) -> tuple[list[FrontPoint], int]:
    """The minima that a method finds, and the number of subproblems that it failed to solve."""
    if method == "exact":
        return _vertices(corners.problem, corners.minima)
    if method == "weighted-sum":
        return _weighted_sums(corners, count)
    survey = Survey(corners.problem, corners.minima)
    minima = even_front(survey, count, epsilon=method == "epsilon-constraint")
    return minima, survey.failures if len(minima) < count else 0


def _outcome(
    model: VectorProblem, budget: Budget, failures: int, has_weak_points: bool
) -> tuple[Status, str]:
    if not budget.seconds_left():
        return Status.TIME_LIMIT, "Time ran out, so parts of the front are missing; raise max_time."
    if failures:
        return Status.STALLED, (
            f"{failures} subproblems were not solved, so parts of the front may be missing. "
            "Check that the functions are smooth."
        )
    kind = "minimum or a weak one" if has_weak_points else "minimum"
    if model.is_convex:
        return Status.OPTIMAL, f"Each point is a {kind}."
    return Status.OPTIMAL, (
        f"Each point is a local {kind}, and none found dominates it. "
        "It is not proved that they cover the whole front."
    )


def _weighted_sums(corners: Corners, count: int) -> tuple[list[FrontPoint], int]:
    """Even weights on the normalized objectives, each from the best point so far."""
    problem, s, failures = corners.problem, corners.problem.model.s, 0
    solved = corners.minima[:s]
    # Beyond the weights at which an endless front was cut off, a sum may have no minimum.
    corner_weights = np.eye(s)
    if corners.endless:
        corner_weights = np.array([corner.weights for corner in solved]) * problem.scale
        corner_weights /= corner_weights.sum(axis=1, keepdims=True)
    grid = simplex_points(s, count, problem.budget)
    for weights in grid[grid.max(axis=1) < 1] @ corner_weights:
        if not problem.budget.seconds_left():
            break
        F = problem.normalized(np.array([solution.f for solution in solved]))
        found = Subproblem(problem, weights).solve(solved[np.argmin(F @ weights)].x)
        if found.success:
            found = repaired(problem, weights, found)
        if found.success:
            solved.append(found)
        elif found.status != Status.UNBOUNDED:  # Those weights reach no point of a concave front.
            failures += 1
    return distinct_minima(problem, solved)[:count], failures


def _vertices(
    problem: NormalizedProblem, corners: list[FrontPoint]
) -> tuple[list[FrontPoint], int]:
    """Minimize along the normal of each chord: that finds a new vertex, or proves it an edge."""
    ends, failures = distinct_minima(problem, corners), 0
    # The vertices so far, from the left, and a stack of those that are known farther right.
    done, ahead = ends[:1], ends[1:]
    while ahead and problem.budget.seconds_left():
        found = Subproblem(problem, _normal(problem, done[-1], ahead[-1])).solve(done[-1].x)
        if not found.success:
            failures += 1
        elif _is_below(problem, done[-1], found, ahead[-1]):
            ahead.append(found)
            continue
        # Weights that make a whole edge optimal may have given a point inside it.
        if len(done) > 1 and not _is_below(problem, done[-2], done[-1], ahead[-1]):
            done.pop()
        done.append(ahead.pop())
    return done + ahead, failures


def _normal(problem: NormalizedProblem, left: FrontPoint, right: FrontPoint) -> Array:
    """The weights at which both ends of a chord are equally good."""
    normal = np.abs((right.f - left.f) / problem.scale)[::-1]
    return normal / normal.sum()


def _is_below(
    problem: NormalizedProblem,
    left: FrontPoint,
    middle: FrontPoint,
    right: FrontPoint,
) -> bool:
    """Whether the middle point lies below the chord of the other two."""
    rounding = 8 * EPSILON * np.abs(left.f)
    gain = (left.f - middle.f - rounding) / problem.scale
    return bool(_normal(problem, left, right) @ gain > _ON_CHORD)


def _weight_intervals(f: Array, only_weak: Array, is_endless: Array) -> Array:
    """An edge is optimal for αf₁ + (1 - α)f₂ where α·Δf₁ + (1 - α)·Δf₂ = 0."""
    rise, fall = np.abs(np.diff(f, axis=0)).T
    alpha = fall / (rise + fall)
    alpha[only_weak[:-1]], alpha[only_weak[1:]] = 1.0, 0.0
    breaks = np.concatenate([[1.0], alpha, [0.0]])
    # A point on an unbounded edge is optimal for the weights of that edge alone.
    breaks[[0, -1]] = np.where(is_endless, breaks[[1, -2]], breaks[[0, -1]])
    return np.column_stack([breaks[1:], breaks[:-1]])
