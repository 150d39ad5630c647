"""Kernel functions, stated in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._base.arrays import EPSILON, Array, Matrix, squared_norms, to_dense
from ..._base.runtime.locks import ForkSafeLock
from ..._base.runtime.threads import in_parts, spans

#: ‖x - z‖² = ‖x‖² + ‖z‖² - 2x'z is fast, but errs by the rounding of its terms. Up to this γ‖x‖²
#: an RBF value keeps twelve digits. Beyond it, the rows are subtracted from each other.
LARGEST_EXPONENT = 1e3
#: Below exp(-this), an RBF value is zero in float64.
_UNDERFLOW = 750.0
#: Pairs of sparse rows that are subtracted at once.
_PAIRS_AT_ONCE = 2**14
#: Rows that are enough to find a typical value of each column.
_ORIGIN_SAMPLE = 63

_function_lock = ForkSafeLock()


class CentredRows(NamedTuple):
    """Rows less an origin."""

    rows: Matrix
    origin: Array
    #: Whether they lie so far apart that RBF values must come from their differences.
    uses_differences: bool = False
    #: For the RBF kernel, ‖x‖² for each row.
    norms: Array | None = None


@dataclass(frozen=True)
class Kernel:
    """A kernel k(x, z).

    ``form`` is ``"linear"`` (x'z), ``"poly"`` ((γ x'z + coef0)^degree), ``"rbf"``
    (exp(-γ ‖x - z‖²)), ``"sigmoid"`` (tanh(γ x'z + coef0)), ``"precomputed"`` (the data are the
    kernel's values), or a function from two sets of rows to their matrix of values.
    """

    form: str | Callable[[Matrix, Matrix], Matrix] = "linear"
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0

    @property
    def has_formula(self) -> bool:
        """Whether the kernel is one of the four named formulas."""
        return self.form in ("linear", "poly", "rbf", "sigmoid")

    @property
    def is_semidefinite(self) -> bool:
        """Whether theory makes every matrix of this kernel positive semidefinite."""
        return self.form in ("linear", "rbf") or (self.form == "poly" and self.coef0 >= 0)

    def __call__(self, A: Matrix, B: Matrix) -> Array:
        """The float64 matrix of k(a, b) for the rows a of ``A`` and b of ``B``."""
        if callable(self.form):
            return call_function(self.form, A, B, (A.shape[0], B.shape[0]))
        if self.form == "rbf":
            with np.errstate(over="ignore", invalid="ignore"):
                return np.exp(-self.gamma * _squared_distances(A, B, self.gamma))
        return self.of_products(to_dense(A @ B.T))

    def centred(self, X: Matrix) -> CentredRows:
        """The rows less an origin that changes no kernel value, and lets them keep most digits."""
        no_origin = np.zeros(X.shape[1])
        if self.form == "rbf":
            origin = typical_row(X)
            rows = shifted(X, origin)
            norms = squared_norms(rows)
            if self.gamma * norms.max() <= LARGEST_EXPONENT:
                return CentredRows(rows, origin, norms=norms)
            # No origin is near all rows, and subtracting a far one would round their differences.
            rows = shifted(X, no_origin)
            return CentredRows(rows, no_origin, uses_differences=True, norms=squared_norms(rows))
        if self.has_formula:
            X = shifted(X, no_origin)
        elif self.form == "precomputed" and isinstance(X, np.ndarray):
            X = X.view()
            X.flags.writeable = False  # The check reads it, so no solver may change it.
        return CentredRows(X, no_origin)

    def of_products(self, products: Array) -> Array:
        """The values of a kernel that depends on x'z alone."""
        if self.form == "poly":
            with np.errstate(over="ignore"):
                return (self.gamma * products + self.coef0) ** self.degree
        if self.form == "sigmoid":
            return np.tanh(self.gamma * products + self.coef0)
        return products


def _squared_distances(A: Matrix, B: Matrix, gamma: float) -> Array:
    """‖a - b‖² for all pairs of rows, as exactly as exp(-γ ‖a - b‖²) needs it."""
    a, b = squared_norms(A), squared_norms(B)
    # Where one row is long and the other short, their distance is large and nothing cancels.
    may_cancel = not gamma * min(a.max(initial=0.0), b.max(initial=0.0)) <= LARGEST_EXPONENT
    if may_cancel and not (sparse.issparse(A) or sparse.issparse(B)):
        return cdist(A, B, "sqeuclidean")
    distances = a[:, None] + b - 2 * to_dense(A @ B.T)
    if may_cancel:
        sizes = gamma * (a[:, None] + b)
        is_zero = gamma * distances - _UNDERFLOW > np.sqrt(EPSILON) * sizes
        i, j = np.nonzero((sizes > LARGEST_EXPONENT) & ~is_zero)
        A, B = sparse.csr_array(A), sparse.csr_array(B)
        for part in spans(len(i), _PAIRS_AT_ONCE):
            distances[i[part], j[part]] = squared_norms(A[i[part]] - B[j[part]])
    # NaN comes from a length that overflows, and so stands for an infinite distance.
    return np.fmin(np.maximum(distances, 0, out=distances), np.inf, out=distances)


def call_function(
    function: Callable[[Any, Any], Any], A: Any, B: Any, shape: tuple[int, int]
) -> Array:
    """The checked values of the caller's kernel function, which need not be safe in threads."""
    with _function_lock:
        values = to_dense(function(A, B))
    if values.shape != shape:
        raise ValueError(
            f"The kernel function returned shape {values.shape}. For {shape[0]} and {shape[1]} "
            f"rows it must return their Gram matrix, of shape {shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError("The kernel function returned NaN or infinity.")
    return values


def typical_row(X: Matrix) -> Array:
    """Each column's median over a sample of rows.

    Subtracting it removes large offsets as the mean would, but a column that is mostly zero
    stays so, and since the median is one of the data's own values, the difference is often exact.
    """
    sample = X[:: -(-X.shape[0] // _ORIGIN_SAMPLE)]
    middle = sample.shape[0] // 2
    if isinstance(X, np.ndarray):
        return np.sort(sample, axis=0)[middle].astype(np.float64)
    origin = np.zeros(X.shape[1])
    filled = np.flatnonzero(np.bincount(X.indices, minlength=X.shape[1]) > X.shape[0] / 2)
    origin[filled] = np.sort(sample[:, filled].toarray(), axis=0)[middle]
    return origin


def shifted(X: Matrix, origin: Array) -> Matrix:
    """``X - origin`` in float64, as a new C-ordered or CSR array."""
    if isinstance(X, np.ndarray):
        out = np.empty(X.shape)
        in_parts(lambda rows: np.subtract(X[rows], origin, out=out[rows], dtype=np.float64), out)
        return out
    X = sparse.csr_array(X, dtype=np.float64, copy=True)
    if origin.any():
        X = X - sparse.csr_array(np.ones((X.shape[0], 1))) @ sparse.csr_array(origin[None, :])
    X.sum_duplicates()
    return X
