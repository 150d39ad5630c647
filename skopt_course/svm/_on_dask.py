"""`SoftMarginSVC`'s problems, stated chunk by chunk, and its attributes as lazy arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.runtime.blocks import Blocks
from .._dask.chunks import Chunks
from .._dask.support_vectors import Block, LinearProblems, linear_gram
from .._estimator.machines.labels import Classes, find_classes_in_chunks
from .._solvers.svm import Solution, SupportVectorProblem
from .._solvers.svm.pairs import ClassPairs


class PairsOnDask(LinearProblems):
    """The one-vs-one problems of a classifier."""

    def __init__(self, chunks: Chunks, class_weight: Any) -> None:
        super().__init__(chunks)
        self._classes = find_classes_in_chunks(chunks.blocks, class_weight)
        #: Each block's `ClassPairs`.
        self._pairs, _ = chunks.blocks.apply(_sort_into_classes, None, self._classes)
        self.count = math.comb(len(self._classes.labels), 2)

    def problem(self, pair: int, C: float) -> Blocks:
        """The blocks of one pair's problem."""
        return self.chunks.blocks.map_with(_pair_problem, [self._pairs], pair, C, self.origin)

    def attributes(self, solutions: Sequence[Solution]) -> dict[str, Any]:
        """The fitted attributes that are about rows and classes."""
        chunks = self.chunks
        k = len(self._classes.labels)
        betas = chunks.blocks.zip(self._pairs, *(solution.beta for solution in solutions))
        table, _ = chunks.blocks.apply(_class_table, betas)
        members, _ = chunks.blocks.apply(_members, self._pairs)
        planes = [(solution.coef, solution.intercept) for solution in solutions]
        slack = chunks.collect(_class_slacks, [self._pairs], planes, shape=(k - 1,))
        multipliers = abs(chunks.collect(_transposed, [table], shape=(k - 1,)))
        return self._support(table, members, k - 1, k) | {
            "classes_": self._classes.labels,
            "class_weight_": self._classes.class_weight,
            "slack_": slack[:, 0] if k == 2 else slack.T,
            "multipliers_": multipliers[:, 0] if k == 2 else multipliers.T,
        }


def _sort_into_classes(block: Block, _: None, known: Classes) -> tuple[ClassPairs, None]:
    _, y, sample_weight = block
    return ClassPairs(known.labels, known.class_weight, y, sample_weight), None


def _pair_problem(
    block: Block, classes: ClassPairs, position: int, C: float, origin: Array
) -> SupportVectorProblem:
    pair = classes.pairs[position]
    gram = linear_gram(block[0], pair.rows, origin)
    return SupportVectorProblem.classification(gram, pair.signs, C * pair.weights)


def _class_table(block: Block, state: tuple[Any, ...]) -> tuple[Array, None]:
    classes, *betas = state
    return classes.table_of_pairs(betas), None


def _members(block: Block, classes: ClassPairs) -> tuple[list[Array], None]:
    return classes.members, None


def _transposed(block: Block, table: Array) -> Array:
    return table.T


def _class_slacks(block: Block, classes: ClassPairs, planes: list[tuple[Array, float]]) -> Array:
    pairs = zip(classes.pairs, planes, strict=True)
    margins = (pair.signs * ((block[0] @ w)[pair.rows] + b) for pair, (w, b) in pairs)
    return classes.table_of_pairs(np.maximum(1 - margin, 0) for margin in margins).T
