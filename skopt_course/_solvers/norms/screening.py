"""Fewer rows for the same least absolute deviations.

A fit to a sample tells on which side of the optimum most rows lie. Rows on one side enter the loss
only through their weighted mean, so one row can stand for them all. If they still lie on their side
of the smaller problem's answer, it is the answer of the whole. This is the preprocessing of Portnoy
and Koenker (1997), "The Gaussian hare and the Laplacian tortoise".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Array, Matrix, stack_rows
from ..._base.runtime.blocks import Blocks
from ..interior_point.pieces import Pieces
from .columns import IndependentColumns
from .design import Design, Raw
from .factorization import Factorization

#: Rows are kept within this many standard errors of the sample's fit.
_STANDARD_ERRORS = 4.0
#: Screening takes two or three runs, which pays only from this many rows on.
_FEWEST_ROWS = 20_000
#: Screening pays only if it keeps at most this share of the rows.
_MOST_KEPT_SHARE = 0.25
#: This many random directions estimate a row's leverage to within a fifth.
_SKETCH_DIRECTIONS = 12
#: Each block sends this many distances, for the quantile that decides which rows are kept.
_DISTANCES_PER_BLOCK = 512
#: A residual within this share of the largest target may be 0, and so is on neither side.
_ZERO_RESIDUAL = 1e-13
#: A weight that has underflowed is raised to this, since the interior-point loop divides by it.
_LEAST_WEIGHT = 1e-200


@dataclass(frozen=True)
class AllRows:
    """A block's share of min Σ w |target - X̃θ|."""

    X: Matrix
    target: Array
    weights: Array
    #: Proportional to the standard error of a fit at each row. Without it, all rows are kept.
    standard_error: Array | None
    intercept: bool
    #: As in `Design`.
    constant: float
    slopes: tuple[float, float]

    def residual(self, theta: Array) -> Array:
        """target - X̃θ."""
        return self.target - self.X @ theta[:-1] - self.constant * theta[-1]


@dataclass(frozen=True)
class Screened(Pieces):
    """The rows that are kept, followed by those that stand for the others."""

    whole: AllRows
    #: For each row of the whole: the sign that its residual is taken to have, or 0 if it is kept.
    sides: Array
    #: In place of ``sides``: for each row of the whole, the row that stands for it.
    groups: Array | None = None


def plan(n_rows: int, rank: int) -> tuple[float, float] | None:
    """The shares of the rows to sample and to keep that cost least, or None to take all rows."""
    sample = (_STANDARD_ERRORS * n_rows * math.sqrt(rank)) ** (2 / 3)
    kept = _STANDARD_ERRORS * math.sqrt(rank / sample)
    return (sample / n_rows, kept) if n_rows >= _FEWEST_ROWS and kept <= _MOST_KEPT_SHARE else None


def restate(
    design: Design, columns: IndependentColumns, start: Array, clip_at: float, screens: bool
) -> AllRows:
    """The fit to the residuals of ``start``, in units of ``clip_at`` and clipped to it."""
    factors = columns.factors
    has_errors = screens and design.constant
    return AllRows(
        X=columns.matrix(design),
        target=np.clip(design.residual(start) / clip_at, -1, 1),
        weights=np.maximum(design.weights, _LEAST_WEIGHT),
        standard_error=standard_errors(design, factors) if has_errors else None,
        intercept=factors.intercept,
        constant=design.constant,
        slopes=design.slopes,
    )


def standard_errors(design: Design, factors: Factorization) -> Array:
    """The root of each row's leverage, roughly and times a factor."""
    directions = np.random.default_rng(0).standard_normal((len(factors.basic), _SKETCH_DIRECTIONS))
    sketch = factors.theta(directions)
    Z = design.A @ sketch[:-1]
    Z += sketch[-1]
    return np.sqrt(np.einsum("ij,ij->i", Z, Z)) + _LEAST_WEIGHT


def keep_all(whole: AllRows) -> Screened:
    """Keep all rows."""
    sides = np.zeros(len(whole.target), np.int8)
    return as_pieces(whole, whole.X, whole.target, whole.weights, sides)


def sample(whole: AllRows, share: float) -> Screened:
    """About this share of the rows: more of the heavy and the unusual ones, at less weight."""
    if whole.standard_error is None:
        return keep_all(whole)
    n = len(whole.target)
    size = whole.weights * whole.standard_error
    chance = np.minimum(share * n * size / size.sum(), 1.0)
    rows = np.flatnonzero(np.random.default_rng(n).random(n) < chance)
    weights = whole.weights[rows] / chance[rows]
    return as_pieces(whole, whole.X[rows], whole.target[rows], weights)


def band_width(blocks: Blocks, theta: Array, share: float) -> float:
    """The distance from the fit θ, in standard errors, within which this share of rows lies."""
    _, by_block = blocks.apply(_distances, None, theta)
    distances, counts = map(np.concatenate, zip(*by_block, strict=True))
    return float(np.quantile(distances, share, weights=counts, method="inverted_cdf"))


def keep_near(whole: AllRows, models: list[Array], width: float) -> Screened:
    """Keep the rows within ``width`` of the first model, or on the other side of a later one."""
    if whole.standard_error is None:
        return keep_all(whole)
    sides = sides_of(whole, models, width)
    return as_pieces(whole, *with_means(whole, sides), sides)


def sides_of(whole: AllRows, models: list[Array], width: float) -> Array:
    """The sign of each residual, or 0 for the rows that `keep_near` keeps."""
    assert whole.standard_error is not None
    r = whole.residual(models[0])
    margin = width * whole.standard_error
    sides = np.where(np.abs(r) > margin, np.sign(r), 0).astype(np.int8)
    for theta in models[1:]:
        sides[sides * whole.residual(theta) <= margin / 2 + _ZERO_RESIDUAL] = 0
    return sides


def with_means(whole: AllRows, sides: Array) -> Raw:
    """The rows that are kept, followed by the mean of those on each side."""
    rows = np.flatnonzero(sides == 0)
    groups = np.array([np.where(sides == side, whole.weights, 0.0) for side in (-1, 1)])
    groups = groups[groups.any(axis=1)]
    totals = groups.sum(axis=1)
    X = stack_rows([whole.X[rows], groups @ whole.X / totals[:, None]])
    target = np.append(whole.target[rows], groups @ whole.target / totals)
    return X, target, np.append(whole.weights[rows], totals)


def misplaced(rows: Screened, _: None, theta: Array) -> tuple[None, int]:
    """How many rows are not on the side that they were taken to be on."""
    is_clear = rows.sides * rows.whole.residual(theta) > _ZERO_RESIDUAL
    return None, int(np.count_nonzero(rows.sides) - np.count_nonzero(is_clear))


def _distances(whole: AllRows, _: None, theta: Array) -> tuple[None, Any]:
    """The step that gives evenly ranked distances from the fit, and how many rows each is for."""
    if whole.standard_error is None:
        return None, (np.empty(0), np.empty(0, int))
    stride = len(whole.target) // _DISTANCES_PER_BLOCK + 1
    distances = np.sort(np.abs(whole.residual(theta)) / whole.standard_error)[::stride]
    return None, (distances.copy(), np.full(len(distances), stride))


def as_pieces(
    whole: AllRows,
    X: Matrix,
    target: Array,
    weights: Array,
    sides: Array | None = None,
    groups: Array | None = None,
) -> Screened:
    """These rows as pieces for the interior-point loop, in place of the ``whole``."""
    sides = np.zeros(0) if sides is None else sides
    below, above = whole.slopes
    if whole.constant and not whole.intercept and len(target):
        # The loop always has an intercept. A row at the origin, outweighing the rest, keeps it 0.
        X = stack_rows([X, np.zeros((1, X.shape[1]))])
        heavy = 2 * weights.sum() * max(below, above) / min(below, above)
        target = np.append(target, 0.0)
        weights = np.append(weights, heavy)
    span = np.append(above * weights, -below * weights)
    return Screened(X, np.tile(target, 2), span, whole, sides, groups, constant=whole.constant)
