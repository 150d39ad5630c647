"""A level bundle method (Lemaréchal, Nemirovskii and Nesterov, 1995) with a learnt metric.

The gradients gₖ at points near x make the model φ(x + d) ≈ φ(x) + maxₖ (gₖ'd - αₖ), where the
linearization error αₖ is the distance between φ(x) and the k-th tangent plane, or cut. Each step
is the shortest one for which the model promises the target decrease Δ::

    min ‖d‖    with  gₖ'd - αₖ ≤ -Δ for all k,  and x + d feasible

If no such d exists, the multipliers λ have Σλₖgₖ = 0 and Σλₖαₖ < Δ. For a convex φ, that proves
that no point is lower by Δ. For any other it needs gradients from very close to x.
"""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from .merit import Cut, ExactPenaltyMerit
from .metric import GradientMetric
from .polyhedra import StepLimits, shortest_vector

#: A decrease below this share of |f|, or of its variation if that is less, is not worthwhile.
_ACCURACY = 1e-9
#: Nor is one below this many times the noise.
_ABOVE_NOISE = 3e3
#: Differences need far shorter steps than those that gain so little, and so a higher limit.
_ABOVE_NOISE_OF_DIFFERENCES = 1e5
#: Where φ is exactly zero around x, a decrease below this share of the first Δ is not worthwhile.
_VANISHING = 1e-30
#: The noise is measured as if no variable were below this share of its unit.
_LEAST_SIZE = 1e-3
#: The noise is measured anew after this many samples.
_SAMPLES_PER_NOISE = 10
#: Δ never falls below this share of a worthwhile decrease.
_LEAST_TARGET = 0.1
#: A step is too long for the model beyond this many times √n in the metric.
_LONGEST_STEP = 3.0
#: Δ is divided by this until the step is short enough.
_TARGET_DIVISOR = 3.0
#: Δ also falls after one null step for each variable, and this many more.
_MORE_NULL_STEPS = 3
#: A sample that is this many times Δ above φ(x) shrinks the trust radius.
_BAD_LOSS = 10.0
#: The trust radius is at most this many units.
_LARGEST_RADIUS = 1.0
#: A cut is far away if its plane changes by this many times Δ between its point and x. Unless φ is
#: convex, such a plane could block a way down.
_FARTHEST_CUT = 1e2
#: A cut is too coarse if noise changes its slope along an axis by this share of a worthwhile gain.
_COARSE = 0.1
#: The bundle keeps this many cuts for each variable, and for three more.
_CUTS_PER_VARIABLE = 4
#: The method gives up after this many steps in a row that add no cut.
_MOST_FAILURES = 10


class Subgradient(NamedTuple):
    """A convex combination Σλₖgₖ, with the multipliers of the constraints."""

    weights: Array
    gradient: Array
    #: The multipliers of the rows, and for each variable those of its bounds: upper - lower.
    y: Array
    z: Array
    #: The gradient of the Lagrangian.
    residual: Array
    #: The decrease that the combination leaves possible within one unit of x.
    gain_left: float


class Bundle:
    """The state of the method: the best point x, the cuts, the target Δ and the trust radius.

    ``fall`` is how far f has fallen before x, and ``radius`` is in units.

    Attributes
    ----------
    subgradient : Subgradient or None
        From the multipliers of the latest step.
    is_settled : bool
        Whether it shows that no worthwhile decrease is left.
    """

    def __init__(
        self,
        merit: ExactPenaltyMerit,
        x: Array,
        *,
        units: Array,
        radius: float,
        target: float,
        fall: float,
    ) -> None:
        self.merit, self.x, self.value = merit, x, merit(x)
        self.radius, self.target = radius, target
        self._least_units, self._highest = units, self.value + fall
        self._vanishing = _VANISHING * target
        self.cuts: list[Cut] = []
        self.metric = GradientMetric(merit.region, np.zeros((0, len(x))), radius * self.units)
        self.noise = self.variation = 0.0
        self.subgradient: Subgradient | None = None
        self.is_settled = False
        self._samples = 0

    def steps(self) -> Iterator[None]:
        """Take one step at a time, until x is settled or no more can be learnt."""
        origin, trial, failures, null_steps = self.x, self.x, 0, 0
        while failures < _MOST_FAILURES:
            # Step 1. Add the cut at the latest trial point.
            cut = self._sample(trial)
            failures = 0 if cut is not None else failures + 1
            self._adapt_radius(cut, origin, trial)
            if cut is not None:
                self._add(cut)
            self._update_metric()

            # Step 2. Find the shortest step that promises Δ. Stop if no worthwhile one exists.
            origin, trial = self.x, self._next_trial()
            if self.is_settled and not self._resample_coarse_cuts():
                return
            self.is_settled = False

            # Step 3. Go there if φ falls, and double Δ if the model was about right.
            gain = self.value - (value := self.merit(trial))
            if gain > self.target / 2:
                self.target *= 2
            if gain > 0:
                self.x, self.value = trial, value

            # Many null steps in a row, which gain nothing, mean that Δ is out of reach.
            null_steps = 0 if gain > 0 else null_steps + 1
            if null_steps > len(self.x) + _MORE_NULL_STEPS:
                self.target, null_steps = self.target / _TARGET_DIVISOR, 0
            yield

    @property
    def units(self) -> Array:
        """The size of each variable."""
        return np.maximum(np.abs(self.x), self._least_units)

    @property
    def worthwhile(self) -> float:
        """The least decrease that matters."""
        scale = min(abs(self.value), self.variation)
        above_noise = _ABOVE_NOISE_OF_DIFFERENCES if self.merit.is_differenced else _ABOVE_NOISE
        return max(_ACCURACY * scale + above_noise * self.noise, self._vanishing)

    @property
    def gradients(self) -> Array:
        """The gradients of the cuts, one in each row."""
        return np.reshape([cut.gradient for cut in self.cuts], (-1, len(self.x)))

    def _sample(self, x: Array) -> Cut | None:
        return self.merit.sample(x, self.metric.axes_within_bounds(x), self.target, self.noise)

    def _add(self, cut: Cut) -> None:
        """Put a new cut first. Those that have been out of use for the longest time make room."""
        order = np.argsort(~self._is_in_use(), kind="stable")
        most = _CUTS_PER_VARIABLE * (len(self.x) + 3)
        self.cuts, self.subgradient = [cut, *(self.cuts[k] for k in order[:most])], None
        slopes = np.abs(self.gradients[: len(self.x) + 1])
        self.variation = max(self._highest - self.value, largest(slopes * self.units))
        if self._samples % _SAMPLES_PER_NOISE == 0:
            sizes = np.maximum(np.abs(cut.z), _LEAST_SIZE * self.units)
            self.noise = max(self.merit.noise(cut, sizes), EPSILON * largest(slopes @ sizes))
        self._samples += 1

    def _is_in_use(self) -> Array:
        if self.subgradient is None:
            return np.zeros(len(self.cuts), dtype=bool)
        return self.subgradient.weights > 0

    def _update_metric(self) -> None:
        """Compute the errors α at x, and the metric, for the present Δ and radius."""
        self.target, G = max(self.target, _LEAST_TARGET * self.worthwhile), self.gradients
        points = np.reshape([cut.z for cut in self.cuts], G.shape)
        changes = np.sum(G * (self.x - points), axis=1)
        is_far = np.abs(changes) > _FARTHEST_CUT * max(self.target, self.worthwhile)
        errors = np.abs(self.value - changes - [cut.value for cut in self.cuts])
        self._errors = np.maximum(errors, is_far * np.abs(changes))
        reach = self.radius * self.units
        self.metric = GradientMetric.of_cuts(self.merit.region, G, self._errors, self.target, reach)

    def _next_trial(self) -> Array:
        """Lower Δ until the model reaches it by a short step, and return where that leads."""
        feasible, longest = self.merit.steps_from(self.x), _LONGEST_STEP * math.sqrt(len(self.x))
        while self.cuts:
            if self.target <= self.worthwhile:
                self._solve(feasible, self.worthwhile)
                if self.subgradient and self.subgradient.gain_left <= 2 * self.worthwhile:
                    self.is_settled = True
                    break
            v = self._solve(feasible, self.target)
            length = math.inf if v is None else float(np.linalg.norm(v))
            if length > longest and self.target > _LEAST_TARGET * self.worthwhile:
                self.target /= _TARGET_DIVISOR
                self._update_metric()
                continue
            if v is None:
                break
            axes = self.metric.axes
            trial = feasible.nearest(axes @ v * (longest / max(length, longest)), axes)
            return self.x if trial is None else trial
        return self.x

    def _solve(self, feasible: StepLimits, target: float) -> Array | None:
        """The step in the metric's axes, if there is one. Its multipliers give `subgradient`."""
        G, slack, count = self.gradients, np.maximum(feasible.slack, 0.0), len(self.cuts)
        A, b = np.vstack([G, feasible.A]), np.concatenate([self._errors - target, slack])
        v, u = shortest_vector(A @ self.metric.axes, b)
        self.subgradient = None
        if (total := u[:count].sum()) > 0:
            weights, others = u[:count] / total, u[count:] / total
            (y, z), residual = feasible.split(others), u @ A / total * self.merit.free
            y += weights @ np.array([cut.y for cut in self.cuts])
            gain_left = weights @ self._errors + others @ slack + np.abs(residual) @ self.units
            self.subgradient = Subgradient(weights, weights @ G, y, z, residual, gain_left)
        return v

    def _adapt_radius(self, cut: Cut | None, origin: Array, trial: Array) -> None:
        """Let the radius grow, unless the sample at the end of a step shows it to be too large."""
        if cut is None:
            self.radius /= 2
            return
        distance = largest((cut.z - origin) / self.units)
        error = abs(self.value - cut.value - cut.gradient @ (self.x - cut.z))
        # Unless φ is convex, a failed step may give a cut that would allow the same step again.
        would_repeat = self.x is origin and cut.gradient @ (trial - origin) - error < -self.target
        if would_repeat or cut.value - self.value > _BAD_LOSS * self.target:
            self.radius = min(self.radius, max(distance / 2, self.radius / 4))
        else:
            self.radius = min(max(self.radius, 2 * distance), _LARGEST_RADIUS)

    def _resample_coarse_cuts(self) -> bool:
        """Replace the cuts whose errors could hide a valley's slope, and say if any was in use.

        Differences within a small radius are mostly noise along a valley, and noise surrounds zero.
        """
        self.target, self.radius = self.worthwhile, _LARGEST_RADIUS
        self._update_metric()
        axes = self.metric.axes_within_bounds(self.x)
        errors = [self.noise * self.merit.amplification(cut, axes) for cut in self.cuts]
        is_coarse = np.array(errors) > _COARSE * self.target
        doubtful = list(compress(self.cuts, is_coarse & self._is_in_use()))
        if doubtful:
            fresh = filter(None, (self._sample(cut.z) for cut in doubtful))
            self.cuts, self.subgradient = [*fresh, *compress(self.cuts, ~is_coarse)], None
        return bool(doubtful)
