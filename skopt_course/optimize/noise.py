"""The rounding error in a function's values, measured as by Moré and Wild (2011)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array

#: Where the samples lie along a line. Even spacing would repeat the same rounding errors.
_PLACES = np.array([0.0, 0.13, 0.31, 0.43, 0.67, 0.79, 1.0])
#: The values of t², t and 1 at the samples' places.
_PARABOLAS = np.vander(_PLACES, 3)
#: From the samples to what a fitted parabola leaves of them.
_RESIDUALS = np.eye(len(_PLACES)) - _PARABOLAS @ np.linalg.pinv(_PARABOLAS)
#: The lengths of the line of samples, as shares of the variables' sizes. A longer one is tried only
#: where the values do not change, as those computed in float32 do not.
_SPANS = 2e-14, 3e-11, 5e-8, 7e-5, 1e-1


def uneven(n: int) -> Array:
    """Fixed numbers between 1/2 and 1, for a move that no symmetry of a problem can hide."""
    return (1 + np.sqrt(2) * np.arange(n) % 1) / 2


def generic(n: int) -> Array:
    """Fixed numbers that, unlike `uneven`, are orthogonal to no vector of small integers."""
    return np.random.default_rng(0).uniform(0.5, 1.0, n)


def guarded(fun: Callable[[Array], Any], x: Array, like: Any) -> Any:
    """fun(x) at a point that no method asked for. Outside the function's domain it is NaN."""
    try:
        return fun(x)
    except (ValueError, ArithmeticError):
        return np.full(np.shape(like), np.nan)


def inward(x: Array, move: Array, lower: Any, upper: Any) -> Array:
    """A move of the given sizes that stays within the bounds, turned or shortened as needed."""
    above, below = np.maximum(upper - x, 0.0), np.maximum(x - lower, 0.0)
    size = np.abs(move)
    if (2 * size <= np.minimum(above, below)).all():
        return move
    ahead, behind = np.where(move > 0, above, below), np.where(move > 0, below, above)
    turns = (ahead < 2 * size) & (behind > ahead)
    return np.sign(move) * np.where(
        turns, -np.minimum(size, behind / 2), np.minimum(size, ahead / 2)
    )


def measure_noise(
    fun: Callable[[Array], Any], x: Array, value: Any, sizes: Array, lower: Any, upper: Any
) -> Array:
    """How far rounding scatters the values near x. ``value`` is fun(x), a number or a vector."""
    least = EPSILON * np.abs(value)
    if np.all(lower == upper):
        return least
    direction = sizes * uneven(len(x)) * np.where(np.arange(len(x)) % 3 == 1, -1, 1)

    def scatter(start: Array, first: Any, span: float) -> Array | None:
        move = inward(start, span * direction, lower, upper)
        rest = [guarded(fun, start + place * move, value) for place in _PLACES[1:]]
        changes = np.array([first, *rest]) - first
        if not np.isfinite(changes).all():
            return least
        jumps = np.count_nonzero(np.diff(changes, axis=0), axis=0)
        return np.abs(_RESIDUALS @ changes).max(axis=0) if np.max(jumps, initial=0) > 1 else None

    for k, span in enumerate(_SPANS):
        if (noise := scatter(x, value, span)) is None:
            continue
        if k and (noise > 100 * least).any():
            # So long a line may show the function's own shape. Its far end then has a slope.
            end = x + inward(x, span * direction, lower, upper)
            there = scatter(end, guarded(fun, end, value), _SPANS[k - 1])
            noise = noise if there is None else there
        return np.maximum(noise, least)
    return least
