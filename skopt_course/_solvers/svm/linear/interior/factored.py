"""A kernel problem as a linear one: if K = LL', the rows of L are the features φ(x).

This follows Fine and Scheinberg (2001), "Efficient SVM training using low-rank kernel
representations". L has the full numerical rank of K, so nothing is approximated.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ....._base.result import Status
from ....._base.runtime.memory import reserved_memory
from ....kernels import Gram, Kernel
from ...check import LARGEST_GAP, certify
from ...problem import Settings, Solution, SupportVectorProblem
from .hinge import solve_in_memory

#: The linear solver's gap: so small that it ends on the exact active set.
_EXACT = 1e-11
#: The clearance of a second attempt, as a share of the violation that is allowed.
_CLEARANCE = 0.1
#: n x n arrays alive at once: K, its factor, the centred features and the solver's own.
_COPIES = 12


def solve_factored(problem: SupportVectorProblem, settings: Settings) -> Solution:
    """Solve on a pivoted Cholesky factor of K, and check the answer on K itself."""
    n = len(problem)
    what = f"The kernel matrix of {n:,} rows"
    with reserved_memory(_COPIES * 8 * n**2, what, 'Use solver="smo".'):
        return _solve(problem, settings)


def _solve(problem: SupportVectorProblem, settings: Settings) -> Solution:
    n = len(problem)
    factor, order, rank, _ = lapack.dpstrf(problem.gram.dense(), lower=True)
    features = np.zeros((n, max(rank, 1)))
    features[order - 1, :rank] = np.tril(factor[:, :rank])
    linear = replace(problem, gram=Gram.of(features, Kernel("linear")))
    # The factor's rounding errors move the free rows a little off their margins.
    for clearance in (0.0, _CLEARANCE * min(settings.tol, LARGEST_GAP) * problem.units.scale):
        found = solve_in_memory(linear.narrowed(clearance), replace(settings, tol=_EXACT))
        outcome = found.certificate
        solution = certify(
            problem,
            found.beta,
            tol=settings.tol,
            solver=outcome.solver,
            nit=found.nit,
            otherwise=Status.STALLED if outcome.optimal else outcome.status,
        )
        if solution.certificate.status != Status.STALLED:
            break
    return solution
