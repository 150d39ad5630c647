"""Recognizing a kink: a place where the slope of a continuous function jumps, as |x| has at 0."""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array
from ..noise import guarded, measure_noise
from ..objective import Objective
from .region import Region

#: The search for a kink halves its interval at most this often.
_MOST_HALVINGS = 40
#: A change of slope must outlast this many last halvings before rounding hides it.
_LAST_HALVINGS = 6
#: At a kink, the change of slope over an interval keeps this share however short the interval gets.
_LEAST_SHARE_KEPT = 0.35
#: A function is a parabola on an interval if its second differences agree but for this share.
_PARABOLIC = 0.2
#: The noise is measured after this many halvings, when most smooth functions are ruled out.
_HALVINGS_BEFORE_NOISE = 2
#: A second difference is real if it exceeds the noise by this factor.
_ABOVE_NOISE = 100.0
#: A kink counts as at x within this many units, which is a few steps of central differences.
_NEAR = 3e-5
#: A step is slow if it gains less than this share of the whole fall of f.
_SLOW_SHARE = 1e-3
#: Where no other method could go on, this many steps together must gain less than the next share.
_HOPELESS_STEPS = 20
#: Steps that together gain less than this share of the whole fall of f are not worth their time.
_HOPELESS_SHARE = 1e-6
#: A slow step is suspect if the trapezoid rule misses its change of f by this share of s'y.
_SUSPECT_ERROR = 0.1
#: The first search for a kink follows this many suspect steps.
_FIRST_PATIENCE = 3
#: That number doubles up to this one, so that a smooth valley pays for few searches.
_MOST_PATIENCE = 48


class Smoothness(Enum):
    """What a function is like on a segment, as far as rounding lets it be seen."""

    SMOOTH = auto()
    KINK = auto()
    #: The values themselves jump, by more than the noise that was measured.
    JUMP = auto()


def smoothness(
    fun: Callable[[Array], float],
    start: Array,
    end: Array,
    at_middle: float | None = None,
    noise: float = 0.0,
) -> Smoothness:
    """Whether the slope or the value of ``fun`` jumps between two points.

    Bisection closes in on the place where the slope changes most, until a parabola fits there or
    rounding hides the change. ``at_middle`` is the value halfway and ``noise`` the error of the
    values, where they are known.
    """
    box = np.minimum(start, end), np.maximum(start, end)

    def at(t: float) -> float:
        return guarded(fun, np.clip(start + t * (end - start), *box), 0.0)

    places = np.linspace(0.0, 1.0, 5)
    values = np.array(
        [at(0), at(0.25), at(0.5) if at_middle is None else at_middle, at(0.75), at(1)]
    )
    noise, differences = max(noise, EPSILON * np.abs(values).max()), []
    for halvings in range(_MOST_HALVINGS):
        second_differences = np.diff(values, 2)
        k = int(np.argmax(np.abs(second_differences)))
        if (difference := abs(second_differences[k])) <= _ABOVE_NOISE * noise:
            break
        differences.append(difference)
        if not np.ptp(second_differences) > _PARABOLIC * difference:
            return Smoothness.SMOOTH
        if halvings >= _LAST_HALVINGS and 2 * difference > differences[-1 - _LAST_HALVINGS]:
            return Smoothness.JUMP
        if halvings == _HALVINGS_BEFORE_NOISE:
            x = start + (end - start) / np.pi  # No symmetry puts a kink there.
            noise = max(noise, float(measure_noise(fun, x, at(1 / np.pi), np.abs(x), *box)))
        places, (left, middle, right) = np.linspace(places[k], places[k + 2], 5), values[k : k + 3]
        values = np.array([left, at(places[1]), middle, at(places[3]), right])
    # An infinite slope at an end, as x·log(x) has at a bound, is no kink.
    if len(differences) < _LAST_HALVINGS or places[0] == 0 or places[-1] == 1:
        return Smoothness.SMOOTH
    slope_changes = differences[-_LAST_HALVINGS:] * 2.0 ** np.arange(_LAST_HALVINGS)
    is_kept = slope_changes[-1] >= _LEAST_SHARE_KEPT * slope_changes[0]
    return Smoothness.KINK if is_kept else Smoothness.SMOOTH


def has_kink_at(fun: Callable[[Array], float], region: Region, x: Array, units: Array) -> bool:
    """Whether ``fun`` has a kink so close to x that differences would reach across it."""
    move = _NEAR * units * np.random.default_rng(0).uniform(-1, 1, len(x))
    move *= np.abs(move) < np.minimum(x - region.lb, region.ub - x)
    return bool(move.any()) and smoothness(fun, x - move, x + move, fun(x)) == Smoothness.KINK


def lagrangian(objective: Objective, region: Region, y: Array | None, x: Array) -> float:
    """f(x) + y'c(x), which has the kinks of f and of the active rows."""
    if not region.allows(x):
        return np.nan
    value = objective.value(x)
    return value if y is None or not y.any() else value + float(y @ region.values(x))


class Tangent(NamedTuple):
    """A point with the function's value and gradient there."""

    x: Array
    value: float
    gradient: Array


class KinkDetector:
    """Notices that a method's steps gain little because they keep crossing kinks.

    ``has_successor`` says whether a method for kinks would then take over.
    """

    def __init__(self, first_value: float, lower: Any, upper: Any, has_successor: bool) -> None:
        self._first_value, self._bounds = first_value, (lower, upper)
        self._slow_share = _SLOW_SHARE if has_successor else _HOPELESS_SHARE
        self._gains: deque[float] = deque(maxlen=1 if has_successor else _HOPELESS_STEPS)
        self._suspect_steps, self._patience = 0.0, _FIRST_PATIENCE

    def is_held_up(self, fun: Callable[[Array], float], old: Tangent, new: Tangent) -> bool:
        """Whether this step is one of several slow ones, and has a kink of ``fun`` close by."""
        s, change = new.x - old.x, new.value - old.value
        self._gains.append(abs(change))
        is_slow = sum(self._gains) <= self._slow_share * abs(self._first_value - new.value)
        # On a parabola, the trapezoid rule gives the change exactly.
        error = abs(change - s @ (old.gradient + new.gradient) / 2)
        rounding = _ABOVE_NOISE**2 * EPSILON * abs(new.value)
        if is_slow and error > _SUSPECT_ERROR * abs(s @ (new.gradient - old.gradient)) + rounding:
            self._suspect_steps += 1
        else:  # In a smooth valley only a few steps are suspect, and they must not add up.
            self._suspect_steps = max(self._suspect_steps - 0.5, 0.0)
        if self._suspect_steps < self._patience:
            return False
        self._suspect_steps, self._patience = 0.0, min(2 * self._patience, _MOST_PATIENCE)
        start, end = np.clip([old.x - s, new.x + s], *self._bounds)
        return smoothness(fun, start, end) == Smoothness.KINK
