"""The compiled loops that evaluate the named kernels.

They compute k(x, z) for many rows x and some support vectors z. One SIMD vector holds k(·, z) for
one of the `panels` of rows, and a *tile* is that for a few z. It stays in the fastest cache from
the dot products through the kernel's formula to the weighted sum, so no kernel matrix ever goes to
memory.

Positions are unsigned where they index in a hot loop: a signed one is tested for wrapping around.
"""

from typing import NamedTuple

from numpy import uint64

from ..._base.arrays import Array
from ..._base.runtime.jit import compiled_in_place, compiled_part
from ..._base.runtime.simd import (
    accumulate,
    aligned,
    exp2,
    full,
    load,
    maximum,
    minimum,
    store,
    width,
)
from .packed import POLYNOMIAL, RBF, RBF_BY_DIFFERENCES, TABLE, Expansion, Formula, PackedRows
from .panels import FEATURES, LINES, empty_panels, pack

#: Support vectors in a tile: 12 kB at most, beside the panel in a 32 kB cache.
TILE = 48
#: Rows of K that are read from memory at once. The processor prefetches only so many streams.
_STREAMS = 8


class Scratch(NamedTuple):
    """One thread's work space."""

    tile: Array
    panel: Array
    directory: Array

    @classmethod
    def empty(cls, points: PackedRows, n_features: int, is_wide: bool) -> "Scratch":
        (panel,), directory = empty_panels(points, n_features, 1, is_wide)
        return cls(aligned((TILE, panel.shape[1]), panel.dtype), panel, directory)


@compiled_part
def _rbf_by_differences(
    scale: float, support: PackedRows, chosen: Array, panel: Array, directory: Array, tile: Array
) -> None:
    """`evaluate` for rows that lie far from the origin, where x'z would cancel."""
    values, starts, features = support.values, support.starts, support.features
    d, w, count = len(panel) - 1, width(panel), len(chosen)
    if directory.shape[1]:
        for c in range(count):
            total = full(panel, 0)
            for entry in range(starts[chosen[c]], starts[chosen[c] + 1]):
                line = directory[LINES, features[entry]]
                step = load(panel, line * w) - values[entry]
                total += step * step
                if line:  # Mark it as done.
                    directory[FEATURES, line] = ~directory[FEATURES, line]
            for line in range(1, directory[FEATURES, 0] + 1):
                if directory[FEATURES, line] < 0:
                    directory[FEATURES, line] = ~directory[FEATURES, line]
                else:
                    total += load(panel, line * w) * load(panel, line * w)
            store(tile, c * w, total)
    elif support.is_sparse:
        for c in range(count):
            total, entry = full(panel, 0), starts[chosen[c]]
            for k in range(d):
                step = load(panel, k * w)
                if entry < starts[chosen[c] + 1] and features[entry] == k:
                    step, entry = step - values[entry], entry + 1
                total += step * step
            store(tile, c * w, total)
    else:
        for c in range(0, count, 2):  # Two support vectors share each load of the panel.
            a0, a1 = uint64(chosen[c] * d), uint64(chosen[min(c + 1, count - 1)] * d)
            t0 = t1 = full(panel, 0)
            for k in range(d):
                x = load(panel, k * w)
                s0, s1 = x - values[a0 + uint64(k)], x - values[a1 + uint64(k)]
                t0, t1 = t0 + s0 * s0, t1 + s1 * s1
            store(tile, c * w, t0)
            store(tile, (c + 1) * w, t1)
    for c in range(count):
        store(tile, c * w, exp2(scale * load(tile, c * w)))


@compiled_part
def _wide_products(
    support: PackedRows, chosen: Array, panel: Array, directory: Array, tile: Array
) -> None:
    """x'z for wide rows. Two sums, so that an addition need not wait for the one before it."""
    values, features, w, one = support.values, support.features, uint64(width(panel)), uint64(1)
    for c in range(len(chosen)):
        entry, stop = uint64(support.starts[chosen[c]]), uint64(support.starts[chosen[c] + 1])
        even = odd = full(panel, 0)
        while entry + one < stop:
            first = uint64(directory[LINES, uint64(features[entry])])
            second = uint64(directory[LINES, uint64(features[entry + one])])
            even += values[entry] * load(panel, first * w)
            odd += values[entry + one] * load(panel, second * w)
            entry += one + one
        if entry < stop:
            even += values[entry] * load(
                panel, uint64(directory[LINES, uint64(features[entry])]) * w
            )
        store(tile, c * width(panel), even + odd)


@compiled_part
def evaluate(
    formula: Formula,
    support: PackedRows,
    chosen: Array,
    panel: Array,
    directory: Array,
    tile: Array,
) -> None:
    """Set ``tile[c]`` to k(x, z) for each x in the panel, where z is ``support[chosen[c]]``."""
    values, starts, features = support.values, support.starts, support.features
    d, w, count = len(panel) - 1, width(panel), len(chosen)
    if formula.form == TABLE:
        for c in range(count):
            for lane in range(w):
                tile[c, lane] = values[uint64(chosen[c] * len(support.terms) + int(panel[0, lane]))]
        return
    if formula.form == RBF_BY_DIFFERENCES:
        _rbf_by_differences(formula.scale, support, chosen, panel, directory, tile)
        return
    if directory.shape[1]:
        _wide_products(support, chosen, panel, directory, tile)
    elif support.is_sparse:
        for c in range(count):
            total = full(panel, 0)
            for entry in range(uint64(starts[chosen[c]]), uint64(starts[chosen[c] + 1])):
                total += values[entry] * load(panel, features[entry] * w)
            store(tile, c * w, total)
    else:
        # Four support vectors share each load of the panel. The last one is repeated as needed.
        for c in range(0, count, 4):
            a0, a1 = uint64(chosen[c] * d), uint64(chosen[min(c + 1, count - 1)] * d)
            a2 = uint64(chosen[min(c + 2, count - 1)] * d)
            a3 = uint64(chosen[min(c + 3, count - 1)] * d)
            t0 = t1 = t2 = t3 = full(panel, 0)
            for k in range(d):
                x = load(panel, k * w)
                t0 += values[a0 + uint64(k)] * x
                t1 += values[a1 + uint64(k)] * x
                t2 += values[a2 + uint64(k)] * x
                t3 += values[a3 + uint64(k)] * x
            store(tile, c * w, t0)
            store(tile, (c + 1) * w, t1)
            store(tile, (c + 2) * w, t2)
            store(tile, (c + 3) * w, t3)

    terms, scale, zero = load(panel, d * w), full(panel, formula.scale), full(panel, 0)
    if formula.form == RBF:  # A loop of its own, in which the constants stay in registers.
        for c in range(count):
            u = scale * load(tile, c * w) + (terms + support.terms[uint64(chosen[c])])
            # A NaN, from a row whose length overflows, passes `minimum` in this order and gives 0.
            store(tile, c * w, exp2(minimum(zero, u)))
        return
    for c in range(count):
        u = scale * load(tile, c * w) + (terms + support.terms[uint64(chosen[c])])
        if formula.form == POLYNOMIAL:
            value, degree = full(panel, 1), formula.degree
            while degree:
                if degree & 1:
                    value *= u
                u, degree = u * u, degree >> 1
        else:  # tanh v = (e^2v - 1) / (e^2v + 1), with both parts scaled so as not to overflow.
            up, down = exp2(minimum(u, 0)), exp2(0 - maximum(u, 0))
            value = (up - down) / (up + down)
        store(tile, c * w, value)


@compiled_in_place
def add_sums(
    formula: Formula,
    points: PackedRows,
    rows: Array,
    expansion: Expansion,
    scratch: Scratch,
    out: Array,
    first: int,
) -> None:
    """Add Σ_c weights[m, c] k(row i, z_c), over each group g, to ``out[g, m, first + i]``.

    A tile's sum has the data's precision, and the sum of the tiles is float64.
    """
    support, chosen, weights, bounds = expansion
    (tile, panel, directory), w, n_models = scratch, width(scratch.tile), len(weights)
    for i in range(0, len(rows), w):
        pack(points, rows[i : i + w], panel, directory)
        for group in range(len(bounds) - 1):
            for start in range(bounds[group], bounds[group + 1], TILE):
                stop = min(start + TILE, bounds[group + 1])
                evaluate(formula, support, chosen[start:stop], panel, directory, tile)
                at, gap = group * n_models * out.shape[2] + first + i, out.shape[2]
                for m in range(0, n_models - 3, 4):  # Four models share each load of the tile.
                    s0 = s1 = s2 = s3 = full(tile, 0)
                    for c in range(stop - start):
                        k, column = load(tile, c * w), uint64(start + c)
                        s0, s1 = s0 + weights[m, column] * k, s1 + weights[m + 1, column] * k
                        s2, s3 = s2 + weights[m + 2, column] * k, s3 + weights[m + 3, column] * k
                    accumulate(out, at + m * gap, s0)
                    accumulate(out, at + (m + 1) * gap, s1)
                    accumulate(out, at + (m + 2) * gap, s2)
                    accumulate(out, at + (m + 3) * gap, s3)
                for m in range(n_models - n_models % 4, n_models):
                    # Two sums, so that an addition need not wait for the one before it.
                    even = odd = full(tile, 0)
                    for c in range(0, stop - start - 1, 2):
                        even += weights[m, uint64(start + c)] * load(tile, c * w)
                        odd += weights[m, uint64(start + c + 1)] * load(tile, (c + 1) * w)
                    if (stop - start) % 2:
                        even += weights[m, stop - 1] * load(tile, (stop - start - 1) * w)
                    accumulate(out, at + m * gap, even + odd)


@compiled_in_place
def write_rows(
    formula: Formula,
    points: PackedRows,
    rows: Array,
    chosen: Array,
    slots: Array,
    scratch: Scratch,
    out: Array,
    first: int,
) -> None:
    """Set ``out[slots[c], first + i]`` to k(row i, row ``chosen[c]``)."""
    (tile, panel, directory), w = scratch, width(scratch.tile)
    for i in range(0, len(rows), w):
        pack(points, rows[i : i + w], panel, directory)
        for start in range(0, len(chosen), TILE):
            evaluate(formula, points, chosen[start : start + TILE], panel, directory, tile)
            for c in range(min(TILE, len(chosen) - start)):
                store(out, slots[start + c] * out.shape[1] + first + i, load(tile, c * w))


@compiled_in_place
def add_rows(K: Array, slots: Array, weights: Array, first: int, stop: int, out: Array) -> None:
    """Add ``weights @ K[slots, first:stop]`` to ``out[first:stop]``.

    Few rows are read at a time, so that the processor can prefetch each as a stream.
    """
    for start in range(0, len(slots), _STREAMS):
        for p in range(first, stop, width(K)):
            total = full(K, 0)
            for c in range(start, min(start + _STREAMS, len(slots))):
                total += weights[c] * load(K, slots[c] * K.shape[1] + p)
            accumulate(out, p, total)
