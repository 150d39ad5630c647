"""What second derivatives say about a point whose gradient is small."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from .._arrays import is_semidefinite, largest
from .._typing import Array, Matrix
from .line import Point, norm

#: Gradients spent on a probe: two follow the gradient, and one looks elsewhere.
_PROBES = 3
#: The relative move of a probe, for a gradient that is exact and for one that is differenced.
_EXACT_MOVE, _DIFFERENCED_MOVE = 1e-6, 1e-4
#: A probe cannot tell a curvature below this share of the largest from none.
_FLAT = 1e-10
#: The relative error allowed for in a Hessian, and in a probe's, before a point is a saddle.
_HESSIAN_ERROR, _PROBE_ERROR = 1e-8, 1e-4
#: A Hessian of up to this size is cheap to decompose whole.
_SMALL = 200


class Probe:
    """The Hessian on a small subspace, from differences of the gradient.

    Each variable is measured in its own ``unit``, so the answers do not depend on scale.

    Attributes
    ----------
    sensitivity : ndarray of shape (n,)
        How much each entry of the gradient changes when x moves by about one unit.
    """

    def __init__(self, point: Point, unit: Array, unexplored: Array) -> None:
        self.x, self.unit = point.x, unit
        random = np.random.default_rng(0)
        basis: list[Array] = []
        images: list[Array] = []
        self.sensitivity = np.zeros(len(unit))
        for k in range(min(_PROBES, len(unit))):
            # A method is drawn to a saddle only if it never moves along the way out.
            elsewhere = random.standard_normal(len(unit)) * np.where(unexplored, 1.0, 1e-3)
            krylov = images[-1] if k else unit * point.gradient
            v = _orthonormal(krylov, basis) if k < _PROBES - 1 else None
            v = _orthonormal(elsewhere, basis) if v is None else v
            if v is None or (change := _gradient_change(point, unit * v / largest(v))) is None:
                continue
            self.sensitivity = np.maximum(self.sensitivity, np.abs(change))
            basis.append(v)
            images.append(unit * change * largest(v))
        reduced = np.array([[v @ image for v in basis] for image in images]).reshape(
            -1, len(basis) or 1
        )
        self.curvatures, rotation = (
            np.linalg.eigh((reduced + reduced.T) / 2) if basis else (np.empty(0), np.empty((0, 0)))
        )
        self.axes = rotation.T @ np.reshape(basis, (-1, len(unit)))

    def newton_step(self, gradient: Array) -> float:
        """The length in units of Newton's step within the subspace."""
        floor = max(_FLAT * largest(self.curvatures), np.finfo(float).tiny)
        steps = self.axes @ (self.unit * gradient) / np.maximum(np.abs(self.curvatures), floor)
        return largest(steps @ self.axes)

    def downward(self) -> Array | None:
        """A direction of negative curvature, if the subspace has one."""
        if self.curvatures.min(initial=0.0) < -_PROBE_ERROR * largest(self.curvatures):
            return self.unit * self.axes[0]
        return None


def _orthonormal(v: Array, basis: list[Array]) -> Array | None:
    """The unit part of v outside the basis, unless that is mere rounding."""
    v = v / (norm(v) or 1.0)
    for u in 2 * basis:
        v = v - (u @ v) * u
    return v / norm(v) if norm(v) > _FLAT else None


def _gradient_change(point: Point, v: Array) -> Array | None:
    """∇²f·v, from the first nearby point where the gradient is finite."""
    move = _DIFFERENCED_MOVE if point.objective.scheme else _EXACT_MOVE
    for h in (move, -move, move * 1e-4, -move * 1e-4):
        change = (point.objective.gradient(point.x + h * v) - point.gradient) / h
        if np.isfinite(change).all():
            return change
    return None


def downward_direction(H: Matrix) -> Array | None:
    """A direction d with d'Hd < 0, if one is found. Only an operator's may be missed."""
    n = H.shape[0]
    if isinstance(H, LinearOperator):
        if n <= _SMALL:
            return downward_direction(H @ np.eye(n))
        return _lowest_eigenvector(H)
    H = (H + H.T) / 2
    if not np.isfinite(largest(H)) or is_semidefinite(H, _HESSIAN_ERROR):
        return None
    unit = 1 / np.sqrt(np.maximum(np.abs(H.diagonal()), _FLAT * largest(H)))
    H = unit[:, None] * H * unit
    if isinstance(H, np.ndarray) or n <= _SMALL:
        return unit * np.linalg.eigh(H @ np.eye(n))[1][:, 0]
    d = _lowest_eigenvector(H.tocsr())
    return None if d is None else unit * d


def _lowest_eigenvector(H: Matrix) -> Array | None:
    start = np.random.default_rng(0).standard_normal(H.shape[0])
    size = norm(H @ start) / norm(start)
    if not 0 < size < np.inf:
        return None
    try:
        values, vectors = eigsh(H / size, 1, which="SA", v0=start, tol=1e-2, maxiter=10)
    except ArpackNoConvergence:
        return None
    return vectors[:, 0] if values[0] < -_PROBE_ERROR else None
