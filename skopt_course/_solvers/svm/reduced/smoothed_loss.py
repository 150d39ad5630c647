"""The loss with its kinks rounded off, on one block of rows.

A row's β is ``upper`` times one share plus ``lower`` times another. In the true loss each share
jumps from 0 to 1 at its kink. Here it rises evenly across a *band* of residuals, and has the value
of its *anchor* at the kink. That is the augmented Lagrangian of the problem: if the anchors are set
to the shares again and again, they approach those of the true solution.
"""

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, Matrix
from ..check.reduced import ReducedBlock, RowValues

_BOTH_KINKS = np.array([[1.0], [-1.0]])


class SmoothedRows(NamedTuple):
    """A block's variables."""

    #: t - f(x).
    residual: Array
    #: Of shape (2, rows), or one number for all.
    anchors: Array | float
    #: Its value when `new_multipliers` was last called.
    beta: Array
    #: How much a full step adds to f(x).
    change: Array | float = 0.0


def start(
    block: ReducedBlock, _: None, alpha: Array, intercept: float
) -> tuple[SmoothedRows, None]:
    """The variables of a model, with each band centred on its kink."""
    residual = block.problem.target - block.outputs(alpha) - intercept
    return SmoothedRows(residual, anchors=0.5, beta=np.zeros(len(residual))), None


def move_anchors(
    block: ReducedBlock, rows: SmoothedRows, width: float
) -> tuple[SmoothedRows, None]:
    """Set the anchors to the present shares."""
    return rows._replace(anchors=_shares(block, rows, width)), None


def new_multipliers(
    block: ReducedBlock, rows: SmoothedRows, width: float
) -> tuple[SmoothedRows, tuple[Array, float, int]]:
    """Bring β up to date. The summary has the change in Σ β k(x, Z), Σβ, and the band's rows."""
    shares = _shares(block, rows, width)
    beta = _multipliers(block, shares)
    more_sums = block.sums((beta - rows.beta)[None])[:, 0]
    n_in_band = int(np.count_nonzero(_costs_in_band(block, shares)))
    return rows._replace(beta=beta), (more_sums, beta.sum(), n_in_band)


def sample_of_band(
    block: ReducedBlock, rows: SmoothedRows, width: float, stride: int
) -> tuple[None, tuple[Matrix, Array]]:
    """Every so many rows of the band, and the loss's second derivative at each."""
    costs, gram = _costs_in_band(block, _shares(block, rows, width)), block.problem.gram
    drawn = costs.nonzero()[0][::stride]
    return None, (gram.data[gram.rows[drawn]], costs[drawn] / width)


def set_direction(
    block: ReducedBlock, rows: SmoothedRows, coefficients: Array, intercept: float
) -> tuple[SmoothedRows, None]:
    """Evaluate a step in α and b at the rows."""
    return rows._replace(change=block.outputs(coefficients) + intercept), None


def move(block: ReducedBlock, rows: SmoothedRows, length: float) -> tuple[SmoothedRows, None]:
    """Go this share of the step."""
    return rows._replace(residual=rows.residual - length * rows.change), None


def descent_at(
    block: ReducedBlock, rows: SmoothedRows, length: float, width: float
) -> tuple[None, float]:
    """The rate at which the loss falls along the step, at this length."""
    moved, _ = move(block, rows, length)
    return None, float(_multipliers(block, _shares(block, moved, width)) @ rows.change)


def row_values(block: ReducedBlock, rows: SmoothedRows, width: float) -> tuple[RowValues, None]:
    """The present β and residuals."""
    return RowValues(_multipliers(block, _shares(block, rows, width)), rows.residual), None


def _shares(block: ReducedBlock, rows: SmoothedRows, width: float) -> Array:
    beyond_kinks = _BOTH_KINKS * rows.residual - block.problem.epsilon
    return np.clip(rows.anchors + beyond_kinks / width, 0.0, 1.0)


def _multipliers(block: ReducedBlock, shares: Array) -> Array:
    return shares[0] * block.problem.upper + shares[1] * block.problem.lower


def _costs_in_band(block: ReducedBlock, shares: Array) -> Array:
    is_in_band = (shares > 0) & (shares < 1)
    upper, lower = block.problem.upper, block.problem.lower
    return np.where(is_in_band[0], upper, 0.0) - np.where(is_in_band[1], lower, 0.0)
