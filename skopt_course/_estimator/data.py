"""Checks of X and y. What passes is a finite float array or a CSR matrix without duplicates."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, is_regressor
from sklearn.utils import assert_all_finite, check_array
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from .. import _loops
from .._base.arrays import Array, CompressedRows, Matrix
from .weights import check_weights

if TYPE_CHECKING:
    from .._dask.chunks import Chunks

#: float32 stays as it is, because the solvers make the one float64 copy that they need.
_FORMAT: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
#: With more entries than this, the fixed cost of scikit-learn's validation no longer matters.
_MOST_ENTRIES_FOR_SHORTCUT = 2**18


def check_training_data(
    estimator: BaseEstimator, X: Any, y: Any, *, finite: bool = True, sort: bool = True
) -> tuple[Matrix, Array]:
    """Validate the arguments of a supervised ``fit``, and record the features on the estimator.

    Without ``sort``, the columns of a sparse row may stay in any order.
    """
    if _is_clean(X) and _is_clean_target(y, len(X)):
        X = _recorded(estimator, X)
        return X, y.astype(np.float64, copy=False) if isinstance(estimator, RegressorMixin) else y
    refuse_missing(y)
    several = _takes_targets(estimator) and _has_targets(y)
    X, y = validate_data(estimator, X, y, ensure_all_finite=finite, multi_output=several, **_FORMAT)
    return _canonical(X, sort=sort), as_targets(y) if is_regressor(estimator) else y


def _takes_targets(estimator: BaseEstimator) -> bool:
    return bool(estimator.__sklearn_tags__().target_tags.multi_output)


def _has_targets(y: Any) -> bool:
    """Whether y has several columns. One column stands for a vector, with a warning."""
    if sparse.issparse(y):
        return False
    shape = np.shape(y) if hasattr(y, "shape") else np.asarray(y).shape
    return len(shape) == 2 and shape[1] > 1


def check_training_rows(estimator: BaseEstimator, X: Any, *, finite: bool = True) -> Matrix:
    """Validate the argument of an unsupervised ``fit``, and record the features."""
    if _is_clean(X):
        return _recorded(estimator, X)
    return _canonical(validate_data(estimator, X, ensure_all_finite=finite, **_FORMAT))


def _recorded(estimator: BaseEstimator, X: Array) -> Array:
    estimator.n_features_in_ = X.shape[1]
    estimator.__dict__.pop("feature_names_in_", None)
    return X


def check_new_rows(estimator: BaseEstimator, X: Any, *, finite: bool = True) -> Matrix:
    """Validate rows to predict against the features seen in ``fit``."""
    require_fitted(estimator)
    return check_recorded_features(estimator, X, finite=finite)


def check_recorded_features(estimator: BaseEstimator, X: Any, *, finite: bool = True) -> Matrix:
    """Validate rows against the features that an earlier check has recorded on the estimator."""
    recorded = vars(estimator)
    is_unnamed = "feature_names_in_" not in recorded
    if is_unnamed and _is_clean(X) and X.shape[1] == recorded.get("n_features_in_"):
        return X
    return _canonical(validate_data(estimator, X, reset=False, ensure_all_finite=finite, **_FORMAT))


def require_fitted(estimator: BaseEstimator) -> None:
    """`check_is_fitted`, which takes longer than predicting a row, only if it is going to raise."""
    if not estimator.__sklearn_is_fitted__():
        check_is_fitted(estimator)


def _is_clean(X: Any) -> bool:
    """Whether scikit-learn's validation, which outlasts a small fit, would return X as it is."""
    is_table = type(X) is np.ndarray and X.ndim == 2 and X.dtype in _FORMAT["dtype"]
    return is_table and 0 < X.size <= _MOST_ENTRIES_FOR_SHORTCUT and bool(np.isfinite(X).all())


def _is_clean_target(y: Any, n_rows: int) -> bool:
    if type(y) is not np.ndarray or y.shape != (n_rows,):
        return False
    return y.dtype.kind in "biu" or (y.dtype == np.float64 and bool(np.isfinite(y).all()))


def refuse_missing(y: Any) -> None:
    """Raise for the missing values that scikit-learn's validation of y overlooks or obscures."""
    if y is None or sparse.issparse(y):
        return  # scikit-learn has its own errors for these.
    values = np.ravel(np.asarray(y))
    if np.ma.isMaskedArray(y):
        missing = np.ma.getmaskarray(y).ravel()
    elif values.dtype.kind in "mM":
        missing = np.isnat(values)
    elif values.dtype == object:
        missing = np.fromiter(map(_is_missing, values), bool, len(values))
    else:
        return
    if missing.any():
        row = missing.argmax()
        shown = "masked" if np.ma.isMaskedArray(y) else values[row]
        row = row * len(y) // len(values)
        raise ValueError(
            f"y has a missing value ({shown}) in row {row}, which counts as NaN. Drop the rows "
            "without a target, or fill them in."
        )


def as_targets(y: Array) -> Array:
    """A regression's targets in float64. Text and objects become NaN or infinite only now."""
    y = y.astype(np.float64, copy=False)
    assert_all_finite(y, input_name="y")
    return y


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself.
        return True


def check_dask_data(
    estimator: BaseEstimator, X: Any, y: Any, sample_weight: Any, *, reset: bool = True
) -> "Chunks":
    """Validate the arguments of ``fit`` where they live; ``reset`` records the features."""
    from .._dask.chunks import Chunks, example_row

    example = example_row(X)
    if estimator.__sklearn_tags__().target_tags.required and y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but it is None.")
    validate_data(estimator, example, reset=reset)
    kinds = {"y_numeric": is_regressor(estimator), "several": _takes_targets(estimator)}
    return Chunks.of(X, y, sample_weight, partial(_check_chunk, **kinds))


def _check_chunk(
    X: Any, y: Any, sample_weight: Any, y_numeric: bool, several: bool
) -> tuple[Matrix, Any, Array]:
    """Validate some of the rows of a ``fit``. There may be none, or none with a weight."""
    several = several and _has_targets(y)
    if not X.shape[0]:
        X = sparse.csr_array(X.shape) if sparse.issparse(X) else np.empty(X.shape, _float_type(X))
        none = np.empty(np.shape(y) if several else 0, float if y_numeric else object)
        return X, None if y is None else none, np.empty(0)
    if y is None:
        X = check_array(X, input_name="X", **_FORMAT)
    else:
        refuse_missing(y)
        X, y = check_X_y(X, y, multi_output=several, **_FORMAT)
        y = as_targets(y) if y_numeric else y
    return _canonical(X), y, check_weights(sample_weight, X.shape[0], some=False)


def _float_type(X: Any) -> type:
    return np.float32 if np.asarray(X).dtype == np.float32 else np.float64


def _canonical(X: Matrix, *, sort: bool = True) -> Matrix:
    """A sparse X without duplicates, whose indices lie within its shape and are sorted if asked."""
    if not sparse.issparse(X):
        return X
    # SciPy does not check the indices that a matrix is built from, and compiled loops trust them.
    starts, columns = X.indptr, X.indices
    has_rows = (
        len(starts) == X.shape[0] + 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
    )
    has_columns = not len(columns) or (columns.min() >= 0 and columns.max() < X.shape[1])
    if not (has_rows and has_columns and starts[-1] <= len(columns) == len(X.data)):
        raise ValueError(
            f"X is a broken sparse matrix: its indices do not fit its shape {X.shape}."
        )
    if X.has_canonical_format:
        return X
    # With more columns than entries, a pass over the columns would cost more than sorting.
    is_narrow = X.shape[1] <= X.nnz
    if not sort and is_narrow and not _loops.has_duplicates(CompressedRows.of(X)):
        return X
    # SciPy sorts and merges entries in place as a side effect of many operations, so this is a
    # copy. Transposing twice sorts the entries too.
    X = X.tocsc().tocsr() if is_narrow else X.copy()
    X.sum_duplicates()
    return X
