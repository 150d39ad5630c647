"""All players' KKT conditions as one complementarity problem.

With z = (x, λ), the constraints c(x) and each player's gradient in the own variables, g(x)::

    F(z) = (g(x) + ∇c(x)'λ, -c(x))

Each Fᵢ must be ≥ 0 where zᵢ is at its lower bound, ≤ 0 at its upper bound and 0 in between. The
multipliers of inequalities have the lower bound 0.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import EPSILON, Array, to_dense
from .._base.result import Multipliers
from .._base.runtime.memory import require_memory
from ..optimize.constrained.constraints import Constraints
from ..optimize.differences import STEPS, differentiate
from ..optimize.objective import Objective, OutOfTime
from ..optimize.stepping import Differences, frozen_steps
from ._player import Seat

#: The relative step for differences of a gradient that the caller gives.
_STEP_FOR_GIVEN_GRADIENT = EPSILON ** (1 / 2)
#: The relative step for differences of a gradient that is itself a difference.
_STEP_FOR_DIFFERENCED_GRADIENT = EPSILON ** (1 / 4)
#: Square arrays of the system's size that exist at once.
_COPIES = 6


@dataclass
class JointPoint:
    """z with F(z), and the players' gradients and constraints' Jacobian that it is made of."""

    z: Array
    F: Array
    gradient: Array
    normals: Array


class JointSystem:
    """F, its Jacobian and the bounds on z."""

    def __init__(self, seats: Sequence[Seat], x0: Array) -> None:
        self.seats, self.n, self.deadline = seats, len(x0), np.inf
        self.step = (
            _STEP_FOR_GIVEN_GRADIENT
            if all(seat.jac for seat in seats)
            else _STEP_FOR_DIFFERENCED_GRADIENT
        )
        self._differences = [Differences() for _ in seats]
        self.sets = [_feasible_set(seat, x0) for seat in seats]
        ends = self.n + np.cumsum([len(rows) for rows in self.sets])
        self.places = [
            slice(end - len(rows), end) for end, rows in zip(ends, self.sets, strict=True)
        ]
        require_memory(_COPIES * 8 * float(ends[-1]) ** 2, "The joint KKT system", "It is dense.")
        least = [np.where(rows.is_equality, -np.inf, 0.0) for rows in self.sets]
        self.lower = np.concatenate([rows.lb for rows in self.sets] + least)
        self.upper = np.full(len(self.lower), np.inf)
        self.upper[: self.n] = np.concatenate([rows.ub for rows in self.sets])

    def gradient(self, x: Array) -> Array:
        """g(x)."""
        objectives = zip(self.seats, self._objectives(x), strict=True)
        return np.concatenate([objective.gradient(x[seat.own]) for seat, objective in objectives])

    def noise(self, x: Array) -> Array:
        """The error that the rounding of the costs leaves in F, where gradients are differences."""
        noise = np.zeros(len(self.lower))
        for seat, objective in zip(self.seats, self._objectives(x), strict=True):
            noise[seat.own] = objective.gradient_noise(x[seat.own], objective.value(x[seat.own]))
        return noise

    def _sizes(self, x: Array) -> Array:
        """The variables' usual sizes, or the smaller ones that their differences have found."""
        fitted = [
            differences.steps_at(x[seat.own]) / STEPS["3-point"]
            for seat, differences in zip(self.seats, self._differences, strict=True)
        ]
        return np.minimum(np.maximum(np.abs(x), 1.0), 2 * np.concatenate(fitted))

    def _objectives(self, x: Array) -> Iterator[Objective]:
        """The players' own problems, each with the steps that its differences have learnt."""
        for seat, differences in zip(self.seats, self._differences, strict=True):
            objective = seat.objective(x, self.deadline)
            objective.differences = differences
            yield objective

    def costs(self, x: Array) -> Array:
        """Each player's cost."""
        return np.array([seat.objective(x).value(x[seat.own]) for seat in self.seats])

    def at(self, z: Array) -> JointPoint:
        """F at the nearest point within the bounds."""
        z = np.clip(z, self.lower, self.upper)
        own = [(rows, z[seat.own]) for seat, rows in zip(self.seats, self.sets, strict=True)]
        gradient, normals = self.gradient(z[: self.n]), np.zeros((len(z) - self.n, self.n))
        if len(normals):
            normals = block_diag(*(to_dense(rows.jacobian(x)) for rows, x in own))
        F = np.concatenate(
            [gradient + z[self.n :] @ normals, *(-rows.values(x) for rows, x in own)]
        )
        return JointPoint(z, F, gradient, normals)

    def jacobian(self, point: JointPoint) -> Array:
        """∇F."""
        n, x = self.n, point.z[: self.n]
        J = np.zeros((len(point.z),) * 2)
        with frozen_steps():
            J[:n, :n] = differentiate(
                self.gradient,
                x,
                "2-point",
                lower=self.lower[:n],
                upper=self.upper[:n],
                value=point.gradient,
                steps=self.step * self._sizes(x),
            )
        for seat, rows, place in zip(self.seats, self.sets, self.places, strict=True):
            if (curvature := rows.hessian(x[seat.own], point.z[place])) is not None:
                J[seat.own, seat.own] += to_dense(curvature)
        J[:n, n:], J[n:, :n] = point.normals.T, -point.normals
        return J

    def residual(self, point: JointPoint) -> Array:
        """F, but for what the bounds hold back."""
        held = np.where(point.F > 0, point.z == self.lower, point.z == self.upper)
        return np.where(held, 0.0, point.F)

    def multipliers(self, point: JointPoint) -> list[Multipliers]:
        """Each player's multipliers."""
        held = point.F - self.residual(point)
        return [
            Multipliers(
                point.z[place][~rows.is_equality],
                point.z[place][rows.is_equality],
                np.maximum(held[seat.own], 0.0),
                np.maximum(-held[seat.own], 0.0),
            )
            for seat, rows, place in zip(self.seats, self.sets, self.places, strict=True)
        ]

    def watch_time(self) -> None:
        """End the run if the deadline has passed."""
        if time.time() > self.deadline:
            raise OutOfTime


def _feasible_set(seat: Seat, x0: Array) -> Constraints:
    try:
        rows = Constraints(seat.player.constraints, seat.bounds, x0[seat.own])
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"The constraints of {seat.name} must take its own {seat.player.n} variables: {error}"
        ) from error
    if rows.kept_feasible:
        raise ValueError(f"{seat.name} has keep_feasible constraints; only bounds are always kept.")
    return rows
