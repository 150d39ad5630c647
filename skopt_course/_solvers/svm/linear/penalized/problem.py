"""Linear models that minimize a penalty plus a loss, several at once on the same rows.

With f(x) = θ'x̃, a row's *shortfall* g is 1 - t f(x) for a label t = ±1, and |t - f(x)| - ε for a
target t. The primal problem and its dual are::

    min  ‖θ‖²/2 + Σ c g₊       max  t'β - ε‖β‖₁ - ‖X̃'β‖²/2               with |β| ≤ c
    min  ‖θ‖²/2 + Σ c g₊²      max  t'β - ε‖β‖₁ - ‖X̃'β‖²/2 - Σ β²/4c
    min  ‖θ‖₁   + Σ c g₊²      max  t'β - ε‖β‖₁ - Σ β²/4c                with |X̃'β| ≤ 1

A classifier's β has the sign of its t. Unlike `SupportVectorProblem`, nothing asks for Σβ = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....._base.arrays import Array, median
from ...check import LARGEST_SHARE
from ...units import Units
from .features import FEW_ENTRIES, Features

#: Rounding matters only for rows within this share of the targets' spread of their margin.
#: With a squared loss, it is the square of this share.
NEAR = 1e-5


class Formulation(NamedTuple):
    """Which loss and which penalty."""

    is_squared: bool
    is_l1: bool = False
    #: Whether all classes make one problem, as in `joint`.
    is_joint: bool = False


class RowSums(NamedTuple):
    """What some rows achieve in each problem."""

    loss: Any
    #: The loss in which no row counts for much more than a typical one. See `..certify`.
    capped_loss: Any
    #: The rows' share of the duality gap, as a sum of terms that are not negative.
    gap: Any
    #: How much the rounding of f(x) could add to it.
    noise: Any
    #: t'β - ε‖β‖₁, and Σ β²/4c.
    gain: Any
    softness: Any
    #: The largest violation of an optimality condition.
    violation: Any


@dataclass(frozen=True)
class Problems:
    """Independent problems, with a line of ``target`` and ``cost`` each. A cost may be 0."""

    features: Features
    target: Array
    cost: Array
    is_squared: bool
    #: None for a classifier.
    epsilon: float | None = None

    def take(self, rows: slice) -> "Problems":
        """The problems on some of the rows."""
        target, cost = self.target[:, rows], self.cost[:, rows]
        return replace(self, features=self.features.take(rows), target=target, cost=cost)

    def lines(self, chosen: Array | slice) -> "Problems":
        """Some of the problems."""
        return replace(self, target=self.target[chosen], cost=self.cost[chosen])

    def smoothed(self, beta: Array, sharpness: float) -> "Problems":
        """For a squared loss, the problems whose solution is a proximal step from β on the dual.

        The dual gets the term -‖β - given β‖²/(2 sharpness), which caps the costs.
        """
        cost = self.cost / (1 + 2 * self.cost / sharpness)
        return replace(self, target=self.target + beta / sharpness, cost=cost)

    def bounds(self, line: int, rows: Array | slice) -> tuple[Array, Array]:
        """The least and the largest β."""
        cost = self.cost[line, rows]
        cost = np.where(cost > 0, np.inf, 0.0) if self.is_squared else cost
        if self.epsilon is not None:
            return -cost, cost
        is_positive = self.target[line, rows] > 0
        return np.where(is_positive, 0.0, -cost), np.where(is_positive, cost, 0.0)

    def feasible(self, beta: Array) -> Array:
        """The nearest β within the bounds."""
        if self.epsilon is None:
            beta = self.target * np.maximum(self.target * beta, 0.0)
        return beta * (self.cost > 0) if self.is_squared else np.clip(beta, -self.cost, self.cost)

    def derivatives(self, outputs: Array) -> tuple[Array, Array]:
        """For a squared loss, minus its slope in each f(x), which is β, and its curvature."""
        excess = self.target - outputs
        if self.epsilon is None:
            curvature = self._double_cost * (excess * self.target > 0)
        else:
            curvature = self._double_cost * (np.abs(excess) >= self.epsilon)
            excess -= np.copysign(self.epsilon, excess)
        excess *= curvature
        return excess, curvature

    @cached_property
    def _double_cost(self) -> Array:
        return 2 * self.cost

    def loss(self, beta: Array) -> Array:
        """The squared loss whose slopes are these multipliers."""
        return np.vecdot(beta * self.softness, beta) / 2

    def hessians(self, curvature: Array) -> Array:
        """The loss's second derivatives in θ, for each problem."""
        if len(curvature) > 1 and curvature.size * self.features.width > FEW_ENTRIES:
            common = curvature.min(axis=0, keepdims=True)
            if 2 * np.count_nonzero(common > 0) > common.size:  # As at the start.
                return self.features.outer_sums(curvature - common) + self.hessians(common)
        return self.features.outer_sums(curvature)

    @cached_property
    def softness(self) -> Array:
        """1/2c, the curvature that a squared loss adds to the dual."""
        return np.divide(0.5, self.cost, out=np.zeros(self.cost.shape), where=self.cost > 0)

    @cached_property
    def units(self) -> Units:
        """The sizes against which errors are judged."""
        is_used = self.cost[0] > 0
        if not is_used.any():
            return Units(0.0, 1.0, self.cost.max(initial=0.0))
        if self.epsilon is None:
            return Units(0.0, 1.0, median(self.cost[0, is_used]))
        return Units.of(self.target[0, is_used], self.cost[0, is_used])

    def measure(self, theta: Array, beta: Array) -> tuple[RowSums, Array]:
        """What the rows achieve with θ and a feasible β, and the dual's slope in each |β_i|."""
        residual, cost, size = self.target - self.features.outputs(theta), self.cost, np.abs(beta)
        if self.epsilon is None:
            slope = residual * self.target
            shortfall, gain = np.maximum(slope, 0.0), size.sum(axis=1)
        else:
            shortfall = np.maximum(np.abs(residual) - self.epsilon, 0.0)
            slope = np.where(beta, np.sign(beta) * residual, np.abs(residual)) - self.epsilon
            gain = np.vecdot(self.target, beta) - self.epsilon * size.sum(axis=1)
        reach = NEAR ** (1 + self.is_squared) * self._spread
        near = np.flatnonzero((np.abs(slope) <= reach).any(axis=0))
        blur = np.zeros((len(theta), 0))
        if len(near):
            blur = self.features.rounding(theta, near, self.target[:, near])
            blur *= np.abs(slope[:, near]) <= blur
        noise = np.vecdot(cost[:, near], blur**2 if self.is_squared else blur)
        if self.is_squared:
            implied = size * self.softness
            softness, loss = np.vecdot(size, implied) / 2, np.vecdot(cost * shortfall, shortfall)
            gap = np.vecdot(size, shortfall - slope)
            shortfall -= implied
            gap += np.vecdot(cost * shortfall, shortfall)
            slope -= implied
            capped, may_rise = loss, cost > 0
        else:
            losses, softness, may_rise = cost * shortfall, 0 * gain, size < cost
            loss, gaps = losses.sum(axis=1), losses - size * slope
            if self.epsilon == 0:  # An exact fit has no safe side, and all its loss is noise.
                gaps[:, near] *= blur == 0
            gap, most = gaps.sum(axis=1), LARGEST_SHARE * self.units.cost * self._spread
            capped = np.minimum(losses, most).sum(axis=1)
        rise = (slope * may_rise).max(axis=1, initial=0.0)
        fall = (slope * (size > 0)).min(axis=1, initial=0.0)
        return RowSums(loss, capped, gap, noise, gain, softness, np.maximum(rise, -fall)), slope

    @property
    def _spread(self) -> float:
        return 1.0 if self.epsilon is None else self.units.spread
