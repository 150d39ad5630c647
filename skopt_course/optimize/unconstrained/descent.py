"""The iteration x ← x + td that all descent methods share."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status
from .._loop import Ending, Iterate, Iterates, Run
from ..nonsmooth import can_finish, finishing_kinks
from ..verdict import KINK, RUNS_OFF, KinkDetector, Region, Tangent, has_kink_at
from .line import ROUNDING, BentLine, Line, Point, norm
from .steps import Schedule, StepRule, is_search
from .stopping import Stationarity
from .trouble import SADDLE, TroubleDetector, stalled, wrong_gradient

#: A failed run on a Quadratic up to this size is worth a factorization, to see if it is unbounded.
_DIAGNOSED = 1_000


class Direction:
    """Where to go from a point. A method overrides `at`, and the rest if it has a memory.

    Limits, history, callbacks and the status come with `descend`.

    Examples
    --------
    This method moves the coordinate with the steepest slope:

    >>> from skopt_course.optimize import Quadratic
    >>> from skopt_course.optimize.unconstrained.steps import read_step_rule
    >>> class Coordinate(Direction):
    ...     def at(self, point):
    ...         g = point.gradient
    ...         return np.where(abs(g) == abs(g).max(), -g, 0.0)
    >>> run = Run("coordinate_descent", Quadratic([[8, 4], [4, 8]], [0, -12]), [0, 0], args=(),
    ...           jac=None, hess=None, tol=None, max_iter=None, max_time=None, callback=None,
    ...           history=False, options={})
    >>> descend(run, Coordinate(), read_step_rule("exact")).x.round(6)
    array([-1.,  2.])
    """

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
    objective = run.objective
    box = Region(objective.lower, objective.upper, len(run.x0))
    result = descend_until(run, direction, rule, Stationarity(run, run.x0), box)
    f = objective.quadratic
    failed = result.status in (Status.STALLED, Status.ITERATION_LIMIT)
    if f and failed and not box.has_bounds and len(f.c) <= _DIAGNOSED and not f.has_minimum():
        result.update(status=Status.UNBOUNDED, message="This Quadratic has no minimum.")
    return result


def descend_until(
    run: Run, direction: Direction, rule: StepRule, test: Stationarity, box: Region | None = None
) -> Result:
    """Step from ``test.x0`` until the test holds. ``box`` is the feasible set, if it is one."""
    finishes_kinks = box is not None and is_search(rule) and can_finish(box)
    iterates = _iterates(direction, rule, test, finishes_kinks)
    if box is not None and finishes_kinks:
        iterates = finishing_kinks(iterates, test.judge, test.horizon, box, test.tol)
    return run.follow(iterates, default_steps=min(10_000 + 200 * len(run.x0), 100_000))


def _iterates(
    direction: Direction, rule: StepRule, test: Stationarity, finishes_kinks: bool
) -> Iterates:
    """The steps of a descent method."""
    safeguards = _Safeguards(direction, rule, test, finishes_kinks)
    current = _Reached(Point(test.objective, test.x0))
    is_prepared = test.tol is not None
    while True:
        # Step 1. Stop if x passes the test.
        point = current.point
        error = test.error(point) if math.isfinite(point.value) else math.nan
        outcome = safeguards.check(point, error)
        iterate = _report(current, test, error)
        if isinstance(outcome, Ending):
            iterate.verdict = outcome
        yield iterate
        if not is_prepared:
            direction.prepare(point)
            is_prepared = True

        # Steps 2 and 3. Find a direction d and a step t, and go to x + td.
        if outcome is None and not safeguards.is_idle(point, error):
            outcome = _step(point, direction, rule)

        if outcome is None or safeguards.is_underflow(outcome):
            outcome = safeguards.when_stuck(point, error)
        if isinstance(outcome, Ending):
            return outcome
        current = outcome


class _Reached(NamedTuple):
    """The next point of a run."""

    point: Point
    #: Whether the verdict found it, and not the method.
    by_verdict: bool = False


#: The end of a run, the verdict's or the method's next point, or None for no decision.
_Outcome: TypeAlias = Ending | _Reached | None


class _Safeguards:
    """All that surrounds a descent method's steps: the verdict, and the ways in which runs fail."""

    def __init__(
        self, direction: Direction, rule: StepRule, test: Stationarity, finishes_kinks: bool
    ) -> None:
        self.direction, self.rule, self.test, f = direction, rule, test, test.objective
        start = self._previous = Point(f, test.x0)
        self._trouble = TroubleDetector(start)
        self._kinks = KinkDetector(start.value, f.lower, f.upper, has_successor=finishes_kinks)
        test.judge.offers_steps = is_search(rule)

    def check(self, point: Point, error: float) -> _Outcome:
        """Decide on a new point, before the method steps from it."""
        if (ending := self.test.escape(point)) is not None:
            return ending
        if (ending := self._trouble.divergence(point)) is not None:
            return ending
        if self._is_held_up_by_kink(point):
            return KINK
        return self._ask_test(point, error, is_stuck=False)

    def is_idle(self, point: Point, error: float) -> bool:
        """Whether the steps go nowhere. A falling sequence may overshoot long, and then gain."""
        return not isinstance(self.rule, Schedule) and self._trouble.is_idle(point, error)

    def is_underflow(self, outcome: _Outcome) -> bool:
        """Whether a step has reached a value of -∞ that is only an error of floating point."""
        if not (isinstance(outcome, _Reached) and outcome.point.value == -math.inf):
            return False
        return not self.test.horizon.falls_to_minus_infinity(outcome.point.x)

    def when_stuck(self, point: Point, error: float) -> Ending | _Reached:
        """Where no step helps, the gradient is wrong or only the verdict can go on."""
        if (ending := wrong_gradient(point, self.direction.downhill(point))) is not None:
            return ending
        outcome = self._ask_test(point, error, is_stuck=True)
        if outcome is not None and not self.is_underflow(outcome):
            return outcome
        if point.objective.is_differenced:  # The test has fitted their steps anew.
            following = _step(point, self.direction, self.rule)
            lower = point.value - ROUNDING * abs(point.value)
            if following is not None and -math.inf < following.point.value < lower:
                return following
        if self.test.horizon.is_far(point.x):
            return RUNS_OFF
        # With a number for tol, the judge has not looked for a kink.
        f, units = point.objective, self.test.judge.units(point.x)
        if has_kink_at(f.value, Region(f.lower, f.upper, len(units)), point.x, units):
            return KINK
        return stalled(point, is_search(self.rule))

    def _ask_test(self, point: Point, error: float, is_stuck: bool) -> _Outcome:
        outcome = self.test.outcome(point, error, self.direction.uses_hessian, is_stuck)
        if not isinstance(outcome, Point):
            return outcome
        if self.test.is_saddle:
            self.direction.restart()
            return _Reached(outcome, by_verdict=True) if is_search(self.rule) else SADDLE
        if not outcome.is_usable():
            return None
        if math.isfinite(outcome.value):
            self.direction.jump(point, outcome)
        return _Reached(outcome, by_verdict=True)

    def _is_held_up_by_kink(self, point: Point) -> bool:
        old, self._previous = self._previous, point
        if not (is_search(self.rule) and math.isfinite(point.value)):
            return False
        tangents = (Tangent(p.x, p.value, p.gradient) for p in (old, point))
        return self._kinks.is_held_up(point.objective.value, *tangents)


def _step(point: Point, direction: Direction, rule: StepRule) -> _Reached | None:
    """One step; if it fails, one more with the direction's memory cleared."""
    while True:
        line = direction.line(point)
        downhill = line.initial_slope < 0 or (not is_search(rule) and line.d.any())
        if downhill and math.isfinite(line.initial_slope) and (following := rule(line)):
            if math.isfinite(following.value):
                direction.learn(point, following)
            return _Reached(following)
        if not direction.restart():
            return None


def _report(reached: _Reached, test: Stationarity, error: float) -> Iterate:
    point = reached.point
    iterate = Iterate(point.x, point.value, fields={"primal_residual": 0.0})
    if math.isfinite(point.value):
        iterate.columns, iterate.fields = test.report(point, error)
        iterate.fields["jac"] = point.gradient
    if reached.by_verdict:
        iterate.columns["by_verdict"] = True
    elif point.t:
        iterate.columns["step"] = point.t
    return iterate
