"""When to polish a point of the central path, and when to stop, wherever the rows live."""

from typing import Generic, Protocol, TypeVar

import numpy as np

from ..._certificate import Certificate
from ..._result import Status
from ..._runtime.blocks import Blocks, States
from ..._runtime.budget import Budget
from ..._typing import Array
from .interior_point import Iterate, PathState, follow_path
from .polish import Face, guess_face, polish
from .rows import Rows

NAME = "interior-point"
#: Below this relative gap, pieces that are still unclear are ties, and either guess is right.
TIE_GAP = 1e-9
#: Most problems take 10 to 50 steps; heavy tails or a huge C on nearly separable rows, over 100.
_DEFAULT_STEPS = 500
#: The polish is tried once the relative gap and the number of unclear pieces are this small.
_POLISH_GAP, _POLISH_UNCLEAR = 1e-2, 3
#: Below this relative gap, unpolished multipliers get worse from rounding.
_NOISY_GAP = 1e-13
#: Further steps are lost in rounding. A w far smaller than the loss needs them all.
_LAST_GAP = 1e-20
#: A row exactly on its margin is rounded to either side, and a huge C makes the wrong side cost
#: more than all of ‖w‖². Then the rows are moved inside, by these shares of the targets' size.
_CLEARANCES = (0.0, 1e-13, 1e-11, 1e-9)


class _Checked(Protocol):
    @property
    def certificate(self) -> Certificate: ...


Answer = TypeVar("Answer", bound=_Checked, covariant=True)


class Layout(Protocol[Answer]):
    """A support vector problem whose rows are laid out in blocks, and its check."""

    hard: bool
    epsilon: float
    n_columns: int
    #: The least and the largest target, after centring.
    extremes: tuple[float, float]
    #: The `Rows` of the problem itself.
    blocks: Blocks

    def cut(self, epsilon: float) -> Blocks:
        """The `Rows` of the same problem with another ε."""

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> Answer:
        """The verdict on each block's β and on θ = (w, b)."""

    def refute(self, beta: States, theta: Array, nit: int) -> Answer | None:
        """The verdict of infeasibility, if β has grown along a ray."""


def multipliers(rows: Rows, state: PathState | Face | None) -> tuple[Array, None]:
    """A block's β; zero before the first step."""
    if state is None:
        return np.zeros(rows.X.shape[0]), None
    return rows.by_row(rows.span * (state.a if isinstance(state, Face) else state.point[0])), None


class Driver(Generic[Answer]):
    """One run of the interior-point method: path, polish, check."""

    def __init__(self, layout: Layout[Answer], budget: Budget) -> None:
        self.layout, self.budget = layout, budget
        self.ridge = np.append(np.ones(layout.n_columns), 0.0)
        self.nit = 0
        #: A polished point that failed the check, for when no later one passes.
        self.nearest: Answer | None = None

    def solve(self) -> Answer:
        layout, hard = self.layout, self.layout.hard
        theta = np.zeros(len(self.ridge))
        if np.ptp(layout.extremes) <= 2 * layout.epsilon:  # A constant fits at no cost.
            return self._check(None, theta)
        status, lowest, best = None, np.inf, None
        for nit, iterate in enumerate(follow_path(layout.blocks, self.ridge, hard)):
            self.nit = nit
            primal = self.ridge @ iterate.theta**2 / 2 + iterate.loss
            error = iterate.gap / primal
            if hard or primal <= lowest * (1 + TIE_GAP):
                theta, lowest = iterate.theta, primal
            if hard or error >= _NOISY_GAP:
                best = iterate.states
            ripe = error < TIE_GAP or (error < _POLISH_GAP and iterate.unclear <= _POLISH_UNCLEAR)
            if ripe and (solution := self._exact(iterate)):
                return solution
            if hard and (solution := layout.refute(self._beta(best), iterate.theta, nit)):
                return solution
            status = self.budget.spent(NAME, nit, error, _DEFAULT_STEPS)
            if status or error < _LAST_GAP:
                break
        last = self._check(best, theta, status or Status.STALLED)
        return last if status or last.certificate.optimal else self.nearest or last

    def _exact(self, iterate: Iterate) -> Answer | None:
        """The optimum, if the polish finds it from here."""
        layout, theta, blocks = self.layout, iterate.theta, self.layout.blocks
        faces, _ = blocks.apply(guess_face, iterate.states, layout.hard)
        for clearance in _CLEARANCES:
            if clearance:
                blocks = layout.cut(layout.epsilon - clearance * np.abs(layout.extremes).max())
            polished = polish(blocks, faces, theta, self.ridge, layout.hard)
            if polished is None:
                break
            theta, faces = polished
            solution = self._check(faces, theta)
            if solution.certificate.optimal:
                return solution
            self.nearest = self.nearest or solution
        return None

    def _beta(self, states: States) -> States:
        return self.layout.blocks.apply(multipliers, states)[0]

    def _check(self, states: States, theta: Array, otherwise: Status = Status.STALLED) -> Answer:
        return self.layout.check(self._beta(states), theta, self.nit, otherwise)
