"""Calling the caller's kernel function.

As in `sklearn.svm`, it gets rows of X in the container and the type that X was passed in: booleans,
integer ids, named columns, NaN, or any objects. A function that cannot work with those, but can
with the same numbers as a float64 array, gets that array.

It is called on blocks of rows, and predicts from the support vectors alone. That is sound only if
each value depends on just its two rows. Any other function gets all rows at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing

from ..._base.arrays import Array, Matrix
from ..._base.runtime.memory import require_memory
from ..._solvers.kernels.kernel import call_function

KernelFunction = Callable[[Any, Any], Any]

#: The rows on which a function shows whether its values depend on the other rows of a call.
_SAMPLE_ROWS = 24
#: Values that differ by less than this share of the largest differ by rounding, even in float32.
_ROUNDING = 1e-5


def holds_objects(X: Any) -> bool:
    """Whether ``X`` is anything but a table of numbers."""
    if sparse.issparse(X):
        return False
    try:
        array = np.asarray(X)
        if array.dtype == object:
            array.astype(np.float64)
    except (TypeError, ValueError):
        return True
    return array.ndim > 0 and (array.dtype.kind not in "biufcO" or array.ndim != 2)


def compare_objects(function: KernelFunction, A: Any, B: Any) -> Array:
    """The whole kernel matrix of two collections of objects."""
    shape = count_rows(A), count_rows(B)
    what = f"The kernel matrix of {shape[0]:,} by {shape[1]:,} objects"
    require_memory(8 * shape[0] * shape[1], what, "Pass fewer objects at a time.")
    return call_function(function, A, B, shape)


def count_rows(X: Any) -> int:
    """The rows of any container."""
    return X.shape[0] if sparse.issparse(X) else len(X)


def depends_on_other_rows(function: KernelFunction, X: Any) -> bool:
    """Whether k(a, b) changes with the rows beside a and b, judged on a sample.

    It does if the function standardizes its arguments, or takes its width from them.
    """
    sample = np.arange(0, count_rows(X), math.ceil(count_rows(X) / _SAMPLE_ROWS))
    every_other = slice(None, None, 2)
    second_half = slice(len(sample) // 2, None)

    def values(A: Array, B: Array) -> Array:
        return call_function(function, take_rows(X, A), take_rows(X, B), (len(A), len(B)))

    try:
        with np.errstate(all="ignore"):
            whole = values(sample, sample)
            part = values(sample[every_other], sample[second_half])
    except Exception:  # It may need all rows. If it fails on those too, the caller sees that error.
        return True
    change = np.abs(whole[every_other, second_half] - part).max()
    return bool(change > _ROUNDING * np.abs(whole).max())


def take_rows(X: Any, positions: Any) -> Any:
    """Some rows of X, in its own container. A sparse X gives CSR."""
    return _safe_indexing(X.tocsr() if sparse.issparse(X) else X, positions)


def indexable(X: Any) -> Any:
    """X itself if rows can be taken from it quickly, and otherwise a copy of the same type."""
    if sparse.issparse(X):
        return X.tocsr()
    return X if hasattr(X, "__getitem__") else np.asarray(X)


def is_plain(X: Any) -> bool:
    """Whether X is what validation would make of it anyway: a float64 array or CSR matrix."""
    return (type(X) is np.ndarray or sparse.issparse(X)) and X.dtype == np.float64


def as_taken(function: KernelFunction, given: Any, floats: Matrix) -> Any:
    """The training rows in the form that the function is to get: as given, or as ``floats``."""
    if is_plain(given):
        return floats
    given = indexable(given)
    return given if takes_as_given(function, (given, given), (floats, floats)) else floats


def takes_as_given(
    function: KernelFunction, given: tuple[Any, Any], floats: tuple[Matrix, Matrix]
) -> bool:
    """Whether the function is to get two tables as they were given, judged on a few rows."""
    # Unequal numbers of rows expose a function that pairs them up instead of comparing all.
    rows = np.arange(min(floats[0].shape[0], 3)), np.arange(min(floats[1].shape[0], 2))
    dtypes = []

    def noting_dtype(A: Any, B: Any) -> Any:
        values = function(A, B)
        dtypes.append(getattr(values, "dtype", None))
        return values

    def tried(tables: tuple[Any, Any]) -> Array | None:
        try:
            A, B = map(take_rows, tables, rows)
            return call_function(noting_dtype, A, B, (len(rows[0]), len(rows[1])))
        except Exception:  # If both forms fail, the real call raises the error for the given one.
            return None

    values = tried(given)
    if values is None:
        return tried(floats) is None
    # Arithmetic on booleans and on short or unsigned integers wraps around without an error.
    if dtypes[0] == np.bool_ or any(map(_may_wrap, given)):
        in_floats = tried(floats)
        return in_floats is None or bool(np.allclose(values, in_floats, rtol=1e-9, atol=0))
    return True


def _may_wrap(X: Any) -> bool:
    dtypes = [X.dtype] if hasattr(X, "dtype") else getattr(X, "dtypes", [])
    return any(
        isinstance(dtype, np.dtype) and (dtype.kind == "u" or dtype in (np.int8, np.int16))
        for dtype in dtypes
    )


@dataclass(frozen=True)
class ByPosition:
    """A kernel function of two tables of the caller's, as a function of the rows' positions.

    The solvers cut their data into blocks as they please, and so need not know its container.
    """

    function: KernelFunction
    first: Any
    second: Any

    def __call__(self, A: Array, B: Array) -> Any:
        return self.function(take_rows(self.first, A[:, 0]), take_rows(self.second, B[:, 0]))


def positions(n_rows: int) -> Array:
    """The data that `ByPosition` takes."""
    return np.arange(n_rows)[:, None]
