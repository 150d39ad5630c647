"""A block of rows of a linear problem, whose loss is cut into pieces with one kink each."""

from dataclasses import dataclass, field

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._base.runtime.threads import spans
from ..features import Features

#: Entries in a block: enough to hide Python's overhead, few enough to stay in the cache.
_BLOCK_ENTRIES = 2**20
#: Below this many entries a second thread costs more than it saves.
_SPLIT_ENTRIES = 2**20
#: The work on a row's own variables, counted in entries of X.
_ROW_OVERHEAD = 24


@dataclass(frozen=True)
class Pieces:
    """Some rows, with their loss cut into *pieces* that have one kink each.

    A piece adds ``span * a`` to its row's β, with a in [0, 1], or a ≥ 0 if the problem is hard. It
    costs ``|span| * g`` where its shortfall g = sign(span) (kink - f(x)) is positive. A classifier
    has one piece for each row. A regression has two: all upper pieces, then all lower ones.
    """

    X: Matrix
    kink: Array
    span: Array
    #: The last column of X̃, whose weight is the intercept. With 0 there is none.
    constant: float = field(default=1.0, kw_only=True)
    #: The rows of X̃ = (X, constant).
    features: Features = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", Features(self.X, self.constant))

    @classmethod
    def of(
        cls,
        X: Matrix,
        target: Array,
        lower: Array,
        upper: Array,
        epsilon: float,
        constant: float = 1.0,
    ) -> "Pieces":
        """Cut up the loss of a `SupportVectorProblem`. Infinite bounds give spans of ±1."""
        if lower.all() and upper.all():
            span = np.concatenate([upper, lower])
            target = np.concatenate([target, target])
        else:
            span = upper + lower
        sign = np.sign(span)
        return cls(
            X, target - epsilon * sign, np.where(np.isinf(span), sign, span), constant=constant
        )

    def outputs(self, theta: Array) -> Array:
        """f(x) = w'x + b at each piece, for θ = (w, b)."""
        f = self.features.outputs(theta[None])[0]
        return f if len(f) == len(self.span) else np.concatenate([f, f])

    def by_row(self, values: Array) -> Array:
        """Sum the last axis over the pieces of each row."""
        n = self.X.shape[0]
        return values if n == len(self.span) else values[..., :n] + values[..., n:]

    def combine(self, values: Array) -> Array:
        """X̃'v for each row v of ``values``, which has a column for each row of the block."""
        return self.features.combine(values)

    def normal_equations(self, values: Array) -> tuple[Array, Array]:
        """For ``values`` = (u, v, D > 0): X̃'DX̃, and (X̃'u, X̃'v)."""
        return self.features.normal_equations(values[2], values[:2])

    def gather(self, pieces: Array) -> Array:
        """The dense rows of X̃ that these pieces belong to."""
        return self.features.dense(pieces % self.X.shape[0])


def block_slices(X: Matrix) -> list[slice]:
    """Cut the rows into blocks by the data's shape alone, whatever the number of threads."""
    n, d = X.shape
    entries = X.size + _ROW_OVERHEAD * n
    if entries < _SPLIT_ENTRIES:
        return [slice(0, n)]
    # Each block returns a d x d matrix, which must stay small beside the block.
    pairs = -(-entries // (2 * max(_BLOCK_ENTRIES, 8 * d * d)))
    return spans(n, -(-n // (2 * pairs)))
