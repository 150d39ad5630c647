"""The two methods behind `solve_dual`, and what they share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Result, Status, join_multipliers, split_multipliers
from .._loop import Ending, Iterate, Iterates
from ..constrained.kkt import infeasibility
from ..constrained.monitor import KKT_TOLERANCE
from ..objective import OutOfTime
from .cuts import Cuts
from .duality import DualFunction
from .quadratic_forms import QuadraticForms
from .semidefinite import semidefinite_estimates

#: By default the bound may lie this share of its own size below the best one.
_ACCURACY = 1e-9
#: For that, a bound near zero counts as this share of f's typical change.
_LEAST_BOUND = 1e-3
#: The relative rounding error of a bound.
_ROUNDING = 1e-14
#: Where rounding ends a method early, this multiple of the accuracy is accepted.
_STALLED_FACTOR = 1e2
#: f's typical change is at least this share of that at the start, as its slope may vanish.
_LEAST_CHANGE = 1e-6
#: The box of multipliers grows by this factor when the best ones reach its edge.
_BOX_GROWTH = 4.0
#: Multipliers beyond this share of the box's width are at its edge.
_EDGE = 0.99
#: The search gives up when the box has grown to this width.
_WIDEST_BOX = 1e14
#: It also gives up after this many multipliers in a row whose Lagrangian has no minimum.
_MOST_FAILURES = 30
#: Where no point is feasible, a bound of this many times f's typical change counts as infinite.
_ENDLESS = 1e6
#: The final multipliers' Lagrangian is minimized from this many starts.
_CONFIRMING_STARTS = 6
#: A further search for a lower feasible point takes at most this many steps, as it is only a bonus.
_PRIMAL_STEPS = 50

_PROVEN = Ending(Status.OPTIMAL, "fun is a lower bound, and no multipliers give a higher one.")
_UNPROVEN = Ending(
    Status.OPTIMAL,
    "No multipliers give a higher value. It is not proven to be a lower bound: that needs the "
    "Lagrangian's minimum to be global, as it is for a convex problem.",
)
_RISES = Ending(Status.UNBOUNDED, "The dual rises without limit, so the problem is infeasible.")
_FALLS = Ending(Status.INFEASIBLE, "f falls without limit, so no multipliers give a finite bound.")
_STUCK = Ending(
    Status.STALLED,
    "The search for a higher bound makes no more progress. If fun is -inf, the Lagrangian may be "
    "unbounded for all multipliers; bounds on x prevent that.",
)


class DualAscent:
    """The best multipliers so far, and the best feasible point.

    Attributes
    ----------
    y : ndarray of shape (m,)
    best : Result
        φ(y).
    primal : ConstrainedPoint or None
    size : float
        A typical change of f.
    """

    def __init__(
        self,
        dual: DualFunction,
        solve_primal: Callable[[Array, int | None], Result],
        tol: float | None,
    ) -> None:
        self.dual, self.solve_primal, self.tol = dual, solve_primal, tol
        self._n_reported = 0
        self._earlier_y: list[Array] = []
        problem = dual.problem
        first = solve_primal(problem.start.x, None)
        self.primal_status = first.status
        self.start, self.y = problem.start, np.zeros(len(problem.constraints))
        if first.success:
            self.start, self.y = problem.at(first.x), join_multipliers(first.multipliers)
        self.primal = self.start if infeasibility(self.start) <= KKT_TOLERANCE else None
        self.size = max(self.start.slope, _LEAST_CHANGE * problem.start.scale)
        dual.look_for_quadratics(self.start)
        self.cuts = Cuts(dual, self.start.x)
        self.best = self._evaluate_with_care(self.y, n_starts=1)

    def iterates(self) -> Iterates:
        """Report the start, and then each step of the method that suits the problem."""
        yield self._iterate()
        if self.primal_status == Status.UNBOUNDED:
            return _FALLS
        if self.best.is_proven and self._gap <= self._allowed:
            return _PROVEN
        if self.dual.forms is None or self.dual.problem.constraints.has_bounds:
            return (yield from self._by_cutting_planes())
        return (yield from self._by_semidefinite_program(self.dual.forms))

    def _by_semidefinite_program(self, forms: QuadraticForms) -> Iterates:
        rise = np.inf
        for estimate in semidefinite_estimates(forms, self.dual.problem.constraints.n_inequalities):
            found = self._evaluate_with_care(estimate.y)
            if found.fun > self.best.fun:
                self._accept(estimate.y, found)
            yield self._iterate()
            if self._rises_without_limit():
                return _RISES
            rise = min(rise, estimate.ceiling - self.best.fun, self._gap)
            if rise <= self._allowed:
                break
        self._lower_the_primal()
        yield self._iterate()
        return _PROVEN if min(rise, self._gap) <= _STALLED_FACTOR * self._allowed else _STUCK

    def _by_cutting_planes(self) -> Iterates:
        """Kelley's method, within a box around the best multipliers."""
        radii = np.maximum(self.size / self.start.row_scales, np.abs(self.y))
        width, failures = 1.0, 0
        tried: list[Array] = []

        def is_repeated(y: Array) -> bool:
            """That happens once the linear program has reached the limit of its accuracy."""
            return any(np.array_equal(y, old) for old in (self.y, *tried[-2:]))

        while width <= _WIDEST_BOX and failures < _MOST_FAILURES:
            # Maximize the planes. If they leave no room above the best value, that is the maximum.
            level = self.best.fun if self.best.success else self.start.value - width * self.size
            top = self.cuts.maximize(self.y, level, width * radii, self.size)
            allowed = self._allowed * (_STALLED_FACTOR if is_repeated(top.y) else 1.0)
            if self.best.success and min(top.rise, self._gap) <= allowed:
                is_confirmed = self._confirm()
                yield self._iterate()
                if is_confirmed:
                    return _PROVEN if self.best.is_proven else _UNPROVEN
                continue

            # Evaluate φ there, which adds a plane. That maximum tends to lie just where φ is -∞,
            # so after such a failure the next trial keeps away from all planes.
            trial = top.y
            if failures or not self.best.success or np.isinf(top.rise):
                trial, depth = self.cuts.deepest(self.y, level, width * radii, self.size)
                if depth <= 0 and not self.best.success:
                    width *= _BOX_GROWTH
                    continue
            if is_repeated(trial):
                break
            tried.append(trial)
            found = self.cuts.evaluate(trial)
            failures = 0 if found.success else failures + 1
            if self.dual.budget.is_over():
                raise OutOfTime
            self._withdraw_if_refuted()

            if found.fun > self.best.fun or not self.best.success:
                if largest((trial - self.y) / radii) > _EDGE * width:
                    width *= _BOX_GROWTH
                self._accept(trial, found)
            yield self._iterate()
            if self._rises_without_limit() and self._confirm() and self.primal is None:
                return _RISES
        self._lower_the_primal()
        yield self._iterate()
        return _STUCK

    def _accept(self, y: Array, value: Result) -> None:
        if self.best.success:
            self._earlier_y.append(self.y)
        self.y, self.best = y, value

    def _withdraw_if_refuted(self) -> None:
        """Search again if a new point lies below the best value, and go back if φ is -∞ there."""
        if self._is_refuted():
            self.best = self.cuts.evaluate(self.y)
        while not self.best.success and self._earlier_y:
            self.y = self._earlier_y.pop()
            self.best = self.cuts.evaluate(self.y)

    def _is_refuted(self) -> bool:
        return bool(self.cuts.heights(self.y).min() < self.best.fun - self._allowed)

    def _confirm(self) -> bool:
        """Whether the best value survives a more careful search for the Lagrangian's minimum."""
        least = self.best.fun - self._allowed
        self.best = self._evaluate_with_care(self.y)
        if self.dual.budget.is_over():
            raise OutOfTime
        self._lower_the_primal()
        is_confirmed = self.best.fun >= least and not self._is_refuted()
        self._withdraw_if_refuted()
        return is_confirmed

    def _evaluate_with_care(self, y: Array, n_starts: int = _CONFIRMING_STARTS) -> Result:
        """φ(y) exactly if that can be done, and otherwise from several starts."""
        result = self.dual.global_minimum(y)
        if result is None:
            lowest = self.dual.lowest_in_box(y)
            if lowest is not None:
                self.cuts.add(lowest)
            return self.cuts.evaluate(y, n_starts)
        self.cuts.add(result.x)
        return result

    def _lower_the_primal(self) -> None:
        """Where a gap is left, try to close it from the Lagrangian's minimum and other points."""
        if self._gap <= self._allowed:
            return
        problem, planes = self.dual.problem, self.cuts.planes
        violations = np.array([problem.constraints.violations(plane[1:]) for plane in planes])
        most_feasible = np.lexsort((planes[:, 0], violations.sum(axis=1)))[0]
        # With weights above the multipliers, this is the course's exact penalty function.
        least_penalized = np.argmin(planes[:, 0] + violations @ (2 * np.abs(self.y)))
        for start in (self.best.x, *(self.cuts.x[k] for k in {most_feasible, least_penalized})):
            point = problem.at(self.solve_primal(start, _PRIMAL_STEPS).x)
            is_lower = self.primal is None or point.value < self.primal.value
            if is_lower and infeasibility(point) <= KKT_TOLERANCE:
                self.primal = point
                self.cuts.add(point.x)

    def _rises_without_limit(self) -> bool:
        is_endless = self.best.fun - self.start.value > _ENDLESS * self.size
        return self.primal_status == Status.INFEASIBLE and is_endless

    @property
    def _gap(self) -> float:
        return np.inf if self.primal is None else max(self.primal.value - self.best.fun, 0.0)

    @property
    def _allowed(self) -> float:
        """The rise of the bound that may be left."""
        bound = abs(self.best.fun) if self.best.success else 0.0
        default = _ACCURACY * float(np.clip(bound, _LEAST_BOUND * self.size, self.size))
        return (self.tol or default) + _ROUNDING * bound

    def _iterate(self) -> Iterate:
        best, rows = self.best, self.dual.problem.constraints
        multipliers = split_multipliers(self.y, rows.n_inequalities, np.zeros(len(best.x)))
        if best.success and "multipliers" in best:
            lower, upper = best.multipliers.lower, best.multipliers.upper
            multipliers = replace(multipliers, lower=lower, upper=upper)
        fields = {
            "gap": self._gap,
            "is_proven": best.is_proven,
            "multipliers": multipliers,
            "primal": None if self.primal is None else self.primal.x.copy(),
        }
        # At a limit the loop returns the iterate of least violation. That has to be the latest,
        # since an earlier and higher value may have been shown to be no bound.
        self._n_reported += 1
        columns = {"gap": self._gap}
        bound = min(best.fun, float(self.cuts.heights(self.y).min()))
        return Iterate(best.x, bound, columns=columns, fields=fields, violation=-self._n_reported)
