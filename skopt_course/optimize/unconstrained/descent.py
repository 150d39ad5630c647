"""The iteration x ← x + td that all descent methods share."""

from typing import Any

from .._arrays import largest
from .._loop import Iterate, Iterates, Run, Verdict
from .._result import Result, Status
from .._typing import Array
from .line import Line, Point, norm
from .steps import FixedStep, StepRule
from .stopping import Progress, Stationarity, stalled, wrong_gradient


class Direction:
    """Where to go from a point. A method overrides `at`, and the rest if it has a memory."""

    #: Whether the method evaluates Hessians anyway, so that the final check may do so too.
    uses_hessian = False

    def at(self, point: Point) -> Array:
        """A direction d with ∇f'd < 0."""
        raise NotImplementedError

    def first_step(self, point: Point, d: Array) -> float:
        """The step that a line search tries first."""
        return 1.0

    def learn(self, s: Array, y: Array) -> None:
        """Take note of a step s = x₊ - x and of y = ∇f(x₊) - ∇f(x)."""

    def restart(self) -> bool:
        """Forget the past, and say whether that changes the next direction."""
        return False

    def report(self) -> dict[str, Any]:
        """More fields for the result."""
        return {}


def blind_step(point: Point, d: Array) -> float:
    """A step for when nothing is known of the curvature: it moves x by about its own size."""
    return (largest(point.x) or 1.0) / norm(d)


def descend(run: Run, direction: Direction, rule: StepRule) -> Result:
    """Minimize along the directions, with the steps of the rule."""
    run.objective.check_start(run.x0)
    steps = min(10_000 + 200 * len(run.x0), 100_000)
    result = run.follow(_iterates(run, direction, rule), default_steps=steps)
    result.update(direction.report())
    return result


def _iterates(run: Run, direction: Direction, rule: StepRule) -> Iterates:
    point = Point(run.objective, run.x0)
    test, progress = Stationarity(point, run.tol), Progress(point)
    while True:
        verdict, lower = progress.escape(point), None
        if not verdict and test.holds(point):
            verdict, lower = _second_order(point, test, direction, rule)
        yield _report(point, verdict)

        idle = progress.is_idle(point, norm(point.gradient))
        following = lower or (None if idle else _step(point, direction, rule))
        if following is None:
            if verdict := wrong_gradient(point, -point.gradient):
                return verdict
            if not test.holds(point, stuck=True):
                return stalled(point)
            verdict, following = _second_order(point, test, direction, rule)
            if following is None:
                return verdict or stalled(point)
        point = following


def _step(point: Point, direction: Direction, rule: StepRule) -> Point | None:
    """One step; if it fails, one more with the direction's memory cleared."""
    while True:
        d = direction.at(point)
        if 0 < largest(d) < float("inf") and (
            point.gradient @ d < 0 or isinstance(rule, FixedStep)
        ):
            following = rule(Line(point, d, direction.first_step(point, d)))
            if following is not None:
                if following.value > -float("inf"):
                    direction.learn(following.x - point.x, following.gradient - point.gradient)
                return following
        if not direction.restart():
            return None


def _second_order(
    point: Point, test: Stationarity, direction: Direction, rule: StepRule
) -> tuple[Verdict | None, Point | None]:
    """At a stationary point: the verdict or, from a saddle, a lower point to go on from."""
    lower = test.way_down(point, direction.uses_hessian)
    if lower is None:
        return Verdict(Status.OPTIMAL), None
    if isinstance(rule, FixedStep):
        message = "x is stationary, but fun curves downward there. Use a line search to go on."
        return Verdict(Status.SADDLE_POINT, message), None
    direction.restart()
    return None, lower


def _report(point: Point, verdict: Verdict | None) -> Iterate:
    columns = {"gradient_norm": norm(point.gradient)} | ({"step": point.t} if point.t else {})
    fields = {
        "jac": point.gradient,
        "primal_residual": 0.0,
        "dual_residual": largest(point.gradient),
    }
    return Iterate(point.x, point.value, verdict, columns, fields)
