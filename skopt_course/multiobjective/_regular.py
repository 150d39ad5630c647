"""Subproblems whose minimum is regular, as most of a front's hundreds are.

There the second-order sufficient conditions hold with a wide margin, and one Hessian shows that.
The verdict of `minimize` costs several times as much, and decides wherever the margin is missing.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.runtime.budget import Budget
from ..optimize import Result, Status
from ..optimize.constrained.constraints import Constraints
from ..optimize.constrained.kkt import FEASIBILITY_WEIGHT, Residuals, measure
from ..optimize.constrained.monitor import KKT_TOLERANCE, STALLED_KKT_TOLERANCE
from ..optimize.constrained.problem import ConstrainedPoint, Problem
from ..optimize.constrained.second_order import is_positive, least_curvature
from ..optimize.constrained.sqp_steps import sqp_steps
from ..optimize.noise import uneven
from ..optimize.objective import Objective
from ..optimize.verdict.worth import DEFAULT_ACCURACY

#: With more variables, a whole Hessian costs more than the verdict's products with it.
MOST_VARIABLES = 50
#: SQP converges fast to a regular minimum, so it gets this many steps and two for each variable.
_STEPS = 30
#: Near a KKT point, this many steps that do not halve the error show that only rounding is left.
_MOST_IDLE_STEPS = 3
#: Below this relative error of the KKT conditions, SQP's progress is kept.
_NEAR_KKT_POINT = 1e-3
#: The least curvature must be this share of the largest, a hundred times the error of differences.
_CLEAR_CURVATURE = 1e-3
#: Closing the slack of the active constraints may gain this much in the normalized objectives.
_NEGLIGIBLE_SLACK = 1e-12
#: The gradient is tested by a central difference over this many lengths.
_TEST_STEP = 1e-5
#: It may be off by this much in the normalized objectives for each length.
_GRADIENT_ERROR = 1e-7


class SQPIterate(NamedTuple):
    """A point of SQP, with its KKT conditions and the number of steps that led to it."""

    point: ConstrainedPoint
    residuals: Residuals
    steps: int

    @property
    def is_kkt_point(self) -> bool:
        """Whether the KKT conditions hold as closely as `minimize` asks before its verdict."""
        residuals = self.residuals
        return residuals.error <= KKT_TOLERANCE and residuals.complementarity <= _NEGLIGIBLE_SLACK

    @property
    def is_near_kkt_point(self) -> bool:
        """Whether the point is a better start for `minimize` than that of SQP."""
        return self.residuals.error <= _NEAR_KKT_POINT

    def is_regular_minimum(self) -> bool:
        """Whether the second-order sufficient conditions clearly hold, and values confirm them.

        Then the point is a strict local minimum, but for a negligible gain of Newton's step.
        """
        point, residuals = self.point, self.residuals
        if not (
            residuals.error <= STALLED_KKT_TOLERANCE
            and FEASIBILITY_WEIGHT * residuals.infeasibility <= KKT_TOLERANCE
            and residuals.complementarity <= _NEGLIGIBLE_SLACK
        ):
            return False
        curvature = least_curvature(point, residuals, KKT_TOLERANCE)
        if not curvature.at_least > _CLEAR_CURVATURE:
            return False
        if curvature.direction is None:  # The active constraints leave no direction free.
            return self.is_kkt_point
        slope = (point.lagrangian_gradient(residuals.y) + residuals.z) * point.lengths
        newton_gain = slope @ slope / (2 * curvature.at_least * curvature.size)
        return bool(
            newton_gain <= DEFAULT_ACCURACY.step
            and is_positive(point, residuals.y, curvature)
            and self._gradient_matches_values()
        )

    def _gradient_matches_values(self) -> bool:
        """Whether a difference along a generic direction confirms ∇L. A wrong ``jac`` fails."""
        point, y, rows = self.point, self.residuals.y, self.point.problem.constraints
        move = _TEST_STEP * uneven(len(point.x)) * point.lengths
        move *= (rows.lb < point.x - move) & (point.x + move < rows.ub)
        ends = point.problem.at(point.x + move), point.problem.at(point.x - move)
        ahead, behind = (end.value + y @ end.rows for end in ends)
        error = (ahead - behind) / 2 - point.lagrangian_gradient(y) @ move
        return bool(abs(error) <= _GRADIENT_ERROR * _TEST_STEP)

    def result(self) -> Result:
        """A regular minimum, as `minimize` reports one."""
        problem = self.point.problem
        return Result(
            x=self.point.x,
            status=Status.OPTIMAL,
            message="The second-order sufficient conditions hold.",
            method="sqp",
            nit=self.steps,
            nfev=problem.objective.nfev,
            multipliers=self.residuals.multipliers(problem.constraints.n_inequalities),
        )


def sqp_iterates(arguments: dict[str, Any], start: Array, budget: Budget) -> Iterator[SQPIterate]:
    """SQP on the problem with these arguments of `minimize`, up to a KKT point or any trouble."""
    objective = Objective(arguments["fun"], jac=arguments["jac"], hess=arguments["hess"])
    rows = Constraints(arguments["constraints"], arguments["bounds"], start)
    problem = Problem(objective, rows, start)
    problem.unit = np.where(rows.lb < rows.ub, np.minimum(problem.unit, rows.ub - rows.lb), 1.0)
    first_gradient, least_error, idle_steps = np.abs(problem.start.gradient), np.inf, 0
    for k, step in enumerate(islice(sqp_steps(problem, budget), _STEPS + 2 * len(start))):
        if not budget.seconds_left():
            return
        iterate = SQPIterate(step.point, measure(step.point, step.y, first_gradient), steps=k)
        yield iterate
        if iterate.is_kkt_point or problem.has_escaped(step.point):
            return
        error = iterate.residuals.error
        idle_steps = idle_steps + 1 if least_error / 2 < error <= STALLED_KKT_TOLERANCE else 0
        least_error = min(least_error, error)
        if idle_steps == _MOST_IDLE_STEPS:
            return
