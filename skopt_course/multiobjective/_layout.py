"""Geometry: even sets of points on a simplex, along a broken line and within a cloud."""

from itertools import combinations
from math import comb

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from .._base.runtime.budget import Budget

#: Lloyd's iteration has done most of its good after this many steps.
_LLOYD_STEPS = 8


def simplex_points(s: int, count: int, budget: Budget) -> Array:
    """``count`` even weight vectors, from the coarsest lattice that has as many."""
    steps = 1
    while comb(steps + s - 1, s - 1) < count:
        steps += 1
    # Stars and bars: s - 1 bars divide the steps among the s weights.
    bars = np.array(list(combinations(range(steps + s - 1), s - 1)))
    lattice = (np.diff(bars, prepend=-1, append=steps + s - 1) - 1) / steps
    return lattice[np.sort(farthest_points(lattice, count, budget))]


def farthest_points(points: Array, count: int, budget: Budget, taken: Array | None = None) -> Array:
    """Indices of up to ``count`` points, each the farthest from ``taken`` and those before it."""
    if taken is None or not len(taken):
        squares = np.where(np.arange(len(points)), np.finfo(float).max, np.inf)
    else:
        squares = KDTree(taken).query(points)[0] ** 2
    chosen: list[np.intp] = []
    columns = np.ascontiguousarray(points.T)
    while len(chosen) < count and len(points) and budget.seconds_left():
        k = squares.argmax()
        if not squares[k] > 0:
            break
        chosen.append(k)
        offsets = columns - columns[:, k, None]
        np.minimum(squares, np.einsum("ij,ij->j", offsets, offsets), out=squares)
    return np.array(chosen, dtype=int)


def centres(cloud: Array, count: int, budget: Budget, fixed: Array) -> Array:
    """Indices of up to ``count`` points that, with ``fixed``, stand evenly for a uniform cloud."""
    moving = cloud[farthest_points(cloud, count, budget, fixed)]
    for _ in range(_LLOYD_STEPS if len(moving) else 0):
        owners = KDTree(np.concatenate([moving, fixed])).query(cloud)[1]
        sizes = np.bincount(owners, minlength=len(moving))[: len(moving), None]
        sums = [np.bincount(owners, column, len(moving))[: len(moving)] for column in cloud.T]
        moving = np.where(sizes, np.column_stack(sums) / np.maximum(sizes, 1), moving)
    return np.unique(KDTree(cloud).query(moving)[1])


def along_pieces(lengths: Array, joined: Array, count: int) -> Array:
    """``count`` fractional vertex numbers, at equal steps along the joined edges of a broken line.

    Each piece keeps its two ends, as far as the count allows.
    """
    pieces = np.split(np.arange(len(lengths) + 1), np.flatnonzero(~joined) + 1)
    arcs = [np.append(0.0, np.cumsum(lengths[piece[:-1]])) for piece in pieces]
    totals, counts = np.array([arc[-1] for arc in arcs]), np.ones(len(pieces), dtype=int)
    # Each further point goes to the piece whose points are farthest apart.
    for _ in range(count - len(pieces) if totals.any() else 0):
        counts[np.argmax(totals / (counts - 0.5))] += 1
    places = [
        np.interp(np.linspace(0, arc[-1], size), arc, piece)
        for piece, arc, size in zip(pieces, arcs, counts, strict=True)
    ]
    places[-1][-1] = len(lengths)
    everything = np.concatenate(places)
    return everything[np.linspace(0, len(everything) - 1, min(count, len(everything))).astype(int)]


def project_diagonally(F: Array) -> Array:
    """The projection along (1, …, 1). It is constant on a ray, and differs between any minima."""
    return F - F.mean(axis=-1, keepdims=True)
