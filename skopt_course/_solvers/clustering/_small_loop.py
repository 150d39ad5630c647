"""Lloyd's iterations on few rows, as one compiled loop with the plain float64 sums."""

import math

import numpy as np
from numpy import uint64

from ..._base.arrays import Array
from ..._base.runtime.jit import compiled


def iterate(
    columns: Array,
    weights: Array,
    centres: Array,
    is_single: bool,
    least_gain: float,
    sizes: Array,
    costs: Array,
) -> int:
    """Move the centres until no row changes its cluster, or the cost falls by a small share.

    ``columns`` is X transposed, and ``is_single`` rounds the centres to float32. Return the number
    of ``costs`` filled in, or 0 if they run out, or a cluster is empty, or the cost overflows.
    """
    (d, n), k = columns.shape, len(centres)
    labels, found = np.zeros(n, np.intp), np.zeros(n, np.intp)
    best, totals = np.empty(n), np.empty(n)
    for nit in range(len(costs)):
        best.fill(math.inf)
        for j in range(k):
            for f in range(d):
                line, middle = columns[f], centres[j, f]
                for i in range(n):
                    totals[i] = (totals[i] if f else 0.0) + (line[i] - middle) ** 2
            for i in range(n):
                is_nearer = totals[i] < best[i]
                found[i], best[i] = (j, totals[i]) if is_nearer else (found[i], best[i])
        sizes.fill(0.0)
        cost, has_changed = 0.0, False
        for i in range(n):
            sizes[uint64(found[i])] += weights[i]
            cost, has_changed = cost + weights[i] * best[i], has_changed | (found[i] != labels[i])
            labels[i] = found[i]
        for j in range(k):
            if not (sizes[j] > 0 and cost < math.inf):
                return 0
        costs[nit] = cost
        if nit and not (has_changed and 1 - cost / costs[nit - 1] >= least_gain):
            return nit + 1
        centres.fill(0.0)
        for i in range(n):
            centre = centres[uint64(labels[i])]
            for f in range(d):
                centre[f] += weights[i] * columns[f, i]
        for j in range(k):
            for f in range(d):
                mean = centres[j, f] / sizes[j]
                centres[j, f] = np.float32(mean) if is_single else mean
    return 0


iterate = compiled(iterate, exact=True)
