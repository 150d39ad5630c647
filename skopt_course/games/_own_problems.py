"""Each player's own problem, solved on its own, as the check of a joint answer."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.result import Result, Status, join_multipliers
from ..optimize import minimize
from ..optimize._loop import Run
from ._player import Seat


@dataclass(frozen=True, eq=False, repr=False)
class EquilibriumCheck:
    """What `ConvexGame.is_equilibrium` found. It is true if x is an equilibrium.

    Attributes
    ----------
    satisfied, feasible : bool
    regret : ndarray of shape (n_players,)
        What each player saves by a best response. It is NaN if none was found, as when x is
        outside the bounds or the time ran out.
    best_responses : ndarray of shape (n_variables,)
        Each player's best response to x, in the places of the joint vector.
    """

    satisfied: bool
    feasible: bool
    regret: Array
    best_responses: Array

    def __bool__(self) -> bool:
        return self.satisfied

    def __repr__(self) -> str:
        if not self.feasible:
            return "x is not feasible."
        if self.satisfied:
            return "x is an equilibrium."
        regrets = ", ".join(f"{regret:.6g}" for regret in self.regret)
        if np.isnan(self.regret).any():
            return f"Not every best response was found. The players' regrets are {regrets}."
        return f"x is not an equilibrium. The players' regrets are {regrets}."


def has_no_choice(seat: Seat, x: Array, run: Run) -> bool:
    """Whether the player's constraints contradict each other."""
    own = x[seat.own]
    nearest = minimize(
        lambda z: (z - own) @ (z - own),
        own,
        jac=lambda z: 2 * (z - own),
        bounds=seat.bounds,
        constraints=seat.player.constraints,
        max_time=run.time_left(),
    )
    return nearest.status == Status.INFEASIBLE


def best_response(seat: Seat, x: Array, run: Run) -> tuple[Array, float]:
    """The player's best response to x and its saving, which is NaN if no search settles.

    A search from x with the caller's gradient might just confirm the conditions that x was made
    to meet. So a second one starts elsewhere, and relies on the cost alone.
    """
    own, (cost, gradient) = x[seat.own], seat.facing(x)
    sets = {"bounds": seat.bounds, "constraints": seat.player.constraints}
    elsewhere = seat.inner_point() if _can_start(seat, x, seat.inner_point()) else own
    answers = [
        minimize(cost, start, jac=jac, max_time=run.time_left(), **sets)
        for start, jac in ((own, gradient), (elsewhere, None))
        if run.budget.seconds_left()
    ]
    if any(answer.status == Status.UNBOUNDED for answer in answers):
        return own, np.inf
    if not (best := min(filter(_has_settled, answers), key=_fair_cost, default=None)):
        return own, np.nan
    return best.x, max(seat.objective(x).value(own) - _fair_cost(best), 0.0)


def _has_settled(answer: Result) -> bool:
    """Whether a search ended at a minimum, or at a feasible point whose cost it cannot lower.

    The second happens when the rounding of a large cost blurs the differenced gradient.
    """
    return answer.success or (answer.status == Status.STALLED and not answer.get("primal_residual"))


def _fair_cost(answer: Result) -> float:
    """The cost, plus what the search may have gained by missing its constraints slightly."""
    if not answer.get("primal_residual"):
        return answer.fun
    prices = join_multipliers(answer.multipliers)
    return answer.fun + answer.primal_residual * np.abs(prices).sum()


def _can_start(seat: Seat, x: Array, start: Array) -> bool:
    objective = seat.objective(x)
    with np.errstate(all="ignore"):
        return bool(np.isfinite([objective.value(start), *objective.gradient(start)]).all())
