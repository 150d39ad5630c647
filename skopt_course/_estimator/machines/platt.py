"""Platt scaling: a pair's probability σ(a f + b), fitted to cross-validated decision values f.

The fit is Newton's method with backtracking, as in Lin, Lin and Weng (2007), "A note on Platt's
probabilistic outputs for support vector machines".
"""

import numpy as np
from scipy.special import expit

from ..._base.arrays import Array

#: The slope where held-out values are no better than chance: almost flat, yet still increasing.
_SMALLEST_SLOPE = 1e-3
#: Newton's method doubles its digits each step once it is near; until then it needs a few dozen.
_MOST_STEPS = 100
#: A step that gains less than this share is the last.
_STEP_TOLERANCE = 1e-12
#: The share of the predicted descent that a step must achieve (Armijo's condition).
_SUFFICIENT_DESCENT = 1e-4
#: Decision values that vary by less than this are all alike but for rounding.
_CONSTANT = 1e-9


class HeldOut:
    """A pair's held-out decision values, with Platt's targets for them.

    A class of n rows has the target (n + 1)/(n + 2) in place of 1, so that separated classes get a
    finite slope. Here n is the larger of the class's weight and its number of rows. Weights then
    count as repeats, and yet weights that add up to 1 do not make the data look like one row.
    """

    def __init__(self, values: Array, signs: Array, weights: Array) -> None:
        self.values = values
        self.signs = signs
        self.shares = weights / weights.sum()
        counts = [max(weights[signs == s].sum(), np.count_nonzero(signs == s)) for s in (-1, 1)]
        self.count = float(sum(counts))
        #: The target probability of the class that a row is not in.
        self.smoothing = 1 / (np.where(signs > 0, counts[1], counts[0]) + 2)

    def loss(self, slope: float, offset: float) -> float:
        """The mean log loss of σ(slope · f + offset)."""
        margins = self.signs * (slope * self.values + offset)
        return float(self.shares @ (np.logaddexp(0, -margins) + self.smoothing * margins))

    def best_slope(self) -> float:
        """The a > 0 with the least loss for b = 0, which keeps the probability 1/2 at f = 0.

        The loss's derivative is concave in a, so Newton's steps rise to its root.
        """
        margins = self.signs * self.values
        slope = _SMALLEST_SLOPE
        for _ in range(_MOST_STEPS):
            wrong = expit(-slope * margins)
            descent = self.shares @ (margins * (wrong - self.smoothing))
            curvature = self.shares @ (margins**2 * wrong * (1 - wrong))
            if descent <= _STEP_TOLERANCE * slope * curvature or not curvature:
                break
            slope += descent / curvature
        return float(slope)

    def best_sigmoid(self) -> tuple[float, float]:
        """The a and b with the least loss."""
        # With a rare class, all f may lie close to -1. Newton's method works on them standardized.
        mean = self.shares @ self.values
        deviation = np.sqrt(self.shares @ (self.values - mean) ** 2)
        gain = 1 / deviation if deviation > _CONSTANT else 0.0
        to_sigmoid = np.array([[gain, 0.0], [-gain * mean, 1.0]])
        columns = np.stack([gain * (self.values - mean), np.ones(len(self.values))]) * self.signs
        z = np.zeros(2)
        loss = self.loss(0.0, 0.0)
        for _ in range(_MOST_STEPS):
            wrong = expit(-z @ columns)
            descent = columns @ (self.shares * (wrong - self.smoothing))
            hessian = columns * (self.shares * wrong * (1 - wrong)) @ columns.T
            step = np.linalg.lstsq(hessian, descent)[0]
            while True:
                new_loss = self.loss(*to_sigmoid @ (z + step))
                if not new_loss > loss - _SUFFICIENT_DESCENT * step @ descent:
                    break
                step = step / 2
                if not step @ descent > _STEP_TOLERANCE * loss:
                    break
            if not new_loss < loss:
                break
            z = z + step
            loss = new_loss
        slope, offset = to_sigmoid @ z
        return float(slope), float(offset)
