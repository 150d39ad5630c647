"""The cheapest assignment of rows to clusters of limited size.

    min Σ_ij cost_ij a_ij   with   Σ_j a_ij = 1,   lowest_j ≤ Σ_i a_ij ≤ highest_j,   a ≥ 0

The multipliers of the limits are the clusters' *prices*. An assignment within the limits is optimal
if each row has its least cost + price, only full clusters have positive prices, and only clusters
at their lowest size have negative ones.

The table of all costs is never stored. Each row has a *slack*: how much more it would pay in the
next best cluster. A round lists a few *options* for the rows with the least slack, and solves the
problem over those. It then measures the rows again whose slack the new prices may have used up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from threading import Lock
from typing import NamedTuple

import numpy as np

from ... import _loops
from ..._base.arrays import Array
from ..._base.runtime.budget import Budget
from ..._base.runtime.memory import require_table
from ..._base.runtime.threads import raise_if_cancelled
from .distances import require_finite

#: A round takes this many rows for each one that has a cheaper cluster than its own.
_ROWS_PER_MOVER = 8
#: A round takes at least this many rows for each cluster, so that paths can go anywhere.
_FEWEST_ROWS_PER_CLUSTER = 16
#: The options of each row in the first rounds, with its own cluster.
_FEWEST_OPTIONS = 4
#: After this many rounds the options double, so that ties cannot keep the rounds going.
_ROUNDS_PER_DOUBLING = 8
#: A last resort: an assignment normally takes one round, and about ten from poor prices.
_MOST_ROUNDS = 200
#: The bytes of an option: its cluster, its cost, and its place in a growing heap of moves.
_BYTES_PER_OPTION = 44
#: Two totals of cost + price are equal if they differ by less than this share of their terms.
_ROUNDING = 1e-12
#: The typical cost is the lower quartile over about this many rows.
_ROWS_FOR_TYPICAL_COST = 256
#: The compiled loop returns after this many arcs, about a tenth of a second, so that Ctrl-C lands.
_ARCS_PER_CALL = 2**22

#: ``tables(use, rows)`` calls ``use(part, distances of rows[part] to all clusters)`` for each part.
Tables = Callable[[Callable[[slice, Array], None], Array], object]


@dataclass(frozen=True)
class TransportProblem:
    """The cost of row i in cluster j is its weight times its distance."""

    tables: Tables
    weights: Array
    #: The limits of each cluster.
    lowest: Array
    highest: Array


class PricedLabels(NamedTuple):
    """An assignment within the limits."""

    labels: Array
    #: Each row's cost.
    costs: Array
    #: The price of each cluster, and last the level that counts as zero.
    prices: Array
    is_optimal: bool


class _Options(NamedTuple):
    """For each row: its own cluster, and then the others with the least cost + price, in order."""

    clusters: Array
    costs: Array


def any_labels(n_rows: int, lowest: Array, highest: Array) -> Array:
    """An assignment of so many rows within the limits."""
    room = highest - lowest
    extra = np.clip(n_rows - lowest.sum() - (room.cumsum() - room), 0, room)
    return np.arange(len(room), dtype=np.int32).repeat(lowest + extra)


def cheapest_labels(
    problem: TransportProblem, labels: Array | None, prices: Array | None, budget: Budget
) -> PricedLabels:
    """Solve the problem, from any ``labels`` within the limits and any guess of the ``prices``."""
    n, k = len(problem.weights), len(problem.lowest)
    labels = any_labels(n, problem.lowest, problem.highest) if labels is None else labels.copy()
    prices = np.zeros(k + 1) if prices is None else prices
    rivals = _list_options(problem, np.arange(n), labels, prices, 2)
    rounding_error = _ROUNDING * _typical_cost(rivals)
    costs = rivals.costs[:, 0].copy()
    slack = _slack(rivals, prices, rounding_error)
    n_taken = _FEWEST_ROWS_PER_CLUSTER * k
    for n_rounds in count():
        n_movers = int(np.count_nonzero(slack < 0))
        is_optimal = not n_movers and _prices_fit_sizes(problem, labels, prices)
        if is_optimal or n_rounds == _MOST_ROUNDS or (n_rounds and budget.is_past_grace()):
            break
        n_taken = min(max(2 * n_taken, _ROWS_PER_MOVER * n_movers), n)
        taken = np.sort(slack.argpartition(n_taken - 1)[:n_taken])
        n_options = min(_FEWEST_OPTIONS << n_rounds // _ROUNDS_PER_DOUBLING, k)
        if n_rounds and _ROWS_PER_MOVER * n_movers >= n:
            prices = _raise_tempting_prices(problem, labels, costs, prices)
        options = _list_options(problem, taken, labels, prices, n_options)
        would_move = _slack(options, prices, rounding_error) < 0
        old_prices = prices
        labels[taken], prices = _solve_over(options, would_move, problem, labels, prices)
        rises = (prices - old_prices)[:k]
        slack -= (rises - rises.min())[labels]
        slack[taken] = -np.inf
        in_doubt = np.flatnonzero(slack < 0)
        rivals = _list_options(problem, in_doubt, labels, prices, 2)
        costs[in_doubt] = rivals.costs[:, 0]
        slack[in_doubt] = _slack(rivals, prices, rounding_error)
    return PricedLabels(labels, costs, prices, is_optimal)


def _list_options(
    problem: TransportProblem, rows: Array, labels: Array, prices: Array, n_options: int
) -> _Options:
    require_table(_BYTES_PER_OPTION, "Use fewer rows.", rows=len(rows), options=n_options)
    clusters = np.empty((len(rows), n_options), np.int32)
    costs = np.empty(clusters.shape)

    def fill(part: slice, table: Array) -> None:
        weights = problem.weights[rows[part]]
        own = labels[rows[part]]
        _loops.list_options(table, weights, prices, own, clusters[part], costs[part])

    problem.tables(fill, rows)
    require_finite(costs.max())
    return _Options(clusters, costs)


def _raise_tempting_prices(
    problem: TransportProblem, labels: Array, costs: Array, prices: Array
) -> Array:
    """Raise each price until no row would pay less there than now, and above zero only if full.

    A cluster that was among the options of few rows may have got a price that is far too low.
    Every row would then list the same few such clusters, and the next round would learn nothing.
    """
    paid, raised, lock = costs + prices[labels], prices.copy(), Lock()

    def raise_prices(part: slice, table: Array) -> None:
        offers = (paid[part, None] - problem.weights[part, None] * table).max(axis=0)
        with lock:
            np.maximum(raised[:-1], offers, out=raised[:-1])

    problem.tables(raise_prices, np.arange(len(paid)))
    has_room = np.bincount(labels, minlength=len(problem.highest)) < problem.highest
    np.minimum(raised[:-1], prices[-1], out=raised[:-1], where=has_room)
    return raised


def _typical_cost(options: _Options) -> float:
    """The size at which prices are rounded. Outliers do not change it."""
    some_costs = options.costs[:: len(options.costs) // _ROWS_FOR_TYPICAL_COST + 1]
    positive = np.sort(some_costs[some_costs > 0])
    return float(positive[len(positive) // 4]) if len(positive) else 0.0


def _slack(options: _Options, prices: Array, rounding_error: float) -> Array:
    """How much more each row would pay in its next option. It is negative only beyond rounding."""
    own_cost, other_cost = options.costs[:, :2].T
    own_price, other_price = prices[options.clusters[:, :2]].T
    slack = other_cost - own_cost + (other_price - own_price)
    return slack + _ROUNDING * (own_cost + np.abs(own_price)) + rounding_error


def _prices_fit_sizes(problem: TransportProblem, labels: Array, prices: Array) -> bool:
    """Whether the limits are met, and only those that are reached have a price."""
    sizes = np.bincount(labels, minlength=len(problem.lowest))
    lowest = np.where(prices[:-1] > prices[-1], problem.highest, problem.lowest)
    highest = np.where(prices[:-1] < prices[-1], problem.lowest, problem.highest)
    return bool(((lowest <= sizes) & (sizes <= highest)).all())


def _solve_over(
    options: _Options, would_move: Array, problem: TransportProblem, labels: Array, prices: Array
) -> tuple[Array, Array]:
    """The best labels of some rows while the others keep theirs, and the new prices."""
    k = len(problem.lowest)
    clusters, costs = options
    old_labels = clusters[:, 0]
    other_rows = np.bincount(labels, minlength=k) - np.bincount(old_labels, minlength=k)
    new_labels = np.where(would_move, clusters[:, 1], old_labels)
    prices = prices.copy()
    transport = _loops.Transport(
        clusters,
        costs,
        problem.lowest - other_rows,
        problem.highest - other_rows,
        new_labels,
        prices,
    )
    while not transport.advance(_ARCS_PER_CALL):
        raise_if_cancelled()
    # Only differences of prices matter. With most near zero, one huge price rounds no other.
    prices -= np.sort(prices[:k])[k // 2]
    moved = np.flatnonzero(new_labels != old_labels)
    old_cost = costs[moved, 0].sum()
    new_cost = costs[moved][clusters[moved] == new_labels[moved, None]].sum()
    # Among equally good assignments the old one stays, so that a descent comes to rest.
    if new_cost >= old_cost and _prices_fit_sizes(problem, labels, prices):
        return old_labels, prices
    return new_labels, prices
