"""Newton's method on a table so small that calling NumPy takes longer than its arithmetic."""

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.blocks import LocalBlocks
from ...._base.runtime.budget import Budget
from .certify import Answer, certify
from .features import FEW_ENTRIES
from .newton import DEFAULT_STEPS, NAME, PLAIN_STEPS, SETTLED
from .problem import Problems

#: The compiled function, as it is named in the cache.
LOOP = "penalized._small_loop.take_steps"
#: With more columns, BLAS makes and factors the Hessian faster than the loop does.
_WIDEST = 64
#: Multiplications in the first Hessians of all problems, which BLAS would share among them.
_MOST_WORK = 2**22


def is_small(problems: Problems, budget: Budget) -> bool:
    """Whether the compiled loop suits these problems. It reports no progress."""
    (count, n), d = problems.target.shape, problems.features.width
    is_short = n * d <= FEW_ENTRIES and count * n * d * d <= _MOST_WORK
    return is_short and d <= _WIDEST and budget.observer is None and not budget.is_over()


def solve_small(problems: Problems, start: Array, tol: float, budget: Budget) -> Answer | None:
    """The answer of `solve_by_newton` if plain steps reach it but for rounding, or else None."""
    from ...._base.runtime.simd import padded
    from ._small_loop import take_steps

    (count, n), d = problems.target.shape, problems.features.width
    X, theta, beta = np.zeros((n, padded(d, np.float64))), start.copy(), np.empty((count, n))
    X[:, :d] = problems.features.dense()
    epsilon = -1.0 if problems.epsilon is None else float(problems.epsilon)
    most, nit = min(budget.steps(DEFAULT_STEPS), PLAIN_STEPS), 0
    target, cost = (np.array(part, float, order="C") for part in (problems.target, problems.cost))
    for m in range(count):
        nit = max(nit, take_steps(X, target[m], cost[m], epsilon, theta[m], beta[m], most))
        if nit > most:
            return None
    (beta,), figures = certify(LocalBlocks([problems]), theta, [beta], is_l1=False)
    is_exact = figures.passes(min(tol, SETTLED)).all()
    return Answer(theta, beta, figures, NAME, nit) if is_exact else None
