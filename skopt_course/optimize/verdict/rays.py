"""Evidence that f falls without limit."""

import math

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Status
from .._loop import Ending
from ..noise import guarded, measure_noise
from ..objective import Objective
from .finding import RUNS_OFF
from .region import Region

#: A point this many times farther out than the start is worth a look along its ray.
FAR = 1e13
#: A ray is sampled at distances that grow by this factor.
_DISTANCE_FACTOR = 1e4
#: A ray is sampled up to this distance, beyond which squares would overflow.
_LONGEST_DISTANCE = 1e150
#: Along a ray, a row may be violated by this share of its terms.
_ALLOWED_VIOLATION = 1e-10
#: Entries of a ray's direction below this share of the largest may be dropped.
_NEGLIGIBLE_ENTRY = 1e-6
#: A deep valley is too narrow to follow if moving x by this share undoes all of the fall. Its
#: condition number is then over 1e11.
_NARROW_VALLEY_WIDTH = 3e-6
#: A valley is deep if f has fallen by this many times what the start suggested.
_DEEP_VALLEY_FALL = 1e6
#: The place where f becomes -∞ is sought by this many halvings.
_HALVINGS_TOWARD_INFINITY = 45
#: f falls to -∞ there if this many last drops of its finite values keep their size.
_STEADY_DROPS = 10


class Horizon:
    """Watches a run for points that are very far from its start.

    Distance alone proves nothing, because the minimum may lie at 1e14 in the caller's units. So f
    is followed along the ray from the start through such a point, as far as floating point goes.
    A ray soon leaves a valley, so there it is enough that no constraint blocks the ray and that
    floating point can hardly resolve the valley any more.
    """

    def __init__(self, objective: Objective, x0: Array, value: float, gradient: Array) -> None:
        self.objective, self.x0, self.value = objective, x0, value
        self._scale = abs(value) + float(np.abs(gradient) @ np.maximum(np.abs(x0), 1.0))
        self._first = self._distance = FAR * max(largest(x0), 1.0)

    def is_beyond(self, x: Array, value: float) -> bool:
        """Whether the point is due for `verdict`."""
        return value < self.value and (value < -1e300 or largest(x) > self._distance)

    def is_far(self, x: Array) -> bool:
        """Whether the point is so far out that a run which stalls there has probably run off."""
        return largest(x) > self._first

    def is_near_overflow(self, x: Array) -> bool:
        """Whether a run that has gone so far without a verdict must end."""
        return largest(x) > FAR**4 * self._first

    def falls_to_minus_infinity(self, x: Array) -> bool:
        """Whether finite values lead down to the -∞ at x, as they do for -exp(t) and log(t).

        They do not if a term has only underflowed, as in log(exp(t)) - t.
        """
        finite, infinite, values = self.x0, x, [self.value]
        for _ in range(_HALVINGS_TOWARD_INFINITY):
            middle = (finite + infinite) / 2
            if math.isfinite(value := guarded(self.objective.value, middle, 0.0)):
                finite, values = middle, [*values, value]
            else:
                infinite = middle
        drops = -np.diff(values[-_STEADY_DROPS - 1 :])
        is_steady = len(drops) == _STEADY_DROPS and drops.min() > drops[0] / 10 > 0
        return bool(is_steady or min(values) < -_LONGEST_DISTANCE)

    def verdict(self, region: Region, x: Array, value: float) -> Ending | None:
        """The verdict on a far, feasible point; None if the run should go on."""
        if value < -1e300:
            return Ending(Status.UNBOUNDED)
        self._distance, d = 2 * largest(x), x - self.x0
        if not self._noise(region, x, value) < (self.value - value) / 1e3:
            return None
        d = d * np.isinf(np.where(d > 0, region.ub, region.lb))
        for direction in (d * (np.abs(d) > _NEGLIGIBLE_ENTRY * largest(d)), d):
            if (points := _ray(region, x, direction)) and (verdict := self._follow(points, value)):
                return verdict
            if points and self._is_narrow(region, x, value):
                return Ending(Status.UNBOUNDED)
        return None

    def _follow(self, points: list[Array], value: float) -> Ending | None:
        drop, slows = 0.0, False
        for point in points:
            lower = float(guarded(self.objective.value, point, value))
            if lower == -math.inf or (drop and math.isnan(lower)) or (slows and lower == value):
                break
            if not lower < value:
                return None
            slows = slows or value - lower < drop / 2  # As 1/x does, and -log x does not.
            value, drop = lower, value - lower
        return RUNS_OFF if slows else Ending(Status.UNBOUNDED)

    def _is_narrow(self, region: Region, x: Array, value: float) -> bool:
        moves = _NARROW_VALLEY_WIDTH * x * np.random.default_rng(0).standard_normal((3, len(x)))
        values = [guarded(self.objective.value, region.clip(x + move), value) for move in moves]
        return self.value - value > _DEEP_VALLEY_FALL * self._scale and max(values) > self.value

    def _noise(self, region: Region, x: Array, value: float) -> float:
        return float(measure_noise(self.objective.value, x, value, np.abs(x), region.lb, region.ub))


def _ray(region: Region, x: Array, d: Array) -> list[Array]:
    """Points ever farther from x along d; none if the constraints end the ray."""
    points: list[Array] = []
    while 0 < largest(d := _DISTANCE_FACTOR * d) < _LONGEST_DISTANCE:
        if not _is_feasible(region, x + d):
            return []
        points.append(x + d)
    return points


def _is_feasible(region: Region, x: Array) -> bool:
    if not len(region):
        return True
    terms = guarded(lambda z: abs(region.jacobian(z)) @ np.abs(z), x, region.is_equality)
    values = guarded(region.values, x, region.is_equality)
    return bool((region.violations(values) <= np.nan_to_num(_ALLOWED_VIOLATION * terms)).all())
