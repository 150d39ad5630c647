"""Differences whose points are laid out at once, so that only the caller's code runs in a loop.

A front takes hundreds of small solves, and their time goes into the derivatives.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import EPSILON, Array, as_floats
from ..optimize.constrained.derivatives import lengths
from ..optimize.differences import STEPS, differentiate

Callables: TypeAlias = list[Callable[[Array], Any]]

#: A function may be singular at a bound, as √x is at 0. A step of this share of the distance to
#: the bound still gives seven digits there.
_SHARE_OF_ROOM = 1e-3
#: A shorter step, which suits the distance to a bound, is tried where the slopes on the two sides
#: differ by this share.
_SLOPE_MISMATCH = 1e-3
#: The rounding error of a function, in units of its terms.
_NOISE = 100 * EPSILON


def sample(functions: Callables, points: Array) -> Array:
    """For each point, a row with the values of all functions. Those see copies of the points."""
    columns = [np.array([fun(x) for x in points.copy()], dtype=float) for fun in functions]
    return np.concatenate([values.reshape(len(points), -1) for values in columns], axis=1)


class Stencil:
    """Two more points along each variable, within the bounds. They are laid out when needed."""

    def __init__(self, x: Array, lb: Array, ub: Array) -> None:
        self.x, self.lb, self.ub = x.copy(), lb, ub

    @cached_property
    def usual(self) -> "_Parabolas":
        """The points at the steps that balance truncation and rounding."""
        x, lb, ub = self.x, self.lb, self.ub
        h = STEPS["3-point"] * np.minimum(lengths(x), ub - lb)
        h = np.where(x + 2 * h < ub, h, -h)
        far = np.where((lb < x - h) & (x - h < ub), -h, 2 * h)
        return _Parabolas(x, np.arange(len(x)), h, far)

    @cached_property
    def short(self) -> Array:
        """A shorter step for each variable that is close to a bound, and zero for the others."""
        x = self.x
        short = _SHARE_OF_ROOM * np.minimum(x - self.lb, self.ub - x)
        return np.where((short < np.abs(self.usual.steps[0, :, 0])) & (x + short > x), short, 0.0)


class LocalDerivatives:
    """The m values of some functions and their derivatives at a stencil's centre, computed once."""

    def __init__(self, functions: Callables, jac: Any, stencil: Stencil) -> None:
        self._functions, self._jac, self._stencil = functions, jac, stencil

    @cached_property
    def value(self) -> Array:
        """Of shape (m,)."""
        return sample(self._functions, self._stencil.x[None])[0]

    @cached_property
    def jacobian(self) -> Array:
        """Of shape (m, n)."""
        x, lb, ub = self._stencil.x, self._stencil.lb, self._stencil.ub
        with np.errstate(all="ignore"):
            J = self._slopes() if self._jac is None else _call_jac(self._jac, x, len(self.value))
            if np.isfinite(J).all():
                return J
            # At the edge of a domain, as for √x at 0, a one-sided difference still points the way.
            careful = differentiate(
                lambda z: sample(self._functions, z[None])[0],
                x,
                lower=lb,
                upper=ub,
                value=self.value,
            )
        return np.where(np.isfinite(J), J, careful)

    @cached_property
    def hessians(self) -> Array:
        """Of shape (n, n, m), to at least five digits."""
        return self._hessians_from_values() if self._jac is None else self._hessians_from_jac()

    def _hessians_from_jac(self) -> Array:
        x, lb, ub, m = self._stencil.x, self._stencil.lb, self._stencil.ub, len(self.value)
        with np.errstate(all="ignore"):
            H = differentiate(
                lambda z: _call_jac(self._jac, z, m).ravel(),
                x,
                "2-point",
                lower=lb,
                upper=ub,
                value=self.jacobian.ravel(),
                steps=STEPS["2-point"] * np.minimum(lengths(x), np.where(lb < ub, ub - lb, 1.0)),
            )
        return H.reshape(m, len(x), len(x)).T

    def _hessians_from_values(self) -> Array:
        """The stencil gives the diagonal. Each pair of variables takes one more point."""
        usual, n = self._stencil.usual, len(self._stencil.x)
        (a, b), H = usual.steps, np.zeros((n, n, len(self.value)))
        free = np.flatnonzero(a)
        i, j = free[_pairs(len(free))]
        with np.errstate(all="ignore"):
            near, far = self._secants
            H[free, free] = (2 * (near - far) / (a - b))[free]
            if len(i):
                points, rises = usual.points[i], a * near
                points[np.arange(len(j)), j] = usual.points[j, j]
                changes = sample(self._functions, points) - self.value - rises[i] - rises[j]
                H[i, j] = H[j, i] = changes / (a[i] * a[j])
        return H

    @cached_property
    def _secants(self) -> Array:
        return self._stencil.usual.secants(self._functions, self.value)

    def _slopes(self) -> Array:
        """Near a bound a shorter step overrules the usual one, beyond its noise."""
        stencil, (near, far) = self._stencil, self._secants
        J = stencil.usual.slopes(self._secants)
        if not stencil.short.any():
            return J
        is_curved = (_SLOPE_MISMATCH * np.abs(J) < np.abs(near - far).T).any(axis=0)
        if len(suspect := np.flatnonzero(stencil.short * is_curved)):
            short = stencil.short[suspect]
            parabolas = _Parabolas(stencil.x, suspect, short, -short)
            fine = parabolas.slopes(parabolas.secants(self._functions, self.value))
            noise = _NOISE * (np.abs(self.value) + np.abs(J) @ lengths(stencil.x))
            differs = np.abs(fine - J[:, suspect]) * short > noise[:, None]
            J[:, suspect] = np.where(differs, fine, J[:, suspect])
        return J


@lru_cache(maxsize=8)
def _pairs(n: int) -> Array:
    """All i < j below n, as two rows."""
    return np.array(np.triu_indices(n, 1))


class _Parabolas:
    """A near and a far point along each of some variables. With x they determine a parabola."""

    def __init__(self, x: Array, variables: Array, near: Array, far: Array) -> None:
        points, moved = np.empty((2, len(variables), len(x))), np.arange(len(variables))
        points[:] = x
        points[:, moved, variables] = ends = x[variables] + np.array([near, far])
        #: The near and the far steps that rounding has left.
        self.steps = (ends - x[variables])[:, :, None]
        self.points = points.reshape(-1, len(x))

    def secants(self, functions: Callables, value: Array) -> Array:
        """The slopes from x to the near and to the far points."""
        return (sample(functions, self.points) - value).reshape(2, -1, len(value)) / self.steps

    def slopes(self, secants: Array) -> Array:
        """The parabolas' slopes at x, zero for a fixed variable."""
        (a, b), (near, far) = self.steps, secants
        return np.where(a == 0, 0.0, (near * b - far * a) / (b - a)).T


def _call_jac(jac: Any, x: Array, count: int) -> Array:
    rows = as_floats("The value of jac", jac(x.copy()))
    if np.atleast_2d(rows).shape != (count, len(x)):
        shape = (count, len(x)) if count > 1 else x.shape
        raise ValueError(f"jac must return shape {shape}, not {rows.shape}.")
    return np.atleast_2d(rows)
