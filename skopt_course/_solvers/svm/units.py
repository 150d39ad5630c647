"""The sizes against which a support vector problem's errors are judged.

They are medians, so that no few rows can inflate a tolerance, whatever their targets or weights.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array, median

#: Targets reach about this many median deviations from their median, unless there are outliers.
_DEVIATIONS = 4.0
#: A share of the targets' spread of which float64 still resolves any sensible ``tol``.
_FINEST_UNIT = 1e-6


class Units(NamedTuple):
    """The typical target, its typical distance from that, and the typical cost C s_i of a row."""

    centre: float
    #: About half the range of the targets that are no outliers. It is 1 for labels.
    spread: float
    #: For several values of C at once, an array.
    cost: Any

    @classmethod
    def of(cls, target: Array, cost: Array) -> "Units":
        """The units of a regression with these targets and costs, or with a fair sample of them."""
        centre = median(target)
        deviations = np.abs(target - centre)
        spread = _DEVIATIONS * median(deviations)
        if not spread:  # Most targets are equal, so all others could be outliers.
            spread = min(median(deviations[deviations > 0]), 1.0) if deviations.any() else 1.0
        return cls(centre, min(spread, float(np.ptp(target)) / 2 or spread), median(cost))

    @classmethod
    def of_bounds(cls, target: Array, lower: Array, upper: Array) -> "Units":
        """The units of one problem, or of a whole stack, whose β has these bounds."""
        if upper.item(0) and lower.item(0):  # A regression, whose rows have a cost on both sides.
            return cls.of(target.ravel(), (upper / 2 - lower / 2).ravel())
        costs = upper - lower
        return cls(0.0, 1.0, median(costs[costs > 0]))

    @property
    def scale(self) -> float:
        """The unit of ``tol``. It is 1, as in libsvm, unless the spread is less or far more."""
        return max(min(1.0, self.spread), _FINEST_UNIT * self.spread)
