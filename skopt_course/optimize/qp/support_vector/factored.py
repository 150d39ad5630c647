"""A kernel problem as a linear one: if K = LL', the rows of L are the features φ(x)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ..._result import Status
from ..._runtime.memory import require_memory
from ..._typing import Array
from ..gram import Gram, Kernel
from .certify import certify
from .problem import Settings, Solution, SupportVectorProblem

#: The linear solver's gap: so small that it ends on the exact active set.
_EXACT = 1e-11
#: n x n arrays alive at once: K, its factor, the centred features and the solver's own.
_COPIES = 6


def solve_factored(
    problem: SupportVectorProblem,
    settings: Settings,
    solve_linear: Callable[[SupportVectorProblem, Settings, Array | None], Solution],
) -> Solution:
    """Solve on a pivoted Cholesky factor of K, and check the answer on K itself."""
    n = len(problem)
    require_memory(_COPIES * 8 * n**2, f"The kernel matrix of {n:,} rows", 'Use solver="smo".')
    factor, order, rank, _ = lapack.dpstrf(problem.gram.dense(), lower=True)
    features = np.zeros((n, max(rank, 1)))
    features[order - 1, :rank] = np.tril(factor[:, :rank])
    linear = replace(problem, gram=Gram.of(features, Kernel("linear")))
    found = solve_linear(linear, replace(settings, tol=_EXACT), None)
    outcome = found.certificate
    return certify(
        problem,
        found.beta,
        tol=settings.tol,
        solver=outcome.solver,
        nit=found.nit,
        otherwise=Status.STALLED if outcome.optimal else outcome.status,
    )
