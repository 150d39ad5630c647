"""Array types, reading the caller's arrays, and what dense and sparse matrices share."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import splu

Array: TypeAlias = NDArray[Any]
#: A dense array or a SciPy sparse one. SciPy ships no types, so this cannot be a union.
Matrix: TypeAlias = Any

#: The machine epsilon of float64: the distance from 1 to the next number.
EPSILON = 2.0**-52
#: The machine epsilon of float32: the distance from 1 to the next number.
EPSILON_32 = 2.0**-23
#: Mirrored entries may differ by this share of their size: enough for a product formed in float32.
_ASYMMETRY = 1e-6
#: An entry below this share of its matrix's largest may be nothing but rounding.
_NEGLIGIBLE = 1e-13


def to_dense(matrix: Matrix) -> Array:
    """A dense or sparse matrix as a float64 array, which may share its memory."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=np.float64)


def c_ordered(values: Any, dtype: Any = np.float64) -> Array:
    """An array as the compiled loops take it. It is a copy only if it has to be."""
    array = np.asarray(values, dtype, order="C")
    return array if array.flags.aligned else array.copy()


class CompressedRows(NamedTuple):
    """A CSR matrix as the compiled loops take it."""

    starts: Array
    columns: Array
    values: Array
    width: int

    @classmethod
    def of(cls, X: Matrix) -> "CompressedRows":
        columns = c_ordered(X.indices, np.int32 if X.indices.itemsize <= 4 else np.int64)
        return cls(c_ordered(X.indptr, np.intp), columns, c_ordered(X.data), X.shape[1])


def stack_rows(parts: Sequence[Matrix]) -> Matrix:
    """The rows of several matrices as one, which is CSR if any of them is sparse."""
    if any(map(sparse.issparse, parts)):
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)


def squared_norms(matrix: Matrix) -> Array:
    """‖a‖² for each row a."""
    if sparse.issparse(matrix):
        if matrix.format == "csr" and matrix.has_canonical_format:
            rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
            with np.errstate(over="ignore"):
                return np.bincount(rows, matrix.data[: len(rows)] ** 2, matrix.shape[0]) + 0.0
        return np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", matrix, matrix)


def largest(values: Matrix) -> float:
    """The largest absolute entry; zero if there is none."""
    entries = values if isinstance(values, np.ndarray) else values.data
    return float(np.abs(entries).max(initial=0.0))


def as_floats(name: str, values: Any) -> Array:
    """``values`` as a float64 array, which may share their memory."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None


def as_vector(name: str, values: Any, length: int, *, allow: float | None = None) -> Array:
    """A vector of finite entries, but for the one infinity ``allow``."""
    vector = as_floats(name, values)
    if vector.size != length or (vector.ndim > 1 and length not in vector.shape):
        raise ValueError(f"{name} must have shape ({length},), not {vector.shape}.")
    if not (np.isfinite(vector) | (vector == allow if allow else False)).all():
        forbidden = "infinity" if allow is None else f"{-allow:+}"
        raise ValueError(f"{name} contains NaN or {forbidden}.")
    return vector.reshape(length)


def as_matrix(name: str, values: Any) -> Matrix:
    """A finite float64 array or CSC array. A vector counts as one row."""
    if sparse.issparse(values):
        matrix = sparse.csc_array(values.reshape(1, -1) if values.ndim == 1 else values, copy=True)
        entries = matrix.data = as_floats(name, matrix.data)
        matrix.sum_duplicates()
    else:
        entries = matrix = np.atleast_2d(as_floats(name, values))
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}.")
    if not np.isfinite(entries).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return matrix


def as_symmetric(name: str, values: Any) -> Matrix:
    """A new, exactly symmetric matrix from one that is symmetric but for rounding."""
    matrix = as_matrix(name, values)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ValueError(f"{name} must be square and not empty, but has shape {matrix.shape}.")
    skew = matrix - matrix.T
    if largest(skew):
        unit = _unit_diagonal(matrix)
        if largest(rescaled(skew, unit, unit)) > _ASYMMETRY * largest(rescaled(matrix, unit, unit)):
            raise ValueError(
                f"{name} is not symmetric. Pass the whole matrix, not one triangle; "
                f"({name} + {name}.T) / 2 has the same quadratic form."
            )
    return matrix - skew / 2


def rescaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """diag(rows) · matrix · diag(columns), for an array or a CSC array."""
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * matrix * columns
    data = rows[matrix.indices] * matrix.data * np.repeat(columns, np.diff(matrix.indptr))
    return sparse.csc_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def largest_along(matrix: Matrix, axis: int) -> Array:
    """The largest absolute entry of each column (``axis=0``) or row of an array or a CSC array."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=axis, initial=0.0)
    sizes = np.zeros(matrix.shape[1 - axis])
    owners = matrix.indices if axis else np.repeat(np.arange(len(sizes)), np.diff(matrix.indptr))
    np.maximum.at(sizes, owners, np.abs(matrix.data))
    return sizes


def _unit_diagonal(matrix: Matrix) -> Array:
    """The scaling that takes the units out of a symmetric matrix."""
    return 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), _NEGLIGIBLE * largest(matrix)))


def with_slack(matrix: Matrix, precision: float) -> Matrix:
    """A symmetric matrix plus the diagonal that outweighs this relative error in its entries."""
    unit = _unit_diagonal(matrix)
    slack = precision * np.maximum(unit * (abs(matrix) @ unit), 1.0) / unit**2
    if isinstance(matrix, np.ndarray):
        return matrix + np.diag(slack)
    return matrix + sparse.diags_array(slack, format="csc")


def is_semidefinite(matrix: Matrix, precision: float) -> bool:
    """Whether a symmetric matrix is semidefinite, but for this relative error in its entries."""
    if not largest(matrix):
        return True
    shifted = with_slack(matrix, precision)
    if isinstance(shifted, np.ndarray):
        return dpotrf(shifted.T, overwrite_a=True)[1] == 0
    # SciPy has no sparse Cholesky, but an LU that pivots on the diagonal has the same pivots.
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def line_starts(values: Array) -> Array:
    """The flat position at which each line along the last axis starts, ready to broadcast.

    With flat positions, `take` does the work of `take_along_axis` several times faster.
    """
    return np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)


def median(values: Array) -> float:
    """The lower median. It is one of the values, so subtracting it from them is often exact."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
