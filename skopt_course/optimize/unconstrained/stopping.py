"""When a descent method ends: at a number for ``tol``, or by the judge's verdict."""

import math
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Status
from .._loop import Ending, Run
from ..differences import change_over
from ..noise import guarded
from ..verdict import Finding, Horizon, Judge, Region
from .curvature import downward_direction, least_curved
from .line import ROUNDING, Point, norm

#: The judge is asked once the gradient has fallen to this share of the first, or steps are idle.
_REDUCTION = 1e-8
#: After this many steps, the judge is asked at a larger gradient.
_LONG_RUN_STEPS = 2000
#: In a long run, the judge is asked at a gradient that is this many times larger.
_LONG_RUN_LENIENCE = 1e3
#: The relative move that measures a curvature, if the caller gives the gradient.
_MOVE_FOR_GIVEN_GRADIENT = 1e-6
#: The relative move that measures a curvature, if the gradient is a difference.
_MOVE_FOR_DIFFERENCED_GRADIENT = 1e-4
#: A variable counts as never moved within this share of its unit.
_UNMOVED = 1e-5

OPTIMAL = Ending(Status.OPTIMAL)


class Stationarity:
    """The test that ends a run: ‖∇f‖ ≤ tol or, for ``tol=None``, that no decrease is left.

    A small gradient only says when to ask the judge, whose work costs several steps. A method
    with a feasible set overrides the first four methods.
    """

    def __init__(self, run: Run, x0: Array) -> None:
        objective = self.objective = run.objective
        self.x0, self.tol = x0, run.tol
        self._norm_order = run.extras.norm_order
        objective.check_start(x0)
        self.asks_judge = run.tol is None or run.tolerances.are_given
        self.judge = Judge(objective, x0, objective.value(x0), run.tolerances)
        self.horizon = Horizon(objective, x0, objective.value(x0), objective.gradient(x0))
        #: The error at the start, and the error at which the judge is asked next.
        self._first, self._goal = math.nan, 0.0
        #: How many steps the method takes before the judge may be asked again.
        self._wait = 0
        #: The summed idleness of the latest steps. At one, the judge is asked.
        self._idle = 0.0
        self._steps = 0
        self._before: Point | None = None
        self._settled: Ending | None = None
        #: Whether the latest lower point was found from a saddle point.
        self.is_saddle = False

    def error(self, point: Point) -> float:
        """What a number for ``tol`` bounds."""
        if self.tol is None or self._norm_order == 2:
            return norm(point.free_gradient)
        return float(np.linalg.norm(point.free_gradient, self._norm_order))

    def region(self, point: Point) -> Region:
        """The feasible set near the point."""
        return Region(self.objective.lower, self.objective.upper, len(point.x))

    def admit(self, x: Array) -> Array:
        """The nearest feasible point."""
        return np.clip(x, self.objective.lower, self.objective.upper)

    def report(self, point: Point, error: float) -> tuple[dict[str, Any], dict[str, Any]]:
        """The columns for the history, and the fields for the result."""
        residuals = {"primal_residual": 0.0, "dual_residual": largest(point.free_gradient)}
        return {"gradient_norm": error}, residuals

    def outcome(
        self, point: Point, error: float, use_hessian: bool, stuck: bool = False
    ) -> Point | Ending | None:
        """Success, a lower point to go on from, or None if the method should take the next step.

        ``stuck`` says that it has none.
        """
        if self._settled:
            return self._settled
        if math.isnan(self._first):
            self._first, self._goal = error, _REDUCTION * error
        if self.tol is not None and self._is_within_tol(point, error, stuck):
            self.is_saddle = True
            lower = self.way_down(point, use_hessian)
            return OPTIMAL if lower is None else lower
        if not (self.asks_judge and (self._is_due(point, error) or stuck)):
            return None
        spent = self.objective.work
        finding = self.examine(point, stuck)
        if finding.verdict:
            # A caller who gives ftol does not want to pay for more digits.
            if finding.polish is not None and not self.judge.tolerances.ftol:
                polished = Point(self.objective, self.admit(point.x + finding.polish), 1.0)
                if polished.value <= point.value + finding.noise and polished.is_usable():
                    self._settled, self.is_saddle = finding.verdict, False
                    return polished
            return finding.verdict
        # The method gets as much work as the judge has had, so neither can waste more than half.
        self._wait = 0 if finding.is_urgent else self.objective.work - spent
        self._idle = float(finding.is_urgent)
        self._goal = min(self._goal, error)
        self._before = None
        self.is_saddle = finding.is_saddle
        return None if finding.lower is None else Point(self.objective, finding.lower, 1.0)

    def examine(self, point: Point, stuck: bool) -> Finding:
        """The judge's finding."""
        finding = self.judge.examine(self.region(point), point.x)
        point.refresh()
        return finding

    def escape(self, point: Point) -> Ending | None:
        """The verdict on a point that is very far out."""
        if not self.horizon.is_beyond(point.x, point.value):
            return None
        return self.horizon.verdict(self.region(point), point.x, point.value)

    def _is_due(self, point: Point, error: float) -> bool:
        before, self._before = self._before, point
        self._wait -= 1
        if before:
            self._steps += 1
            idleness = self.judge.idleness(before.x, before.value, point.x, point.value)
            self._idle = self._idle + idleness if idleness else 0.0
        goal = self._goal * (_LONG_RUN_LENIENCE if self._steps > _LONG_RUN_STEPS else 1.0)
        if self.objective.is_differenced:
            goal = max(goal, norm(self.objective.gradient_noise(point.x, point.value)))
        return not error or (self._wait < 0 and (error <= goal or self._idle >= 1))

    def _is_within_tol(self, point: Point, error: float, stuck: bool) -> bool:
        """Differences count only at their best steps, and if rounding leaves them a meaning."""
        assert self.tol is not None
        if not (self.objective.is_differenced and (error <= self.tol or stuck)):
            return error <= self.tol
        noise = largest(self.objective.sharpen(point.x)[1])
        point.refresh()
        return self.error(point) <= self.tol and noise <= max(self.tol, _REDUCTION * self._first)

    def way_down(self, point: Point, use_hessian: bool) -> Point | None:
        """A lower point along a direction of negative curvature, which proves a saddle."""
        objective, units = self.objective, self.judge.units(point.x)
        if use_hessian or objective.has_hessian:
            d = downward_direction(objective.hessian(point.x), may_factorize=use_hessian)
        else:
            # A method is drawn to a saddle only if it never moves along the way out.
            unmoved = np.abs(point.x - self.x0) <= _UNMOVED * units
            d = least_curved(lambda v: self._times(point, v), units * point.free, unmoved)
        if d is None:
            return None
        d = d / largest(d / units)
        for t in (sign * 0.25**k for k in range(8) for sign in (1, -1)):
            trial = Point(objective, self.admit(point.x + t * d), abs(t))
            if is_below_tangent(point, trial):
                return trial
        return None

    def _times(self, point: Point, v: Array) -> Array:
        f = self.objective
        h = _MOVE_FOR_DIFFERENCED_GRADIENT if f.is_differenced else _MOVE_FOR_GIVEN_GRADIENT

        def gradient(x: Array) -> Array:
            return guarded(f.gradient, x, x)

        return change_over(gradient, point.x, point.gradient, h * v, f.lower, f.upper) / h


def is_below_tangent(point: Point, trial: Point) -> bool:
    """Whether the trial is lower than the point, and lower than a convex f could make it."""
    tangent = min(point.gradient @ (trial.x - point.x), 0.0)
    rounding = ROUNDING * (abs(point.value) + np.abs(point.gradient) @ np.abs(trial.x))
    return trial.value < point.value + tangent - rounding and trial.is_usable()
