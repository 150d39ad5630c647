"""Games in which each player solves a convex problem."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._base.arrays import Array, as_vector, largest
from .._base.result import Result, Status
from .._base.runtime.blas import single_threaded_blas
from ..optimize._loop import Ending, Iterate, Iterates, Run
from ._joint_system import JointPoint, JointSystem
from ._newton import NewtonIterate, newton_steps
from ._own_problems import EquilibriumCheck, best_response, has_no_choice
from ._player import Player, Seat

#: Newton's method needs a few steps; one that mostly follows the players' descent, some dozens.
_MOST_STEPS = 300
#: The KKT conditions are met at this relative error.
_KKT_TOLERANCE = 1e-12
#: Once steps stop gaining, the KKT conditions are met at this relative error, since finite
#: differences allow no more.
_STALLED_KKT_TOLERANCE = 1e-6
#: By default, a regret may be this share of what is at stake for the player.
_REGRET = 1e-10
#: A constraint may be missed by this share of its terms.
_FEASIBLE = 1e-9
#: The rounding error of a cost, as a share of its size.
_COST_ROUNDING = 1e-13
#: How often the search goes on from the best responses, after it stalled or failed its check.
_RESTARTS = 5


class ConvexGame:
    """A game of N players, in which player i solves a convex problem::

        min over xⁱ  fᵢ(x¹, …, xᴺ)    with xⁱ in the player's own set Xᵢ

    Parameters
    ----------
    players : sequence of Player
        Their variables make up the joint vector x in this order.

    Examples
    --------
    Three firms with unit costs 10, 20 and 30 sell at the price 100 - total:

    >>> from skopt_course.games import ConvexGame, Player
    >>> def firm(i, unit_cost):
    ...     return Player(lambda q: q[i] * (unit_cost - (100 - q.sum())), 1, bounds=(0, None))
    >>> result = ConvexGame([firm(0, 10), firm(1, 20), firm(2, 30)]).solve()
    >>> print(result.status, result.x.round(6), result.regret.max() < 1e-8)
    optimal [30. 20. 10.] True
    """

    def __init__(self, players: Iterable[Player]) -> None:
        self.players = tuple(players) if isinstance(players, Iterable) else ()
        if not self.players or not all(isinstance(player, Player) for player in self.players):
            raise TypeError("players must be a sequence of at least one Player.")
        firsts = np.cumsum([0, *(player.n for player in self.players)]).tolist()
        self._seats = [Seat(player, i, firsts[i]) for i, player in enumerate(self.players)]

    def __repr__(self) -> str:
        return f"<ConvexGame: {len(self.players)} players, {self._seats[-1].own.stop} variables>"

    def solve(
        self,
        x0: Any = None,
        *,
        tol: float | None = None,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callable[..., Any] | None = None,
        history: bool = False,
    ) -> Result:
        """A Nash equilibrium, from Newton's method on all players' KKT conditions together.

        The answer is then checked by solving each player's own problem, with the others fixed.

        Parameters
        ----------
        x0 : array-like of shape (n_variables,), optional
            The start, which need not be feasible. It decides among several equilibria.
        tol : float, optional
            The largest regret allowed. By default, 1e-10 of what is at stake for each player.
        max_iter : int, optional
            The most steps; 300 by default.
        max_time : float, optional
            The most seconds.
        callback, history
            As for `skopt_course.optimize.minimize`.

        Returns
        -------
        Result
            ``x`` is the joint vector and ``fun`` the sum of all costs. ``strategies``, ``costs``,
            ``multipliers`` and ``regret`` have one entry for each player. The regret is what the
            player saves by a best response, and NaN if there was no time left to find one.
        """
        start = np.concatenate([seat.inner_point() for seat in self._seats])
        start = start if x0 is None else as_vector("x0", x0, len(start))
        system = JointSystem(self._seats, start)
        run = Run(
            "ConvexGame.solve",
            lambda x: system.costs(x).sum(),
            start,
            tol=tol,
            max_iter=max_iter,
            max_time=max_time,
            callback=callback,
            history=history,
        )
        with single_threaded_blas():
            result = run.follow(_iterates(system, run), _MOST_STEPS)
            if "regret" not in result:
                result["regret"] = _best_responses(system, result.x, run)[1]
        result["strategies"] = [result.x[seat.own].copy() for seat in self._seats]
        for count in ("nfev", "njev", "nhev"):  # They count calls of the sum, not of each cost.
            del result[count]
        return result

    def is_equilibrium(
        self, x: Any, *, tol: float | None = None, max_time: float | None = None
    ) -> EquilibriumCheck:
        """Test a point, by solving each player's own problem while the others stay.

        Parameters
        ----------
        x : array-like of shape (n_variables,)
            The joint vector.
        tol, max_time
            As in `solve`.

        Returns
        -------
        EquilibriumCheck

        Examples
        --------
        >>> from skopt_course.games import ConvexGame, Player
        >>> firms = [Player(lambda q, i=i: q[i] * (q.sum() - 90), 1) for i in range(2)]
        >>> game = ConvexGame(firms)
        >>> bool(game.is_equilibrium([30, 30])), game.is_equilibrium([30, 20]).regret.round(6)
        (True, array([ 25., 100.]))
        """
        x = as_vector("x", x, self._seats[-1].own.stop).copy()
        system = JointSystem(self._seats, x)
        run = Run("ConvexGame.is_equilibrium", np.sum, x, tol=tol, max_time=max_time)
        inside = np.clip(x, system.lower[: len(x)], system.upper[: len(x)])
        with single_threaded_blas(), np.errstate(all="ignore"):
            if largest(x - inside) > _FEASIBLE * largest(x):
                return EquilibriumCheck(False, False, np.full(len(self._seats), np.nan), inside)
            at = next(newton_steps(system, _first_point(system, inside, "x")))
            responses, regret = _best_responses(system, inside, run)
        is_feasible = largest(at.errors[system.n :]) <= _FEASIBLE
        is_content = (regret <= _allowed_regret(system, at, system.costs(inside), tol)).all()
        return EquilibriumCheck(is_feasible and bool(is_content), is_feasible, regret, responses)


def _iterates(system: JointSystem, run: Run) -> Iterates:
    point = _first_point(system, run.x0)
    yield _iterate(system, point, math.inf)
    for seat, place in zip(system.seats, system.places, strict=True):
        if system.residual(point)[place].any() and has_no_choice(seat, point.z[: system.n], run):
            return Ending(Status.INFEASIBLE, f"No point meets all the constraints of {seat.name}.")
    system.deadline = run.budget.deadline
    for _ in range(_RESTARTS + 1):
        error = math.inf
        for nit, progress in enumerate(newton_steps(system, point)):
            before, error = error, largest(progress.errors)
            if error <= _KKT_TOLERANCE or before / 2 < error <= _STALLED_KKT_TOLERANCE:
                break
            if nit:
                yield _iterate(system, progress.point, error)
        iterate = _iterate(system, progress.point, error)
        responses, iterate.fields["regret"] = _best_responses(system, iterate.x, run)
        if _passes(system, progress, iterate.fields, run.tol):
            iterate.verdict = Ending(Status.OPTIMAL, "No player gains by changing strategy alone.")
        yield iterate
        point = system.at(np.append(responses, progress.point.z[system.n :]))
        if not np.isfinite(point.F).all() or np.array_equal(responses, iterate.x):
            break
    return Ending(
        Status.STALLED,
        "No point passed the check; see regret for who would deviate. Try another x0, and make "
        "sure that each jac is right, and each cost smooth and convex in the own variables.",
    )


def _first_point(system: JointSystem, x0: Array, name: str = "x0") -> JointPoint:
    point = system.at(np.append(x0, np.zeros(len(system.lower) - len(x0))))
    costs = system.costs(point.z[: len(x0)])
    for seat, place, cost in zip(system.seats, system.places, costs, strict=True):
        if not np.isfinite([cost, *point.F[seat.own], *point.F[place]]).all():
            raise ValueError(
                f"The cost, gradient or constraints of {seat.name} are not finite at the start; "
                f"pass an {name} where they are."
            )
    return point


def _iterate(system: JointSystem, point: JointPoint, error: float) -> Iterate:
    x, residual = point.z[: system.n], system.residual(point)
    costs, own = system.costs(x), zip(system.seats, system.sets, strict=True)
    fields = {
        "costs": costs,
        "primal_residual": max(largest(rows.violations(rows.values(x[s.own]))) for s, rows in own),
        "dual_residual": largest(residual[: system.n]),
        "multipliers": system.multipliers(point),
    }
    return Iterate(x, float(costs.sum()), None, {"residual": largest(residual)}, fields, error)


def _best_responses(system: JointSystem, x: Array, run: Run) -> tuple[Array, Array]:
    responses, regrets = zip(*(best_response(seat, x, run) for seat in system.seats), strict=True)
    return np.concatenate(responses), np.array(regrets)


def _passes(
    system: JointSystem, at: NewtonIterate, fields: dict[str, Any], tol: float | None
) -> bool:
    """Success needs a feasible KKT point at which every player has little regret."""
    allowed = _allowed_regret(system, at, fields["costs"], tol)
    return bool(
        largest(at.errors[system.n :]) <= _FEASIBLE
        and largest(at.errors) <= _STALLED_KKT_TOLERANCE
        and (fields["regret"] <= allowed).all()
    )


def _allowed_regret(system: JointSystem, at: NewtonIterate, costs: Array, tol: float | None) -> Any:
    stakes = np.array([at.stakes[seat.own].sum() for seat in system.seats])
    return _REGRET * stakes + _COST_ROUNDING * np.abs(costs) if tol is None else tol
