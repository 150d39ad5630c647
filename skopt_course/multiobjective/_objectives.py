"""The caller's objectives as one vector function f(x), with its Jacobian."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..optimize import Quadratic
from ..optimize._arrays import as_floats, as_vector, is_semidefinite
from ..optimize._differences import differentiate
from ..optimize._typing import Array, Matrix
from ._stencils import Stencil, sample, second_differences

#: The relative error in the entries of a Q that still counts as semidefinite.
_ROUNDING = 1e-12


def read_objectives(objectives: Any) -> list[Any]:
    """Each objective as a coefficient vector, a `Quadratic` or a callable."""
    if callable(objectives) and not isinstance(objectives, Quadratic):
        return [objectives]
    if sparse.issparse(objectives):
        objectives = objectives.toarray()
    if isinstance(objectives, str) or not np.iterable(objectives):
        raise TypeError(
            "objectives must be a sequence of coefficient vectors, Quadratics and callables, or "
            f"one callable that returns a vector, not {type(objectives).__name__}."
        )
    items = [_read_one(f"objectives[{i}]", item) for i, item in enumerate(objectives)]
    if len(items) < 2:
        raise ValueError(f"objectives must hold at least two, not {len(items)}; for one, minimize.")
    return items


def _read_one(name: str, item: Any) -> Any:
    if callable(item):
        return item
    vector = as_floats(name, item)
    if vector.ndim != 1 or not vector.size:
        raise ValueError(
            f"{name} must be a coefficient vector, a Quadratic or a callable, "
            f"but has shape {vector.shape}."
        )
    return as_vector(name, vector, len(vector)).copy()


def coefficients(item: Any) -> Array | None:
    """The linear term of an objective; None for a callable."""
    return item.c if isinstance(item, Quadratic) else None if callable(item) else item


class Polynomials:
    """Linear and quadratic objectives: fᵢ(x) = x'Qᵢx/2 + cᵢ'x + constantᵢ."""

    def __init__(self, items: list[Any]) -> None:
        self.C = np.array([coefficients(item) for item in items])
        self.constants = np.array([getattr(item, "constant", 0.0) for item in items])
        self.Q = {i: _matrix(item.Q) for i, item in enumerate(items) if isinstance(item, Quadratic)}
        self.is_convex = all(is_semidefinite(Q, _ROUNDING) for Q in self.Q.values())

    def values(self, x: Array) -> Array:
        """f(x), of shape (s,)."""
        return (self.jacobian(x) + self.C) @ x / 2 + self.constants

    def jacobian(self, x: Array) -> Array:
        """∇f(x), of shape (s, n)."""
        J = self.C.copy()
        for i, Q in self.Q.items():
            J[i] += Q @ x
        return J

    def gradient(self, weights: Array, x: Array) -> Array:
        """Σ wᵢ∇fᵢ(x)."""
        return weights @ self.jacobian(x)

    def sums(self, weights: Array, points: Array) -> Array:
        """w'f at each of the points."""
        return np.array([weights @ self.values(x) for x in points])

    def hessian(self, weights: Array, x: Array | None = None) -> Matrix:
        """Σ wᵢQᵢ."""
        terms = [weights[i] * Q for i, Q in self.Q.items()]
        return sum(terms[1:], terms[0]) if terms else sparse.csc_array((self.C.shape[1],) * 2)


def _matrix(Q: Matrix) -> Matrix:
    return Q @ np.eye(Q.shape[0]) if isinstance(Q, LinearOperator) else Q


class Functions:
    """Objectives of which some are callables. A subproblem asks for f and ∇f at the same x for
    its objective and for its constraints, so the latest of each is remembered."""

    is_convex = False

    def __init__(self, items: list[Any], jac: Any, x0: Array, lb: Array, ub: Array) -> None:
        self._lb, self._ub = lb, ub
        self._functions = [item if callable(item) else item.dot for item in items]
        self._gradients = _read_jac(jac, items)
        self._values: tuple[bytes, Array] = b"", x0
        self._known: tuple[bytes, Any, dict[int, Array]] = b"", None, {}
        first = [as_floats("The value of an objective", f(x0.copy())) for f in self._functions]
        _check_values(first)
        self._count = sum(value.size for value in first)

    def values(self, x: Array) -> Array:
        """f(x), of shape (s,)."""
        key, values = self._values
        if key != x.tobytes():
            values = np.concatenate([sample(f, x[None])[0] for f in self._functions])
            self._values = x.tobytes(), values
        return values

    def jacobian(self, x: Array) -> Array:
        """∇f(x), of shape (s, n)."""
        return np.concatenate([self._part(i, x) for i in range(len(self._functions))])

    def gradient(self, weights: Array, x: Array) -> Array:
        """Σ wᵢ∇fᵢ(x), without differencing an objective of weight zero."""
        parts = enumerate(weights.reshape(len(self._functions), -1))
        return sum((w @ self._part(i, x) for i, w in parts if w.any()), np.zeros(len(x)))

    def _part(self, i: int, x: Array) -> Array:
        key, stencil, parts = self._known
        if key != x.tobytes():
            stencil, parts = Stencil(x, self._lb, self._ub) if None in self._gradients else None, {}
            self._known = x.tobytes(), stencil, parts
        if i not in parts:
            value = self.values(x).reshape(len(self._functions), -1)[i]
            with np.errstate(all="ignore"):
                parts[i] = self._rows(self._functions[i], self._gradients[i], value, x, stencil)
        return parts[i]

    def sums(self, weights: Array, points: Array) -> Array:
        """w'f at each of the points."""
        parts = zip(self._functions, weights.reshape(len(self._functions), -1), strict=True)
        return sum((sample(f, points) @ w for f, w in parts if w.any()), np.zeros(len(points)))

    def hessian(self, weights: Array, x: Array) -> Array:
        """Σ wᵢ∇²fᵢ(x)."""
        return second_differences(partial(self.sums, weights), x, self._lb, self._ub)

    def _rows(self, fun: Any, jac: Any, value: Array, x: Array, stencil: Any) -> Array:
        rows = stencil.jacobian(fun, value) if jac is None else _call_jac(jac, x, len(value))
        if np.isfinite(rows).all():
            return rows
        # At the edge of a domain, as for √x at 0, a one-sided difference still points the way.
        careful = differentiate(
            lambda z: sample(fun, z[None])[0], x, lower=self._lb, upper=self._ub, value=value
        )
        return np.where(np.isfinite(rows), rows, careful)


def _call_jac(jac: Any, x: Array, count: int) -> Array:
    rows = as_floats("The value of jac", jac(x.copy()))
    if np.atleast_2d(rows).shape != (count, len(x)):
        shape = (count, len(x)) if count > 1 else x.shape
        raise ValueError(f"jac must return shape {shape}, not {rows.shape}.")
    return np.atleast_2d(rows)


def _read_jac(jac: Any, items: list[Any]) -> list[Any]:
    given = [None] * len(items) if jac is None else [jac] if callable(jac) else jac
    if not (isinstance(given, Sequence) and all(g is None or callable(g) for g in given)):
        raise TypeError("jac must hold a function or None for each objective.")
    if len(given) != len(items):
        raise ValueError(
            f"jac must have {len(items)} entries, as objectives has, not {len(given)}."
        )
    return [g or _known_gradient(item) for g, item in zip(given, items, strict=True)]


def _known_gradient(item: Any) -> Any:
    if isinstance(item, Quadratic):
        return item.gradient
    return None if callable(item) else lambda x: item


def _check_values(values: list[Array]) -> None:
    if len(values) == 1 and (values[0].ndim != 1 or values[0].size < 2):
        raise ValueError(
            f"objectives must return a vector of at least two values, not shape {values[0].shape}."
        )
    for i, value in enumerate(values):
        if len(values) > 1 and value.size != 1:
            raise ValueError(f"objectives[{i}] must return one number, not shape {value.shape}.")
        if not np.isfinite(value).all():
            raise ValueError(f"objectives[{i}] is {value} at x0; pass an x0 where it is finite.")
