"""The iteration x ← x + td that all descent methods share."""

import math
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status
from .._loop import Ending, Iterate, Iterates, Run
from ..verdict import RUNS_OFF
from .line import ROUNDING, BentLine, Line, Point, norm
from .steps import Schedule, StepRule, is_search
from .stopping import Stationarity
from .trouble import SADDLE, TroubleDetector, stalled, wrong_gradient

#: A failed run on a Quadratic up to this size is worth a factorization, to see if it is unbounded.
_DIAGNOSED = 1_000


class Direction:
    """Where to go from a point. A method overrides `at`, and the rest if it has a memory."""

    #: Whether the method evaluates Hessians anyway, so that the final check may do so too.
    uses_hessian = False

    def prepare(self, point: Point) -> None:
        """Look around the start, before the first step of a run without a number for ``tol``."""

    def at(self, point: Point) -> Array:
        """A direction d with ∇f'd < 0."""
        raise NotImplementedError

    def first_step(self, point: Point, d: Array) -> float:
        """The step that a line search tries first."""
        return 1.0

    def line(self, point: Point) -> Line:
        """The line to search."""
        d = self.at(point)
        if not (f := point.objective).has_bounds:
            return Line(point, d, self.first_step(point, d))
        d = np.where(point.x == np.where(d < 0, f.lower, f.upper), 0.0, d)
        return BentLine(point, d, self.first_step(point, d))

    def learn(self, old: Point, new: Point) -> None:
        """Take note of a step."""

    def jump(self, old: Point, new: Point) -> None:
        """Take note of a step that the judge has found, and not this direction."""
        self.learn(old, new)

    def restart(self) -> bool:
        """Forget the past, and say whether that changes the next line."""
        return False

    def downhill(self, point: Point) -> Array:
        """A direction along which f is sure to fall, if the gradient is right."""
        return -point.free_gradient * blind_step(point, point.free_gradient)


def blind_step(point: Point, d: Array) -> float:
    """A step for when nothing is known of the curvature: it moves x by about its own size."""
    return (largest(point.x) or 1.0) / (norm(d) or 1.0)


def secant(old: Point, new: Point) -> tuple[Array, Array]:
    """s = x₊ - x and y = ∇f(x₊) - ∇f(x), so that y ≈ ∇²f·s."""
    return new.x - old.x, new.gradient - old.gradient


def descend(run: Run, direction: Direction, rule: StepRule) -> Result:
    """Minimize within the objective's bounds, along the directions, by the rule's steps."""
    result = descend_until(run, direction, rule, Stationarity(run, run.x0))
    f = run.objective.quadratic
    failed = result.status in (Status.STALLED, Status.ITERATION_LIMIT)
    is_free = not run.objective.has_bounds
    if f and failed and is_free and len(f.c) <= _DIAGNOSED and not f.has_minimum():
        result.update(status=Status.UNBOUNDED, message="This Quadratic has no minimum.")
    return result


def descend_until(run: Run, direction: Direction, rule: StepRule, test: Stationarity) -> Result:
    """Step from ``test.x0`` until the test holds."""
    steps = min(10_000 + 200 * len(run.x0), 100_000)
    return run.follow(_iterates(direction, rule, test), default_steps=steps)


def _iterates(direction: Direction, rule: StepRule, test: Stationarity) -> Iterates:
    point = Point(test.objective, test.x0)
    progress, searches = TroubleDetector(point), is_search(rule)

    def judged(point: Point, error: float, stuck: bool = False) -> Point | Ending | None:
        outcome = test.outcome(point, error, direction.uses_hessian, stuck)
        if not isinstance(outcome, Point):
            return outcome
        if test.is_saddle:
            direction.restart()
            return outcome if searches else SADDLE
        if math.isfinite(outcome.value) and outcome.is_usable():
            direction.jump(point, outcome)
        return outcome if outcome.is_usable() else None

    def unstick(point: Point, error: float) -> Point | Ending:
        """Where no step helps: the gradient is wrong, or only the judge can go on."""
        outcome = wrong_gradient(point, direction.downhill(point)) or judged(point, error, True)
        if outcome is None and point.objective.is_differenced:  # They are sharper now.
            following = _step(point, direction, rule)
            gains = following and following.value < point.value - ROUNDING * abs(point.value)
            outcome = following if gains else None
        if outcome is None and test.horizon.is_far(point.x):
            return RUNS_OFF
        return outcome or stalled(point, searches)

    is_prepared = test.tol is not None
    while True:
        error = test.error(point) if math.isfinite(point.value) else math.nan
        outcome = test.escape(point) or progress.divergence(point) or judged(point, error)
        yield _report(point, test, error, outcome if isinstance(outcome, Ending) else None)
        if not is_prepared:
            direction.prepare(point)
            is_prepared = True
        # A falling sequence may overshoot for a long time before it gains.
        if outcome is None and (isinstance(rule, Schedule) or not progress.is_idle(point, error)):
            outcome = _step(point, direction, rule)
        outcome = outcome or unstick(point, error)
        if isinstance(outcome, Ending):
            return outcome
        point = outcome


def _step(point: Point, direction: Direction, rule: StepRule) -> Point | None:
    """One step; if it fails, one more with the direction's memory cleared."""
    while True:
        line = direction.line(point)
        downhill = line.initial_slope < 0 or (not is_search(rule) and line.d.any())
        if downhill and math.isfinite(line.initial_slope) and (following := rule(line)):
            if math.isfinite(following.value):
                direction.learn(point, following)
            return following
        if not direction.restart():
            return None


def _report(point: Point, test: Stationarity, error: float, verdict: Ending | None) -> Iterate:
    columns: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    if math.isfinite(point.value):
        columns, fields = test.report(point, error)
        fields["jac"] = point.gradient
    if point.t:
        columns["step"] = point.t
    return Iterate(point.x, point.value, verdict, columns, fields)
