"""What second derivatives say about a point whose gradient is small."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array, Matrix, is_semidefinite, largest
from .line import norm

#: The products spent without a Hessian.
_PROBES = 3
#: A probe cannot tell a curvature below this share of the largest from none.
_FLAT = 1e-10
#: The relative error allowed for in a Hessian, before a point is called a saddle.
_HESSIAN_ERROR = 1e-8
#: The relative error allowed for in a probed curvature, before a point is called a saddle.
_PROBE_ERROR = 1e-4
#: A Hessian of up to this size is cheap to decompose whole.
_SMALL = 200
#: The products with a large Hessian that are spent to see whether it has negative curvature.
_PRODUCTS_TO_DETECT = 30
#: The products with a large Hessian that are spent to find a negative curvature that is sure to
#: exist.
_PRODUCTS_TO_FIND = 2_000


def least_curved(times: Callable[[Array], Array], units: Array, unmoved: Array) -> Array | None:
    """A direction of negative curvature, if a small Krylov space has one.

    ``times`` multiplies by the Hessian. The space starts mostly in the ``unmoved`` variables.
    """
    start = np.random.default_rng(0).standard_normal(len(units)) * np.where(unmoved, 1.0, 1e-3)
    basis, images = np.zeros((2, min(_PROBES, len(units)), len(units)))
    for k in range(len(basis)):
        if (v := _orthonormal(images[k - 1] if k else start * (units > 0), basis[:k])) is None:
            break
        basis[k], images[k] = v, units * times(units * v / largest(v)) * largest(v)
    reduced = np.nan_to_num(basis @ images.T / 2, posinf=0.0, neginf=0.0)
    curvatures, rotation = np.linalg.eigh(reduced + reduced.T)
    is_negative = curvatures[0] < -_PROBE_ERROR * largest(curvatures)
    return units * (rotation[:, 0] @ basis) if is_negative else None


def _orthonormal(v: Array, basis: Array) -> Array | None:
    """The unit part of v outside the rows of the basis, unless that is mere rounding."""
    v = v / (norm(v) or 1.0)
    for _ in range(2):
        v = v - (basis @ v) @ basis
    return v / norm(v) if norm(v) > _FLAT else None


def downward_direction(H: Matrix, may_factorize: bool) -> Array | None:
    """A direction d with d'Hd < 0. One may be missed if H is large and not factorized."""
    n = H.shape[0]
    if n <= _SMALL:
        H = H @ np.eye(n)
    elif isinstance(H, LinearOperator) or not may_factorize:
        return _krylov_search(H, _PRODUCTS_TO_DETECT)
    H = (H + H.T) / 2
    if not np.isfinite(largest(H)) or is_semidefinite(H, _HESSIAN_ERROR):
        return None
    unit = 1 / np.sqrt(np.maximum(np.abs(H.diagonal()), _FLAT * largest(H)))
    H = unit[:, None] * H * unit
    d = (
        np.linalg.eigh(H)[1][:, 0]
        if isinstance(H, np.ndarray)
        else _krylov_search(H, _PRODUCTS_TO_FIND)
    )
    return None if d is None else unit * d


def _krylov_search(H: Matrix, steps: int) -> Array | None:
    """Conjugate gradients on a random system converge only if they meet no negative curvature."""
    p = residual = np.random.default_rng(0).standard_normal(H.shape[0])
    square = first = residual @ residual
    for _ in range(steps):
        Hp = H @ p
        if not (curvature := p @ Hp) > 0:
            return p if curvature < 0 else None
        residual = residual - square / curvature * Hp
        previous, square = square, residual @ residual
        if square < _FLAT**2 * first:
            break
        p = residual + square / previous * p
    return None
