"""Training rows, and the problems that are made of them."""

from dataclasses import dataclass

import numpy as np

from ....._base.arrays import Array
from ...stack import PathPoint
from .features import Features
from .joint import JointProblem
from .problem import Formulation, Problems


@dataclass(frozen=True)
class Examples:
    """Rows with positive weights, and their targets or the numbers of their classes."""

    features: Features
    y: Array
    weights: Array
    #: Each class's factor on C; None for a regression.
    class_weight: Array | None = None

    def problems(self, form: Formulation, lines: slice, stop: PathPoint) -> Problems | JointProblem:
        """The problems of some of the models: one against the rest for each class.

        As in liblinear, with more than two classes a class's weight counts only in its own problem.
        """
        features, factors, cost = self.features, self.class_weight, stop.C * self.weights
        if factors is None:
            return Problems(features, self.y[None], cost[None], form.is_squared, stop.epsilon)
        weighted = cost * factors[self.y]
        if len(factors) == 2:
            return Problems(features, 2.0 * self.y[None] - 1, weighted[None], form.is_squared)
        is_own = self.y == np.arange(len(factors))[lines, None]
        if form.is_joint:
            return JointProblem(features, is_own, weighted)
        costs = np.where(is_own, weighted, cost)
        return Problems(features, 2.0 * is_own - 1, costs, form.is_squared)
