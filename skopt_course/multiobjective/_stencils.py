"""Differences whose points are laid out at once, so that only the caller's code runs in a loop.

A front takes hundreds of small solves, and their time goes into the derivatives.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..optimize._differences import EPSILON, STEPS
from ..optimize._typing import Array
from ..optimize.constrained.derivatives import lengths

#: A function may be singular at a bound, as √x is at 0. A step of this share of the distance to
#: the bound still gives seven digits there.
_SHARE_OF_ROOM = 1e-3
#: That step is tried where the slopes on the two sides differ by this share.
_BEND = 1e-3
#: The rounding error of a function, in units of its terms.
_NOISE = 100 * EPSILON


def sample(fun: Callable[[Array], Any], points: Array) -> Array:
    """A row of values for each point. The caller's function sees copies."""
    return np.array([fun(x) for x in points.copy()], dtype=float).reshape(len(points), -1)


def _inward_steps(x: Array, lb: Array, ub: Array) -> Array:
    h = STEPS["3-point"] * np.minimum(lengths(x), ub - lb)
    return np.where(x + 2 * h < ub, h, -h)


class Stencil:
    """Two more points along each variable, within the bounds, for slopes of second order."""

    def __init__(self, x: Array, lb: Array, ub: Array) -> None:
        h = _inward_steps(x, lb, ub)
        far = np.where((lb < x - h) & (x - h < ub), -h, 2 * h)
        self._usual = _Parabolas(x, np.arange(len(x)), h, far)
        self._x, self._short = x, _SHARE_OF_ROOM * np.minimum(x - lb, ub - x)
        self._close = (self._short < np.abs(h)) & (x + self._short > x)

    def jacobian(self, fun: Callable[[Array], Any], value: Array) -> Array:
        """The slopes. Near a bound a shorter step overrules the usual one, beyond its noise."""
        J, bends = self._usual.slopes(fun, value)
        suspect = np.flatnonzero(self._close & (bends > _BEND * np.abs(J)).any(axis=0))
        if len(suspect):
            short = self._short[suspect]
            fine = _Parabolas(self._x, suspect, short, -short).slopes(fun, value)[0]
            noise = _NOISE * (np.abs(value) + np.abs(J) @ lengths(self._x))
            differs = np.abs(fine - J[:, suspect]) * short > noise[:, None]
            J[:, suspect] = np.where(differs, fine, J[:, suspect])
        return J


class _Parabolas:
    def __init__(self, x: Array, variables: Array, near: Array, far: Array) -> None:
        points, moved = np.tile(x, (2, len(variables), 1)), np.arange(len(variables))
        points[:, moved, variables] += near, far
        self.near, self.far = (points[:, moved, variables] - x[variables])[:, :, None]
        self.points = points.reshape(-1, len(x))

    def slopes(self, fun: Callable[[Array], Any], value: Array) -> tuple[Array, Array]:
        """The parabolas' slopes at x, zero for a fixed variable; and how the secants differ."""
        a, b = self.near, self.far
        near, far = (sample(fun, self.points) - value).reshape(2, len(a), -1) / (a, b)
        return np.where(a == 0, 0.0, (near * b - far * a) / (b - a)).T, np.abs(near - far).T


def second_differences(fun: Callable[[Array], Array], x: Array, lb: Array, ub: Array) -> Array:
    """The Hessian to about five digits, from n²/2 values. ``fun`` takes all points at once."""
    h, n = _inward_steps(x, lb, ub), len(x)
    steps, (i, j) = np.vstack([np.diag(h), np.zeros(n)]), np.triu_indices(n + 1)
    values = np.empty((n + 1, n + 1))
    values[i, j] = values[j, i] = fun(x + steps[i] + steps[j])
    changes = values[:n, :n] - values[:n, n:] - values[n:, :n] + values[n, n]
    return np.divide(changes, np.outer(h, h), out=np.zeros((n, n)), where=np.outer(h, h) != 0)
