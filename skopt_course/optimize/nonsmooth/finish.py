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
from .values import has_concave_kink, looks_convex, lower_point

#: The bundle method takes up to this many free variables, since its work grows as n⁴.
_MOST_VARIABLES = 50
#: All runs together take at most this many steps for each variable, and for ten more.
_STEPS_PER_VARIABLE = 40
#: A run starts at most this many units away from the best point.
_LONGEST_DISPLACEMENT = 1e-2
#: The displacement changes f by at most this share of its size.
_LARGEST_RISE = 1e-3
#: The first price of a row's violation is this many times what its slope and f's suggest.
_FIRST_PRICE = 3.0
#: A row may be violated by this share of its terms.
_ALLOWED_VIOLATION = 1e-8
#: Noise that hides a decrease of this share of f's size leaves the question open.
_RESOLVED = 1e-6

_MINIMUM = Ending(
    Status.OPTIMAL,
    "x is at a kink, and no direction descends: a convex combination of the gradients sampled "
    "around x meets the optimality conditions, and no value found nearby is lower.",
    cause=Cause.KINK,
)


def can_finish(region: Region) -> bool:
    """Whether the bundle method can take over a problem of this size."""
    return 0 < np.count_nonzero(region.lb < region.ub) <= _MOST_VARIABLES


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
    bundle = yield from search.settle()
    if isinstance(bundle, Ending):
        return bundle
    iterate = search.report(bundle)
    if tol is None or iterate.fields["dual_residual"] <= tol:
        iterate.verdict = _MINIMUM
    yield iterate
    return KINK


class _KinkSearch:
    """Runs of the bundle method that share their merit function and a limit of steps."""

    def __init__(self, judge: Judge, horizon: Horizon, region: Region, last: Iterate) -> None:
        self.objective, self.horizon, self.region, self.last = (
            judge.objective,
            horizon,
            region,
            last,
        )
        self.start = region.clip(last.x)
        # The judge's units may come from curvatures, which mean nothing at a kink.
        self.units = np.minimum(judge.units(self.start), np.maximum(np.abs(self.start), 1.0))
        self.merit = ExactPenaltyMerit(self.objective, region, self.start, self.units)
        self.fall = abs(horizon.value - last.fun)
        self.steps_left = _STEPS_PER_VARIABLE * (np.count_nonzero(self.merit.free) + 10)
        self.lowest = np.inf
        slope = np.abs(self.objective.gradient(self.start)) @ self.units
        self.size = max(abs(last.fun), self.fall) or slope or 1.0
        row_slopes = np.abs(self.merit.J) @ self.units
        prices = _FIRST_PRICE * (slope or self.size) / np.where(row_slopes > 0, row_slopes, 1.0)
        self.merit.prices = np.where(self.merit.is_linear, 0.0, prices)

    def settle(self) -> Generator[Iterate, None, Bundle | Ending]:
        """A run whose end is a minimum, or else why there is none.

        Gradients that surround zero are also found at the kink of -|x|, and nearly so along a
        curved valley. So the first run starts off the given point, and values around its end must
        agree. If φ is not convex, two more runs from opposite sides must find nothing lower.
        """
        best, is_doubtful = None, False
        x, displacements = self.start, [self._random_move()]
        while displacements:
            bundle = yield from self._run(x, displacements.pop())
            if self.horizon.is_far(bundle.x) and self._is_feasible(bundle):
                return self.horizon.verdict(self.region, bundle.x, bundle.value) or RUNS_OFF
            if self.steps_left <= 0:
                return KINK
            if not self._is_feasible(bundle):
                if not self.merit.prices.any():
                    return KINK
                self.merit.prices *= 10
                self.lowest, best, displacements = np.inf, None, [self._random_move()]
                continue
            if best and bundle.value >= best.value - best.margin:
                continue
            if not (bundle.is_settled and self._is_resolved(bundle)):
                return KINK
            if (lower := lower_point(bundle)) is not None and not self._violation(lower):
                x, best, displacements = lower, None, [0 * x]
                continue
            x, best, displacements, is_doubtful = bundle.x, bundle, [], False
            if not looks_convex(bundle):
                move = bundle.axes @ self.merit.random.normal(size=bundle.axes.shape[1])
                displacements, is_doubtful = [move, -move], has_concave_kink(bundle)
        assert best is not None
        is_still_linear = self.merit.follows_tangent(x, best.units * 1e-3)
        return KINK if is_doubtful or not is_still_linear[self.merit.is_linear].all() else best

    def _random_move(self) -> Array:
        return self.units * self.merit.random.uniform(-1, 1, len(self.units))

    def _run(self, x: Array, direction: Array) -> Generator[Iterate, None, Bundle]:
        """Start the bundle method a little way from x, and report each new lowest point."""
        value, units = self.merit(x), np.maximum(np.abs(x), self.units)
        feasible, axes = self.merit.steps_from(x), np.diag(units)[:, self.merit.free]
        if (x := feasible.nearest(0 * x, axes)) is None:
            x = feasible.x
        direction = direction * self.merit.free / (largest(direction / units) or 1.0)
        value, feasible = self.merit(x), self.merit.steps_from(x)
        for radius in _LONGEST_DISPLACEMENT * 0.25 ** np.arange(20):
            moved = feasible.nearest(radius * direction, axes)
            if moved is not None and self.merit(moved) - value <= _LARGEST_RISE * self.size:
                x = moved
                break
        bundle = Bundle(self.merit, x, self.units, radius, self.fall)
        self.steps_left -= 1
        for _ in islice(bundle.steps(_LARGEST_RISE * self.size), max(self.steps_left, 0)):
            self.steps_left -= 1
            if bundle.value < self.lowest and bundle.subgradient:
                self.lowest = bundle.value
                yield self.report(bundle)
            if self.horizon.is_far(bundle.x) or self.merit.penalty(bundle.x) > 10 * self.size:
                break
        return bundle

    def _violation(self, x: Array) -> float:
        """The largest violation of a row, or zero if all are within their tolerance."""
        violations = self.merit.violations(x)
        allowed = _ALLOWED_VIOLATION * np.abs(self.merit.J) @ np.maximum(np.abs(x), self.units)
        return 0.0 if (violations <= allowed).all() else largest(violations)

    def _is_feasible(self, bundle: Bundle) -> bool:
        is_cheap = self.merit.penalty(bundle.x) <= bundle.margin
        return is_cheap and not self._violation(bundle.x)

    def _is_resolved(self, bundle: Bundle) -> bool:
        """Whether the noise is small beside f or, where f is all but zero, beside its fall."""
        is_zero = abs(bundle.value) <= bundle.margin
        size = self.size if is_zero else abs(bundle.value)
        size = max(min(size, bundle.variation), min(bundle.variation, 1.0))
        return bundle.worthwhile <= _RESOLVED * size or not bundle.variation

    def report(self, bundle: Bundle) -> Iterate:
        """The bundle's point, with the combination of its gradients in the place of ∇f."""
        assert bundle.subgradient is not None
        x, (gradient, y, z, residual, _), region = bundle.x, bundle.subgradient, self.region
        if (curved := y * ~self.merit.is_linear).any():
            gradient = gradient - curved @ to_dense(region.jacobian(x))
        fields = self.last.fields | {
            "jac": gradient,
            "primal_residual": largest(self.merit.violations(x)),
            "dual_residual": largest(residual),
        }
        if "multipliers" in fields:
            fields["multipliers"] = split_multipliers(y, int(np.sum(~region.is_equality)), z)
        value = self.objective.value(x) if self.merit.prices.any() else bundle.value
        return Iterate(x, value, None, {"by_verdict": True}, fields, self._violation(x))
