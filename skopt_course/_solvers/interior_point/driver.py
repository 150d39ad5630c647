"""Following the central path, and polishing its points once they are near the optimum."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array
from ..._base.result import Status
from ..._base.runtime.blocks import Blocks, States
from ..._base.runtime.budget import Budget
from .path import PathState, follow_path
from .pieces import Pieces
from .polish import ActiveGuess, guess_active_set, polish

NAME = "interior-point"
#: Below this relative gap, a piece whose multiplier is still undecided is a tie: it may be taken
#: as free or as bound.
TIE_GAP = 1e-9
#: Most problems take 10 to 50 steps. Heavy tails, very uneven weights, or a huge C on nearly
#: separable rows can take over 100.
_DEFAULT_STEPS = 500
#: Below this relative gap, rounding makes the path's multipliers worse with each step.
_NOISY_GAP = 1e-13


class Thresholds(NamedTuple):
    """When to polish, and when to give up."""

    #: Polishing is tried only below this relative gap.
    polish_gap: float
    #: It also waits until at most this many pieces are undecided.
    undecided: int
    #: The path ends at this relative gap.
    last_gap: float


class Driver:
    """Runs of the method that share one budget and one count of steps.

    Attributes
    ----------
    theta, states
        The best model on the last path, and each block's `PathState` with the best multipliers.
    status : Status or None
        The limit that ended the last path, or ``INFEASIBLE``.
    """

    def __init__(self, ridge: Array, hard: bool, budget: Budget, nit: int = 0) -> None:
        self.ridge, self.hard, self.budget, self.nit = ridge, hard, budget, nit
        self.theta = np.zeros(len(ridge))
        self.states: States = None
        self.status: Status | None = None

    def polished_points(
        self,
        blocks: Blocks,
        thresholds: Thresholds,
        is_ray: Callable[[States], bool] | None = None,
    ) -> Iterator[tuple[Array, States]]:
        """Follow the path, and yield θ and each block's `ActiveGuess` whenever polishing succeeds.

        A caller that does not accept a point asks for the next one. ``is_ray`` says whether the
        multipliers of a hard problem prove that it has no solution.
        """
        self.states, lowest, negligible = None, np.inf, 0.0
        for nit, iterate in enumerate(follow_path(blocks, self.ridge, self.hard), self.nit):
            self.nit = nit
            primal = self.ridge @ iterate.theta**2 / 2 + iterate.loss
            if not (negligible or self.ridge.any()):
                # If a model fits every row, the loss falls with the gap and their ratio never does.
                negligible = EPSILON * primal
            gap = iterate.gap / max(primal, negligible)
            if self.hard or primal <= lowest * (1 + TIE_GAP):
                self.theta, lowest = iterate.theta, primal
            if self.hard or gap >= _NOISY_GAP:
                self.states = iterate.states
            is_decided = gap < thresholds.polish_gap and iterate.undecided <= thresholds.undecided
            if is_decided or gap < TIE_GAP:
                guesses, _ = blocks.apply(guess_active_set, iterate.states, self.hard)
                if polished := polish(blocks, guesses, iterate.theta, self.ridge, self.hard):
                    yield polished
            if is_ray and is_ray(self.states):
                self.status = Status.INFEASIBLE
            else:
                self.status = self.budget.spent(NAME, self.nit, gap, _DEFAULT_STEPS)
            if self.status or not gap >= thresholds.last_gap:
                return


def piece_multipliers(state: PathState | ActiveGuess) -> Array:
    """The multiplier a of each of a block's pieces, on the path or after polishing."""
    return state.a if isinstance(state, ActiveGuess) else state.point[0]


def row_multipliers(pieces: Pieces, state: PathState | ActiveGuess | None) -> tuple[Array, None]:
    """The step that gives a block's β, which is zero before the path has started."""
    if state is None:
        return np.zeros(pieces.X.shape[0]), None
    return pieces.by_row(pieces.span * piece_multipliers(state)), None
