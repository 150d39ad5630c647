"""The iteration of Rosen's method, and of the projected gradient under nonlinear constraints."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result
from .._loop import Run
from ..unconstrained.line import Line, Point
from ..unconstrained.steps import StepRule, is_search
from .outcome import follow
from .problem import ConstrainedPoint, Problem, Step
from .restoration import RestoredLine, feasible_start, is_feasible, restored

#: The default step limit. Gradient steps are cheap and gain little each.
_MOST_STEPS = 10_000
#: The run ends after this many steps in a row that do not lower f.
_MOST_IDLE_STEPS = 50


class FeasibleDirection(NamedTuple):
    """A direction d that the linearized constraints allow, up to the step ``longest``."""

    d: Array
    multipliers: Array
    #: The step that the line search tries first.
    first_step: float = 1.0
    longest: float = 1.0


#: Finds the direction at a point, given the step along -∇f that the latest curvature suggests.
FindDirection = Callable[[ConstrainedPoint, float], FeasibleDirection]


def follow_directions(
    run: Run, problem: Problem, find_direction: FindDirection, rule: StepRule
) -> Result:
    """The checked result of a method of feasible directions."""
    steps = feasible_direction_steps(run, problem, find_direction, rule)
    return follow(
        run,
        problem,
        steps,
        _MOST_STEPS,
        patience=_MOST_STEPS,
        refit=False,
        has_given_steps=not is_search(rule),
    )


def feasible_direction_steps(
    run: Run, problem: Problem, find_direction: FindDirection, rule: StepRule
) -> Iterator[Step]:
    """A method of feasible directions, step by step."""
    # Step 1. Start from a feasible point.
    point = feasible_start(run, problem.start)
    suggested_step = largest(point.lengths) ** 2 / point.scale
    columns: dict[str, float] = {}
    lowest, idle_steps = np.inf, 0
    while idle_steps < _MOST_IDLE_STEPS:
        idle_steps = 0 if point.value < lowest else idle_steps + 1
        lowest = min(lowest, point.value)

        # Step 2. Find a feasible descent direction d. Stop if x is a KKT point with the multipliers
        # that come with d, as `follow` tests.
        direction = find_direction(point, suggested_step)
        yield Step(point, direction.multipliers, columns)

        # Step 3. Find a step t along d.
        found = _line_search(run, point, direction, rule)
        if found is None:
            return

        # Step 4. Go to x + td, and from there back to the constraints that are curved.
        following = restored(run, problem.at(problem.constraints.clip(found.x)))
        suggested_step = _barzilai_borwein(point, following, direction.multipliers, suggested_step)
        point, columns = following, {"step": found.t}


def _line_search(
    run: Run, point: ConstrainedPoint, direction: FeasibleDirection, rule: StepRule
) -> Point | None:
    """The point that the rule chooses along the direction, or None if it leads nowhere."""
    d, multipliers, first_step, longest = direction
    if not (d.any() and is_feasible(point)):
        return None
    rows = point.problem.constraints
    if rows.is_linear.all():
        end = rows.clip(point.x + longest * d) if longest < np.inf else None
        line = Line(Point(point.problem.objective, point.x), d, first_step, longest, end)
    else:
        line = RestoredLine(run, point, multipliers, d, first_step, longest)
    return rule(line) if line.initial_slope < 0 or not is_search(rule) else None


def _barzilai_borwein(
    old: ConstrainedPoint, new: ConstrainedPoint, multipliers: Array, last_step: float
) -> float:
    """The inverse of the Lagrangian's latest curvature, or a longer step if it is not positive."""
    s, y = new.x - old.x, new.gradient - old.gradient
    if not old.problem.constraints.is_linear.all():
        y = y + multipliers @ (new.jacobian - old.jacobian)
    return float(s @ s / (s @ y)) if s @ y > 0 else 10 * last_step
