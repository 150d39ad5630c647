"""The caller's objectives as one vector function f(x), with its Jacobian."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, Matrix, as_floats, as_vector, is_semidefinite
from ..optimize import Quadratic
from ._stencils import LocalDerivatives, Stencil, sample

#: The relative error in the entries of a Q that still counts as semidefinite.
_ROUNDING = 1e-12
#: A sum below this share of its terms is zero but for rounding.
_CANCELLED = 1e-13
#: A subproblem asks for the same x for its objective and for its constraints, and its check comes
#: back to x after probing a point nearby. So this many points are remembered.
_REMEMBERED = 2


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

    has_gradients = True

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

    def weighted_sum(self, weights: Array, x: Array, origin: Array) -> float:
        """Σ wᵢ(fᵢ(x) - originᵢ)."""
        return float(_combined(weights, self.values(x) - origin))

    def gradient(self, weights: Array, x: Array) -> Array:
        """Σ wᵢ∇fᵢ(x)."""
        return weights @ self.jacobian(x)

    def sample(self, points: Array) -> Array:
        """f at each of the points, a row each."""
        return np.array([self.values(x) for x in points])

    def sums(self, weights: Array, points: Array) -> Array:
        """w'f at each of the points."""
        return self.sample(points) @ weights

    def linear_term(self, weights: Array) -> Array:
        """Σ wᵢcᵢ. What is left of entries that cancel would make a level edge look unbounded."""
        q = weights @ self.C
        return np.where(np.abs(q) > _CANCELLED * (np.abs(weights) @ np.abs(self.C)), q, 0.0)

    def hessian(self, weights: Array, x: Array | None = None) -> Matrix:
        """Σ wᵢQᵢ."""
        terms = [weights[i] * Q for i, Q in self.Q.items()]
        return sum(terms[1:], terms[0]) if terms else sparse.csc_array((self.C.shape[1],) * 2)


def _matrix(Q: Matrix) -> Matrix:
    return Q @ np.eye(Q.shape[0]) if isinstance(Q, LinearOperator) else Q


class Functions:
    """Objectives of which some are callables."""

    is_convex = False
    #: Whether the caller has passed a ``jac``, if only for some of the objectives.
    is_jac_given = False

    def __init__(self, items: list[Any], jac: Any, x0: Array, lb: Array, ub: Array) -> None:
        self._lb, self._ub = lb, ub
        self._functions = [item if callable(item) else item.dot for item in items]
        self._gradients = _read_jac(jac, items)
        self.has_gradients = None not in self._gradients
        self.is_jac_given = jac is not None
        self._recent: dict[tuple[bytes, bool], list[LocalDerivatives]] = {}
        _check_values(
            [as_floats("The value of an objective", f(x0.copy())) for f in self._functions]
        )

    def values(self, x: Array) -> Array:
        """f(x), of shape (s,)."""
        return np.concatenate([local.value for local in self._at(x)])

    def jacobian(self, x: Array) -> Array:
        """∇f(x), of shape (s, n)."""
        return np.concatenate([local.jacobian for local in self._at(x)])

    def sample(self, points: Array) -> Array:
        """f at each of the points, a row each."""
        return sample(self._functions, points)

    def sums(self, weights: Array, points: Array) -> Array:
        """w'f at each of the points."""
        terms = (sample([f], points) @ w for f, w in _weighted(self._functions, weights))
        return sum(terms, np.zeros(len(points)))

    def weighted_sum(self, weights: Array, x: Array, origin: Array) -> float:
        """Σ wᵢ(fᵢ(x) - originᵢ)."""
        parts = self._at(x, needs_all=weights.all())
        with_origins = list(zip(parts, origin.reshape(len(parts), -1), strict=True))
        terms = _weighted(with_origins, weights)
        return float(sum(_combined(w, local.value - offset) for (local, offset), w in terms))

    def gradient(self, weights: Array, x: Array) -> Array:
        """Σ wᵢ∇fᵢ(x)."""
        terms = _weighted(self._at(x, needs_all=weights.all()), weights)
        return sum((_combined(w, local.jacobian) for local, w in terms), np.zeros(len(x)))

    def hessian(self, weights: Array, x: Array) -> Array:
        """Σ wᵢ∇²fᵢ(x)."""
        terms = _weighted(self._at(x, needs_all=weights.all()), weights) if weights.any() else []
        return sum((local.hessians @ w for local, w in terms), np.zeros((len(x), len(x))))

    def _at(self, x: Array, needs_all: bool | np.bool_ = True) -> list[LocalDerivatives]:
        """The functions around x. Where all need differences, they take them as one vector."""
        as_one = bool(needs_all) and not any(self._gradients)
        key, recent = (x.tobytes(), as_one), self._recent
        if (known := recent.get(key)) is None:
            stencil = Stencil(x, self._lb, self._ub)
            if as_one:
                known = [LocalDerivatives(self._functions, None, stencil)]
            else:
                pairs = zip(self._functions, self._gradients, strict=True)
                known = [LocalDerivatives([fun], jac, stencil) for fun, jac in pairs]
            self._recent = dict([*recent.items(), (key, known)][-_REMEMBERED:])
        return known


def _weighted(parts: list[Any], weights: Array) -> list[tuple[Any, Array]]:
    """Each part with its weights, but for those of weight zero, which need not be evaluated."""
    pairs = zip(parts, weights.reshape(len(parts), -1), strict=True)
    return [(part, w) for part, w in pairs if np.count_nonzero(w)]


def _combined(weights: Array, rows: Array) -> Array:
    """weights @ rows, where a row of weight zero may have overflowed."""
    return weights @ rows if weights.all() else weights[weights != 0] @ rows[weights != 0]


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
