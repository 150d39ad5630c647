"""Sparse rows that are too wide to factor, restated in a basis of their own span.

The shortest coefficients are a combination of the rows, and have the same length in any
orthonormal basis. So n rows never need more than about n columns.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._base.arrays import Array, Matrix
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks
from ..._base.runtime.memory import require_memory
from ..interior_point.basis import Restore, bytes_needed, narrowed, system_order, used_columns
from .design import Design, Extent, gathered_raw, pinball_slopes
from .problem import NormSettings, PolynomialFit

#: Up to this many entries, a dense factor of the rows is quick, and keeps more digits.
_DENSE_ENTRIES = 2**20


def is_wide(extent: Extent) -> bool:
    """Whether the rows are sparse, and far fewer than their many columns."""
    n, d = extent.n_rows, extent.n_columns
    return extent.density is not None and system_order(n, d) < d and n * d > _DENSE_ENTRIES


@dataclass(frozen=True)
class RowSpace:
    """The rows X, and the same rows Z in the new basis."""

    X: Matrix
    y: Array
    weights: Array
    Z: Array
    restore: Restore

    @classmethod
    def of(cls, raw: Blocks, extent: Extent) -> "RowSpace":
        """Gather the rows in this process. There are fewer of them than columns."""
        require_memory(
            2 * bytes_needed(extent.n_rows, extent.n_columns),
            f"The factorization ({extent.n_rows:,} rows, {extent.n_columns:,} columns)",
            "Use fewer features, or an iterative estimator such as EpsilonSVR.",
        )
        X, y, weights = gathered_raw(raw)
        return cls(X, y, weights, *narrowed(X, used_columns(X)))

    def coordinates(self, point: Array) -> Array:
        """The new coordinates of a point's projection on the span of the rows."""
        return linalg.lstsq(self.Z, self.X @ point, lapack_driver="gelsy")[0]

    def recheck(self, fit: PolynomialFit, y: Array, settings: NormSettings) -> PolynomialFit:
        """A fit to Z as one to X. It has stalled unless it has the same loss there."""
        fit = fit.as_plane(self.restore(fit.coef))
        certificate = fit.certificate
        p = settings.p
        rows = Design(self.X, y, self.weights, slopes=pinball_slopes(settings.quantile))
        scale = self.weights ** (1 / p)
        primal = float(np.linalg.norm(scale * rows.deviations(rows.residual(fit.theta)), p))
        allowed = settings.tol * (certificate.primal_objective or np.linalg.norm(scale * y, p))
        if abs(primal - certificate.primal_objective) <= allowed:
            return fit
        stalled = replace(certificate, status=Status.STALLED, primal_objective=primal, message="")
        return replace(fit, certificate=stalled)
