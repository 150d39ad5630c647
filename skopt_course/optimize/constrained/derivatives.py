"""Jacobians and Hessians: estimating them within bounds, and algebra that keeps them sparse."""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array, Matrix, as_floats
from ..differences import STEPS, differentiate

#: A variable beyond this size is taken to have an offset, so its size is not its length.
_OFFSET_SIZE = 1e3
#: A variable's length also includes this share of its size, which matters if it has an offset.
_OFFSET_SHARE = 1e-4


def lengths(x: Array, unit: Any = 1.0) -> Array:
    """For each variable, a distance over which the functions may be expected to change."""
    size = np.abs(x)
    return np.maximum(np.minimum(size, _OFFSET_SIZE), unit) + _OFFSET_SHARE * size


def differences(fun: Callable[[Array], Any], x: Array, lb: Array, ub: Array) -> Array:
    """The Jacobian by central differences, from within the bounds."""
    return differentiate(fun, x, lower=lb, upper=ub, steps=STEPS["3-point"] * lengths(x))


def read_hessian(name: str, H: Any, n: int) -> Matrix:
    """An array or a CSR array of shape (n, n), from either or from an operator."""
    if isinstance(H, LinearOperator):
        H = H @ np.eye(H.shape[1])
    H = (
        sparse.csr_array(H, dtype=float)
        if sparse.issparse(H)
        else np.atleast_2d(as_floats(name, H))
    )
    if H.shape != (n, n):
        raise ValueError(f"{name} must have shape ({n}, {n}), not {H.shape}.")
    return H


def is_finite(matrix: Matrix) -> bool:
    """Whether no entry is NaN or infinite."""
    return bool(np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all())


def stack(blocks: list[Matrix], n: int) -> Matrix:
    """One block above the other; sparse if any is."""
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate([np.zeros((0, n)), *blocks])
    return sparse.vstack([sparse.csr_array(block, dtype=float) for block in blocks], format="csr")


def scale_rows(matrix: Matrix, factors: Array) -> Matrix:
    """diag(factors) · matrix."""
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    return sparse.diags_array(factors, format="csr") @ matrix


def diagonal(entries: Array, like: Matrix) -> Matrix:
    """diag(entries), sparse if ``like`` is."""
    if isinstance(like, np.ndarray):
        return np.diag(entries)
    return sparse.diags_array(entries, format="csr")


def total(matrices: Iterable[Matrix | None]) -> Matrix | None:
    """The sum, in which None stands for zero."""
    terms = [matrix for matrix in matrices if matrix is not None]
    return reduce(add, terms) if terms else None
