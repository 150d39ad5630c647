"""Evidence that f falls without limit."""

import math

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Status
from .._loop import Verdict
from ..noise import guarded, measure_noise
from ..objective import Objective
from .region import Region

#: A point this many times farther out than the start is worth a look along its ray.
FAR = 1e13
#: The ray is sampled at distances that grow by this factor, up to where squares would overflow.
_STRIDE, _END = 1e4, 1e150
#: Along a ray, a row may be violated by this share of its terms, and smaller parts of the
#: direction may be dropped. A value is lost in rounding if its noise is this share of it.
_ROUNDING, _SMALL_PART, _LOST = 1e-10, 1e-6, 1e-6

RUNS_OFF = Verdict(Status.STALLED, "The iterates run off to infinity: there may be no minimum.")


class Horizon:
    """Watches a run for points that are very far from its start.

    Distance alone proves nothing, because the minimum may lie at 1e14 in the caller's units. So f
    is followed along the ray from the start through such a point, as far as floating point goes.
    """

    def __init__(self, objective: Objective, x0: Array, value: float) -> None:
        self.objective, self.x0, self.value = objective, x0, value
        self._first = self._distance = FAR * max(largest(x0), 1.0)

    def is_beyond(self, x: Array, value: float) -> bool:
        """Whether the point is due for `verdict`."""
        return value < self.value and (value < -1e300 or largest(x) > self._distance)

    def is_near_overflow(self, x: Array) -> bool:
        """Whether a run that has gone so far without a verdict must end."""
        return largest(x) > FAR**4 * self._first

    def verdict(self, region: Region, x: Array, value: float) -> Verdict | None:
        """The verdict on a far, feasible point; None if the run should go on."""
        if value < -1e300:
            return Verdict(Status.UNBOUNDED)
        self._distance, d = 10 * largest(x), x - self.x0
        if not self._noise(region, x, value) < (self.value - value) / 1e3:
            return None
        for direction in (d * (np.abs(d) > _SMALL_PART * largest(d)), d):
            if verdict := self._follow(region, x, value, direction):
                return verdict
        return None

    def _follow(self, region: Region, x: Array, value: float, d: Array) -> Verdict | None:
        last, drop, slows = x, 0.0, False
        while largest(d) < _END:
            if np.array_equal(trial := region.clip(x + (d := _STRIDE * d)), last):
                return None
            if (is_violated := _violated_rows(region, trial)).any():
                # No ray follows a curved boundary. There the run itself has to go very far.
                is_curved = not region.is_linear[is_violated].any()
                is_far = is_curved and largest(x) > FAR * self._first
                return Verdict(Status.UNBOUNDED) if is_far else None
            lower = float(guarded(self.objective.value, trial, value))
            if lower == -math.inf or (last is not x and math.isnan(lower)):
                break
            if not lower < value:
                if lower == value and slows:
                    break
                is_lost = self._noise(region, trial, lower) > _LOST * abs(lower - value) > 0
                if math.isfinite(lower) and is_lost:
                    break
                return None
            slows = slows or value - lower < drop / 2  # As 1/x does, and -log x does not.
            last, value, drop = trial, lower, value - lower
        return RUNS_OFF if slows else Verdict(Status.UNBOUNDED)

    def _noise(self, region: Region, x: Array, value: float) -> float:
        return float(measure_noise(self.objective.value, x, value, np.abs(x), region.lb, region.ub))


def _violated_rows(region: Region, x: Array) -> Array:
    if not len(region):
        return region.is_equality
    terms = guarded(lambda z: abs(region.jacobian(z)) @ np.abs(z), x, region.is_equality)
    values = guarded(region.values, x, region.is_equality)
    return ~(region.violations(values) <= _ROUNDING * terms)
