"""The interior-point method for a linear `SupportVectorProblem` in this process."""

import numpy as np
from scipy import sparse

from ...._base.arrays import Array, Matrix
from ...._base.result import Status
from ...._base.runtime.blas import single_threaded_blas
from ...._base.runtime.blocks import Blocks, LocalBlocks, States
from ...._base.runtime.memory import reserved_memory
from ...interior_point.basis import bytes_needed, narrowed, used_columns
from ...interior_point.driver import NAME, TIE_GAP
from ...interior_point.pieces import Pieces, block_slices
from ..check import certify
from ..problem import Settings, Solution, SupportVectorProblem
from .central_path import solve_on_central_path
from .farkas import FarkasBound


def solve_in_memory(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve a linear problem by the interior-point method, with an exact finish.

    A step costs one Cholesky factorization of order about min(n, d), whatever the scaling. The
    path begins in the interior, so ``start`` is of use only if it is optimal already.
    """
    X = problem.gram.features()
    # Dropping columns copies X, which pays only where there are many to drop.
    keep_all = not sparse.issparse(X) and X.shape[1] <= X.shape[0]
    columns = np.arange(X.shape[1]) if keep_all else used_columns(X)
    memory = reserved_memory(
        bytes_needed(X.shape[0], len(columns)),
        f"The interior-point system for {X.shape[0]:,} rows and {len(columns):,} columns",
        'Use solver="auto", which then takes coordinate steps.',
    )
    with memory, single_threaded_blas(), np.errstate(all="ignore"):
        if start is not None:
            solution = certify(problem, start, tol=min(settings.tol, TIE_GAP), solver=NAME, nit=0)
            if solution.certificate.optimal:
                return solution
        return solve_on_central_path(_InMemory(problem, settings.tol, X, columns), settings.budget)


class _InMemory:
    """The `BlockProblem` of a problem in this process."""

    def __init__(
        self, problem: SupportVectorProblem, tol: float, X: Matrix, columns: Array
    ) -> None:
        self.problem, self.tol = problem, tol
        self.hard, self.epsilon = problem.is_hard, problem.epsilon
        self.farkas = FarkasBound(problem, X) if self.hard else None
        self.Z, self.restore = narrowed(X, columns)
        self.n_columns = self.Z.shape[1]
        self.units, self.target_range = problem.units, float(np.ptp(problem.target))

    def pieces(self, clearance: float) -> Blocks:
        Z, problem = self.Z, self.problem.narrowed(clearance)
        # Only b depends on the targets' offset, and the check finds b itself.
        t, lower, upper = problem.target - self.units.centre, problem.lower, problem.upper
        parts = block_slices(Z)
        return LocalBlocks(
            [Pieces.of(Z[p], t[p], lower[p], upper[p], problem.epsilon) for p in parts]
        )

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> Solution:
        whole, coef = np.concatenate(beta), self.restore(theta[:-1])
        if otherwise == Status.INFEASIBLE:  # Only the direction of a ray has a meaning.
            whole /= np.abs(whole).sum()
        return certify(
            self.problem, whole, coef, tol=self.tol, solver=NAME, nit=nit, otherwise=otherwise
        )

    def is_ray(self, beta: States) -> bool:
        return bool(self.farkas and self.farkas.bound(np.concatenate(beta)))
