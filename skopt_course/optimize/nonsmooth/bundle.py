"""A level bundle method (Lemaréchal, Nemirovskii and Nesterov, 1995) with a learnt metric.

The gradients gₖ at points near x make the model φ(x + d) ≈ φ(x) + maxₖ (gₖ'd - αₖ), where the
linearization error αₖ is the distance between φ(x) and the k-th tangent plane. Each step is::

    min ‖d‖    with  gₖ'd - αₖ ≤ -Δ for all k,  and x + d feasible

If no such d exists, the multipliers λ have Σλₖgₖ = 0 and Σλₖαₖ < Δ. For a convex φ, that proves
that no point is lower by Δ. For any other it needs gradients from very close to x.
"""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._base.arrays import EPSILON, Array, largest
from .merit import Cut, ExactPenaltyMerit
from .polyhedra import Inequalities, shortest_vector

#: A decrease below this share of |f|, or of its variation if that is less, is not worthwhile.
_ACCURACY = 1e-9
#: Nor is one below this many times the noise.
_ABOVE_NOISE = 3e3
#: Differences need far shorter steps than those that gain so little, and so a higher limit.
_ABOVE_NOISE_OF_DIFFERENCES = 1e5
#: Nor is one below this share of the first Δ, which serves where φ is exactly zero around x.
_VANISHING = 1e-30
#: Two values agree within this many times a worthwhile decrease.
_MARGIN = 4.0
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
#: A step that gains this share of Δ doubles it.
_GOOD_GAIN = 0.5
#: A step that loses this many times Δ shrinks the radius.
_BAD_LOSS = 10.0
#: The radius is at most this many units.
_LARGEST_RADIUS = 1.0
#: A cut is dropped once its plane changes by this many times Δ between its point and x. In a
#: function that is not convex, a plane from farther away could block a way down.
_FARTHEST_CUT = 1e3
#: A cut is too coarse if noise changes its slope along an axis by this share of a worthwhile gain.
_COARSE = 0.1
#: The bundle keeps this many cuts for each variable, and for three more.
_CUTS_PER_VARIABLE = 4
#: The method gives up after this many steps in a row that add no cut.
_MOST_FAILURES = 10


class Subgradient(NamedTuple):
    """A convex combination of the cuts, with the multipliers of the constraints."""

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
    axes : ndarray of shape (n, n_free)
        Steps that are orthonormal in the metric.
    is_settled : bool
        Whether the cuts show that no worthwhile decrease is left.
    """

    def __init__(
        self, merit: ExactPenaltyMerit, x: Array, units: Array, radius: float, fall: float
    ) -> None:
        self.merit, self.x, self.value, self.radius = merit, x, merit(x), radius
        self._least_units, self._highest = units, self.value + fall
        self.axes = radius * np.diag(units)[:, merit.free]
        self.cuts: list[Cut] = []
        self._is_in_use, self._samples = np.zeros(0, dtype=bool), 0
        self.target = self.noise = self.variation = self._vanishing = 0.0
        self.is_settled = False
        self.subgradient: Subgradient | None = None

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
    def margin(self) -> float:
        """By how much a value must be lower to contradict a settled x."""
        return _MARGIN * self.worthwhile

    def steps(self, first_target: float) -> Iterator[None]:
        """Take one step at a time, until x is settled or no more can be learnt."""
        self.target, failures = first_target, 0
        origin = trial = self.x
        self._vanishing = _VANISHING * first_target
        while failures < _MOST_FAILURES:
            cut = self.merit.sample(trial, self._axes_within_bounds(trial), self.target, self.noise)
            if cut is not None:
                self._adapt_radius(cut, largest((cut.z - origin) / self.units))
                self._add(cut)
                failures = 0
            else:
                self.radius, self.axes, failures = self.radius / 2, self.axes / 2, failures + 1
            if self.cuts:
                origin, trial = self.x, self._trial()
                if self.is_settled and not self._resample_coarse_cuts():
                    return
                self.is_settled = False
                self._move(trial)
            yield

    def _resample_coarse_cuts(self) -> bool:
        """Replace the cuts whose errors could hide a valley's slope, and say if any was in use.

        Differences within a small radius are mostly noise along a valley, and noise surrounds zero.
        """
        is_in_use, free = self._is_in_use, self.merit.free
        self.target = self.worthwhile
        self.axes = self._metric(*self._nearby_cuts(), _LARGEST_RADIUS)
        axes = self._axes_within_bounds(self.x)

        def is_coarse(cut: Cut) -> bool:
            if cut.moves is None:
                return False
            steps = np.linalg.solve(
                cut.moves.T[free] / self.units[free, None], (axes.T / self.units).T[free]
            )
            return self.noise * largest(steps) > _COARSE * self.target

        coarse = np.array([is_coarse(cut) for cut in self.cuts])
        if not (coarse & is_in_use).any():
            return False
        fresh = [
            self.merit.sample(cut.z, self._axes_within_bounds(cut.z), self.target, self.noise)
            for cut in compress(self.cuts, coarse & is_in_use)
        ]
        self.cuts = [*filter(None, fresh), *compress(self.cuts, ~coarse)]
        self._is_in_use, self.radius = np.zeros(len(self.cuts), dtype=bool), _LARGEST_RADIUS
        return True

    def _trial(self) -> Array:
        """Lower Δ until the model reaches it by a short step, and return where that leads."""
        feasible, longest = self.merit.steps_from(self.x), self.axes.shape[1] ** 0.5 * _LONGEST_STEP
        least = _LEAST_TARGET * self.worthwhile
        while True:
            self.target = max(self.target, least)
            G, errors = self._nearby_cuts()
            self.axes = self._metric(G, errors, self.radius)
            if self.target <= self.worthwhile:
                self._solve(G, errors, feasible, self.worthwhile)
                if self.subgradient and self.subgradient.gain_left <= 2 * self.worthwhile:
                    self.is_settled = True
                    return self.x
            v = self._solve(G, errors, feasible, self.target)
            length = math.inf if v is None else float(np.linalg.norm(v))
            if length <= longest or self.target == least:
                break
            self.target /= _TARGET_DIVISOR
        if v is None:
            return self.x
        if length > longest:
            self.radius = min(2 * self.radius, _LARGEST_RADIUS)
            v *= longest / length
        trial = feasible.nearest(self.axes @ v, self.axes)
        return self.x if trial is None else trial

    def _move(self, trial: Array) -> None:
        """Go to the trial point if it is lower, and double Δ if the model was right."""
        gain = self.value - (value := self.merit(trial))
        if gain > _GOOD_GAIN * self.target:
            self.target *= 2
        if gain > 0:
            self.x, self.value = trial, value

    def _adapt_radius(self, cut: Cut, distance: float) -> None:
        """Shrink the radius if a sample at this distance is far too high, and else let it grow."""
        if cut.value - self.value > _BAD_LOSS * self.target:
            self.radius = min(self.radius, max(distance / 2, self.radius / 4))
        else:
            self.radius = min(max(self.radius, 2 * distance), _LARGEST_RADIUS)

    def _solve(
        self, G: Array, errors: Array, feasible: Inequalities, target: float
    ) -> Array | None:
        """The step in the metric's axes, if there is one. Its multipliers give `subgradient`."""
        slack, count = np.maximum(feasible.slack, 0.0), len(G)
        A, b = np.vstack([G, feasible.A]), np.concatenate([errors - target, slack])
        v, u = shortest_vector(A @ self.axes, b)
        if not (total := u[:count].sum()) > 0:
            self.subgradient = None
            return v
        weights, others = u[:count] / total, u[count:] / total
        (y, z), residual = feasible.split(others), u @ A / total * self.merit.free
        y += weights @ np.array([cut.y for cut in self.cuts])
        gain_left = weights @ errors + others @ slack + np.abs(residual) @ self.units
        self.subgradient = Subgradient(weights @ G, y, z, residual, gain_left)
        self._is_in_use = weights > 0
        return v

    def _add(self, cut: Cut) -> None:
        """Put a new cut first. Those that have been out of use for the longest time make room."""
        order = np.argsort(~self._is_in_use, kind="stable")
        most = _CUTS_PER_VARIABLE * (self.axes.shape[1] + 3)
        self.cuts = [cut, *(self.cuts[k] for k in order[:most])]
        slope = max(largest(latest.gradient * self.units) for latest in self.cuts[:3])
        self.variation = max(self._highest - self.value, slope)
        if self._samples % _SAMPLES_PER_NOISE == 0:
            sizes = np.maximum(np.abs(cut.z), _LEAST_SIZE * self.units)
            terms = max(float(np.abs(other.gradient) @ sizes) for other in self.cuts)
            self.noise = max(self.merit.noise(cut, sizes), EPSILON * terms)
        self._samples += 1

    def _nearby_cuts(self) -> tuple[Array, Array]:
        """Drop the cuts from far away, and return the gradients and errors of the others."""
        Z, G = np.array([cut.z for cut in self.cuts]), np.array([cut.gradient for cut in self.cuts])
        values = np.array([cut.value for cut in self.cuts])
        changes = np.sum(G * (self.x - Z), axis=1)
        errors, target = self.value - values - changes, max(self.target, self.worthwhile)
        is_near = np.abs(changes) <= _FARTHEST_CUT * target
        # The latest cut stays in any case, but from far away it proves nothing.
        errors = np.maximum(np.abs(errors), np.abs(changes) * ~is_near)
        is_near[0] = True
        self.cuts = list(compress(self.cuts, is_near))
        self._is_in_use = np.zeros(len(self.cuts), dtype=bool)
        return G[is_near], errors[is_near]

    def _metric(self, G: Array, errors: Array, radius: float) -> Array:
        """Axes along which the cuts change by about Δ, and no longer than the radius.

        Across a narrow valley the gradients are large and along it they are small, so in these
        axes the valley is round. No linear change of the variables alters that.
        """
        weights = self.target / (errors + self.target)
        weights /= self.target * max(1.0, float(np.linalg.norm(weights)) / math.sqrt(len(self.x)))
        self._metric_rows = np.vstack([weights[:, None] * G, np.diag(1 / (radius * self.units))])
        return self._axes_of(self._metric_rows)

    def _axes_within_bounds(self, x: Array) -> Array:
        """The axes, turned and shortened so that they hardly reach beyond a bound from x."""
        region = self.merit.region
        room = np.minimum(x - region.lb, region.ub - x)
        if not (room < np.linalg.norm(self.axes, axis=1)).any():
            return self.axes
        if not self.cuts:
            return np.minimum(self.axes, (region.ub - region.lb)[:, None] / 2)
        width = np.minimum(1 / np.linalg.norm(self._metric_rows, axis=0), region.ub - region.lb)
        return self._axes_of(np.vstack([self._metric_rows, np.diag(1 / (room + width / 2))]))

    def _axes_of(self, rows: Array) -> Array:
        """Orthonormal axes for the norm ‖rows·d‖, within the free variables."""
        free = self.merit.free
        R = qr(rows[:, free], mode="r", check_finite=False)[0][: free.sum()]
        axes = np.zeros((len(free), len(R)))
        axes[free] = solve_triangular(R, np.eye(len(R)), check_finite=False)
        return axes
