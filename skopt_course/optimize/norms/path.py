"""p = 1 on the interior-point loop: a support vector problem with no ridge and no tube."""

import numpy as np

from .._result import Status
from .._runtime.blocks import Blocks, States
from .._runtime.budget import Budget
from .._typing import Array
from ..qp.linear.interior_point import PathState, follow_path
from ..qp.linear.polish import Face, guess_face, polish
from . import screening
from .columns import Columns
from .problem import Problem

NAME = "interior-point"
#: A run takes 10 to 40 steps, and over 100 if weights differ by many orders.
_DEFAULT_STEPS = 500
#: The polish is tried once the relative gap and the number of unclear pieces are this small.
_POLISH_GAP, _POLISH_UNCLEAR = 1e-4, 4
#: Below this relative gap, pieces that are still unclear are ties, and either guess is right.
_TIE_GAP = 1e-9
#: Below this relative gap, the multipliers get worse from rounding.
_LAST_GAP = 1e-14
#: Screened runs before all rows are taken.
_ATTEMPTS = 3
#: With more misplaced rows than this share of those kept, screening has failed: ties do that.
_FEW_MISPLACED = 0.1


def deviations(
    problem: Problem, start: Array, reach: float, taken: int
) -> tuple[Array, States, int, Status | None]:
    """Fit the residuals of ``start``, clipped to ±``reach``. Return the step, β/w and the steps.

    ``taken`` steps of the budget are already spent.
    """
    columns = Columns.of(problem.frame, problem.is_sparse)
    plan = screening.plan(problem.n_rows, len(problem.frame.basic))
    whole = problem.blocks.map(screening.restate, columns, start, reach, plan is not None)
    run = _Runs(problem.budget, len(columns) + 1, taken)
    blocks = _screen(run, whole, problem.n_rows, *plan) if plan else None
    if blocks is None and not run.limit:
        run.follow(blocks := whole.map(screening.everything))
    if blocks is None or run.states is None:
        return np.zeros(len(start)), None, run.nit - taken, run.limit or Status.STALLED
    shares, _ = blocks.apply(_shares, run.states)
    return reach * columns.theta(run.theta), shares, run.nit - taken, run.limit


class _Runs:
    """Runs of the loop on one budget, and where the last one ended."""

    def __init__(self, budget: Budget, width: int, nit: int) -> None:
        self.budget, self.nit = budget, nit
        self.ridge, self.theta = np.zeros((2, width))
        self.states: States = None
        self.limit: Status | None = None

    def follow(self, blocks: Blocks, enough: float = _LAST_GAP) -> None:
        """Go to the optimum, or until the relative gap is ``enough``."""
        self.states = None
        for iterate in follow_path(blocks, self.ridge, False):
            self.nit += 1
            self.theta, self.states = iterate.theta, iterate.states
            error = np.divide(iterate.gap, iterate.loss)
            self.limit = self.budget.spent(NAME, self.nit, error, _DEFAULT_STEPS)
            if self.limit or not error >= enough:
                return
            if error < _TIE_GAP or (error < _POLISH_GAP and iterate.unclear <= _POLISH_UNCLEAR):
                faces, _ = blocks.apply(guess_face, self.states, False)
                if polished := polish(blocks, faces, self.theta, self.ridge, False):
                    self.theta, self.states = polished
                    return


def _screen(run: _Runs, whole: Blocks, n_rows: int, sampled: float, kept: float) -> Blocks | None:
    """The screened blocks on which ``run`` has found the optimum of the whole, if it does."""
    # The sample's own optimum misses the loss of the whole by about this share.
    run.follow(whole.map(screening.sample, sampled), len(run.theta) / (sampled * n_rows))
    if run.limit:
        return None
    models = [run.theta]
    width = screening.band(whole, run.theta, kept)
    for _ in range(_ATTEMPTS):
        run.follow(blocks := whole.map(screening.near, models, width))
        misplaced = sum(blocks.apply(screening.misplaced, None, run.theta)[1])
        if run.limit or not misplaced:
            return blocks
        if misplaced > _FEW_MISPLACED * kept * n_rows:
            break
        models = [*models, run.theta]
    return None


def _shares(rows: screening.Screened, state: Face | PathState) -> tuple[Array, None]:
    upper, lower = np.split(state.a if isinstance(state, Face) else state.point[0], 2)
    shares, kept = rows.sides.astype(float), np.flatnonzero(rows.sides == 0)
    shares[kept] = (upper - lower)[: len(kept)]
    return shares, None
