"""How a run fails, and what to say about it."""

import math

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..._base.result import Status
from .._loop import Cause, Ending
from ..noise import guarded
from ..verdict import KINK
from .line import FAR, ROUNDING, Point, norm

#: A run has stalled after this many steps without progress, plus a quarter of all its steps.
_PATIENCE = 30
#: Two slopes contradict each other if they differ by this share.
_MISMATCH = 0.1

SADDLE = Ending(
    Status.SADDLE_POINT, "x is stationary, but fun curves downward there. Use a line search."
)
_DIVERGES = Ending(Status.STALLED, "The iterates diverge. Use a shorter step or a line search.")


class TroubleDetector:
    """Notices a run that diverges or goes nowhere."""

    def __init__(self, start: Point) -> None:
        self._value = start.value
        self._scale = abs(start.value) + norm(start.gradient) * max(largest(start.x), 1.0)
        self._lowest, self._least_error = start.value, math.inf
        self._steps = self._idle = 0

    def divergence(self, point: Point) -> Ending | None:
        """The verdict on a run whose values have risen beyond all measure."""
        return _DIVERGES if point.value - self._value > FAR * FAR * self._scale else None

    def is_idle(self, point: Point, error: float) -> bool:
        """Whether neither f nor the error has improved for a long time."""
        self._steps, self._idle = self._steps + 1, self._idle + 1
        if point.value < self._lowest - 4 * EPSILON * abs(self._lowest):
            self._lowest, self._idle = point.value, 0
        if error < 0.99 * self._least_error:
            self._least_error, self._idle = error, 0
        return self._idle > _PATIENCE + self._steps / 4


def wrong_gradient(point: Point, d: Array) -> Ending | None:
    """The verdict on a gradient whose slope along d differences of f contradict.

    The differences must agree with each other over a tenfold step, which rules out rounding.
    """
    objective, claimed = point.objective, float(point.gradient @ d)
    if objective.scheme or not claimed:
        return None
    seen, bounds = math.nan, (objective.lower, objective.upper)
    for t in min(max(largest(point.x), 1.0) / largest(d), 1.0) * 0.1 ** np.arange(2, 13):
        if not np.array_equal(x := point.x + t * d, np.clip(x, *bounds)):
            continue
        before, seen = seen, (guarded(objective.value, x, 0.0) - point.value) / t
        if abs(seen - before) < 0.01 * abs(seen) and abs(seen * t) > ROUNDING * abs(point.value):
            if abs(seen - claimed) < _MISMATCH * abs(claimed):
                return None
            # At a kink, the gradient on one side need not give the slope on the other.
            beyond = guarded(objective.gradient, point.x + t / 2 * d, d) @ d
            if abs(seen - beyond) < _MISMATCH * max(abs(seen), abs(claimed)):
                return KINK
            return Ending(
                Status.STALLED,
                f"The gradient does not match fun: along the search direction jac gives the slope "
                f"{claimed:.3g}, but differences give {seen:.3g}. Check jac and its sign.",
                cause=Cause.WRONG_DERIVATIVE,
            )
    return None


def stalled(point: Point, has_line_search: bool) -> Ending:
    """The verdict where no step helps and the gradient is not to blame."""
    if not has_line_search:
        return Ending(
            Status.STALLED,
            "The given steps no longer lower fun, but x does not pass the check. They may be too "
            "long, or shrink too fast to reach a minimum. Use other steps or a line search.",
        )
    cure = "Pass jac" if point.objective.scheme else "Rescale the variables"
    return Ending(
        Status.STALLED,
        f"The steps no longer lower fun, but x does not pass the check. {cure}, raise tol, or "
        "check that fun is smooth, has a minimum and matches its gradient.",
    )
