"""A feasible set near one point, written as constraints."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..._base.arrays import Array, as_vector, largest
from .derivatives import lengths
from .feasible_sets import Ball, Box, Halfspace, Hyperplane, L1Ball, Simplex
from .polyhedron import Polyhedron

#: Each zero coordinate doubles the faces of an L1 ball that meet at a point. Beyond this many,
#: the ball is treated as a set that is known only by its projection.
_MOST_ZEROS = 8
#: A set known only by its projection is probed at this share of x's size from x.
_PROBE_DISTANCE = 1e-3
#: A probe counts as outside the set if the projection moves it by this share of that distance.
_LEAST_MOVE_OF_PROBE = 1e-6
#: A projection that moves a point by less than this share of x's size only rounds it.
_ROUNDING_OF_PROJECTION = 1e-12
#: Within this share of an L1 ball's radius from its surface, x counts as on the surface.
_NEAR_SURFACE = 1e-3


class Description(NamedTuple):
    """Constraints and bounds that every point of the set meets."""

    constraints: Any
    bounds: Any = None
    #: Whether, near x, the converse holds too.
    exact: bool = True


def describe(feasible_set: Any, x: Array, gradient: Array, tol: float) -> Description:
    """The set as far as it matters for optimality at x."""
    s, n = feasible_set, len(x)
    if getattr(s, "n", None) not in (None, n):
        raise ValueError(f"feasible_set has {s.n} variables, but x has {n}.")
    if isinstance(s, Box):
        return Description((), Bounds(s.lower, s.upper))
    if isinstance(s, Simplex):
        return Description(LinearConstraint(np.ones(n), s.total, s.total), Bounds(0, np.inf))
    if isinstance(s, Hyperplane | Halfspace):
        return Description(
            LinearConstraint(s.a, s.b if isinstance(s, Hyperplane) else -np.inf, s.b)
        )
    if isinstance(s, Polyhedron):
        rows = LinearConstraint(s.G, -np.inf, s.h), LinearConstraint(s.A, s.b, s.b)
        return Description(rows, Bounds(s.lower, s.upper))
    if isinstance(s, Ball):
        return Description(_ball(s))
    if isinstance(s, L1Ball):
        signs = np.sign(x - s.center) * (np.abs(x - s.center) > tol * s.radius)
        if np.count_nonzero(signs == 0) <= _MOST_ZEROS:
            faces = np.array(list(product(*([sign] if sign else [-1, 1] for sign in signs))))
            return Description(LinearConstraint(faces, ub=s.radius + (faces * s.center).sum(1)))
    if hasattr(s, "project"):
        return _by_projection(s, x, gradient)
    return _by_vertices(s, x, gradient)


def describe_briefly(feasible_set: Any, x: Array, gradient: Array) -> Description:
    """The set as far as it matters for a step downhill from x, in memory that is linear in n."""
    s = feasible_set
    if isinstance(s, L1Ball) and np.abs(x - s.center).sum() > (1 - _NEAR_SURFACE) * s.radius:
        signs = np.where(x != s.center, np.sign(x - s.center), np.where(gradient > 0, -1.0, 1.0))
        orthant = Bounds(
            np.where(signs > 0, s.center, -np.inf), np.where(signs > 0, np.inf, s.center)
        )
        return Description(LinearConstraint(signs, ub=s.radius + np.sum(signs * s.center)), orthant)
    if isinstance(s, Box | Ball | Simplex | Hyperplane | Halfspace | Polyhedron):
        return describe(s, x, gradient, 0.0)
    outside = x - _PROBE_DISTANCE * (largest(x) or 1.0) * gradient / (largest(gradient) or 1.0)
    normal = outside - as_vector("The result of project", s.project(outside.copy()), len(x))
    if largest(normal) <= _ROUNDING_OF_PROJECTION * largest(x):
        return Description((), exact=False)
    return Description(LinearConstraint(normal, ub=normal @ x), exact=False)


def _ball(ball: Ball) -> NonlinearConstraint:
    return NonlinearConstraint(
        lambda x: np.sum((x - ball.center) ** 2),
        -np.inf,
        ball.radius**2,
        jac=lambda x: 2 * (x - ball.center),
        hess=lambda x, v: 2 * v[0] * np.eye(len(x)),
    )


def _by_projection(feasible_set: Any, x: Array, gradient: Array) -> Description:
    """The halfspaces that separate the set from x, from x - t∇f and from x's neighbours."""
    distance = _PROBE_DISTANCE * largest(lengths(x))
    downhill = gradient / (largest(gradient) or 1.0)
    moves = np.concatenate([[0 * x, -downhill], np.eye(len(x)), -np.eye(len(x))])
    outside = x + distance * moves
    nearest = np.array(
        [
            as_vector("The result of project", feasible_set.project(v.copy()), len(x))
            for v in outside
        ]
    )
    normals = outside - nearest
    is_outside = np.abs(normals).max(axis=1) > _LEAST_MOVE_OF_PROBE * distance
    sides = (normals * nearest).sum(axis=1)
    return Description(
        LinearConstraint(normals[is_outside], ub=sides[is_outside]), exact=not is_outside.any()
    )


def _by_vertices(feasible_set: Any, x: Array, gradient: Array) -> Description:
    """The halfspaces that support the set against ∇f and against each axis."""
    if not hasattr(feasible_set, "minimize_linear"):
        raise TypeError("feasible_set must have a method project or minimize_linear.")
    normals = np.concatenate([[gradient], np.eye(len(x)), -np.eye(len(x))])
    name = "The result of minimize_linear"
    sides = [g @ as_vector(name, feasible_set.minimize_linear(g.copy()), len(x)) for g in normals]
    return Description(LinearConstraint(normals, lb=sides), exact=False)
