"""The linear models of liblinear, whose intercept is penalized like any other weight.

With f(x) = θ'x̃, a row's *shortfall* g is 1 - t f(x) for a label t = ±1, and |t - f(x)| - ε for a
target t. The primal problems and their duals are::

    min  ‖θ‖²/2 + Σ c g₊       max  t'β - ε‖β‖₁ - ‖X̃'β‖²/2               with |β| ≤ c
    min  ‖θ‖²/2 + Σ c g₊²      max  t'β - ε‖β‖₁ - ‖X̃'β‖²/2 - Σ β²/4c
    min  ‖θ‖₁   + Σ c g₊²      max  t'β - ε‖β‖₁ - Σ β²/4c                with |X̃'β| ≤ 1

A classifier's β has the sign of its t. Unlike `SupportVectorProblem`, nothing asks for Σβ = 0.

Crammer and Singer (2001) make one *joint* problem of all classes. With a score f_m(x) = θ_m'x̃ for
each class m, a row of class y has the shortfalls g_m = 1 + f_m(x) - f_y(x), but g_y = 0::

    min  Σ ‖θ_m‖²/2 + Σ c max_m g_m        max  Σ β_y - ‖βX̃‖²/2    with β = c (e_y - p)

where each row's p lies in the probability simplex.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, c_ordered, median
from ..features import Features
from .units import Units


class Formulation(NamedTuple):
    """Which loss and which penalty."""

    is_squared: bool
    is_l1: bool = False
    #: Whether all classes make one `JointProblem`.
    is_joint: bool = False


@dataclass(frozen=True)
class PenalizedProblems:
    """Independent problems on the same rows. Arrays have the shape (problems, rows)."""

    features: Features
    form: Formulation
    target: Array
    #: c, which may be 0.
    cost: Array
    #: None for a classifier.
    epsilon: float | None = None

    def take(self, rows: slice) -> "PenalizedProblems":
        """The problems on some of the rows."""
        return replace(
            self,
            features=self.features.take(rows),
            target=c_ordered(self.target[:, rows]),
            cost=c_ordered(self.cost[:, rows]),
        )

    def select(self, indices: Array | slice) -> "PenalizedProblems":
        """Some of the problems."""
        return replace(self, target=self.target[indices], cost=self.cost[indices])

    def feasible(self, beta: Array) -> Array:
        """The nearest β within the bounds."""
        if self.epsilon is None:
            beta = self.target * np.maximum(self.target * beta, 0.0)
        if self.form.is_squared:
            return np.where(self.cost > 0, beta, 0.0)
        return np.minimum(np.maximum(beta, -self.cost), self.cost)

    @cached_property
    def softness(self) -> Array:
        """The curvature that the loss adds to the dual: 1/2c if it is squared, and otherwise 0."""
        softness = np.zeros(self.cost.shape)
        if self.form.is_squared:
            np.divide(0.5, self.cost, out=softness, where=self.cost > 0)
        return softness

    @cached_property
    def units(self) -> Units:
        """The sizes against which errors are judged."""
        is_used = self.cost[0] > 0
        cost = self.cost[0][is_used]
        if not len(cost):
            return Units(0.0, 1.0, self.cost.max(initial=0.0))
        if self.epsilon is None:
            return Units(0.0, 1.0, median(cost))
        return Units.of(self.target[0][is_used], cost)


@dataclass(frozen=True)
class JointProblem:
    """Crammer and Singer's problem on some rows. θ and β have a row for each class."""

    features: Features
    form: Formulation
    #: For each class and row, whether the row is of that class.
    is_own: Array
    cost: Array

    def take(self, rows: slice) -> "JointProblem":
        """The problem on some of the rows."""
        features = self.features.take(rows)
        return JointProblem(features, self.form, self.is_own[:, rows], self.cost[rows])

    def feasible(self, beta: Array) -> Array:
        """A β near this one whose p lies in the simplex."""
        others = np.where(self.is_own, 0.0, np.minimum(beta, 0.0))
        total = -others.sum(axis=0)
        others *= np.divide(self.cost, total, out=np.ones(len(total)), where=total > self.cost)
        return np.where(self.is_own, np.minimum(total, self.cost), others)

    def relative_shortfalls(self, theta: Array) -> tuple[Array, Array]:
        """Each g less its row's largest, and that largest."""
        outputs = self.features.outputs(theta)
        own_outputs = (outputs * self.is_own).sum(axis=0)
        shortfalls = np.where(self.is_own, 0.0, outputs - (own_outputs - 1))
        largest = shortfalls.max(axis=0)
        shortfalls -= largest
        return shortfalls, largest
