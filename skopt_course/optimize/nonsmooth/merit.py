"""The function that the bundle method minimizes, and its gradients beside the kinks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._base.arrays import EPSILON, Array, largest, to_dense
from ..noise import guarded, measure_noise
from ..objective import Objective
from ..verdict import Region
from .polyhedra import StepLimits

#: A row counts as linear if it follows its tangent but for this share of its terms.
_LINEAR = 1e-9
#: The distances, in units, at which a row is compared with its tangent.
_LINEARITY_DISTANCES = 1.0, -1.0, 0.03, -0.03
#: A sample lies this far from the point that was asked for, in the lengths of the given axes.
_SCATTER = 0.3
#: The step of differences, in the same lengths. It is far below the scatter, so that few steps
#: cross a kink.
_STEP = 3e-4
#: The step is longer if it would otherwise change f by less than this many times its noise.
_LEAST_CHANGE = 100.0
#: A gradient must predict one more value but for this share of a typical change.
_PREDICTION_ERROR = 0.02
#: A gradient is sought at this many points, each half as far out as the one before.
_MOST_ATTEMPTS = 5


class Cut(NamedTuple):
    """The tangent plane of the merit function at z."""

    z: Array
    value: float
    gradient: Array
    #: For each row, the factor with which its gradient is part of ``gradient``.
    y: Array
    #: The steps of the differences behind ``gradient``, one in each row; None if it is exact.
    moves: Array | None


class ExactPenaltyMerit:
    """φ(x) = f(x) + Σ μᵢ·violationᵢ(x), over the rows that are not linear.

    A feasible local minimum of φ is one of the problem, whatever μ is. The linear rows and the
    bounds are kept as constraints.

    Attributes
    ----------
    prices : ndarray of shape (n_rows,)
        μ, which is zero for a linear row.
    free : ndarray of shape (n,)
        Which variables have room between their bounds.
    """

    def __init__(self, objective: Objective, region: Region, x: Array, units: Array) -> None:
        self.objective, self.region, self.free = objective, region, region.lb < region.ub
        self.random = np.random.default_rng(0)
        self.J = to_dense(region.jacobian(x))
        self.is_linear = self.follows_tangent(x, units)
        self.prices = np.zeros(len(region))

    def follows_tangent(self, x: Array, units: Array) -> Array:
        """Which rows have the constant Jacobian J around x. A dict does not say so itself."""
        region, is_linear = self.region, np.ones(len(self.region), dtype=bool)
        c, move = region.values(x), units * self.random.uniform(-1, 1, len(x))
        for distance in _LINEARITY_DISTANCES:
            step = region.clip(x + distance * move) - x
            error = np.abs(guarded(region.values, x + step, c) - c - self.J @ step)
            is_linear &= error <= _LINEAR * (np.abs(self.J) @ units)
        return is_linear | region.is_linear

    def __call__(self, x: Array) -> float:
        """φ(x); NaN where f or a row is not defined."""
        value = guarded(self.objective.value, self.region.clip(x), 0.0) + self.penalty(x)
        return float(value) if math.isfinite(value) else math.nan

    def penalty(self, x: Array) -> float:
        """φ(x) - f(x)."""
        if not self.prices.any():
            return 0.0
        return float(self.prices @ self.violations(x))

    def violations(self, x: Array) -> Array:
        """How far each row is from holding."""
        return self.region.violations(guarded(self.region.values, self.region.clip(x), self.prices))

    def noise(self, cut: Cut, sizes: Array) -> float:
        """How far rounding scatters the values of φ near a cut's point."""
        return float(measure_noise(self, cut.z, cut.value, sizes, self.region.lb, self.region.ub))

    @property
    def is_differenced(self) -> bool:
        """Whether any part of φ's gradient comes from differences."""
        return self.objective.scheme is not None or bool(self.prices.any())

    def steps_from(self, x: Array) -> StepLimits:
        """The steps d for which x + d keeps the linear rows and the bounds."""
        return StepLimits(self.region, x, self.J, self.is_linear)

    def sample(self, x: Array, axes: Array, change: float, noise: float) -> Cut | None:
        """A cut at a random point near x, or None if no gradient there predicts the values.

        x itself may lie on a kink, and a difference across a kink is not a gradient. ``axes`` are
        those of a `GradientMetric`, along each of which φ changes by about ``change`` at most.
        """
        k, lb, ub = axes.shape[1], self.region.lb, self.region.ub
        step = min(max(_STEP, _LEAST_CHANGE * noise / change), _SCATTER / 10)
        margin = step * np.linalg.norm(axes, axis=1)
        for attempt in range(_MOST_ATTEMPTS):
            move = axes @ self.random.normal(0.0, _SCATTER / math.sqrt(k), k)
            move, moves = move / 2**attempt, step * axes.T / 2**attempt
            is_inside = (lb + margin < x + move) & (x + move < ub - margin)
            z = np.clip(x + np.where(is_inside, move, -move), lb + margin, ub - margin)
            if math.isnan(value := self(z)):
                continue
            gradient = self._gradient(z, value, moves)
            back = -self.random.uniform(0.5, 1.0, k) @ moves / math.sqrt(k)
            actual = self(z + back) - value
            allowed = _PREDICTION_ERROR * step * change / (2**attempt * math.sqrt(k))
            if self.objective.scheme is None:  # Short steps must not excuse a wrong jac.
                allowed = min(allowed, abs(actual) / 2 + 10 * EPSILON * abs(value))
            if abs(actual - gradient @ back) <= allowed + 3 * noise:
                steps = moves if self.is_differenced else None
                return Cut(z, value, gradient, self._row_factors(z), steps)
        return None

    def amplification(self, cut: Cut, axes: Array) -> float:
        """By what factor noise in the values grows in the cut's slopes along these axes."""
        if cut.moves is None:
            return 0.0
        return largest(self._slopes(cut.moves, np.eye(len(cut.moves))).T @ axes)

    def _slopes(self, moves: Array, changes: Array) -> Array:
        """The gradient that gives these changes over the moves; one for each column of changes."""
        gradient = np.zeros((len(self.free), *changes.shape[1:]))
        gradient[self.free] = solve_triangular(
            moves[:, self.free], changes, lower=True, check_finite=False
        )
        return gradient

    def _gradient(self, z: Array, value: float, moves: Array) -> Array:
        def differences(fun: Callable[[Array], float], at_z: float) -> Array:
            return self._slopes(moves, np.array([fun(z + move) - at_z for move in moves]))

        if self.objective.scheme is not None:  # A complex step is wrong for |x|, so it goes too.
            return differences(self, value)
        gradient = guarded(self.objective.gradient, z, z)
        if self.prices.any():
            return gradient + differences(self.penalty, self.penalty(z))
        return gradient

    def _row_factors(self, z: Array) -> Array:
        if not self.prices.any():
            return np.zeros(len(self.prices))
        c = self.region.values(z)
        return self.prices * np.where(self.region.is_equality, np.sign(c), c > 0)
