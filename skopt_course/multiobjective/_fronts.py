"""The methods of `pareto_front`."""

import numpy as np

from .._base.arrays import EPSILON, Array
from .._base.runtime.budget import Budget
from ..optimize import Status
from ._corners import find_corners
from ._even import even_front
from ._layout import simplex_points
from ._model import VectorProblem
from ._results import ParetoFront
from ._subproblem import Frame, Subproblem, SubproblemSolution
from ._survey import Survey, distinct_minima
from ._weak import WeakMinima
from ._weighted import repaired

#: The ways to compute a front.
METHODS = ("auto", "weighted-sum", "epsilon-constraint", "exact")
#: A normalized point less than this far below a chord lies on it, but for rounding.
_ON_CHORD = 1e-11


def compute_front(
    model: VectorProblem, count: int, method: str, weak: bool, budget: Budget
) -> ParetoFront:
    """Find the corners, run a method between them, and say how it went."""
    frame, corners = find_corners(model, budget)
    if method == "exact":
        solutions, failures = _vertices(frame, corners)
    elif method == "weighted-sum":
        solutions, failures = _weighted_sums(frame, corners, count)
    else:
        survey = Survey(frame, corners)
        solutions = even_front(survey, count, epsilon=method == "epsilon-constraint")
        failures = survey.failures if len(solutions) < count else 0
    solutions = sorted(solutions, key=lambda solution: tuple(solution.f))
    search, minima = WeakMinima(frame, solutions), set(map(id, solutions))
    if weak:
        solutions = search.with_end_vertices() if method == "exact" else search.with_samples(count)
    f = np.array([solution.f for solution in solutions])
    only_weak = np.array([id(solution) not in minima for solution in solutions])
    status, message = _outcome(failures + search.failures, budget, local=not model.is_convex)
    if only_weak.any():
        message = message.replace("minimum", "minimum or a weak one")
    if search.is_endless:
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
        weight_intervals=_weight_intervals(f, only_weak) if method == "exact" else None,
        weak=only_weak,
    )


def _outcome(failures: int, budget: Budget, local: bool) -> tuple[Status, str]:
    if not budget.seconds_left():
        return Status.TIME_LIMIT, "Time ran out, so parts of the front are missing; raise max_time."
    if failures:
        return Status.STALLED, (
            f"{failures} subproblems were not solved, so parts of the front may be missing. "
            "Check that the functions are smooth."
        )
    if local:
        return Status.OPTIMAL, (
            "Each point is a local minimum, and none found dominates it. "
            "It is not proved that they cover the whole front."
        )
    return Status.OPTIMAL, "Each point is a minimum."


def _weighted_sums(
    frame: Frame, corners: list[SubproblemSolution], count: int
) -> tuple[list[SubproblemSolution], int]:
    """Even weights on the normalized objectives, each from the best point so far."""
    s, failures = frame.model.s, 0
    grid = simplex_points(s, count, frame.budget)
    solved = corners[:s]
    for weights in grid[grid.max(axis=1) < 1]:
        if not frame.budget.seconds_left():
            break
        start = solved[np.argmin(frame.normalized(np.array([p.f for p in solved])) @ weights)].x
        found = Subproblem(frame, weights).solve(start)
        found = repaired(frame, weights, found) if found.success else found
        if found.success:
            solved.append(found)
        failures += not found.success
    return distinct_minima(frame, solved)[:count], failures


def _vertices(
    frame: Frame, corners: list[SubproblemSolution]
) -> tuple[list[SubproblemSolution], int]:
    """Minimize along the normal of each chord: that finds a new vertex, or proves it an edge."""
    ends, failures = distinct_minima(frame, corners), 0
    done, ahead = ends[:1], ends[1:]
    while ahead and frame.budget.seconds_left():
        found = Subproblem(frame, _normal(frame, done[-1], ahead[-1])).solve(done[-1].x)
        failures += not found.success
        if found.success and _is_below(frame, done[-1], found, ahead[-1]):
            ahead.append(found)
            continue
        # Weights that make a whole edge optimal may have given a point inside it.
        if len(done) > 1 and not _is_below(frame, done[-2], done[-1], ahead[-1]):
            done.pop()
        done.append(ahead.pop())
    return done + ahead, failures


def _normal(frame: Frame, left: SubproblemSolution, right: SubproblemSolution) -> Array:
    normal = np.abs((right.f - left.f) / frame.scale)[::-1]
    return normal / normal.sum()


def _is_below(
    frame: Frame, left: SubproblemSolution, middle: SubproblemSolution, right: SubproblemSolution
) -> bool:
    rounding = 8 * EPSILON * np.abs(left.f)
    gain = (left.f - middle.f - rounding) / frame.scale
    return bool(_normal(frame, left, right) @ gain > _ON_CHORD)


def _weight_intervals(f: Array, only_weak: Array) -> Array:
    """An edge is optimal for αf₁ + (1 - α)f₂ where α·Δf₁ + (1 - α)·Δf₂ = 0."""
    rise, fall = np.abs(np.diff(f, axis=0)).T
    alpha = fall / (rise + fall)
    alpha[only_weak[:-1]], alpha[only_weak[1:]] = 1.0, 0.0
    breaks = np.concatenate([[1.0], alpha, [0.0]])
    return np.column_stack([breaks[1:], breaks[:-1]])
