"""From a kink to a verdict: runs of the bundle method, and the values that must agree with them."""

from collections.abc import Generator
from itertools import islice

import numpy as np

from ..._base.arrays import Array, largest, to_dense
from ..._base.result import Status, split_multipliers
from .._loop import Cause, Ending, Iterate, Iterates
from ..verdict import KINK, RUNS_OFF, Horizon, Judge, Region
from .bundle import Bundle
from .merit import ExactPenaltyMerit
from .values import has_concave_kink, is_sharp, looks_convex, lower_point, margin_of

#: The bundle method takes up to this many free variables, since its work grows as n⁴.
_MOST_VARIABLES = 50
#: All runs together take at most this many steps for each variable, and for ten more.
_STEPS_PER_VARIABLE = 40
#: The distances from the best point, in units, at which a run may start. It takes the first at
#: which f does not rise too much.
_DISPLACEMENTS = 1e-2 * 0.25 ** np.arange(20)
#: A displacement may raise f by this share of its size, which is also a run's first target.
_LARGEST_RISE = 1e-3
#: The first price of a row's violation is this many times what its slope and f's suggest.
_FIRST_PRICE = 3.0
#: The prices rise by this factor if a run ends at an infeasible point.
_PRICE_FACTOR = 10.0
#: A row may be violated by this share of its terms.
_ALLOWED_VIOLATION = 1e-8
#: Noise that hides a decrease of this share of f's size leaves the question open.
_RESOLVED = 1e-6
#: An f that has nearly vanished counts as this share of its earlier size, but at most as 1.
_NEARLY_ZERO = 1e-3
#: The rows that were taken as linear must still be so within this many units of the solution.
_LINEAR_REACH = 1e-3
#: The verdict on a point also holds for an equally good one within this many units.
_SAME_POINT = 1e-6

_MINIMUM = Ending(
    Status.OPTIMAL,
    "There are kinks near x, and no direction descends: a convex combination of the gradients "
    "sampled around x meets the optimality conditions, and the values nearby agree.",
    cause=Cause.KINK,
)
_NOISY_KINK = Ending(
    Status.STALLED,
    "There are kinks near x, and the rounding errors of fun hide whether x is a minimum. Centre "
    "the data and the variables, and drop any large constant from fun.",
    cause=Cause.KINK,
)


def can_finish(region: Region) -> bool:
    """Whether the bundle method can take over a problem of this size."""
    return 0 < int(np.sum(region.lb < region.ub)) <= _MOST_VARIABLES


def finishing_kinks(
    iterates: Iterates, judge: Judge, horizon: Horizon, region: Region, tol: float | None
) -> Iterates:
    """A smooth method's iterates and, if they end at a kink, those of the bundle method.

    A number for ``tol`` must also bound the combination of the sampled gradients.
    """
    is_at_kink = False
    while not is_at_kink:
        try:
            last = next(iterates)
        except StopIteration as end:
            if end.value != KINK:
                return end.value
            break
        if is_at_kink := last.verdict == KINK:
            last.verdict = None
        yield last
    search = _KinkSearch(judge, horizon, region, last)
    ending = yield from search.settle()
    if ending == _MINIMUM and search.best is not None:
        search.tidy(search.best)
        yield (iterate := search.report(search.best))
        if tol is not None and iterate.fields["dual_residual"] > tol:
            return KINK
    return ending


class _KinkSearch:
    """Runs of the bundle method that share their merit function and a limit of steps."""

    def __init__(self, judge: Judge, horizon: Horizon, region: Region, last: Iterate) -> None:
        self.objective, self.horizon, self.region = judge.objective, horizon, region
        self.start, self.fields = region.clip(last.x), last.fields
        # The judge's units may come from curvatures, which mean nothing at a kink.
        self.units = np.minimum(judge.units(self.start), np.maximum(np.abs(self.start), 1.0))
        self.merit = ExactPenaltyMerit(self.objective, region, self.start, self.units)
        self.steps_left = _STEPS_PER_VARIABLE * (int(self.merit.free.sum()) + 10)
        self.fall = abs(horizon.value - last.fun)
        slope = float(np.abs(self.objective.gradient(self.start)) @ self.units)
        #: A positive size for f.
        self.size = max(abs(last.fun), self.fall) or slope or 1.0
        row_slopes = np.abs(self.merit.J) @ self.units
        prices = _FIRST_PRICE * (slope or self.size) / np.where(row_slopes > 0, row_slopes, 1.0)
        self.merit.prices = np.where(self.merit.is_linear, 0.0, prices)
        #: The lowest run that has passed all tests but the runs that start beside it.
        self.best: Bundle | None = None
        self.start = self._within_linear_rows(self.start)
        self._lowest_reported = np.inf if self._violation(self.start) else last.fun

    def settle(self) -> Generator[Iterate, None, Ending]:
        """Run the bundle method until the end of a run is shown to be a minimum.

        Gradients also surround zero at the kink of -|x|, and nearly so along a curved valley. So
        the first run starts beside the given point, and the values around its end must agree.
        Where φ is not convex and may have such a valley, two more runs from opposite sides must
        find nothing lower.
        """
        x, directions, is_doubtful = self.start, [self._random_direction()], False
        while directions:
            bundle = yield from self._run(x, directions.pop())
            if self.horizon.is_far(bundle.x) and not self._violation(bundle.x):
                return self.horizon.verdict(self.region, bundle.x, bundle.value) or RUNS_OFF
            if self.steps_left <= 0:
                return KINK
            if not self._is_feasible(bundle):
                if not self.merit.prices.any():
                    return KINK
                self.merit.prices *= _PRICE_FACTOR
                self._lowest_reported, self.best = np.inf, None
                directions = [self._random_direction()]
            elif self.best is not None and bundle.value >= self.best.value - margin_of(self.best):
                continue
            elif not bundle.is_settled:
                return KINK
            elif not self._is_resolved(bundle):
                return _NOISY_KINK
            elif (lower := self._lower_point(bundle)) is not None:
                x, self.best, directions = lower, None, [np.zeros(len(x))]
            else:
                x, self.best, is_convex = bundle.x, bundle, looks_convex(bundle)
                is_doubtful = not is_convex and has_concave_kink(bundle)
                move = bundle.metric.axes @ self.merit.random.normal(size=self.merit.free.sum())
                is_proven = is_convex or (is_sharp(bundle) and not is_doubtful)
                directions = [] if is_proven else [move, -move]
        is_linear = self.merit.follows_tangent(x, _LINEAR_REACH * np.maximum(np.abs(x), self.units))
        return KINK if is_doubtful or not is_linear[self.merit.is_linear].all() else _MINIMUM

    def _random_direction(self) -> Array:
        return self.units * self.merit.random.uniform(-1, 1, len(self.units))

    def _run(self, x: Array, direction: Array) -> Generator[Iterate, None, Bundle]:
        """Start the bundle method a little way from x, and report each new lowest point."""
        x, radius = self._displace(x, direction)
        target = _LARGEST_RISE * self.size
        bundle = Bundle(
            self.merit, x, units=self.units, radius=radius, target=target, fall=self.fall
        )
        self.steps_left -= 1
        for _ in islice(bundle.steps(), self.steps_left):
            self.steps_left -= 1
            if bundle.value < self._lowest_reported and bundle.subgradient is not None:
                self._lowest_reported = bundle.value
                yield self.report(bundle)
            is_underpriced = self.merit.penalty(bundle.x) > _PRICE_FACTOR * self.size
            if is_underpriced or self.horizon.is_far(bundle.x):
                break
        return bundle

    def _displace(self, x: Array, direction: Array) -> tuple[Array, float]:
        """A point within the linear rows, a little way from x, and its distance in units."""
        x, units = self._within_linear_rows(x), np.maximum(np.abs(x), self.units)
        axes = np.diag(units)[:, self.merit.free]
        direction = direction * self.merit.free / (largest(direction / units) or 1.0)
        highest, feasible = self.merit(x) + _LARGEST_RISE * self.size, self.merit.steps_from(x)
        for distance in _DISPLACEMENTS:
            moved = feasible.nearest(distance * direction, axes)
            if moved is not None and self.merit(moved) <= highest:
                return moved, distance
        return x, _DISPLACEMENTS[-1]

    def _within_linear_rows(self, x: Array) -> Array:
        axes = np.diag(np.maximum(np.abs(x), self.units))[:, self.merit.free]
        inside = self.merit.steps_from(x).nearest(np.zeros(len(x)), axes)
        return x if inside is None else inside

    def _lower_point(self, bundle: Bundle) -> Array | None:
        """A point that is lower than a run's end. The run may have left the start's own basin."""
        if self.merit(self.start) < bundle.value - margin_of(bundle):
            return self.start
        return lower_point(bundle)

    def tidy(self, bundle: Bundle) -> None:
        """Prefer an equally good point close by that is exact: one on its bounds, or the start."""
        assert bundle.subgradient is not None
        z = bundle.subgradient.z * (not len(self.region))
        on_bounds = np.where(z < 0, self.region.lb, np.where(z > 0, self.region.ub, bundle.x))
        for x, allowed in ((on_bounds, bundle.worthwhile), (self.start, 0.0)):
            is_close = largest((x - bundle.x) / bundle.units) <= _SAME_POINT
            if is_close and (value := self.merit(x)) <= bundle.value + allowed:
                bundle.x, bundle.value = x, value

    def _violation(self, x: Array) -> float:
        """The largest violation of a row, or zero if all are within their tolerance."""
        violations = self.merit.violations(x)
        allowed = _ALLOWED_VIOLATION * np.abs(self.merit.J) @ np.maximum(np.abs(x), self.units)
        return 0.0 if (violations <= allowed).all() else largest(violations)

    def _is_feasible(self, bundle: Bundle) -> bool:
        return self.merit.penalty(bundle.x) <= margin_of(bundle) and not self._violation(bundle.x)

    def _is_resolved(self, bundle: Bundle) -> bool:
        """Whether the noise is small beside f or, where f is all but zero, beside its fall."""
        size = self.size if abs(bundle.value) <= margin_of(bundle) else abs(bundle.value)
        size = min(max(size, min(_NEARLY_ZERO * self.size, 1.0)), bundle.variation)
        return bundle.worthwhile <= _RESOLVED * size or not bundle.variation

    def report(self, bundle: Bundle) -> Iterate:
        """The bundle's point, with the combination of its gradients in the place of ∇f."""
        x, combined, region = bundle.x, bundle.subgradient, self.region
        assert combined is not None
        gradient, penalized_rows = combined.gradient, combined.y * ~self.merit.is_linear
        if penalized_rows.any():
            gradient = gradient - penalized_rows @ to_dense(region.jacobian(x))
        fields = self.fields | {
            "jac": gradient,
            "primal_residual": largest(self.merit.violations(x)),
            "dual_residual": largest(combined.residual),
        }
        if "multipliers" in fields:
            n_inequalities = int(np.sum(~region.is_equality))
            fields["multipliers"] = split_multipliers(combined.y, n_inequalities, combined.z)
        value = self.objective.value(x) if self.merit.prices.any() else bundle.value
        columns = {"by_verdict": True}
        return Iterate(x, value, columns=columns, fields=fields, violation=self._violation(x))
