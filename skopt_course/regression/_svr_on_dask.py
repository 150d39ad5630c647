"""The linear `EpsilonSVR`'s problem, stated chunk by chunk, and its attributes as lazy arrays."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.runtime.blocks import Blocks
from .._dask.support_vectors import Block, LinearProblems, linear_gram
from .._solvers.svm import Solution, SupportVectorProblem
from .._solvers.svm.problem import quantile_bounds


class TubeProblem(LinearProblems):
    """The problem of a regression."""

    def problem(self, C: float, epsilon: float, quantile: float) -> Blocks:
        """The problem's blocks."""
        return self.chunks.blocks.map(_tube_problem, C, epsilon, quantile, self.origin)

    def attributes(self, solution: Solution, epsilon: float) -> dict[str, Any]:
        """The fitted attributes that are about rows."""
        chunks, plane = self.chunks, (solution.coef, solution.intercept)
        table, _ = chunks.blocks.apply(_tube_table, solution.beta)
        everyone, _ = chunks.blocks.apply(_all_rows, None)
        return self._support(table, everyone, 1, 1) | {
            "slack_plus_": chunks.collect(_tube_slack, [], plane, epsilon, 1.0),
            "slack_minus_": chunks.collect(_tube_slack, [], plane, epsilon, -1.0),
        }


def _tube_problem(
    block: Block, C: float, epsilon: float, quantile: float, origin: Array
) -> SupportVectorProblem:
    X, y, weights = block
    rows = np.flatnonzero(weights)
    lower, upper = quantile_bounds(C * weights[rows], quantile)
    return SupportVectorProblem(linear_gram(X, rows, origin), y[rows], lower, upper, epsilon)


def _tube_table(block: Block, beta: Array) -> tuple[Array, None]:
    table = np.zeros((1, len(block[2])))
    table[0, block[2] > 0] = beta
    return table, None


def _all_rows(block: Block, _: None) -> tuple[list[Array], None]:
    return [np.arange(len(block[2]))], None


def _tube_slack(block: Block, plane: tuple[Array, float], epsilon: float, side: float) -> Array:
    (X, y, weights), (w, b) = block, plane
    return np.maximum(side * (y - X @ w - b) - epsilon, 0) * (weights > 0)
