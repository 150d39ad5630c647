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
from ..optimize.constrained.kkt import Residuals, measure
from ..optimize.constrained.monitor import KKT_TOLERANCE, STALLED_KKT_TOLERANCE
from ..optimize.constrained.problem import ConstrainedPoint, Problem
from ..optimize.constrained.second_order import is_positive, least_curvature
from ..optimize.constrained.sqp_steps import sqp_steps
from ..optimize.objective import Objective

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
        """Whether this is a KKT point at which the Lagrangian clearly curves upward along all
        critical directions, and its values confirm that. Then it is a strict local minimum."""
        if not self.is_kkt_point:
            return False
        curvature = least_curvature(self.point, self.residuals, KKT_TOLERANCE)
        if not curvature.at_least > _CLEAR_CURVATURE:
            return False
        return is_positive(self.point, self.residuals.y, curvature)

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
