"""Derivatives from values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array
from .noise import inward

#: SciPy's names for the schemes, with the relative step that balances truncation and rounding.
STEPS = {"2-point": EPSILON ** (1 / 2), "3-point": EPSILON ** (1 / 3), "cs": 1e-20}
#: A step that leaves the function's domain on both sides shrinks by these factors in turn.
_RETREATS = (1.0, 1e-2, 1e-4, 1e-6)
#: The shortest step that floating point can take, as a share of the variable.
FINEST = 16 * EPSILON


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
    steps = np.maximum(steps, (scheme != "cs") * FINEST * np.abs(x))
    below, above = np.maximum(x - lower, 0.0), np.maximum(upper - x, 0.0)
    columns = np.zeros((len(x), *value.shape))
    with np.errstate(all="ignore"):
        for i, h in enumerate(steps):
            if scheme == "cs":
                z = x.astype(complex)
                z[i] += 1j * h
                columns[i] = np.imag(fun(z)).reshape(value.shape) / h
                continue
            for offsets in _stencils(scheme, h, below[i], above[i]):
                columns[i] = _partial(fun, x, value, i, offsets)
                if np.isfinite(columns[i]).all() or not np.isfinite(value).all():
                    break
    return columns.T


def _stencils(scheme: str, h: float, below: float, above: float) -> Any:
    """The offsets at which to sample one variable, best choice first."""
    h = min(h, max(below, above) / 2.5)
    for step in (h * retreat for retreat in _RETREATS):
        choices = [(step, -step), (step, 2 * step), (-step, -2 * step)]
        for offsets in [(step,), (-step,)] if scheme == "2-point" else choices:
            if -below < min(offsets) and max(offsets) < above:
                yield offsets


def _partial(
    fun: Callable[[Array], Any], x: Array, value: Array, i: int, offsets: tuple[float, ...]
) -> Array:
    """The slope at x of the line or parabola through the samples."""
    steps, slopes = [], []
    for offset in offsets:
        moved = x.copy()
        moved[i] += offset
        steps.append(moved[i] - x[i])  # The step that rounding has left.
        slopes.append((np.reshape(fun(moved), value.shape) - value) / steps[-1])
    if len(offsets) == 1:
        return slopes[0]
    return (slopes[0] * steps[1] - slopes[1] * steps[0]) / (steps[1] - steps[0])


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
