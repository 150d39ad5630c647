"""The functions f = Σ α_j k(z_j, ·) of a few rows z, which are called *components*.

If the components' kernel matrix is LL', then ‖f‖ = ‖w‖ for w = L'α, and f(x) = w'φ(x) for the
*features* φ(x) = L⁻¹ k(Z, x). So these functions are linear models on those features. See Williams
and Seeger (2001), "Using the Nyström method to speed up kernel machines".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._base.arrays import Array, Matrix
from ..._base.runtime.threads import parallel_map, spans
from .kernel import Kernel
from .support_vectors import SupportVectors

#: A row adds nothing to the components if they explain all but this share of its k(x, x). The rest
#: would be mostly rounding.
EXPLAINED = 1e-12
#: Rows whose features are computed at once. BLAS needs this many to reach its speed.
_BLOCK_ROWS = 512
#: The features that are computed at once for those rows.
_BLOCK_COLUMNS = 96


@dataclass(frozen=True)
class Components:
    """Rows that are linearly independent in the kernel's space. Build them with `Components.of`."""

    kernel: Kernel
    rows: Matrix
    #: The same rows, ready for sums of kernel values.
    vectors: SupportVectors
    #: L, which is lower triangular and read-only.
    factor: Array

    @classmethod
    def of(cls, kernel: Kernel, rows: Matrix) -> tuple["Components", Array]:
        """As many of these float64 rows as are independent, and their positions among them."""
        K = SupportVectors(kernel, rows).values(rows)
        lengths = np.sqrt(K.diagonal())
        lengths[lengths == 0] = 1.0
        K /= (
            lengths  # With a unit diagonal, the test of rank treats short rows and long ones alike.
        )
        K /= lengths[:, None]
        factor, order, rank, _ = lapack.dpstrf(K, EXPLAINED, lower=True, overwrite_a=True)
        kept = order[: max(rank, 1)] - 1
        # If k is zero on all rows, one of them stays, and its feature is zero for any L.
        factor = np.tril(factor[:rank, :rank]) * lengths[kept, None] if rank else np.ones((1, 1))
        factor = np.asfortranarray(factor)
        factor.flags.writeable = False
        return cls(kernel, rows[kept], SupportVectors(kernel, rows[kept]), factor), kept

    def __len__(self) -> int:
        return len(self.factor)

    def features(self, X: Matrix) -> Array:
        """φ(x) for each of these rows."""
        features = np.empty((X.shape[0], len(self)))

        # SciPy's triangular solve holds the GIL, so this is forward substitution by blocks.
        def fill(part: slice) -> None:
            values, own = self.vectors.values(X[part]), features[part]
            for columns, inverse in self._inverse_blocks:
                before = slice(columns.start)
                explained = own[:, before] @ self.factor[columns, before].T
                own[:, columns] = (values[:, columns] - explained) @ inverse.T

        parallel_map(fill, spans(len(features), _BLOCK_ROWS))
        return features

    @cached_property
    def _inverse_blocks(self) -> list[tuple[slice, Array]]:
        """The inverse of each block on L's diagonal."""
        parts = spans(len(self), _BLOCK_COLUMNS)
        return [(part, lapack.dtrtri(self.factor[part, part], lower=True)[0]) for part in parts]

    @cached_property
    def lengths(self) -> Array:
        """√k(z, z) for each component."""
        return np.linalg.norm(self.factor, axis=1)

    def to_features(self, kernel_values: Array) -> Array:
        """φ(x) given k(Z, x), or a sum of the first given that of the second; in each column."""
        return solve_triangular(self.factor, kernel_values, lower=True, check_finite=False)

    def to_coefficients(self, w: Array) -> Array:
        """The α of the function w'φ; in each column."""
        return solve_triangular(self.factor, w, trans="T", lower=True, check_finite=False)

    def to_weights(self, alpha: Array) -> Array:
        """The w of the function with these coefficients α."""
        return alpha @ self.factor


def sums_over_rows(kernel: Kernel, X: Matrix, weights: Array, components: Matrix) -> Array:
    """Σ_i weights[p, i] k(x_i, z), with a row for each component z and a column for each p."""
    used = np.flatnonzero(weights.any(axis=0))
    if not len(used):
        return np.zeros((components.shape[0], len(weights)))
    return SupportVectors(kernel, X[used]).sums(components, weights[:, used])[:, 0]
