"""Lower bounds on the loss, from multipliers γ that *cancel*: X'γ = 0 and Σγ = 0.

For such a γ, Σ γ_i f(x_i) = 0 for every linear model f. So t'γ - ε‖γ‖₁ bounds the total loss of
all models from below, and if it is positive, no model fits a hard problem (Farkas' lemma).
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import lsmr

from ...._base.arrays import Array, Matrix, squared_norms
from ...._base.runtime.blocks import Blocks, States, add_up
from ...._base.runtime.budget import Budget
from ...._base.runtime.threads import raise_if_cancelled, spans
from ..problem import SupportVectorProblem, room_to_move

#: γ cancels if what is left is below this share of the bound. Only a model whose terms w_j x_j are
#: over 1e9 times its output could then beat the bound, and rounding would spoil such a model.
_CANCELLATION = 1e-9
#: Entries of X read at a time, so that no temporary is as large as X.
_CHUNK_ENTRIES = 2**20
#: Each projection may push multipliers to a bound, which the next one then leaves alone.
_PROJECTIONS = 4
#: The limit of one sparse projection, which keeps it short enough to be interrupted.
_PROJECTION_STEPS = 300


class FarkasBound:
    """Checks and repairs multipliers γ for one problem, in a way that ignores the units of X."""

    def __init__(self, problem: SupportVectorProblem, X: Matrix) -> None:
        self.problem, self.X = problem, X
        logarithms, counts = _log_magnitudes(X)
        #: Each column's geometric mean over its nonzero entries, which outliers barely move.
        self.scales = np.exp(logarithms / np.maximum(counts, 1))

    def bound(self, gamma: Array) -> float:
        """The lower bound on the loss that γ proves; 0 if γ does not cancel or is out of range."""
        problem = self.problem
        value = float(problem.target @ gamma - problem.epsilon * np.abs(gamma).sum())
        in_range = np.all((problem.lower <= gamma) & (gamma <= problem.upper))
        proves = in_range and _cancels(self._leftover(gamma), value, np.ptp(problem.target))
        return value if proves else 0.0

    def cancelled(self, gamma: Array, budget: Budget) -> Array:
        """A γ close to this one that cancels, if moving its free entries can do that."""
        lower, upper = self.problem.lower, self.problem.upper
        gamma = np.clip(gamma, lower, upper)
        for _ in range(_PROJECTIONS):
            room = room_to_move(gamma, lower, upper)
            free = np.flatnonzero(room > 0)
            raise_if_cancelled()
            if not len(free) or self.bound(gamma) or not budget.seconds_left():
                break
            root = np.sqrt(room[free])
            gamma[free] -= root * self._least_change(self.X[free], root, self._leftover(gamma))
            gamma = np.clip(gamma, lower, upper)
        return gamma

    def _leftover(self, gamma: Array) -> Array:
        return np.append(gamma @ self.X / self.scales, gamma.sum())

    def _least_change(self, rows: Matrix, root: Array, leftover: Array) -> Array:
        if not sparse.issparse(rows):
            matrix = np.vstack([(rows / self.scales).T * root, root])
            return linalg.lstsq(matrix, leftover, 1e-12, lapack_driver="gelsy")[0]
        matrix = sparse.hstack([rows.multiply(1 / self.scales), np.ones((len(root), 1))])
        matrix = matrix.multiply(root[:, None]).tocsr().T
        # Equations of equal length have the same solution, which LSMR finds much sooner.
        lengths = np.sqrt(squared_norms(matrix))
        lengths[lengths == 0] = 1.0
        matrix, leftover = sparse.diags_array(1 / lengths) @ matrix, leftover / lengths
        return lsmr(matrix, leftover, atol=1e-13, btol=1e-13, maxiter=_PROJECTION_STEPS)[0]


def ray_test_in_blocks(problems: Blocks, target_range: float) -> Callable[[States], bool]:
    """A test of whether the blocks' β proves a hard problem infeasible, without gathering it."""

    @cache
    def scales() -> Array:
        logarithms, counts = add_up(problems.apply(_magnitudes, None)[1])
        return np.exp(logarithms / np.maximum(counts, 1))

    def is_ray(beta: States) -> bool:
        combination, total, gain = add_up(problems.apply(_ray_sums, beta)[1])
        return _cancels(np.append(combination / scales(), total), gain, target_range)

    return is_ray


def _magnitudes(problem: SupportVectorProblem, _: None) -> tuple[None, tuple[Array, Array]]:
    return None, _log_magnitudes(problem.gram.features())


def _ray_sums(problem: SupportVectorProblem, beta: Array) -> tuple[None, Any]:
    """X'β, Σβ and t'β - ε‖β‖₁."""
    beta = np.clip(beta, problem.lower, problem.upper)
    gain = problem.target @ beta - problem.epsilon * np.abs(beta).sum()
    return None, (beta @ problem.gram.features(), beta.sum(), gain)


def _cancels(leftover: Array, value: float, spread: float) -> bool:
    """Whether (X'γ / scales, Σγ) is negligible beside t'γ - ε‖γ‖₁, given the targets' range."""
    return bool(0 <= np.abs(leftover).max() * spread / 2 < _CANCELLATION * value < np.inf)


def _log_magnitudes(X: Matrix) -> tuple[Array, Array]:
    """For each column, the sum of log |x| over its nonzero entries, and their number."""
    n, d = X.shape
    logarithms, counts = np.zeros(d), np.zeros(d)
    if sparse.issparse(X):
        stored = X.data != 0
        logarithms += np.bincount(X.indices[stored], np.log(np.abs(X.data[stored])), d)
        counts += np.bincount(X.indices[stored], minlength=d)
    else:
        for part in spans(n, _CHUNK_ENTRIES // d + 1):
            zero = X[part] == 0
            logarithms += np.log(np.abs(X[part]) + zero).sum(axis=0)
            counts += len(zero) - zero.sum(axis=0)
    return logarithms, counts
