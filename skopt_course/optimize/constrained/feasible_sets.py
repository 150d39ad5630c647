"""Convex sets that can project a point, minimize a linear function, or both."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_floats, as_vector, largest
from ..._base.result import Multipliers
from ..unconstrained.line import norm

UNBOUNDED_SET = (
    "The feasible set is unbounded in a direction where the linear function falls. Bound it, or "
    "use projected_gradient."
)


class FeasibleSet:
    """What the package's own sets share. A user's set needs only its one method."""

    #: The number of variables, if the set fixes it.
    n: int | None = None
    #: Bounds that hold on the whole set.
    lower: Any = -np.inf
    upper: Any = np.inf

    def project(self, x: Any) -> Array:
        """The nearest point of the set, argmin ‖z - x‖."""
        return self._project(self._read("x", x))

    def contains(self, x: Any, tol: float = 1e-9) -> bool:
        """Whether x is in the set, but for this share of its largest entry."""
        x = self._read("x", x)
        return largest(self._project(x) - x) <= tol * largest(x)

    def _read(self, name: str, values: Any) -> Array:
        return as_vector(name, values, self.n or max(np.size(values), 1))

    def _project(self, x: Array) -> Array:
        raise NotImplementedError

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        """The multipliers that combine the constraints' gradients into a normal vector at x."""
        raise NotImplementedError

    def __repr__(self) -> str:
        own = (f"{name}={value!r}" for name, value in vars(self).items() if name != "n")
        return f"{type(self).__name__}({', '.join(own)})"


class Box(FeasibleSet):
    """The set lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array-like of shape (n,)
        They may be infinite.

    Examples
    --------
    >>> from skopt_course.optimize import Box
    >>> Box(0, [1, 2]).project([-1, 5]), Box(0, [1, 2]).minimize_linear([-1, 5])
    (array([0., 2.]), array([1., 0.]))
    """

    def __init__(self, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self.n = max((np.size(side) for side in (lower, upper) if np.ndim(side)), default=None)
        self.lower = _per_variable("lower", lower, self.n, -np.inf)
        self.upper = _per_variable("upper", upper, self.n, np.inf)
        if np.any(self.lower > self.upper):
            raise ValueError("lower must not be above upper.")

    def minimize_linear(self, g: Any) -> Array:
        """A point of the set where g'x is least."""
        g = self._read("g", g)
        # Where g is zero any value is as good, and a finite one is taken.
        corner = np.where((g > 0) | ((g == 0) & np.isfinite(self.lower)), self.lower, self.upper)
        corner[(g == 0) & np.isinf(corner)] = 0.0
        if not np.isfinite(corner).all():
            raise ValueError(UNBOUNDED_SET)
        return corner

    def _project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        return Multipliers(np.zeros(0), np.zeros(0), np.maximum(-normal, 0), np.maximum(normal, 0))


class _NormBall(FeasibleSet):
    """A set that is given by a radius and a center."""

    def __init__(self, radius: float = 1.0, center: Any = 0.0) -> None:
        self.n = np.size(center) if np.ndim(center) else None
        self.radius = _positive("radius", radius)
        self.center = _per_variable("center", center, self.n)


class Ball(_NormBall):
    """The set ‖x - center‖₂ ≤ radius.

    Parameters
    ----------
    radius : float, default=1
    center : float or array-like of shape (n,), default=0

    Examples
    --------
    >>> from skopt_course.optimize import Ball
    >>> Ball(radius=5).project([6, 8]), Ball(radius=5).minimize_linear([6, 8])
    (array([3., 4.]), array([-3., -4.]))
    """

    def minimize_linear(self, g: Any) -> Array:
        """A point of the set where g'x is least."""
        g = self._read("g", g)
        return self.center - self.radius * (g / (norm(g) or 1.0))

    def _project(self, x: Array) -> Array:
        distance = norm(x - self.center)
        if distance <= self.radius:
            return x.copy()
        return self.center + self.radius * ((x - self.center) / distance)

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        return _row_multipliers(len(x), inequality=[norm(normal)])


class L1Ball(_NormBall):
    """The set ‖x - center‖₁ ≤ radius.

    Parameters
    ----------
    radius : float, default=1
    center : float or array-like of shape (n,), default=0

    Examples
    --------
    >>> from skopt_course.optimize import L1Ball
    >>> L1Ball(2).project([3, -2, 0.5]), L1Ball(2).minimize_linear([3, -2, 0.5])
    (array([ 1.5, -0.5,  0. ]), array([-2.,  0.,  0.]))
    """

    def minimize_linear(self, g: Any) -> Array:
        """A vertex where g'x is least."""
        g = self._read("g", g)
        vertex, i = self.center + np.zeros(len(g)), np.argmax(np.abs(g))
        vertex[i] -= math.copysign(self.radius, g[i])
        return vertex

    def _project(self, x: Array) -> Array:
        sizes = np.abs(x - self.center)
        if sizes.sum() <= self.radius:
            return x.copy()
        return self.center + np.sign(x - self.center) * _onto_simplex(sizes, self.radius)

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        return _row_multipliers(len(x), inequality=[largest(normal)])


class Simplex(FeasibleSet):
    """The set x ≥ 0 with Σxᵢ = total.

    Parameters
    ----------
    total : float, default=1

    Examples
    --------
    >>> from skopt_course.optimize import Simplex
    >>> Simplex().project([1, 0.5, -1]), Simplex().minimize_linear([1, 0.5, -1])
    (array([0.75, 0.25, 0.  ]), array([0., 0., 1.]))
    """

    lower = 0.0

    def __init__(self, total: float = 1.0) -> None:
        self.total = _positive("total", total)

    def minimize_linear(self, g: Any) -> Array:
        """A vertex where g'x is least."""
        g = self._read("g", g)
        vertex = np.zeros(len(g))
        vertex[np.argmin(g)] = self.total
        return vertex

    def _project(self, x: Array) -> Array:
        return _onto_simplex(x, self.total)

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        lower = np.where(x > 0, 0.0, normal.max() - normal)
        return Multipliers(np.zeros(0), normal.max(keepdims=True), lower, np.zeros(len(x)))


class _PlaneSet(FeasibleSet):
    """A set that is given by the plane a'x = b."""

    def __init__(self, a: Any, b: float) -> None:
        self.a = as_vector("a", a, np.size(a)).copy()
        if not self.a.any():
            raise ValueError("a must not be zero.")
        self.b, self.n = float(as_vector("b", b, 1)[0]), len(self.a)

    def _onto_plane(self, x: Array) -> Array:
        for _ in range(2):  # The second pass removes the rounding of a long first move.
            x = x - (self.a @ x - self.b) / (self.a @ self.a) * self.a
        return x


class Hyperplane(_PlaneSet):
    """The set a'x = b. It is unbounded, so it serves `projected_gradient` alone.

    Parameters
    ----------
    a : array-like of shape (n,)
    b : float

    Examples
    --------
    >>> from skopt_course.optimize import Hyperplane
    >>> Hyperplane([1, 1], 1).project([0, 0])
    array([0.5, 0.5])
    """

    def _project(self, x: Array) -> Array:
        return self._onto_plane(x)

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        return _row_multipliers(len(x), equality=[normal @ self.a / (self.a @ self.a)])


class Halfspace(_PlaneSet):
    """The set a'x ≤ b. It is unbounded, so it serves `projected_gradient` alone.

    Parameters
    ----------
    a : array-like of shape (n,)
    b : float

    Examples
    --------
    >>> from skopt_course.optimize import Halfspace
    >>> Halfspace([1, 1], 1).project([2, 1])
    array([1., 0.])
    """

    def _project(self, x: Array) -> Array:
        return x.copy() if self.a @ x <= self.b else self._onto_plane(x)

    def _multipliers(self, x: Array, normal: Array) -> Multipliers:
        return _row_multipliers(len(x), inequality=[max(normal @ self.a, 0.0) / (self.a @ self.a)])


def _onto_simplex(x: Array, total: float) -> Array:
    """max(x - θ, 0), for the θ that gives the right sum."""
    x = x - x.max()  # The answer is the same, and a large common part cannot swallow the total.
    ranked = np.sort(x[x > -total])[::-1]
    theta = ((np.cumsum(ranked) - total) / np.arange(1, len(ranked) + 1)).max()
    # One step of Newton's method on the sum removes the rounding error of cumsum.
    theta += (np.maximum(ranked - theta, 0.0).sum() - total) / np.count_nonzero(ranked > theta)
    return np.maximum(x - theta, 0.0)


def _row_multipliers(n: int, inequality: Any = (), equality: Any = ()) -> Multipliers:
    return Multipliers(np.array(inequality), np.array(equality), np.zeros(n), np.zeros(n))


def _per_variable(name: str, values: Any, n: int | None, allow: float | None = None) -> Any:
    """A number or a vector, which is finite or equal to ``allow``. None stands for ``allow``."""
    values = as_floats(name, allow if values is None else values)
    if values.ndim:
        return as_vector(name, values, n or 0, allow=allow).copy()
    return float(as_vector(name, values, 1, allow=allow)[0])


def _positive(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)
