"""A player of a convex game, and that player's own problem."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._base.arrays import Array, as_floats
from ..optimize import Quadratic
from ..optimize.bounds import read_bounds
from ..optimize.objective import Objective


@dataclass(frozen=True)
class Player:
    """One player of a `ConvexGame`, who picks n variables to minimize a cost.

    Parameters
    ----------
    cost : callable or Quadratic
        ``cost(x)`` for the joint vector x, in which all players' variables follow each other.
        It must be smooth, and convex in the player's own variables.
    n : int
        How many variables are the player's own.
    jac : callable, optional
        ``jac(x)`` is the cost's gradient: in the own variables, or in all of x. By default it comes
        from finite differences.
    bounds : Bounds, (min, max) or sequence of n such pairs, optional
        On the own variables. The cost is never evaluated outside them.
    constraints : LinearConstraint, NonlinearConstraint, dict or a sequence of them
        SciPy's forms, as functions of the own variables alone. They must describe a convex set.

    Examples
    --------
    >>> from skopt_course.games import Player
    >>> firm = Player(lambda q: -q[0] * (90 - q.sum()), 1, bounds=(0, 25))
    """

    cost: Callable[[Array], float]
    n: int
    jac: Callable[[Array], Any] | None = None
    bounds: Any = None
    constraints: Any = ()

    def __post_init__(self) -> None:
        if not callable(self.cost):
            raise TypeError(f"cost must be a function of the joint vector, not {self.cost!r}.")
        if not (isinstance(self.n, Integral) and self.n >= 1):
            raise ValueError(f"n must be a positive number of variables, not {self.n!r}.")
        if not (self.jac is None or callable(self.jac)):
            raise TypeError(
                f"jac must be a function of the joint vector or None, not {self.jac!r}."
            )
        own_bounds(self)


def own_bounds(player: Player) -> Bounds:
    """The player's bounds, where a single (min, max) holds for each variable."""
    bounds = player.bounds
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if is_pair and all(side is None or isinstance(side, Real) for side in bounds):
        bounds = [bounds]
    return Bounds(*read_bounds(bounds, player.n))


class Seat:
    """A player at a place in the joint vector."""

    def __init__(self, player: Player, number: int, first: int) -> None:
        self.player, self.name = player, f"players[{number}]"
        self.own = slice(first, first + player.n)
        self.bounds = own_bounds(player)
        is_quadratic = isinstance(player.cost, Quadratic) and player.jac is None
        self.jac = player.cost.gradient if is_quadratic else player.jac  # type: ignore[attr-defined]

    def inner_point(self) -> Array:
        """Zero, or else a little way inside the bounds: costs are often singular on them."""
        lb, ub = self.bounds.lb, self.bounds.ub
        margin = np.minimum((ub - lb) / 2, 1.0)
        return np.where((lb < 0) & (ub > 0), 0.0, np.clip(0.0, lb + margin, ub - margin))

    def facing(self, x: Array) -> tuple[Callable[[Array], Any], Callable[[Array], Array] | None]:
        """The cost and its gradient as functions of the own variables, while the others stay."""

        def joint(own: Array) -> Array:
            moved = x.copy()
            moved[self.own] = own
            return moved

        def gradient(own: Array) -> Array:
            assert self.jac is not None
            values = as_floats(f"The jac of {self.name}", self.jac(joint(own))).ravel()
            if len(values) not in (len(own), len(x)):
                raise ValueError(
                    f"The jac of {self.name} must have {len(own)} entries, or {len(x)} for the "
                    f"joint vector, not {len(values)}."
                )
            return values if len(values) == len(own) else values[self.own]

        return lambda own: self.player.cost(joint(own)), None if self.jac is None else gradient

    def objective(self, x: Array, deadline: float = np.inf) -> Objective:
        """`facing`, with differences that stay within the bounds."""
        cost, gradient = self.facing(x)
        objective = Objective(cost, jac=gradient)
        objective.keep_within(self.bounds.lb, self.bounds.ub)
        objective.deadline = deadline
        return objective
