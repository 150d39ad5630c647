"""Rows and kernels in the form that the compiled loops read."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..._base.arrays import Array, Matrix, c_ordered, squared_norms
from ..._base.runtime.threads import in_parts
from .columns import is_wide
from .kernel import Kernel


class Form(IntEnum):
    """The functions of u = scale · x'z + term(x) + term(z), numbered as in `kernels/rows.hpp`."""

    #: 2^u.
    RBF = 0
    #: 2^(scale · ‖x - z‖²), which is slower but never cancels.
    RBF_BY_DIFFERENCES = 1
    #: u^degree.
    POLYNOMIAL = 2
    #: tanh(u · ln(2) / 2).
    SIGMOID = 3
    #: A precomputed kernel. Its rows have no features, and a row's term is its position.
    TABLE = 4


#: Below this share of nonzeros, skipping the zeros beats the dense loop's better use of registers.
_SPARSE_SHARE = 0.3
#: With fewer entries than this, finding the zeros takes longer than multiplying them.
_FEWEST_SPARSE_ENTRIES = 2**13
#: Rows that are enough to estimate that share.
_SAMPLE_ROWS = 64
#: An entry of a wide row costs as much as this many multiplications, to find its place in a panel.
_WIDE_COST = 3.0
_NO_STARTS = np.empty(0, np.intp)
_NO_FEATURES = np.empty(0, np.int32)


class Formula(NamedTuple):
    """A named kernel."""

    form: Form
    scale: float
    degree: int
    #: term(x) is ``norm_factor`` · ‖x‖² for the RBF kernel, and ``constant`` for the others.
    constant: float = 0.0
    norm_factor: float = 0.0

    @classmethod
    def of(cls, kernel: Kernel, uses_differences: bool = False) -> "Formula":
        gamma, coef0, log2e = float(kernel.gamma), float(kernel.coef0), math.log2(math.e)
        if uses_differences:
            return cls(Form.RBF_BY_DIFFERENCES, -gamma * log2e, 0)
        if kernel.form == "rbf":
            return cls(Form.RBF, 2 * gamma * log2e, 0, norm_factor=-gamma * log2e)
        if kernel.form == "sigmoid":
            return cls(Form.SIGMOID, 2 * gamma * log2e, 0, coef0 * log2e)
        if kernel.form == "precomputed":
            return cls(Form.TABLE, 0.0, 0)
        if kernel.form == "poly":
            return cls(Form.POLYNOMIAL, gamma, int(kernel.degree), coef0 / 2)
        return cls(Form.POLYNOMIAL, 1.0, 1)


class PackedRows(NamedTuple):
    """Dense or sparse rows as one type."""

    #: The rows one after another: every entry, or only the nonzeros.
    values: Array
    #: As in CSR, where each row starts and each value's column. Both are empty for dense rows.
    starts: Array
    features: Array
    terms: Array
    n_features: int
    #: Whether they were given as wide rows.
    is_wide: bool = False
    #: The most entries of a row that was given sparse.
    longest: int = 0

    @classmethod
    def of(
        cls, X: Matrix, formula: Formula, norms: Array | None = None, *, find_zeros: bool = True
    ) -> "PackedRows":
        """Describe float64 rows, C-ordered or CSR, whose squared ``norms`` may be known.

        ``find_zeros`` speeds up support vectors that are dense but mostly zero.
        """
        if formula.form == Form.TABLE:  # It is symmetric, so either order in memory will do.
            return cls.without_features(np.arange(float(len(X))))._replace(values=X.ravel("K"))
        n, d = X.shape
        if formula.norm_factor:
            terms = formula.norm_factor * (squared_norms(X) if norms is None else norms)
        else:
            terms = np.full(n, formula.constant)
        if not isinstance(X, np.ndarray):
            starts, features = X.indptr.astype(np.intp), X.indices.astype(np.int32)
            longest = int(np.diff(starts).max(initial=0))
            return cls(c_ordered(X.data), starts, features, terms, d, is_wide(X), longest)
        if find_zeros and formula.form != Form.RBF_BY_DIFFERENCES and _is_mostly_zero(X):
            entries, row_starts = np.flatnonzero(X != 0), np.arange(n + 1) * d
            starts = entries.searchsorted(row_starts)
            features = entries - row_starts[:-1].repeat(np.diff(starts))
            return cls(X.take(entries), starts, features.astype(np.int32), terms, d)
        return cls(X.ravel(), _NO_STARTS, _NO_FEATURES, terms, d)

    @classmethod
    def without_features(cls, terms: Array) -> "PackedRows":
        """Rows that have only their terms."""
        return cls(terms[:0], _NO_STARTS, _NO_FEATURES, terms, 0)

    def astype(self, dtype: DTypeLike) -> "PackedRows":
        values = np.empty(len(self.values), dtype)
        in_parts(lambda part: np.copyto(values[part], self.values[part], "same_kind"), values)
        return self._replace(values=values, terms=self.terms.astype(dtype))

    @property
    def entries_per_row(self) -> float:
        """The multiplications in one dot product, for rows with features."""
        return len(self.values) / len(self.terms) * (_WIDE_COST if self.is_wide else 1)


def _is_mostly_zero(X: Array) -> bool:
    if X.size < _FEWEST_SPARSE_ENTRIES:
        return False
    sample = X[:: len(X) // _SAMPLE_ROWS + 1]
    return bool(np.count_nonzero(sample != 0) < _SPARSE_SHARE * sample.size)


class WeightedVectors(NamedTuple):
    """Functions Σ_c weights[m, c] k(·, z_c), where z_c is row ``chosen[c]`` of ``support``."""

    support: PackedRows
    chosen: Array
    #: One row for each function m.
    weights: Array
    #: Group g is the c from ``bounds[g]`` up to ``bounds[g + 1]``. Each group is summed apart.
    bounds: Array


def fits_compiled_loops(kernel: Kernel, X: Matrix) -> bool:
    """Whether the compiled loops can evaluate this kernel on rows like these."""
    if kernel.form == "precomputed":
        return X.dtype == np.float64 and X.flags.forc and X.flags.aligned
    return kernel.has_formula
