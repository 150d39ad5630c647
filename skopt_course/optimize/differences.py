"""Derivatives from values."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array
from .noise import inward

#: SciPy's names for the schemes, with the relative step that balances truncation and rounding.
STEPS = {"2-point": EPSILON ** (1 / 2), "3-point": EPSILON ** (1 / 3), "cs": 1e-20}
#: A step that leaves the function's domain on both sides shrinks by these factors in turn.
_RETREATS = (1.0, 1e-2, 1e-4, 1e-6)
#: The shortest step that floating point can take, as a share of the variable.
FINEST = 16 * EPSILON
#: Values are remembered at this many points for each variable, which covers a check of one point.
_REMEMBERED_PER_VARIABLE = 16
#: The remembered points have at most this many entries in all.
_MOST_REMEMBERED_ENTRIES = 10**6


class RecentValues:
    """A function's latest values, so that differences and checks can share their samples."""

    def __init__(self) -> None:
        self._values: OrderedDict[bytes, float] = OrderedDict()

    def at(self, x: Array, evaluate: Callable[[], float]) -> float:
        """The value at x, which is evaluated only if it is not remembered."""
        key = x.tobytes()
        if key in self._values:
            return self._values[key]
        value = self._values[key] = evaluate()
        most = min(_REMEMBERED_PER_VARIABLE * len(x), _MOST_REMEMBERED_ENTRIES / len(x))
        if len(self._values) > most:
            self._values.popitem(last=False)
        return value


def step_sizes(x: Array, scheme: str) -> Array:
    """The usual step for each variable."""
    return STEPS[scheme] * np.maximum(np.abs(x), 1.0)


def differentiate(
    fun: Callable[[Array], Any],
    x: Array,
    scheme: str = "3-point",
    *,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    value: Any = None,
    steps: Array | None = None,
) -> Array:
    """The gradient (n,) of a scalar function, or the Jacobian (m, n) of a vector-valued one.

    The differences turn one-sided where they would cross a bound or meet a value that is not
    finite. A variable whose bounds coincide is not moved, and gets the slope zero. ``value`` is
    ``fun(x)`` if the caller has it.
    """
    value = np.asarray(fun(x.copy()) if value is None else value)
    steps = step_sizes(x, scheme) if steps is None else steps
    if scheme == "cs":
        return _complex_steps(fun, x, value, steps)
    curvatures = np.zeros((*value.shape, len(x))) if scheme == "2-point" else None
    return parabolas(fun, x, value, steps, lower, upper, curvatures).slopes


class AxisDerivatives(NamedTuple):
    """First and second derivatives along the axes. The last index is that of the variable."""

    slopes: Array
    curvatures: Array


def parabolas(
    fun: Callable[[Array], Any],
    x: Array,
    value: Any,
    steps: Array,
    lower: Any,
    upper: Any,
    curvatures: Array | None = None,
) -> AxisDerivatives:
    """Fit a parabola along each axis: to two samples, or to one if its curvature is given."""
    value, steps = np.asarray(value), np.maximum(steps, FINEST * np.abs(x))
    below, above = np.maximum(x - lower, 0.0), np.maximum(upper - x, 0.0)
    slopes, found = np.zeros((2, len(x), *value.shape))
    with np.errstate(all="ignore"):
        for i, h in enumerate(steps):
            for offsets in _stencils(h, below[i], above[i], is_one_sided=curvatures is not None):
                # The chord over a step t has the slope f' + f''t/2.
                t, chord = _chord(fun, x, value, i, offsets[0])
                if curvatures is None:
                    other_t, other_chord = _chord(fun, x, value, i, offsets[1])
                    found[i] = 2 * (other_chord - chord) / (other_t - t)
                    slopes[i] = (chord * other_t - other_chord * t) / (other_t - t)
                else:
                    found[i] = curvatures[..., i]
                    slopes[i] = chord - found[i] * t / 2
                if np.isfinite(slopes[i]).all() or not np.isfinite(value).all():
                    break
    return AxisDerivatives(slopes.T, found.T)


def _stencils(
    h: float, below: float, above: float, is_one_sided: bool
) -> Iterator[tuple[float, ...]]:
    """The offsets at which to sample one variable, best choice first."""
    h = min(h, max(below, above) / 2.5)
    for step in (h * retreat for retreat in _RETREATS):
        pairs = [(step, -step), (step, 2 * step), (-step, -2 * step)]
        for offsets in [(step,), (-step,)] if is_one_sided else pairs:
            if -below < min(offsets) and max(offsets) < above:
                yield offsets


def _chord(
    fun: Callable[[Array], Any], x: Array, value: Array, i: int, offset: float
) -> tuple[float, Array]:
    """The step along variable i that rounding leaves of the offset, and the slope over it."""
    moved = x.copy()
    moved[i] += offset
    step = moved[i] - x[i]
    return step, (np.reshape(fun(moved), value.shape) - value) / step


def _complex_steps(fun: Callable[[Array], Any], x: Array, value: Array, steps: Array) -> Array:
    """Im f(x + ih) / h along each axis, which involves no subtraction."""
    slopes = np.zeros((len(x), *value.shape))
    with np.errstate(all="ignore"):
        for i, h in enumerate(steps):
            z = x.astype(complex)
            z[i] += 1j * h
            slopes[i] = np.imag(fun(z)).reshape(value.shape) / h
    return slopes.T


def change_over(
    gradient: Callable[[Array], Array], x: Array, at_x: Array, move: Array, lower: Any, upper: Any
) -> Array:
    """The gradient's change over a short move, from points within the bounds.

    The variables that the move would take beyond a bound move the other way, at a second point.
    """
    ahead = x + move
    blocked = ((ahead < lower) | (ahead > upper)) & (move != 0)
    if not blocked.any():
        return gradient(ahead) - at_x
    behind = x + inward(x, -move * blocked, lower, upper)
    ahead = np.where(blocked, x, ahead)
    return (gradient(ahead) if move[~blocked].any() else at_x) - gradient(behind)
