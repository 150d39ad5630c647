"""The first half of an iteration: each row goes to the first of its nearest centres."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import Array, Matrix, c_ordered, to_dense
from ..._base.runtime.blocks import add_up
from ..._base.runtime.threads import parallel_map, spans
from ..._loops import CentreGroups, Centres, assign_with_group_bounds, assign_with_one_bound
from .distances import for_each_table, plain_table, prepare_centres, require_same_width
from .rows import WeightedRows, prepare

#: A thread's task is about this many operations, so that waking the thread pays.
_OPERATIONS_PER_TASK = 2**23
#: With less work than this many tasks, about a millisecond, the threads mostly wait for each other.
_FEWEST_TASKS = 4
#: A row has a fixed cost, which equals that of this many more features.
_OVERHEAD_IN_FEATURES = 6
#: Reading an entry of a row costs as much as comparing it with this many more centres.
_OVERHEAD_IN_CENTRES = 16
#: Each task has its own sums for every cluster. With this many of its rows to a cluster, they are
#: small beside the rows.
_TASK_ROWS_PER_CLUSTER = 16
#: Tasks may have fewer rows to a cluster while all their sums together have this many entries.
_MOST_ENTRIES_OF_SUMS = 2**22
#: A task has at least this many rows, so that those which need a search fill whole SIMD vectors.
_FEWEST_ROWS_PER_TASK = 256
#: With fewer features than this, a bound for each group of centres does not repay its upkeep.
_FEWEST_FEATURES_FOR_GROUPS = 96
#: Bounds for groups of centres also need the table of centres to have this many entries.
_FEWEST_ENTRIES_FOR_GROUPS = 24_000
#: The loops compare a row with this many centres at once, so a group's size is a multiple of it.
_SMALLEST_GROUP = 4
#: Groups are larger if a row's bounds would outnumber this share of its features.
_MOST_BOUNDS_PER_FEATURE = 0.25
#: Up to this many rows, their plain distances take less time than laying out the centres.
_MOST_ROWS_FOR_PLAIN_TABLE = 8
#: Rows are summed as their differences from an *anchor* at their centre. If that is this many times
#: larger than their mean, as a far first centre is, digits are lost, and they are summed again.
_MOST_CANCELLATION = 2**10


class Assignment(NamedTuple):
    """The state of a block."""

    centres: Array
    labels: Array
    #: ‖x - c‖_p^p to the row's own centre.
    distances: Array
    #: A lower bound on ‖x - c‖_p to all other centres. It is tight in a block's first assignment.
    bounds: Array
    #: With many features, after the first assignment: such bounds for each group of centres, and
    #: the unit of length that they are in.
    group_bounds: tuple[Array, float] | None = None
    #: Where size limits keep rows from their nearest centres: the prices of `transport.py`.
    prices: Array | None = None
    #: False if the search for the cheapest labels within such limits was cut short.
    is_optimal: bool = True


class Totals(NamedTuple):
    """The summary of an assignment."""

    cost: float
    #: The weight of each cluster.
    sizes: Array
    #: For each cluster, how many rows came or went since the assignment before, if there was one.
    changes: Array
    #: Σ w x of each cluster, where p = 2.
    sums: Array


#: A compiled loop, called as ``search(old, new, sizes, changes, sums, start, stop)``. For that
#: range of rows it fills in the new assignment, adds to the three totals, and returns the cost.
Search = Callable[..., float]


def add_totals(parts: Sequence[Totals]) -> Totals:
    """The totals of several sets of rows together."""
    return parts[0] if len(parts) == 1 else Totals(*add_up(parts))


def nearest(X: Matrix, centres: Array, p: int) -> tuple[Array, Array]:
    """Each row's first nearest centre, and ‖x - c‖_p^p to it."""
    if X.shape[0] <= _MOST_ROWS_FOR_PLAIN_TABLE and not sparse.issparse(X):
        require_same_width(X, centres)
        table = plain_table(X, centres, p)
        return table.argmin(axis=1).astype(np.int32), table.min(axis=1)
    state, _ = assign(prepare((X, None, None)), None, c_ordered(to_dense(centres)), p)
    return state.labels.copy(), state.distances


def assign(
    rows: WeightedRows, old: Assignment | None, centres: Array, p: int
) -> tuple[Assignment, Totals]:
    """The step that assigns a block's rows. An ``old`` assignment to as many centres saves work.

    The centres are C-ordered float64.
    """
    X = rows.X
    n = X.shape[0]
    # One allocation: glibc hands smaller ones back in each iteration, and faulting them in again
    # takes a third of a fit.
    distances, bounds, labels = np.empty((3, n))
    new = Assignment(centres, labels.view(np.int32)[:n], distances, bounds)
    if not isinstance(X, np.ndarray):
        return new, _assign_sparse(rows, old, new, p)
    k, d = centres.shape
    if old is None:
        require_same_width(X, centres)
        prepared = prepare_centres(centres, p)
    else:
        prepared = Centres(centres, old.centres, p)
    groups_pay = d >= _FEWEST_FEATURES_FOR_GROUPS and k * d >= _FEWEST_ENTRIES_FOR_GROUPS
    if old is not None and groups_pay:
        new, search = _with_group_bounds(rows, old, new, prepared)
    else:
        search = partial(assign_with_one_bound, X, rows.weights, prepared)
    return new, _search_in_tasks(search, old, new, prepared, p)


def _assign_sparse(rows: WeightedRows, old: Assignment | None, new: Assignment, p: int) -> Totals:
    """Fill in the new assignment from whole tables of distances."""
    labels = new.labels

    def read(part: slice, table: Array) -> None:
        positions = np.arange(len(table))
        labels[part] = table.argmin(axis=1)
        new.distances[part] = table[positions, labels[part]]
        table[positions, labels[part]] = np.inf
        # The row minima, without `min`, which is slow along short rows.
        new.bounds[part] = table[positions, table.argmin(axis=1)] ** (1 / p)

    for_each_table(read, rows.X, new.centres, p)
    return totals_of(rows, old, new, p)


def totals_of(rows: WeightedRows, old: Assignment | None, new: Assignment, p: int) -> Totals:
    """The summary of an assignment that no compiled loop has added up."""
    labels, weights = new.labels, rows.weights
    n, k = len(labels), len(new.centres)
    changes = np.zeros(k, np.intp)
    if old is not None:
        moved = old.labels != labels
        changes = np.bincount(np.concatenate([old.labels[moved], labels[moved]]), minlength=k)
    sums = np.zeros((k, 0))
    if p == 2:
        members = sparse.csc_array((weights, labels, np.arange(n + 1)), shape=(k, n))
        sums = to_dense((members.tocsr() if sparse.issparse(rows.X) else members) @ rows.X)
    cost = float(np.einsum("i,i", weights, new.distances))
    sizes = np.bincount(labels, weights, minlength=k).astype(float, copy=False)
    return Totals(cost, sizes, changes, sums)


def _with_group_bounds(
    rows: WeightedRows, old: Assignment, new: Assignment, prepared: Centres
) -> tuple[Assignment, Search]:
    """The new assignment with room for its groups' bounds, and the search that fills them in."""
    k, d = new.centres.shape
    group_size = _SMALLEST_GROUP * math.ceil(k / (_SMALLEST_GROUP * _MOST_BOUNDS_PER_FEATURE * d))
    bounds = np.empty((len(new.labels), math.ceil(k / group_size)), np.float32)
    old_bounds, old_unit = old.group_bounds or (bounds[:0], prepared.unit)
    groups = CentreGroups(prepared, group_size)
    search = partial(
        assign_with_group_bounds, rows.X, rows.weights, groups, old_bounds, old_unit, bounds
    )
    return new._replace(group_bounds=(bounds, prepared.unit)), search


def _search_in_tasks(
    search: Search, old: Assignment | None, new: Assignment, prepared: Centres, p: int
) -> Totals:
    """Run the search on all rows of a block, in threads if there is enough work."""
    n = len(new.labels)
    k, d = new.centres.shape

    def search_part(part: slice) -> tuple[float, Array, Array, Array]:
        sizes = np.zeros(k)
        changes = np.zeros(k, np.intp)
        sums = np.zeros((k, prepared.width if p == 2 else 0))
        cost = search(old, new, sizes, changes, sums, part.start, part.stop)
        return cost, sizes, changes, sums

    n_tasks = _task_count(n, d, k)
    if n_tasks == 1:
        cost, sizes, changes, sums = search_part(slice(0, n))
    else:
        parts = spans(n, math.ceil(n / n_tasks))
        cost, sizes, changes, sums = add_up(parallel_map(search_part, parts))
    if p == 2 and prepared.add_anchors(sizes, sums) > _MOST_CANCELLATION:
        prepared.clear_anchors()
        return _search_in_tasks(search, old, new, prepared, p)
    return Totals(cost, sizes, changes, sums[:, :d])


def _task_count(n: int, d: int, k: int) -> int:
    """A power of two, set by the shape alone, so that the threads cannot change a sum's order."""
    work = n * (d + _OVERHEAD_IN_FEATURES) * (k + _OVERHEAD_IN_CENTRES) // _OPERATIONS_PER_TASK
    if work < _FEWEST_TASKS:
        return 1
    # Growing as a square root, both the number of tasks and their size rise with the work.
    by_work = int(2 * work**0.5)
    by_memory = max(n // (_TASK_ROWS_PER_CLUSTER * k), _MOST_ENTRIES_OF_SUMS // (k * d), 2)
    wanted = min(by_work, by_memory, n // _FEWEST_ROWS_PER_TASK)
    return 1 << max(wanted.bit_length() - 1, 0)
