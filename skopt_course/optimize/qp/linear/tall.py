"""The interior-point route for a `SupportVectorProblem` in memory: path, polish, check."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..._result import Status
from ..._runtime.blocks import LocalBlocks
from ..._runtime.memory import require_memory
from ..._runtime.threads import single_threaded_blas
from ..._typing import Array, Matrix
from ..support_vector.certify import certify
from ..support_vector.problem import Settings, Solution, SupportVectorProblem
from .basis import bytes_needed, narrowed, used_columns
from .farkas import Evidence
from .interior_point import Iterate, follow_path
from .polish import guess_face, polish
from .rows import Rows, block_slices

NAME = "interior-point"
#: Most problems take 10 to 50 steps; heavy tails or a huge C on nearly separable rows, over 100.
_DEFAULT_STEPS = 500
#: The polish is tried once the relative gap and the number of unclear pieces are this small.
_POLISH_GAP, _POLISH_UNCLEAR = 1e-2, 3
#: Below this relative gap, pieces that are still unclear are ties, and either guess is right.
_TIE_GAP = 1e-9
#: Below this relative gap, unpolished multipliers get worse from rounding.
_NOISY_GAP = 1e-13
#: Further steps are lost in rounding. A w far smaller than the loss needs them all.
_LAST_GAP = 1e-20
#: A row exactly on its margin is rounded to either side, and a huge C makes the wrong side cost
#: more than all of ‖w‖². Then the rows are moved inside, by these shares of the targets' size.
_CLEARANCES = (0.0, 1e-13, 1e-11, 1e-9)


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
            solution = certify(problem, start, tol=min(settings.tol, _TIE_GAP), solver=NAME, nit=0)
            if solution.certificate.optimal:
                return solution
        return _Run(problem, settings, X, columns).solve()


class _Run:
    """One problem, laid out in blocks."""

    def __init__(
        self, problem: SupportVectorProblem, settings: Settings, X: Matrix, columns: Array
    ) -> None:
        self.problem, self.settings = problem, settings
        self.evidence = Evidence(problem, X) if problem.is_hard else None
        self.Z, self.restore = narrowed(X, columns)
        # Only b depends on the targets' offset, and the check finds b itself.
        self.target = problem.target - problem.target.mean()
        self.rows = self.cut(problem.epsilon)
        self.blocks = LocalBlocks(self.rows)
        self.ridge = np.append(np.ones(self.Z.shape[1]), 0.0)
        self.nit = 0
        #: A polished point that failed the check, for when no later one passes.
        self.nearest: Solution | None = None

    def cut(self, epsilon: float) -> list[Rows]:
        lower, upper = self.problem.lower, self.problem.upper
        return [
            Rows.of(self.Z[part], self.target[part], lower[part], upper[part], epsilon)
            for part in block_slices(self.Z)
        ]

    def solve(self) -> Solution:
        problem, hard = self.problem, self.problem.is_hard
        theta, beta = np.zeros(len(self.ridge)), np.zeros(len(problem))
        if np.ptp(problem.target) <= 2 * problem.epsilon:  # A constant fits at no cost.
            return self.check(beta, theta)
        status, lowest, best = None, np.inf, None
        for nit, iterate in enumerate(follow_path(self.blocks, self.ridge, hard)):
            self.nit = nit
            primal = self.ridge @ iterate.theta**2 / 2 + iterate.loss
            error = iterate.gap / primal
            if hard or primal <= lowest * (1 + _TIE_GAP):
                theta, lowest = iterate.theta, primal
            if hard or error >= _NOISY_GAP:
                best = iterate
            ripe = error < _TIE_GAP or (error < _POLISH_GAP and iterate.unclear <= _POLISH_UNCLEAR)
            solution = self.exact(iterate) if ripe else None
            if solution := solution or self.refutation(iterate):
                return solution
            status = self.settings.budget.spent(NAME, self.nit, error, _DEFAULT_STEPS)
            if status or error < _LAST_GAP:
                break
        if best is not None:
            beta = self.beta(state.point[0] for state in best.states)
        solution = self.check(beta, theta, status or Status.STALLED)
        return solution if status or solution.certificate.optimal else self.nearest or solution

    def exact(self, iterate: Iterate) -> Solution | None:
        """The optimum, if the polish finds it from here."""
        hard = self.problem.is_hard
        faces, _ = self.blocks.apply(guess_face, iterate.states, hard)
        theta, blocks = iterate.theta, self.blocks
        for clearance in _CLEARANCES:
            if clearance:
                narrower = self.problem.epsilon - clearance * np.abs(self.target).max()
                blocks = LocalBlocks(self.cut(narrower))
            polished = polish(blocks, faces, theta, self.ridge, hard)
            if polished is None:
                break
            theta, faces = polished
            solution = self.check(self.beta(face.a for face in faces), theta)
            if solution.certificate.optimal:
                return solution
            self.nearest = self.nearest or solution
        return None

    def refutation(self, iterate: Iterate) -> Solution | None:
        """The verdict of infeasibility, once the multipliers have grown along a ray."""
        if self.evidence is None:
            return None
        beta = self.beta(state.point[0] for state in iterate.states)
        if not self.evidence.bound(beta):
            return None
        return self.check(beta / np.abs(beta).sum(), iterate.theta, Status.INFEASIBLE)

    def beta(self, shares: Iterable[Array]) -> Array:
        pairs = zip(self.rows, shares, strict=True)
        return np.concatenate([rows.by_row(rows.span * a) for rows, a in pairs])

    def check(self, beta: Array, theta: Array, otherwise: Status = Status.STALLED) -> Solution:
        coef, tol = self.restore(theta[:-1]), self.settings.tol
        return certify(
            self.problem, beta, coef, tol=tol, solver=NAME, nit=self.nit, otherwise=otherwise
        )
