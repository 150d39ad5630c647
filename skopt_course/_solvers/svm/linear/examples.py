"""Training rows, and the problems that are made of them."""

from dataclasses import dataclass

import numpy as np

from ...._base.arrays import Array, c_ordered
from ...features import Features
from ..penalized import Formulation, JointProblem, PenalizedProblems
from ..stack import PathPoint


@dataclass(frozen=True)
class Examples:
    """Rows with positive weights, and their targets or the numbers of their classes."""

    features: Features
    y: Array
    weights: Array
    #: Each class's factor on C; None for a regression.
    class_weight: Array | None = None

    @property
    def n_models(self) -> int:
        """One, or one for each of more than two classes."""
        n_classes = 0 if self.class_weight is None else len(self.class_weight)
        return n_classes if n_classes > 2 else 1

    def problems(
        self, form: Formulation, models: slice, point: PathPoint
    ) -> PenalizedProblems | JointProblem:
        """The problems of some of the models: one against the rest for each class.

        As in liblinear, with more than two classes a class's weight counts only in its own problem.
        """
        features = self.features
        cost = float(point.C) * self.weights
        if self.class_weight is None:
            target = c_ordered(self.y)[None]
            return PenalizedProblems(features, form, target, cost[None], float(point.epsilon))
        weighted = cost * self.class_weight[self.y]
        if self.n_models == 1:
            return PenalizedProblems(features, form, 2.0 * self.y[None] - 1, weighted[None])
        is_own = self.y == np.arange(self.n_models)[models, None]
        if form.is_joint:
            return JointProblem(features, form, is_own, weighted)
        target = np.where(is_own, 1.0, -1.0)
        return PenalizedProblems(features, form, target, np.where(is_own, weighted, cost))
