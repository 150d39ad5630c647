"""A small linear problem: the rows nearest to their margins, and one row for each group of others.

A group's row is the mean of its rows, and its multiplier scales all their β at once. So the small
problem's dual is the whole dual on a part of its feasible set. If the rows of each group keep to
one side of the margin, both have the same solution. Groups that do not are split. See Park and
Klabjan (2016), "An aggregate and iterative disaggregate algorithm with proven optimality in machine
learning".
"""

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, Matrix, stack_rows
from ...._base.runtime.blocks import Blocks, States
from ...kernels import Gram, Kernel, SupportVectors
from ...kernels.components import Components
from ..check.reduced import ReducedBlock, RowValues
from ..problem import SupportVectorProblem

#: The label of a row that stands by itself.
_SINGLE = -1
#: A residual lies below the tube or margin, within it, or above it.
_N_SIDES = 3


class _Partition(NamedTuple):
    """A block's rows, sorted into groups."""

    values: RowValues
    #: Each row's group. Its lowest bit is 1 if the group's ``pattern`` is positive.
    labels: Array
    #: A group's β is a multiple of this.
    pattern: Array


class _Groups(NamedTuple):
    """Sums over the rows of each group. Each row is weighted by the size of its pattern."""

    labels: Array
    sizes: Array
    targets: Array
    #: Of shape (groups, components).
    kernel_values: Array
    #: Σβ, without weights.
    beta: Array


class _BlockSummary(NamedTuple):
    #: The single rows, and their targets, lower and upper bounds, and β.
    X: Matrix
    columns: Array
    groups: _Groups


class WorkingSet:
    """A partition of blocks that are `ReducedBlock`, given each block's `RowValues`.

    At first it has ``size`` single rows, and a group for each sign of the others' β.
    """

    def __init__(self, blocks: Blocks, values: States, components: Components, size: int) -> None:
        self._blocks = blocks
        self._components = components
        self._partition, _ = blocks.apply(_by_sign, values)
        self.n_single = 0
        self.n_groups = 0
        self.add_single_rows(size)

    def add_single_rows(self, count: int) -> None:
        """Take the rows that are nearest to their margins, or beyond them, out of their groups."""
        distances = self._blocks.apply(_least_distances, self._partition, count)[1]
        owners = np.arange(len(distances)).repeat([len(own) for own in distances])
        nearest = np.concatenate(distances).argsort(kind="stable")[:count]
        counts = np.bincount(owners[nearest], minlength=len(distances))
        self._partition, _ = self._blocks.apply(_make_single, self._partition, counts)
        self.n_single += len(nearest)

    def split_groups(self) -> None:
        """Split each group by the side of the margin that its rows lie on."""
        self._partition, _ = self._blocks.apply(_split, self._partition)

    def linear_problem(self) -> tuple[SupportVectorProblem, Array]:
        """The problem on the components' features, without its ε, and its present β."""
        parts = self._blocks.apply(_summarize, self._partition)[1]
        groups = _merged([part.groups for part in parts])
        self._labels, self.n_groups = groups.labels, len(groups.labels)
        self._totals = np.where(groups.labels % 2, groups.sizes, -groups.sizes)
        self._ends = np.cumsum([part.X.shape[0] for part in parts])

        means = self._components.to_features(groups.kernel_values.T / groups.sizes).T
        features = self._components.features(stack_rows([part.X for part in parts]))
        target, lower, upper, beta = np.hstack([part.columns for part in parts])
        # A regression's rows all have a cost on both sides, and a classifier's on one.
        opposite = -self._totals if lower[0] and upper[0] else 0.0
        problem = SupportVectorProblem(
            gram=Gram.of(np.vstack([features, means]), Kernel("linear")),
            target=np.append(target, groups.targets / groups.sizes),
            lower=np.append(lower, np.minimum(self._totals, opposite)),
            upper=np.append(upper, np.maximum(self._totals, opposite)),
        )
        return problem, np.append(beta, groups.beta)

    def multipliers(self, beta: Array) -> States:
        """Each block's `RowValues` with the β for which that of the `linear_problem` stands."""
        *by_block, of_groups = np.split(beta, self._ends)
        factors = of_groups / self._totals
        return self._blocks.apply(_spread, self._partition, by_block, self._labels, factors)[0]

    def update(self, values: States) -> None:
        """Take the values of a new model."""
        self._partition, _ = self._blocks.apply(
            _with_values, self._blocks.zip(self._partition, values)
        )


def _by_sign(block: ReducedBlock, values: RowValues) -> tuple[_Partition, None]:
    """Rows with β = 0 have groups of their own, with the pattern of a bound."""
    problem, is_zero = block.problem, values.beta == 0
    pattern = np.where(is_zero, np.where(problem.upper, problem.upper, problem.lower), values.beta)
    return _Partition(values, 2 * is_zero.astype(np.int64) + (pattern > 0), pattern), None


def _with_values(
    block: ReducedBlock, both: tuple[_Partition, RowValues]
) -> tuple[_Partition, None]:
    return both[0]._replace(values=both[1]), None


def _distances(block: ReducedBlock, partition: _Partition) -> Array:
    """How far each row's residual may move before its β must. It is ∞ for a single row.

    Rows that are free or on the wrong side get a negative number instead. They may be too many for
    a working set, and the worst are often all alike. So that number is random, and puts them in the
    order of a draw in which large violations have better chances.
    """
    rising, falling = block.problem.slopes(*partition.values)
    distances = np.where(partition.labels == _SINGLE, np.inf, np.minimum(-rising, falling))
    unsettled = np.flatnonzero(distances <= 0)
    if len(unsettled):
        violations = -distances[unsettled]
        chances = 1 + violations / (violations.mean() or 1.0)
        random = np.random.default_rng(block.number)
        distances[unsettled] = -chances / random.exponential(size=len(chances))
    return distances


def _least_distances(block: ReducedBlock, partition: _Partition, count: int) -> tuple[None, Array]:
    least = np.sort(_distances(block, partition))[:count]
    return None, least[least < np.inf]


def _make_single(
    block: ReducedBlock, partition: _Partition, counts: Array
) -> tuple[_Partition, None]:
    labels = partition.labels.copy()
    labels[_distances(block, partition).argsort(kind="stable")[: counts[block.number]]] = _SINGLE
    return partition._replace(labels=labels), None


def _split(block: ReducedBlock, partition: _Partition) -> tuple[_Partition, None]:
    residual, epsilon, labels = partition.values.residual, block.problem.epsilon, partition.labels
    sides = 1 + (residual > epsilon).astype(np.int64) - (residual < -epsilon)
    finer = 2 * (_N_SIDES * (labels // 2) + sides) + labels % 2
    return partition._replace(labels=np.where(labels == _SINGLE, _SINGLE, finer)), None


def _summarize(block: ReducedBlock, partition: _Partition) -> tuple[None, _BlockSummary]:
    problem, gram, beta = block.problem, block.problem.gram, partition.values.beta
    order = partition.labels.argsort(kind="stable")
    single, grouped = np.split(order, [np.count_nonzero(partition.labels == _SINGLE)])
    labels, members, counts = np.unique(
        partition.labels[grouped], return_inverse=True, return_counts=True
    )
    weights = np.abs(partition.pattern[grouped])
    kernel_values = np.zeros((0, block.components.shape[0]))
    if len(grouped):
        rows = SupportVectors(gram.kernel, gram.data[gram.rows[grouped]])
        kernel_values = rows.sums(block.components, weights[None], counts)[:, :, 0].T
    groups = _Groups(
        labels=labels,
        sizes=np.bincount(members, weights),
        targets=np.bincount(members, weights * problem.target[grouped]),
        kernel_values=kernel_values,
        beta=np.bincount(members, beta[grouped]),
    )
    columns = np.array([problem.target, problem.lower, problem.upper, beta])[:, single]
    return None, _BlockSummary(gram.data[gram.rows[single]], columns, groups)


def _merged(parts: list[_Groups]) -> _Groups:
    """The groups of all blocks together."""
    labels = np.unique(np.concatenate([part.labels for part in parts]))
    totals = [np.zeros((len(labels), *sums.shape[1:])) for sums in parts[0][1:]]
    for part in parts:
        for total, sums in zip(totals, part[1:], strict=True):
            total[labels.searchsorted(part.labels)] += sums
    return _Groups(labels, *totals)


def _spread(
    block: ReducedBlock, partition: _Partition, by_block: list[Array], labels: Array, factors: Array
) -> tuple[RowValues, None]:
    is_single = partition.labels == _SINGLE
    beta = partition.pattern.copy()
    beta[is_single] = by_block[block.number]
    beta[~is_single] *= factors[labels.searchsorted(partition.labels[~is_single])]
    return partition.values._replace(beta=beta), None
