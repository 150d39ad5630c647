"""The check of a model f = Σ α_j k(z_j, ·) + b over a few components, on blocks of rows.

It is the check of a linear model on the components' features. But it takes the values of f from α
and the rows, as a prediction does, and not from any features that a solver has used.
"""

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array, Matrix
from ...._base.runtime.blocks import Blocks, States
from ...kernels import SupportVectors
from ...kernels.components import Components, sums_over_rows
from ..problem import SupportVectorProblem
from ..units import Units
from .hinge import NOISE, measure
from .verdict import Measures, Penalty, Verdict, judge, merged


class ReducedBlock(NamedTuple):
    """Some rows of a problem, and the components. The rows' own kernel matrix is never used."""

    problem: SupportVectorProblem
    components: Matrix
    vectors: SupportVectors
    #: The block's place among all blocks.
    number: int

    def outputs(self, alpha: Array) -> Array:
        """Σ α_j k(z_j, x) at each row."""
        if not len(self.problem):
            return np.zeros(0)
        return self.vectors.sums(self.problem.gram.features(), alpha[None])[:, 0, 0]

    def sums(self, weights: Array) -> Array:
        """Σ_i weights[p, i] k(x_i, z), with a row for each component z and a column for each p."""
        gram = self.problem.gram
        return sums_over_rows(gram.kernel, gram.features(), weights, self.components)


class RowValues(NamedTuple):
    """A block's β, and its t - f(x)."""

    beta: Array
    residual: Array


def check_reduced(
    blocks: Blocks,
    components: Components,
    units: Units,
    *,
    multipliers: States,
    alpha: Array,
    intercept: float,
    tol: float,
) -> tuple[States, Verdict]:
    """Each block's `RowValues`, and the verdict. The blocks are `ReducedBlock`.

    ``multipliers`` are `RowValues` too, of which only β is read.
    """
    # No |f(x)| has terms that add up to more than this times √k(x, x).
    term_size = np.abs(alpha) @ components.lengths
    values, summaries = blocks.apply(_measure, multipliers, alpha, intercept, term_size, units)
    measures, sums = zip(*summaries, strict=True)
    dual_weights = components.to_features(np.sum(sums, axis=0))[:, 0]
    penalty = Penalty.squared(components.to_weights(alpha), dual_weights)
    return values, judge(merged(measures), penalty, tol, is_linear=True, unit=units.scale)


def _measure(
    block: ReducedBlock,
    given: RowValues,
    alpha: Array,
    intercept: float,
    term_size: float,
    units: Units,
) -> tuple[RowValues, tuple[Measures, Array]]:
    problem = block.problem
    beta = np.clip(given.beta, problem.lower, problem.upper)
    residual = problem.target - block.outputs(alpha) - intercept
    noise = NOISE * (term_size * np.sqrt(problem.gram.diagonal()) + np.abs(problem.target))
    measures = measure(problem, units, beta, residual, noise)
    return RowValues(beta, residual), (measures, block.sums(beta[None]))
