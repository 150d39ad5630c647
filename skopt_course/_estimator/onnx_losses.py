"""Saying what the float32 of ONNX will get wrong of a converted model."""

import numpy as np
from scipy.spatial.distance import cdist

from .._base.arrays import EPSILON_32, Array

#: Errors above this share of a value's scale get a warning. It is the solvers' default tolerance.
HARMFUL_ERROR = 1e-3
#: From this share on, float32 leaves no digit, and float64 may be in trouble too.
NO_DIGITS = 0.5
#: This many centres are enough to show the rounding errors of k-means.
_TRIED_CENTRES = 32


def rounding_loss(what: str, error: float) -> str:
    size = f"about {100 * error:.2g}%" if error <= NO_DIGITS else "as much as their own size"
    return (
        f"ONNX computes in float32, which changes {what} by {size} "
        "(the usual cause is features that are not centred and scaled)"
    )


def centre_losses(centres: Array) -> list[str]:
    """What ONNX will get wrong of k-means. It expands ‖x - c‖², which cancels far from zero."""
    some = np.asarray(centres[:_TRIED_CENTRES], float)
    gaps = cdist(some, centres, "sqeuclidean")
    nearest = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    error = float((EPSILON_32 * (some**2).sum(axis=1) / nearest).max())
    what = "the squared distances, there and in scikit-learn on float32 rows,"
    return [rounding_loss(what, error)] if error > HARMFUL_ERROR else []
