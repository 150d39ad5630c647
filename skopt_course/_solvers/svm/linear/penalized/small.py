"""Newton's method on a table so small that calling NumPy takes longer than its arithmetic."""

from typing import NamedTuple

import numpy as np

from ..... import _loops
from ....._base.arrays import Array, c_ordered
from ....._base.runtime.blocks import LocalBlocks
from ....._base.runtime.budget import Budget
from .certify import Answer, certify
from .features import FEW_ENTRIES
from .newton import DEFAULT_STEPS, FLAT, NAME, PLAIN_STEPS, SETTLED, TRIALS
from .problem import Problems

#: With more columns, BLAS makes and factors the Hessian faster than the loop does.
_WIDEST = 64
#: Multiplications in the first Hessians of all problems, which BLAS would share among them.
_MOST_WORK = 2**22


class _Settings(NamedTuple):
    """The loss and the stopping rule. `_loops/linear/newton.hpp` explains the fields."""

    is_hinge: bool
    epsilon: float
    max_steps: int
    trials: int = TRIALS
    flat: float = FLAT
    settled: float = SETTLED


def is_small(problems: Problems, budget: Budget) -> bool:
    """Whether the compiled loop suits these problems. It reports no progress."""
    (count, n), d = problems.target.shape, problems.features.width
    is_short = n * d <= FEW_ENTRIES and count * n * d * d <= _MOST_WORK
    return is_short and d <= _WIDEST and budget.observer is None and not budget.is_over()


def solve_small(problems: Problems, start: Array, tol: float, budget: Budget) -> Answer | None:
    """The answer of `solve_by_newton` if plain steps reach it but for rounding, or else None."""
    X, target, cost = (
        problems.features.dense(),
        c_ordered(problems.target),
        c_ordered(problems.cost),
    )
    theta, beta = start.copy(), np.empty(target.shape)
    most = min(budget.steps(DEFAULT_STEPS), PLAIN_STEPS)
    settings = _Settings(problems.epsilon is None, problems.epsilon or 0.0, most)
    nit = _loops.take_newton_steps(X, target, cost, settings, theta, beta)
    if nit > most:
        return None
    (beta,), figures = certify(LocalBlocks([problems]), theta, [beta], is_l1=False)
    is_exact = figures.passes(min(tol, SETTLED)).all()
    return Answer(theta, beta, figures, NAME, nit) if is_exact else None
