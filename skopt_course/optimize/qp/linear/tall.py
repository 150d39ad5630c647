"""The interior-point route for a `SupportVectorProblem` in memory."""

import numpy as np
from scipy import sparse

from ..._result import Status
from ..._runtime.blocks import Blocks, LocalBlocks, States
from ..._runtime.memory import require_memory
from ..._runtime.threads import single_threaded_blas
from ..._typing import Array, Matrix
from ..support_vector.certify import certify
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .basis import bytes_needed, narrowed, used_columns
from .driver import NAME, TIE_GAP, Driver
from .farkas import Evidence
from .rows import Rows, block_slices


def solve(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """See `solve_interior_point`."""
    X = problem.gram.features()
    # Dropping columns copies X, which pays only where there are many to drop.
    lean = not sparse.issparse(X) and X.shape[1] <= X.shape[0]
    columns = np.arange(X.shape[1]) if lean else used_columns(X)
    require_memory(
        bytes_needed(X.shape[0], len(columns)),
        f"The interior-point system for {X.shape[0]:,} rows and {len(columns):,} columns",
        'Use solver="auto", which then takes coordinate steps.',
    )
    with single_threaded_blas(), np.errstate(all="ignore"):
        if start is not None:
            solution = certify(problem, start, tol=min(settings.tol, TIE_GAP), solver=NAME, nit=0)
            if solution.certificate.optimal:
                return solution
        return Driver(_InMemory(problem, settings.tol, X, columns), settings.budget).solve()


class _InMemory:
    """The `Layout` of a problem in this process."""

    def __init__(
        self, problem: SupportVectorProblem, tol: float, X: Matrix, columns: Array
    ) -> None:
        self.problem, self.tol = problem, tol
        self.hard, self.epsilon = problem.is_hard, problem.epsilon
        self.evidence = Evidence(problem, X) if self.hard else None
        self.Z, self.restore = narrowed(X, columns)
        self.n_columns = self.Z.shape[1]
        # Only b depends on the targets' offset, and the check finds b itself.
        self.target = problem.target - problem.target.mean()
        self.extremes = self.target.min(), self.target.max()
        self.blocks = self.cut(self.epsilon)

    def cut(self, epsilon: float) -> Blocks:
        Z, t, lower, upper = self.Z, self.target, self.problem.lower, self.problem.upper
        parts = block_slices(Z)
        return LocalBlocks([Rows.of(Z[p], t[p], lower[p], upper[p], epsilon) for p in parts])

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> Solution:
        whole, coef = np.concatenate(beta), self.restore(theta[:-1])
        return certify(
            self.problem, whole, coef, tol=self.tol, solver=NAME, nit=nit, otherwise=otherwise
        )

    def refute(self, beta: States, theta: Array, nit: int) -> Solution | None:
        ray = np.concatenate(beta)
        if self.evidence is None or not self.evidence.bound(ray):
            return None
        return self.check([ray / np.abs(ray).sum()], theta, nit, Status.INFEASIBLE)
