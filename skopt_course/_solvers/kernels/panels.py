"""Panels: as many rows as a SIMD vector has lanes, transposed so that a line is one feature.

A panel's last line has the rows' own terms. For wide rows, a panel has lines only for the features
that its rows use, after a first line of zeros for all others. Its *directory* says which is which.

Positions are unsigned where they index in a hot loop: a signed one is tested for wrapping around.
"""

import numpy as np
from numpy import uint64

from ..._base.arrays import Array
from ..._base.runtime.jit import compiled_in_place, compiled_part
from ..._base.runtime.simd import aligned, full, lanes, store, width
from .packed import PackedRows

#: The halves of a directory: each feature's line, and each line's feature. The first entry of the
#: second half is the number of lines in use.
LINES, FEATURES = range(2)


def empty_panels(
    points: PackedRows, n_features: int, count: int, is_wide: bool
) -> tuple[Array, Array]:
    """Room for ``count`` panels of these rows, and the directory, which is empty unless wide."""
    w, n_lines = lanes(points.values.dtype), n_features
    if is_wide:
        n_lines = min(n_features, w * points.longest) + 1
    directory = np.zeros((2, (n_features + 1) * is_wide), np.int32)
    return aligned((count, n_lines + 1, w), points.values.dtype), directory


@compiled_part
def pack(points: PackedRows, rows: Array, panel: Array, directory: Array) -> None:
    """Transpose some rows into a panel."""
    values, starts, features = points.values, points.starts, points.features
    d, w, is_wide = len(panel) - 1, width(panel), directory.shape[1] > 0
    if is_wide:
        for line in range(1, directory[FEATURES, 0] + 1):
            directory[LINES, directory[FEATURES, line]] = 0
        directory[FEATURES, 0] = 0
    if points.is_sparse or len(rows) < w:
        for k in range(1 if is_wide else d):
            store(panel, k * w, full(panel, 0))
        store(panel, d * w, full(panel, 0))
    for lane in range(len(rows)):
        panel[d, lane] = points.terms[rows[lane]]
        if points.is_sparse:
            for entry in range(starts[rows[lane]], starts[rows[lane] + 1]):
                line = directory[LINES, features[entry]] if is_wide else features[entry]
                if is_wide and not line:
                    line = directory[FEATURES, 0] = directory[FEATURES, 0] + 1
                    directory[LINES, features[entry]], directory[FEATURES, line] = (
                        line,
                        features[entry],
                    )
                    store(panel, line * w, full(panel, 0))
                panel[line, lane] = values[entry]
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
def pack_panels(points: PackedRows, rows: Array, panels: Array, directory: Array) -> None:
    """Pack all these rows, unless they are wide: such a panel is packed when it is needed."""
    w = width(panels)
    for p in range(0 if directory.shape[1] else -(-len(rows) // w)):
        pack(points, rows[p * w : (p + 1) * w], panels[p], directory)
