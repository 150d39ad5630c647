"""How much a model over the components may lose to the one over all rows.

The reduced problem is the full one with K̂ = ΦΦ' in place of K. Its β is feasible in the full dual,
and the duality gap there is larger by β'(K - K̂)β/2. With many support vectors, that sum over all
pairs of rows is estimated from the pairs of a sample.
"""

import numpy as np

from ...._base.arrays import squared_norms
from ...._base.runtime.blocks import Blocks, States
from ...._base.runtime.budget import Budget, PastDeadline
from ...._base.runtime.threads import parallel_map, spans
from ...kernels import Gram
from ...kernels.components import Components, sums_over_rows
from ..check.reduced import ReducedBlock, RowValues
from .driver import ReducedAnswer
from .sampling import LabelledRows, sample_rows

#: The most support vectors that the sum is taken over.
_SAMPLE_ROWS = 20_000
#: The rows whose features are held at once by each thread.
_BLOCK_ROWS = 1024


def gap_to_all_rows(
    blocks: Blocks, answer: ReducedAnswer, components: Components, seed: int, budget: Budget
) -> float:
    """β'(K - K̂)β/2 for blocks that are `ReducedBlock`; NaN if the time does not allow it."""
    if answer.values is None:  # An optimal answer without a β is a constant that has no loss.
        return 0.0 if answer.certificate.optimal else np.nan
    try:
        with budget.enforced():
            return _estimate(blocks, answer.values, components, seed)
    except PastDeadline:
        return np.nan


def _estimate(blocks: Blocks, values: States, components: Components, seed: int) -> float:
    sample = sample_rows(blocks.map_with(_support_vectors, [values]), 1, _SAMPLE_ROWS, seed)
    if sample is None:
        return 0.0
    X, _, beta = sample.rows
    gram = Gram.of(X, components.kernel, centres=False)
    w = components.to_features(sums_over_rows(components.kernel, X, beta[None], components.rows))
    total = beta @ gram.dot(beta) - np.vdot(w, w)
    (chance,) = sample.chances
    if chance < 1:
        # A row is in the sample with this chance, and a pair of two rows with its square.
        parts = spans(len(beta), _BLOCK_ROWS)
        explained = parallel_map(lambda part: squared_norms(components.features(X[part])), parts)
        on_diagonal = beta**2 @ (gram.diagonal() - np.concatenate(explained))
        total = on_diagonal / chance + (total - on_diagonal) / chance**2
    return max(float(total) / 2, 0.0)


def _support_vectors(block: ReducedBlock, values: RowValues) -> LabelledRows:
    gram = block.problem.gram
    beta = np.zeros(gram.data.shape[0])
    beta[gram.rows] = values.beta
    return LabelledRows(gram.data, np.zeros(len(beta), np.intp), beta)
