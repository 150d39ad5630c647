"""A problem with its objectives in common units, and a solution that is found in them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.runtime.budget import Budget
from ..optimize import Multipliers, Result, Status
from ._model import VectorProblem

#: Normalized points this close are the same, and a minimum this close to a ray lies on it.
SAME_POINT = 1e-6


class FrontPoint(NamedTuple):
    """A subproblem's answer. With ``weights`` (θ, summing to one) and ``multipliers``, in the
    caller's units, x solves the multiobjective KKT system."""

    x: Array
    f: Array
    weights: Array
    multipliers: Multipliers
    result: Result
    #: False for a mere KKT point. It may show where the front is, but is never returned.
    is_checked: bool = True

    @property
    def success(self) -> bool:
        """Whether the solver's check passed."""
        return bool(self.result.success)

    @property
    def status(self) -> Status:
        """How the solver ended."""
        return self.result.status


@dataclass(frozen=True, eq=False)
class NormalizedProblem:
    """A problem, the units in which its objectives are compared, and the time that is left."""

    model: VectorProblem
    origin: Array
    scale: Array
    budget: Budget

    @classmethod
    def at(cls, model: VectorProblem, x: Array, budget: Budget) -> "NormalizedProblem":
        """The units that the slopes at one point suggest."""
        return cls(model, model.f.values(x), model.slopes(x), budget)

    def normalized(self, f: Array) -> Array:
        """F, for one vector of objectives or a row of them each."""
        return (f - self.origin) / self.scale

    def rescaled_to(self, solutions: list[FrontPoint]) -> "NormalizedProblem":
        """The units in which these solutions fill the unit box, in each objective that varies."""
        model, f = self.model, np.array([solution.f for solution in solutions])
        scale = np.ptp(f, axis=0)
        # A range that is nearly the present unit is far above the errors.
        if (scale < self.scale / 2).any():
            ends = [solutions[k].x for k in {*f.argmin(axis=0), *f.argmax(axis=0)}]
            varies = scale > np.max([model.value_errors(x, model.lengths(x)) for x in ends], axis=0)
            if not varies.all():
                scale = np.where(varies, scale, np.max([model.slopes(x) for x in ends], axis=0))
        return replace(self, origin=f.min(axis=0), scale=scale)

    @property
    def max_time(self) -> float | None:
        """The time that is left, as solvers take it."""
        seconds = self.budget.seconds_left()
        return None if seconds == np.inf else max(seconds, 1e-9)
