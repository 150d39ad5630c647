"""The compiled loops that evaluate the named kernels.

They compute k(x, z) for many rows x and some support vectors z. A *panel* holds as many rows as a
SIMD vector has lanes, feature by feature, so one SIMD vector holds k(·, z) for the whole panel. A
*tile* is that for a few z. It stays in the fastest cache from the dot products through the kernel's
formula to the weighted sum, so no kernel matrix ever goes to memory.

Positions are unsigned where they index in a hot loop: a signed one is tested for wrapping around.
"""

from numpy import uint64

from ..._base.arrays import Array
from ..._base.runtime.jit import compiled_in_place, compiled_part
from ..._base.runtime.simd import accumulate, exp2, full, load, maximum, minimum, store, width
from .packed import POLYNOMIAL, RBF, RBF_BY_DIFFERENCES, TABLE, Expansion, Formula, PackedRows

#: Support vectors in a tile: 12 kB at most, beside the panel in a 32 kB cache.
TILE = 48
#: Rows of K that are read from memory at once. The processor prefetches only so many streams.
_STREAMS = 8


@compiled_part
def pack(points: PackedRows, rows: Array, panel: Array) -> None:
    """Transpose some rows into a panel, whose last line takes their own terms."""
    values, starts, features = points.values, points.starts, points.features
    d = len(panel) - 1
    if points.is_sparse or len(rows) < width(panel):
        for k in range(d + 1):
            store(panel, k * width(panel), full(panel, 0))
    for lane in range(len(rows)):
        panel[d, lane] = points.terms[rows[lane]]
        if points.is_sparse:
            for entry in range(starts[rows[lane]], starts[rows[lane] + 1]):
                panel[features[entry], lane] = values[entry]
    if not points.is_sparse:
        # Four whole rows at a time: many more streams would defeat the processor's prefetching.
        last = len(rows) - 1
        for lane in range(0, len(rows), 4):
            a0, a1 = uint64(rows[lane] * d), uint64(rows[min(lane + 1, last)] * d)
            a2, a3 = uint64(rows[min(lane + 2, last)] * d), uint64(rows[min(lane + 3, last)] * d)
            for k in range(uint64(d)):
                x0, x1, x2, x3 = values[a0 + k], values[a1 + k], values[a2 + k], values[a3 + k]
                panel[k, uint64(lane)], panel[k, uint64(lane + 1)] = x0, x1
                panel[k, uint64(lane + 2)], panel[k, uint64(lane + 3)] = x2, x3


@compiled_in_place
def pack_panels(points: PackedRows, rows: Array, panels: Array) -> None:
    w = width(panels)
    for p in range(len(panels)):
        pack(points, rows[p * w : (p + 1) * w], panels[p])


@compiled_part
def _rbf_by_differences(
    scale: float, support: PackedRows, chosen: Array, panel: Array, tile: Array
) -> None:
    """`evaluate` for rows that lie far from the origin, where x'z would cancel."""
    values, starts, features = support.values, support.starts, support.features
    d, w, count = len(panel) - 1, width(panel), len(chosen)
    if support.is_sparse:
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
def evaluate(
    formula: Formula, support: PackedRows, chosen: Array, panel: Array, tile: Array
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
        _rbf_by_differences(formula.scale, support, chosen, panel, tile)
        return
    if support.is_sparse:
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
    scratch: Array,
    out: Array,
    first: int,
) -> None:
    """Add Σ_c weights[m, c] k(row i, z_c), over each group g, to ``out[g, m, first + i]``.

    A tile's sum has the data's precision, and the sum of the tiles is float64.
    """
    support, chosen, weights, bounds = expansion
    w, n_models = width(scratch), len(weights)
    tile, panel = scratch[:TILE], scratch[TILE:]
    for i in range(0, len(rows), w):
        pack(points, rows[i : i + w], panel)
        for group in range(len(bounds) - 1):
            for start in range(bounds[group], bounds[group + 1], TILE):
                stop = min(start + TILE, bounds[group + 1])
                evaluate(formula, support, chosen[start:stop], panel, tile)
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
    scratch: Array,
    out: Array,
    first: int,
) -> None:
    """Set ``out[slots[c], first + i]`` to k(row i, row ``chosen[c]``)."""
    w = width(scratch)
    tile, panel = scratch[:TILE], scratch[TILE:]
    for i in range(0, len(rows), w):
        pack(points, rows[i : i + w], panel)
        for start in range(0, len(chosen), TILE):
            evaluate(formula, points, chosen[start : start + TILE], panel, tile)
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
