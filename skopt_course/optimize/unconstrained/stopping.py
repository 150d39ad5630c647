"""When a point counts as stationary, and what to say of a run that ends short of one."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import largest
from .._differences import EPSILON
from .._loop import Verdict
from .._result import Status
from .._typing import Array
from .curvature import Probe, downward_direction
from .line import FAR, ROUNDING, Point, norm


class _Accuracy(NamedTuple):
    #: The gradient has fallen to this share of the first one, ...
    reduction: float
    #: ... each entry is no more than this relative change of x would cause, ...
    backward: float
    #: ... and Newton's step would change x by no more than this share.
    forward: float


#: What ``tol=None`` aims for, and what it accepts once rounding allows no further step.
_AIM, _ENOUGH = _Accuracy(1e-6, 1e-8, 1e-5), _Accuracy(1e-3, 1e-6, 1e-3)
#: A probe describes the points within this many units of its own.
_PROBE_RANGE = 1e-3
#: A run has stalled after this many steps without progress, plus a quarter of all its steps.
_PATIENCE = 30


class Stationarity:
    """The test that ends a run: ‖∇f‖ ≤ tol or, for ``tol=None``, three ratios free of units.

    A fall of the gradient alone proves little, because any point looks good from a bad enough
    start. So the gradient is also compared with the curvature at the point itself.
    """

    def __init__(self, start: Point, tol: float | None) -> None:
        self.tol, self._x0, self._first = tol, start.x, norm(start.gradient)
        self._reach = np.abs(start.x)
        self._probe: Probe | None = None
        self._probed_at = math.inf

    def holds(self, point: Point, stuck: bool = False) -> bool:
        """Whether the point passes. ``stuck`` says that no step leads on from it."""
        self._reach = np.maximum(self._reach, np.abs(point.x))
        size, noise = norm(point.gradient), point.objective.gradient_noise(point.x, point.value)
        if self.tol is not None:
            return size <= self.tol and (np.max(noise) <= self.tol or self._resolves(point, noise))
        if not size and not np.any(noise):
            return True
        accuracy = _ENOUGH if stuck else _AIM
        gradient = np.sign(point.gradient) * np.maximum(np.abs(point.gradient) - noise, 0.0)
        if norm(gradient) > accuracy.reduction * self._first and not (
            stuck and largest((point.x - self._x0) / self.unit(point)) <= _PROBE_RANGE
        ):
            return False
        # An older probe may refuse a point, which saves evaluations. Only a near one may accept.
        old = self._probe
        if old and not stuck and size > 1e-2 * self._probed_at and not _meets(old, gradient, _AIM):
            return False
        return _meets(self.probe(point), gradient, accuracy) and self._resolves(point, noise)

    def unit(self, point: Point) -> Array:
        """The size of each variable. One that tends to zero keeps its earlier size, up to 1."""
        reach = np.where(self._reach > 0, self._reach, largest(self._reach) or 1.0)
        return np.maximum(np.abs(point.x), np.minimum(reach, 1.0))

    def probe(self, point: Point) -> Probe:
        """The curvature near the point."""
        old, size = self._probe, norm(point.gradient)
        if (
            not old
            or largest((point.x - old.x) / old.unit) > _PROBE_RANGE
            or size < 1e-4 * self._probed_at
        ):
            old = self._probe = Probe(point, self.unit(point), unexplored=point.x == self._x0)
            self._probed_at = size
        return old

    def way_down(self, point: Point, use_hessian: bool) -> Point | None:
        """A lower point along a direction of negative curvature, which proves a saddle."""
        objective = point.objective
        if use_hessian or objective.has_hessian:
            d = downward_direction(objective.hessian(point.x))
        else:
            d = self.probe(point).downward()
        if d is None:
            return None
        d = d / largest(d / self.unit(point)) * (-1 if point.gradient @ d > 0 else 1)
        for t in 0.25 ** np.arange(10):
            lower = Point(objective, point.x + t * d, t)
            tangent = point.value + t * (point.gradient @ d)
            if lower.value < tangent - ROUNDING * abs(point.value) and lower.is_usable():
                return lower
        return None

    def _resolves(self, point: Point, noise: Array) -> bool:
        """Whether a differenced gradient is small because x is stationary, not because f is huge."""
        if not np.any(noise):
            return True
        probe = self.probe(point)
        response = largest(probe.unit * probe.sensitivity)
        return largest(probe.unit * noise) <= 10 * _ENOUGH.backward * response


def _meets(probe: Probe, gradient: Array, accuracy: _Accuracy) -> bool:
    small = (np.abs(gradient) <= accuracy.backward * probe.sensitivity).all()
    return bool(small) and probe.newton_step(gradient) <= accuracy.forward


class Progress:
    """Notices a run that escapes to infinity or goes nowhere."""

    def __init__(self, start: Point) -> None:
        self._value, self._slope = start.value, norm(start.gradient)
        self._size = max(largest(start.x), 1.0)
        self._lowest, self._least_error = start.value, math.inf
        self._steps = self._idle = 0

    def escape(self, point: Point) -> Verdict | None:
        """The verdict on a point that is, for all purposes, infinitely far."""
        scale = abs(self._value) + self._slope * self._size
        fall = self._value - point.value
        if fall == math.inf or (
            fall > math.sqrt(FAR) * scale and largest(point.x) > FAR * self._size
        ):
            return Verdict(Status.UNBOUNDED)
        if -fall > FAR * FAR * scale:
            return Verdict(
                Status.STALLED, "The iterates diverge. Use a shorter step or a line search."
            )
        return None

    def is_idle(self, point: Point, error: float) -> bool:
        """Whether neither f nor the error has improved for a long time."""
        self._steps, self._idle = self._steps + 1, self._idle + 1
        if point.value < self._lowest - 4 * EPSILON * abs(self._lowest):
            self._lowest, self._idle = point.value, 0
        if error < 0.99 * self._least_error:
            self._least_error, self._idle = error, 0
        return self._idle > _PATIENCE + self._steps / 4


def wrong_gradient(point: Point, d: Array) -> Verdict | None:
    """The verdict on a gradient whose slope along d differences of f contradict.

    The differences must agree with each other over a tenfold step, which rules out rounding.
    """
    objective, claimed = point.objective, float(point.gradient @ d)
    if objective.scheme or not claimed:
        return None
    h = max(largest(point.x), 1.0) / largest(d)
    seen = math.nan
    for t in h * 0.1 ** np.arange(3, 13):
        before, seen = seen, (objective.value(point.x + t * d) - point.value) / t
        if abs(seen - before) < 0.01 * abs(seen) and abs(seen * t) > ROUNDING * abs(point.value):
            if abs(seen - claimed) < 0.1 * abs(claimed):
                return None
            return Verdict(
                Status.STALLED,
                f"The gradient does not match fun: along the search direction jac gives the slope "
                f"{claimed:.3g}, but differences give {seen:.3g}. Check jac and its sign, and "
                "that fun is smooth.",
            )
    return None


def stalled(point: Point) -> Verdict:
    """The verdict where no step helps and the gradient is not to blame."""
    cure = "Pass jac" if point.objective.scheme else "Rescale the variables"
    return Verdict(
        Status.STALLED,
        f"No step lowers fun, but x does not pass the check. {cure}, raise tol, or check that fun "
        "is smooth and has a minimum.",
    )
