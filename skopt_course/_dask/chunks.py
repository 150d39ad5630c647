"""From the Dask arguments of ``fit`` to checked blocks (X, y, weights), or to data in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from .._base.arrays import Array, Matrix
from .._base.runtime.blocks import States
from .._base.runtime.memory import require_memory
from .alignment import computed, from_shared_tasks
from .blocks import DaskBlocks
from .detection import is_dask
from .placement import groups_of

#: Copies of X that an in-memory fit holds: the chunks, their union and the solver's own.
_COPIES = 3


def parts_of(data: Any) -> list[Delayed]:
    """A collection's chunks of whole rows."""
    if isinstance(data, da.Array):
        whole_rows = data.rechunk(dict.fromkeys(range(1, data.ndim), -1)) if data.ndim > 1 else data
        return list(whole_rows.to_delayed().ravel())
    return list(data.to_delayed())


def example_row(X: Any) -> Any:
    """One row of zeros with the columns of X, their names included."""
    if X.ndim != 2:
        raise ValueError(f"X must have 2 dimensions, rows and features; got {X.ndim}.")
    if not isinstance(X, da.Array):
        import pandas as pd

        return pd.DataFrame(np.zeros((1, len(X.columns))), columns=X.columns).astype(
            {
                name: t
                for name, t in X.dtypes.items()
                if isinstance(t, np.dtype) and t.kind in "biuf"
            }
        )
    if math.isnan(X.shape[1]):
        raise ValueError("The number of columns of X is unknown. Call X.compute_chunk_sizes().")
    return np.zeros((1, X.shape[1]), X.dtype if X.dtype.kind in "biuf" else float)


@dataclass(frozen=True)
class Chunks:
    """Training data on Dask. Each block is a checked tuple (X, y, weights); y may be None."""

    blocks: DaskBlocks
    lengths: list[int]
    n_features: int

    @classmethod
    def of(cls, X: Any, y: Any, sample_weight: Any, check: Callable[..., Any]) -> "Chunks":
        """Cut y and the weights like X, and run ``check(X, y, weights)`` on each chunk."""
        n_features = example_row(X).shape[1]
        parts, labels, weights = _persisted_together(X, y, sample_weight)
        lengths = _lengths(parts)
        if not sum(lengths):
            raise ValueError("X has no rows.")
        labels = _cut_like(lengths, y, labels, "y")
        if np.isscalar(sample_weight):
            weights = [sample_weight] * len(lengths)
        else:
            weights = _cut_like(lengths, sample_weight, weights, "sample_weight")
        members = groups_of(parts, [8.0 * n * n_features for n in lengths])
        raw = DaskBlocks.of(list(zip(parts, labels, weights, strict=True)), members)
        blocks = raw.map(_checked, n_features, check)
        if not any(blocks.apply(_has_weight, None)[1]):
            raise ValueError("Every sample_weight is zero. At least one must be positive.")
        return cls(blocks, lengths, n_features)

    @property
    def shape(self) -> tuple[int, int]:
        return sum(self.lengths), self.n_features

    def target_range(self) -> float:
        """The range of a regression's targets that have a weight."""
        return float(np.ptp(np.concatenate(self.blocks.apply(_target_ends, None)[1])))

    def collect(
        self,
        function: Callable[..., Any],
        states: Sequence[States],
        *arguments: Any,
        shape: tuple[float, ...] = (),
        dtype: Any = np.float64,
        selects: bool = False,
    ) -> da.Array:
        """The lazy array of ``function(block, *its states, *arguments)`` for all blocks.

        Each result has ``shape`` for each of the block's rows or, if it ``selects``, for some.
        """
        parts = self.blocks.lazily(function, states, *arguments)
        lengths = [math.nan] * len(parts) if selects else self.lengths
        return stacked(parts, lengths, shape, dtype)


def stacked(
    parts: Sequence[Delayed], lengths: Sequence[float], shape: tuple[float, ...], dtype: Any
) -> da.Array:
    """The Dask array with these chunks of rows."""
    pairs = zip(parts, lengths, strict=True)
    arrays = [da.from_delayed(part, (n, *shape), dtype) for part, n in pairs]
    return da.concatenate(arrays, allow_unknown_chunksizes=True)


def gathered(name: str, remedy: str, X: Any, *others: Any) -> tuple[Any, ...]:
    """X and the other arguments in memory, unless X is too large for that."""
    example = example_row(X)
    is_known = isinstance(X, da.Array) and not math.isnan(X.shape[0])
    n_rows = X.shape[0] if is_known else sum(_lengths(parts_of(X)))
    size = 8.0 * n_rows * example.shape[1]
    if isinstance(X, da.Array) and sparse.issparse(X._meta):
        size = 12.0 * sum(dask.compute(*(part.nnz for part in parts_of(X))))
    require_memory(_COPIES * size, f"{name} fits in memory, and X with {n_rows:,} rows", remedy)
    return computed(*from_shared_tasks(X, *others))


def _persisted_together(*arguments: Any) -> list[Any]:
    """The chunks of each argument that is on Dask, all from one computation, or else None."""
    parts = [parts_of(data) if is_dask(data) else [] for data in from_shared_tasks(*arguments)]
    persisted = iter(dask.persist(*chain(*parts), optimize_graph=False))
    return [list(islice(persisted, len(own))) or None for own in parts]


def _lengths(parts: Sequence[Delayed]) -> list[int]:
    return list(dask.compute(*map(dask.delayed(_length), parts)))


def _length(part: Matrix) -> int:
    return part.shape[0]


def _checked(
    block: tuple[Any, Any, Any], n_features: int, check: Callable[..., Any]
) -> tuple[Matrix, Any, Array]:
    if block[0].shape[1:] != (n_features,):  # Dask takes a chunk's declared shape on trust.
        raise ValueError(f"X has {n_features} columns, but a chunk has the shape {block[0].shape}.")
    return check(*block)


def _has_weight(block: tuple[Matrix, Array, Array], _: None) -> tuple[None, bool]:
    return None, bool(block[2].any())


def _target_ends(block: tuple[Matrix, Array, Array], _: None) -> tuple[None, list[float]]:
    y = block[1][block[2] > 0]
    return None, [y.min(), y.max()] if len(y) else []


def _cut_like(lengths: list[int], values: Any, parts: Any, name: str) -> Sequence[Delayed | None]:
    """One value for each row, from any container and chunking, in chunks of these lengths.

    ``parts`` are the chunks of ``values``, if it is on Dask.
    """
    if values is None:
        return [None] * len(lengths)
    if parts:
        own = _lengths(parts)
    else:
        parts = [dask.delayed(np.atleast_1d(np.asarray(values)), traverse=False)]
        own = [len(np.atleast_1d(values))]
    if sum(own) != sum(lengths):
        raise ValueError(f"X has {sum(lengths):,} rows, but {name} has {sum(own):,}.")
    if own == lengths:
        return parts
    ends, own_ends, cut = np.cumsum(lengths), np.cumsum(own), []
    for end, length in zip(ends, lengths, strict=True):
        pieces = [
            dask.delayed(_piece)(part, max(end - length - (stop - n), 0), end - (stop - n))
            for part, n, stop in zip(parts, own, own_ends, strict=True)
            if stop - n <= end and end - length <= stop
        ]
        cut.append(dask.delayed(np.concatenate)(pieces))
    return cut


def _piece(part: Any, start: int, stop: int) -> Array:
    return np.array(np.asarray(part)[start:stop])
