"""Between a method and the loop: the method only steps, and each step is judged here."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Status
from .. import verdict
from .._loop import Ending, Iterate, Iterates, Run
from ..nonsmooth import can_finish, finishing_kinks
from .kkt import FEASIBILITY_WEIGHT, Residuals, infeasibility, measure, steepest_descent
from .problem import ConstrainedPoint, Problem, Step
from .second_order import has_weak_constraints, least_curvature, way_down

#: At this relative error of the KKT conditions the judge is asked. A point that violates its
#: constraints by less is feasible.
KKT_TOLERANCE = 1e-9
#: Once progress has ended, this relative error of the KKT conditions, and of feasibility, is enough
#: to ask the judge.
STALLED_KKT_TOLERANCE = 1e-6
#: A saddle point is left by this share of its direction.
ESCAPE = 0.1
#: Up to this many variables, the search of all faces for a saddle point costs little.
_SECOND_ORDER_SIZE = 30
#: With differences, a number for ``tol`` needs their error below it or below this share of ∇f.
_RESOLVED = 1e-4
#: A term of the order q is a q-th of the error that it leaves in f. So after ``stop="penalty"``,
#: the residuals may be this many times ``tol``.
_BESIDE_TERM = 10.0
#: Without a number for ``tol``, ``stop="penalty"`` waits for a term of this share of f's scale.
_SMALL_TERM = 1e-13
#: A kink ends the method after a subproblem that gains less than this share of the whole fall of f.
_SLOW_SUBPROBLEM = 1e-2

_SADDLE = Ending(
    Status.SADDLE_POINT,
    "x meets the KKT conditions, but is no minimum: start again from x + t * direction for a "
    "small t, as minimize does.",
)


class Monitor:
    """Turns a method's steps into iterates with verdicts.

    Parameters
    ----------
    run : Run
        Its ``tol`` is a bound on the three residuals in the caller's units, or None for the judge.
    problem : Problem
    patience : int
        A nearly optimal run ends after this many steps that do not halve the error.
    refit : bool
        Whether the method's multipliers lose their digits near the solution, as 2g/ε does, so
        that those of least squares should be tried too.
    stop : {"kkt", "penalty"}
        With ``"penalty"``, a small term ends the run, and the residuals only decide its status.
    has_given_steps : bool
        Whether the caller has fixed the steps, so that the run must take no others.
    """

    def __init__(
        self,
        run: Run,
        problem: Problem,
        patience: int,
        refit: bool,
        stop: str = "kkt",
        has_given_steps: bool = False,
    ) -> None:
        self.problem, self.tol, self.patience, self.refit = problem, run.tol, patience, refit
        self.asks_judge = run.tol is None or run.tolerances.are_given
        start, self.stops_by_term = problem.start, stop == "penalty"
        self._small_term = _SMALL_TERM * start.scale if run.tol is None else run.tol
        if self.stops_by_term and run.tol is not None:
            self.tol, self.asks_judge = _BESIDE_TERM * run.tol, False
        self.judge = verdict.Judge(problem.objective, start.x, start.value, run.tolerances)
        self.horizon = verdict.Horizon(problem.objective, start.x, start.value, start.gradient)
        self.judge.offers_steps = not has_given_steps
        rows = problem.constraints
        self._finishes_kinks = not (has_given_steps or rows.is_strict) and can_finish(rows)
        self._kinks = verdict.KinkDetector(start.value, rows.lb, rows.ub, self._finishes_kinks)
        #: Where no constraint is active ∇f tends to zero, and is compared with this earlier one.
        self._earlier = np.abs(start.gradient)
        self._previous: ConstrainedPoint | None = None
        #: The sum of `Judge.idleness` over the latest steps.
        self._idleness = 0.0
        #: The method gets as much work as the judge has had, so neither can waste more than half.
        self._steps_to_wait = 0
        self._least_error, self._steps_since_halving = np.inf, 0

    def iterates(self, steps: Iterator[Step]) -> Iterates:
        """Judge each step. When they end or gain no more, the verdict's own steps go on."""
        iterates = self._judged(steps)
        if not self._finishes_kinks:
            return iterates
        rows = self.problem.constraints
        return finishing_kinks(iterates, self.judge, self.horizon, rows, self.tol)

    def _judged(self, steps: Iterator[Step]) -> Iterates:
        for step in steps:
            residuals = self._measure(step)
            iterate, finding = self._report(step, residuals), None
            is_due = self._is_examination_due(step.point, residuals)
            is_over = self.stops_by_term and abs(step.term) < self._small_term
            if self.stops_by_term:
                if is_over and self.tol is not None:
                    iterate.verdict = self._escape(step.point) or self._after_term(step, iterate)
            elif self._is_within_tol(step, residuals):
                iterate.verdict = self._second_order(step.point, residuals, iterate)
            elif self._is_held_up_by_kink(step):
                iterate.verdict = verdict.KINK
            elif is_due:
                finding = self._examine(step, residuals, iterate)
                self._earlier = np.abs(step.point.gradient)
            if iterate.verdict is None:
                iterate.verdict = self._escape(step.point)
            yield iterate
            self._previous = step.point
            if self._is_idle(residuals) or is_over or (finding is not None and finding.is_urgent):
                break
        return (yield from self._after_last_step(step, iterate, finding))

    def _is_examination_due(self, point: ConstrainedPoint, residuals: Residuals) -> bool:
        """Whether the residuals are small, or the steps gain little at a feasible point."""
        old, idleness = self._previous, 0.0
        if old is not None:
            idleness = self.judge.idleness(old.x, old.value, point.x, point.value)
        self._idleness = self._idleness + idleness if idleness else 0.0
        self._steps_to_wait -= 1
        is_slow = self._idleness >= 1 and _is_feasible(residuals, KKT_TOLERANCE)
        is_ready = self.asks_judge and self._steps_to_wait < 0
        return is_ready and (residuals.error <= KKT_TOLERANCE or is_slow)

    def _is_idle(self, residuals: Residuals) -> bool:
        """Whether a nearly optimal run has used up its patience."""
        self._steps_since_halving += 1
        if residuals.error < self._least_error / 2:
            self._least_error, self._steps_since_halving = residuals.error, 0
        if self.stops_by_term and self.tol is not None:
            return False
        nearly_optimal = STALLED_KKT_TOLERANCE if self.asks_judge else KKT_TOLERANCE
        return self._steps_since_halving >= self.patience and residuals.error <= nearly_optimal

    def _is_held_up_by_kink(self, step: Step) -> bool:
        if self._previous is None or not self.judge.offers_steps:
            return False
        if self.refit:
            # A step is a whole subproblem, which has ended at the kink if there is one.
            fall = abs(self.problem.start.value - step.point.value)
            is_slow = abs(self._previous.value - step.point.value) <= _SLOW_SUBPROBLEM * fall
            return is_slow and self._is_at_kink(step)
        if not self.asks_judge and self._idleness >= 1:  # The judge would have looked by now.
            self._idleness = 0.0
            # Differences may reach across a kink that is farther away, until they are fitted anew.
            self.problem.objective.sharpen(step.point.x)
            return self._is_at_kink(step)
        old, new = (
            verdict.Tangent(p.x, p.value + step.y @ p.rows, p.lagrangian_gradient(step.y))
            for p in (self._previous, step.point)
        )
        return self._kinks.is_held_up(self._lagrangian(step), old, new)

    def _is_at_kink(self, step: Step) -> bool:
        rows, x = self.problem.constraints, step.point.x
        return verdict.has_kink_at(self._lagrangian(step), rows, x, self.judge.units(x))

    def _lagrangian(self, step: Step) -> Callable[[Array], float]:
        return partial(verdict.lagrangian, self.problem.objective, self.problem.constraints, step.y)

    def _after_last_step(
        self, step: Step, iterate: Iterate, finding: verdict.Finding | None
    ) -> Iterates:
        """The method can do no more. ``finding`` is the judge's at its last step, if any."""
        residuals = self._measure(step, last=True)
        if self._is_within_tol(step, residuals):
            iterate.fields = self._report(step, residuals).fields
            return self._second_order(step.point, residuals, iterate)
        if not (self.asks_judge and _is_feasible(residuals, STALLED_KKT_TOLERANCE)):
            return verdict.KINK if self._is_at_kink(step) else Ending(Status.STALLED)
        if finding is None:
            finding = self._examine(step, residuals, iterate)
        if iterate.verdict is not None:
            return iterate.verdict
        return (yield from self._go_on(step, finding))

    def _after_term(self, step: Step, iterate: Iterate) -> Ending:
        """A small term proves nothing: ε₀ may be too large, and a sum of logarithms may be zero."""
        residuals = self._measure(step, last=True)
        if self._is_within_tol(step, residuals):
            return self._second_order(step.point, residuals, iterate)
        message = (
            "The penalty term is below tol, but x does not meet the KKT conditions within "
            f'{_BESIDE_TERM:g}·tol. Use a smaller eps0, or stop="kkt".'
        )
        return Ending(Status.STALLED, message, keeps_latest=True)

    def _go_on(self, step: Step, finding: verdict.Finding) -> Iterates:
        """Take the judge's steps, for as long as they help."""
        while finding.lower is not None:
            columns = {name: v for name, v in step.columns.items() if name != "step"}
            step = Step(self.problem.at(finding.lower), finding.y, columns)
            residuals = self._measure(step, last=True)
            iterate = self._report(step, residuals)
            iterate.columns["by_verdict"] = True
            iterate.verdict = self._escape(step.point)
            if iterate.verdict is None:
                finding = self._examine(step, residuals, iterate)
            yield iterate
        return Ending(Status.STALLED)

    def _examine(self, step: Step, residuals: Residuals, iterate: Iterate) -> verdict.Finding:
        """Ask the judge, and give the iterate its verdict if there is one."""
        point, rows = step.point, self.problem.constraints
        spent = self.problem.objective.work
        finding = self.judge.examine(rows, rows.clip(point.x), residuals.y)
        # A step of a method whose multipliers are refitted is a whole subproblem.
        self._steps_to_wait = 0 if self.refit else self.problem.objective.work - spent
        if finding.is_settled or finding.is_saddle:
            judged = measure(point, finding.y, self._earlier)
            residuals = min(residuals, judged, key=lambda r: r.error)
            iterate.fields = self._report(step, residuals).fields
            iterate.verdict = self._second_order(point, residuals, iterate)
            if iterate.verdict is _SADDLE:
                return finding
            iterate.verdict = finding.verdict
            if finding.lower is not None:
                iterate.fields["direction"] = (finding.lower - point.x) / ESCAPE
                iterate.verdict = _SADDLE
        else:
            iterate.verdict = finding.verdict
        return finding

    def _measure(self, step: Step, last: bool = False) -> Residuals:
        point = step.point
        residuals = measure(point, step.y, self._earlier, step.z)
        if not (_is_feasible(residuals, STALLED_KKT_TOLERANCE) and (self.refit or last)):
            return residuals
        if self._is_within_tol(step, residuals) or (
            self.tol is None and residuals.error <= KKT_TOLERANCE
        ):
            return residuals
        others = steepest_descent(point, STALLED_KKT_TOLERANCE)[1], np.zeros_like(step.y)
        fitted = (measure(point, y, self._earlier) for y in others)
        return min(residuals, *fitted, key=lambda r: r.error)

    def _is_within_tol(self, step: Step, residuals: Residuals) -> bool:
        gap = max(residuals.complementarity, step.columns.get("gap", 0.0))
        if self.tol is None or not max(residuals.primal, residuals.dual, gap) <= self.tol:
            return False
        # Differences of a huge f are zero wherever x is.
        noise = np.max(self.problem.objective.gradient_noise(step.point.x, step.point.value))
        first = largest(self.problem.start.gradient)
        return bool(noise <= max(self.tol, _RESOLVED * first) or not first)

    def _escape(self, point: ConstrainedPoint) -> Ending | None:
        if (
            self.horizon.is_beyond(point.x, point.value)
            and infeasibility(point) <= STALLED_KKT_TOLERANCE
        ):
            return self.horizon.verdict(self.problem.constraints, point.x, point.value)
        return verdict.RUNS_OFF if self.horizon.is_near_overflow(point.x) else None

    def _second_order(
        self, point: ConstrainedPoint, residuals: Residuals, iterate: Iterate
    ) -> Ending:
        """The judge does not search the cone that weakly active constraints leave."""
        is_open = self.tol is not None or has_weak_constraints(
            point, residuals, STALLED_KKT_TOLERANCE
        )
        if (
            is_open
            and len(point.x) <= _SECOND_ORDER_SIZE
            and residuals.error <= STALLED_KKT_TOLERANCE
        ):
            d = way_down(
                point, residuals.y, least_curvature(point, residuals, STALLED_KKT_TOLERANCE)
            )
            if d is not None:
                iterate.fields["direction"] = d
                return _SADDLE
        return Ending(Status.OPTIMAL)

    def _report(self, step: Step, residuals: Residuals) -> Iterate:
        errors = {"primal_residual": residuals.primal, "dual_residual": residuals.dual}
        fields: dict[str, Any] = {**step.columns, **errors, "jac": step.point.gradient}
        fields["multipliers"] = residuals.multipliers(self.problem.constraints.n_inequalities)
        feasible = _is_feasible(residuals, STALLED_KKT_TOLERANCE) or residuals.primal <= (
            self.tol or 0.0
        )
        violation = 0.0 if feasible else residuals.primal
        return Iterate(
            step.point.x, step.point.value, None, step.columns | errors, fields, violation
        )


def _is_feasible(residuals: Residuals, error: float) -> bool:
    return FEASIBILITY_WEIGHT * residuals.infeasibility <= error
