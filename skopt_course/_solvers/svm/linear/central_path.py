"""The linear support vector problem on the interior-point method, wherever its rows live.

The method is that of `interior_point`, with a ridge of 1 on w. Its use for support vector
machines follows Ferris and Munson (2002), "Interior-point methods for massive support
vector machines".
"""

from typing import Protocol, TypeVar

import numpy as np

from ...._base.arrays import Array
from ...._base.certificate import Certificate
from ...._base.result import Status
from ...._base.runtime.blocks import Blocks, States
from ...._base.runtime.budget import Budget
from ...interior_point.driver import Driver, Thresholds, row_multipliers
from ...interior_point.polish import polish
from ..units import Units

#: The last gap is this small because ‖w‖² may be a tiny part of the objective.
_THRESHOLDS = Thresholds(polish_gap=1e-2, undecided=3, last_gap=1e-20)
#: If a polished point fails the check, it is polished again with these clearances in turn, as
#: shares of the targets' spread. See `SupportVectorProblem.narrowed`.
_CLEARANCES = (0.0, 1e-13, 1e-11, 1e-9, 2e-8)


class _HasCertificate(Protocol):
    @property
    def certificate(self) -> Certificate: ...


Checked = TypeVar("Checked", bound=_HasCertificate, covariant=True)


class BlockProblem(Protocol[Checked]):
    """A linear support vector problem whose rows are cut into blocks."""

    hard: bool
    epsilon: float
    n_columns: int
    units: Units
    #: The largest target less the least.
    target_range: float

    def pieces(self, clearance: float) -> Blocks:
        """The blocks of `Pieces` of the problem, once it is narrowed by ``clearance``."""

    def check(self, beta: States, theta: Array, nit: int, otherwise: Status) -> Checked:
        """The verdict on each block's β and on θ = (w, b)."""

    def is_ray(self, beta: States) -> bool:
        """Whether β proves that no model meets the constraints of a hard problem."""


def solve_on_central_path(
    problem: BlockProblem[Checked], budget: Budget, is_free: bool = True
) -> Checked:
    """The first polished point that passes the check, or else the best point that was found.

    Unless the intercept ``is_free``, it has a ridge like w.
    """
    blocks, hard = problem.pieces(0.0), problem.hard
    driver = Driver(np.append(np.ones(problem.n_columns), float(not is_free)), hard, budget)

    def beta(states: States) -> States:
        return blocks.apply(row_multipliers, states)[0]

    def check(theta: Array, states: States) -> Checked:
        return problem.check(beta(states), theta, driver.nit, driver.status or Status.STALLED)

    if is_free and problem.target_range <= 2 * problem.epsilon:  # A constant fits at no cost.
        return check(driver.theta, None)
    is_ray = (lambda states: problem.is_ray(beta(states))) if hard else None
    first_failure = None
    for theta, guesses in driver.polished_points(blocks, _THRESHOLDS, is_ray):
        for clearance in _CLEARANCES:
            if clearance:
                narrower = problem.pieces(clearance * problem.units.spread)
                polished = polish(narrower, guesses, theta, driver.ridge, hard)
                if polished is None:
                    break
                theta, guesses = polished
            solution = check(theta, guesses)
            if solution.certificate.optimal:
                return solution
            first_failure = first_failure or solution
    last = check(driver.theta, driver.states)
    return last if driver.status or last.certificate.optimal else first_failure or last
