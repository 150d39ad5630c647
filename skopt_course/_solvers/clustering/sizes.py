"""The first half of an iteration if the number of rows in each cluster is limited.

*Spare* rows, such as those of weight 0, add nothing to the cost and are not in the block. They
still take up room in the clusters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._base.runtime.budget import Budget
from .assignment import Assignment, Totals, assign, totals_of
from .distances import for_each_table
from .rows import WeightedRows
from .transport import TransportProblem, any_labels, cheapest_labels

#: The first prices are those of one row in this many, which take far fewer paths to find.
_THINNING = 8
#: Rows are only thinned while that leaves this many for each cluster.
_FEWEST_ROWS_PER_CLUSTER = 16


@dataclass(frozen=True)
class SizeLimits:
    """Each of ``n_clusters`` has from ``lowest`` to ``highest`` of ``n_rows``, spare ones too."""

    lowest: int
    highest: int
    n_rows: int
    n_clusters: int

    def for_fewer_rows(self, n_rows: int) -> "SizeLimits":
        """The limits in proportion, rounded outward."""
        lowest = self.lowest * n_rows // self.n_rows
        highest = math.ceil(self.highest * n_rows / self.n_rows)
        return SizeLimits(lowest, highest, n_rows, self.n_clusters)

    def allow(self, labels: Array) -> bool:
        """Whether the spare rows can be added to these labels so that the limits are met."""
        sizes = np.bincount(labels, minlength=self.n_clusters)
        n_needed = np.maximum(sizes, self.lowest).sum()
        return bool(sizes.max() <= self.highest and n_needed <= self.n_rows)

    def for_spare_rows(self, labels: Array) -> tuple[Array, Array]:
        """The lowest and the highest number of further rows that each cluster can take."""
        sizes = np.bincount(labels, minlength=self.n_clusters)
        n_spare = self.n_rows - len(labels)
        return np.maximum(self.lowest - sizes, 0), np.minimum(self.highest - sizes, n_spare)


def assign_within_limits(
    rows: WeightedRows,
    old: Assignment | None,
    centres: Array,
    p: int,
    limits: SizeLimits,
    budget: Budget,
) -> tuple[Assignment, Totals]:
    """The step that gives the one block's rows their cheapest labels within the limits."""
    n, k = len(rows.weights), len(centres)
    prices = None if old is None else old.prices
    if prices is None:
        nearest, totals = assign(rows, old, centres, p)
        if limits.allow(nearest.labels):
            return nearest, totals
        if n >= _THINNING * _FEWEST_ROWS_PER_CLUSTER * k:
            prices = _prices_of_fewer_rows(rows, centres, p, limits, budget)
    labels = None if old is None else _with_spare_rows(old.labels, limits)
    found = cheapest_labels(_problem(rows, centres, p, limits), labels, prices, budget)
    has_prices = found.prices.any()
    new = Assignment(
        centres,
        found.labels[:n],
        distances=found.costs[:n] / rows.weights,
        bounds=np.zeros(n),
        prices=found.prices if has_prices else None,
        is_optimal=found.is_optimal,
    )
    return new, totals_of(rows, old, new, p)


def label_spare_rows(
    spare: Matrix, labels: Array, centres: Array, p: int, limits: SizeLimits
) -> Array:
    """Put the spare rows as near to their centres as the room beside the other rows allows."""
    if len(centres) == 1:
        return np.zeros(spare.shape[0], np.int32)
    problem = TransportProblem(
        lambda use, chosen: for_each_table(use, spare, centres, p, chosen),
        np.ones(spare.shape[0]),
        *limits.for_spare_rows(labels),
    )
    return cheapest_labels(problem, None, None, Budget()).labels


def _prices_of_fewer_rows(
    rows: WeightedRows, centres: Array, p: int, limits: SizeLimits, budget: Budget
) -> Array | None:
    chosen = rows.hashes.argsort()[::_THINNING]
    few_rows = WeightedRows(rows.X[chosen], rows.weights[chosen])
    few_limits = limits.for_fewer_rows(math.ceil(limits.n_rows / _THINNING))
    return assign_within_limits(few_rows, None, centres, p, few_limits, budget)[0].prices


def _problem(rows: WeightedRows, centres: Array, p: int, limits: SizeLimits) -> TransportProblem:
    """The spare rows come last, with weight 0."""
    n, k = len(rows.weights), len(centres)

    def tables(use: Callable[[slice, Array], None], chosen: Array) -> None:
        # Without a weight, a spare row may have the distances of any other.
        for_each_table(use, rows.X, centres, p, np.minimum(chosen, n - 1))

    weights = np.concatenate([rows.weights, np.zeros(limits.n_rows - n)])
    return TransportProblem(tables, weights, np.full(k, limits.lowest), np.full(k, limits.highest))


def _with_spare_rows(labels: Array, limits: SizeLimits) -> Array:
    """These labels, followed by any for the spare rows that meet the limits."""
    n_spare = limits.n_rows - len(labels)
    if not n_spare:
        return labels
    return np.concatenate([labels, any_labels(n_spare, *limits.for_spare_rows(labels))])
