"""A dual problem and its kernel matrix, as the compiled loops hold them.

With r = t - Kβ, raising β_i raises the dual at the rate r_i + rise_i, and lowering β_j lowers it
at the rate r_j + fall_j. The offsets are ∓ε, or infinite where a bound forbids the move: one
addition takes the place of every branch, and the loops over all rows become straight SIMD code.

Where ‖β‖₁ is limited, ε is unknown. The moves above zero and those below it then have offsets of
their own, which are 0 or infinite.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._base.arrays import EPSILON, Array
from ...._base.runtime.jit import compiled_part
from ...._base.runtime.simd import aligned, full, lanes, load, padded, store, width
from ...kernels import Gram, Kernel
from ...kernels.packed import Formula, PackedRows
from ...kernels.panels import empty_panels, pack
from ...kernels.products import FORMULA_COST
from ...kernels.tiles import TILE, evaluate

#: The lines of the ``state`` array. WANTED is 0 for a row of K not yet computed, else -∞.
RESIDUAL, RISE, FALL, RISE_BELOW, FALL_BELOW, DIAGONAL, WANTED = range(7)
#: Rows of K are computed four at a time, or more if the data they stream past exceed the cache.
_BATCH, LARGEST_BATCH, _CACHED = 4, 8, 2**22
#: With less room than this share of the slots, it would have to be made again too soon.
_SPARE_SHARE = 0.02


class Dual(NamedTuple):
    """A dual problem and its current multipliers."""

    #: The problem's rows among those of the data set.
    rows: Array
    beta: Array
    lower: Array
    upper: Array
    epsilon: float
    #: A column for each row, padded to whole SIMD vectors.
    state: Array
    #: The limit on ‖β‖₁, or 0 if there is none.
    size: float


def empty_state(n_rows: int, dtype: DTypeLike) -> Array:
    """The state of rows that can neither rise nor fall, as those of the padding stay."""
    state = aligned((WANTED + 1, padded(n_rows, dtype)), dtype)
    state[:], state[RISE:DIAGONAL:2], state[FALL:DIAGONAL:2] = 0, -np.inf, np.inf
    return state


class LazyKernel(NamedTuple):
    """The problem's kernel matrix, whose rows are computed when they are first used."""

    #: Row i of the matrix is ``K[slots[i]]``, or not yet computed if that slot is -1.
    K: Array
    slots: Array
    #: The row in each slot.
    owners: Array
    #: The slots that are in use, the rows that have ever been computed, and with ``within``, the
    #: rows of the first class.
    counts: Array
    formula: Formula
    #: The whole data set, and the problem's rows as panels.
    points: PackedRows
    panels: Array
    #: For wide rows there is one panel, of the rows that are being computed, with this directory.
    directory: Array
    #: The multiplications in one kernel value.
    cost: float
    #: Work space for computing a batch of rows, which costs little more than computing one.
    tile: Array
    batches: Array
    #: The table of `sides.within_classes`, or an empty one.
    within: Array

    @classmethod
    def empty(cls, gram: Gram, n_rows: int, capacity: int, dtype: DTypeLike) -> "LazyKernel":
        """Room for ``capacity`` rows of the matrix of ``n_rows`` rows of this data set.

        If the compiled loops cannot evaluate the kernel, the caller has to write all rows.
        """
        m, w = padded(n_rows, dtype), lanes(dtype)
        if gram.is_compiled:
            formula, points, d, cost = gram.formula, gram.points(dtype), gram.n_features, gram.cost
        else:
            formula, d, cost = Formula.of(Kernel()), 0, 0.0
            points = PackedRows.of(np.ones((1, 1)), formula).astype(dtype)
        panels, directory = empty_panels(points, d, 1 if points.is_wide else m // w, points.is_wide)
        batch = _BATCH if panels.nbytes < _CACHED else LARGEST_BATCH
        if points.is_wide:  # A whole panel costs no more than one row.
            batch = w if capacity >= min(n_rows, 4 * w) else _BATCH
        return cls(
            K=aligned((capacity, m), dtype),
            slots=np.full(n_rows, -1),
            owners=np.empty(capacity, np.intp),
            counts=np.zeros(3, np.intp),
            formula=formula,
            points=points,
            panels=panels,
            directory=directory,
            cost=float(cost + FORMULA_COST),
            tile=aligned((TILE, w), dtype),
            batches=np.empty((2, batch), np.intp),
            within=np.empty((0, 0), dtype),
        )


@compiled_part
def set_offsets(state: Array, i: int, beta: float, lower: float, upper: float, eps: float) -> None:
    state[RISE, i] = -np.inf if beta >= upper else -eps if beta >= 0 else eps
    state[FALL, i] = np.inf if beta <= lower else -eps if beta > 0 else eps


@compiled_part
def set_all_offsets(dual: Dual, i: int) -> None:
    """`set_offsets`, or those of each side of zero."""
    state, beta, lower, upper = dual.state, dual.beta[i], dual.lower[i], dual.upper[i]
    if not dual.size:
        set_offsets(state, i, beta, lower, upper, dual.epsilon)
        return
    state[RISE, i], state[FALL, i] = 0 if 0 <= beta < upper else -np.inf, 0 if beta > 0 else np.inf
    state[RISE_BELOW, i] = 0 if beta < 0 else -np.inf
    state[FALL_BELOW, i] = 0 if lower < beta <= 0 else np.inf


@compiled_part
def ends(beta: float, lower: float, upper: float, epsilon: float) -> tuple[float, float]:
    """How far a multiplier may fall and rise: to a bound, or to zero, where ε‖β‖₁ has a kink."""
    return 0.0 if epsilon > 0 and beta > 0 else lower, 0.0 if epsilon > 0 and beta < 0 else upper


@compiled_part
def rounding(dual: Dual) -> float:
    """The least violation that can be told from rounding, by a bound on Σ_j |K_ij β_j|."""
    terms = longest = 0.0
    for i in range(len(dual.beta)):
        length = np.sqrt(abs(dual.state[DIAGONAL, i]))
        terms, longest = terms + abs(dual.beta[i]) * length, max(longest, length)
    return 2 * EPSILON * terms * longest


@compiled_part
def forget_rows(state: Array, slots: Array, counts: Array) -> None:
    """Empty the kernel matrix."""
    counts[0] = 0
    for i in range(len(slots)):
        slots[i], state[WANTED, i] = -1, 0


@compiled_part
def make_room(dual: Dual, kernel: LazyKernel, n_rows: int) -> None:
    """Make room for this many more rows of K: drop those with β = 0, or else all of them."""
    K, slots, owners, filled = kernel.K, kernel.slots, kernel.owners, kernel.counts[0]
    if len(K) >= min(len(dual.beta), filled + n_rows):
        return
    for slot in range(filled - 1, -1, -1):
        i = owners[slot]
        if not dual.beta[i]:
            filled -= 1
            for p in range(0, len(dual.beta), width(K)):
                store(K, slot * K.shape[1] + p, load(K, filled * K.shape[1] + p))
            owners[slot], slots[owners[filled]] = owners[filled], slot
            slots[i], dual.state[WANTED, i] = -1, 0
    kernel.counts[0] = filled
    if filled + n_rows + _SPARE_SHARE * len(K) > len(K):
        forget_rows(dual.state, slots, kernel.counts)


@compiled_part
def side_of(kernel: LazyKernel, row: int, n_rows: int) -> tuple[int, int]:
    """Where the row's class begins and ends. Without ``kernel.within``, all rows are one class."""
    return (0, kernel.counts[2]) if row < kernel.counts[2] else (kernel.counts[2], n_rows)


@compiled_part
def _evaluate(kernel: LazyKernel, chosen: Array, panel: int) -> None:
    formula, points, directory = kernel.formula, kernel.points, kernel.directory
    evaluate(formula, points, chosen, kernel.panels[panel], directory, kernel.tile)


@compiled_part
def _write_transposed(tile: Array, rows: Array, start: int) -> None:
    for lane in range(len(rows)):
        row = rows[lane, start:]
        for c in range(len(tile)):
            row[c] = tile[c, lane]


@compiled_part
def compute_batch(dual: Dual, kernel: LazyKernel, count: int) -> None:
    """Compute the rows of K in ``kernel.batches[0, :count]``, for which there must be room."""
    K, tile, first = kernel.K, kernel.tile, kernel.counts[0]
    batch, chosen, w = kernel.batches[0], kernel.batches[1, :count], width(K)
    for c in range(count):
        chosen[c], kernel.slots[batch[c]] = dual.rows[batch[c]], first + c
        dual.state[WANTED, batch[c]], kernel.owners[first + c] = -np.inf, batch[c]
    if kernel.points.is_wide:  # The batch is the panel, and the problem's rows stream past it.
        pack(kernel.points, chosen, kernel.panels[0], kernel.directory)
        for c in range(count):
            store(K, (first + c) * K.shape[1] + (len(dual.rows) - 1) // w * w, full(K, 0))
        for start in range(0, len(dual.rows), TILE):
            rows = dual.rows[start : start + TILE]
            _evaluate(kernel, rows, np.intp(0))
            _write_transposed(tile[: len(rows)], K[first : first + count], start)
    else:
        begin, end = side_of(kernel, batch[0], len(dual.rows))
        for c in range(count):
            end = end if len(kernel.within) and begin <= batch[c] < end else begin
        for p in range(0, len(dual.rows), w):
            if p < begin or p + w > end:
                _evaluate(kernel, chosen, p // w)
                for c in range(count):
                    store(K, (first + c) * K.shape[1] + p, load(tile, c * w))
        for c in range(count):
            row = K[first + c, begin:end]
            for i in range(len(row)):
                row[i] = kernel.within[np.uint64(chosen[c]), i]
    kernel.counts[0], kernel.counts[1] = first + count, kernel.counts[1] + count


@compiled_part
def compute_all(dual: Dual, kernel: LazyKernel) -> None:
    """Compute all of K, for which there must be room. Half of it is a mirror of the other."""
    K, tile, n, w = kernel.K, kernel.tile, len(dual.rows), width(kernel.K)
    for p in range(0, n, w):
        last, is_wide = min(p + w, n), kernel.points.is_wide
        if is_wide:
            pack(kernel.points, dual.rows[p:last], kernel.panels[0], kernel.directory)
        for first in range(0, last, TILE):
            rows = dual.rows[first : min(first + TILE, last)]
            _evaluate(kernel, rows, 0 if is_wide else p // w)
            for c in range(len(rows)):
                store(K, (first + c) * K.shape[1] + p, load(tile, c * w))
            _write_transposed(tile[: len(rows)], K[p:last], first)
    for i in range(n):
        kernel.slots[i], dual.state[WANTED, i] = i, -np.inf
    kernel.counts[0], kernel.counts[1] = n, kernel.counts[1] + n // 2


@compiled_part
def require_rows(dual: Dual, kernel: LazyKernel, wanted: Array) -> None:
    """Compute those of these rows of K that are missing. All of them together must fit."""
    batch, count, missing = kernel.batches[0], 0, 0
    for i in wanted:
        missing += kernel.slots[i] < 0 or not dual.beta[i]
    make_room(dual, kernel, missing)
    for position in range(len(wanted)):
        batch[count] = wanted[position]
        count += kernel.slots[wanted[position]] < 0
        if count == len(batch) or (count and position == len(wanted) - 1):
            compute_batch(dual, kernel, count)
            count = 0
