"""p = 1 on the interior-point loop: a support vector problem with no ridge and no tube."""

from typing import Any

import numpy as np
from scipy import sparse

from .._result import Status
from .._runtime.blocks import States
from .._typing import Array
from ..qp.linear.interior_point import PathState, follow_path
from ..qp.linear.polish import Face, guess_face, polish
from ..qp.linear.rows import Rows
from .columns import Columns
from .design import Design
from .problem import Problem

NAME = "interior-point"
#: Most problems take 10 to 40 steps.
_DEFAULT_STEPS = 300
#: The polish is tried once the relative gap and the number of unclear pieces are this small.
_POLISH_GAP, _POLISH_UNCLEAR = 1e-4, 4
#: Below this relative gap, pieces that are still unclear are ties, and either guess is right.
_TIE_GAP = 1e-9
#: Below this relative gap, the multipliers get worse from rounding.
_LAST_GAP = 1e-14
#: A weight that has underflowed is raised to this, since the loop divides by it.
_LIGHTEST = 1e-200


def deviations(
    problem: Problem, start: Array, reach: float, taken: int
) -> tuple[Array, States, int, Status | None]:
    """Fit the residuals of ``start``, clipped to ±``reach``. Return the step, β/w and the steps.

    ``taken`` steps of the budget are already spent.
    """
    columns = Columns.of(problem.frame, problem.is_sparse)
    blocks = problem.blocks.map(_pieces, columns, start, reach)
    ridge = np.zeros(len(columns) + 1)
    theta, states, nit, limit = ridge, None, 0, None
    for nit, iterate in enumerate(follow_path(blocks, ridge, False), 1):
        theta, states, error = iterate.theta, iterate.states, iterate.gap / iterate.loss
        if error < _TIE_GAP or (error < _POLISH_GAP and iterate.unclear <= _POLISH_UNCLEAR):
            faces, _ = blocks.apply(guess_face, states, False)
            if polished := polish(blocks, faces, theta, ridge, False):
                theta, states = polished
                break
        limit = problem.budget.spent(NAME, taken + nit, error, _DEFAULT_STEPS)
        if limit or not error >= _LAST_GAP:
            break
    if states is None:
        return np.zeros(len(start)), None, nit, Status.STALLED
    shares, _ = blocks.apply(_shares, states, problem.frame.intercept)
    return reach * columns.theta(theta), shares, nit, limit


def _pieces(design: Design, columns: Columns, start: Array, reach: float) -> Rows:
    X, weights = columns.matrix(design), np.maximum(design.weights, _LIGHTEST)
    target = np.clip(design.residual(start) / reach, -1, 1)
    if not columns.frame.intercept and len(target):
        # The loop always has an intercept. A row at the origin, outweighing the rest, keeps it 0.
        origin = np.zeros((1, X.shape[1]))
        X = sparse.vstack([X, origin], "csr") if sparse.issparse(X) else np.vstack([X, origin])
        target, weights = np.append(target, 0.0), np.append(weights, 2 * weights.sum())
    return Rows.of(X, target, -weights, weights, 0.0)


def _shares(rows: Rows, state: Face | PathState, intercept: bool) -> tuple[Array, Any]:
    upper, lower = np.split(state.a if isinstance(state, Face) else state.point[0], 2)
    return (upper - lower)[: None if intercept else -1], None
