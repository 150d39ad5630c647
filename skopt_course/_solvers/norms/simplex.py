"""The dual simplex method for few variables and very many inequalities Gx ≥ h.

A vertex is the point where as many inequalities as there are variables hold with equality. Each
step brings in a violated one and drops the one whose multiplier reaches 0 first. The inequalities
stay in their blocks, which send only the most violated ones to a working set.

There are two costs. The secondary cost decides among the minimizers of the primary one. Since it is
in general position, it also keeps the method from cycling.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from ..._base.arrays import Array
from ..._base.result import Status

#: A pivot below this share of the largest candidate would make the vertex nearly singular.
_LEAST_PIVOT = 1e-9
#: The multipliers for the primary cost add up to about 1. One that is below this is 0.
_ZERO_MULTIPLIER = 1e-13
#: Gx is uncertain by this share of ‖x‖, for rows of length near 1.
_ROUNDING = 1e-13
#: The blocks are asked again once the worst violation has fallen to this share. The worst rows
#: are often neighbours, and meeting them all exactly takes many steps and singular vertices.
_VIOLATION_LEFT = 0.01
#: The inverse is computed afresh after this many updates.
_STEPS_PER_INVERSE = 50
#: The working set keeps this many batches of inequalities: those nearest to being violated.
_BATCHES_KEPT = 4

#: Given x, returns some of the rows (G, h) that it violates, or none if it is feasible.
Separator = Callable[[Array], Array]


def batch_size(n_variables: int) -> int:
    """How many inequalities to add at once: a step on these costs about as much as its overhead."""
    return max(256, 4 * n_variables)


def most_violated(violation: Array, tolerance: float, count: int) -> Array:
    """The positions of the largest violations above ``tolerance``, without copies of a row."""
    levels = np.unique(violation[violation > tolerance])
    if not len(levels):
        return np.empty(0, np.intp)
    rows = np.flatnonzero(violation >= levels[-count:][0])
    return rows[np.unique(violation[rows], return_index=True)[1]]


class DualSimplex:
    """The minimizer of two ``costs``, in order, over the inequalities seen so far.

    It starts at a corner of the box ``|x| ≤ radius``, which must contain the answer.
    """

    x: Array
    #: The inverse of the active rows' G.
    inverse: Array
    #: The active rows' multipliers for each cost.
    multipliers: Array

    def __init__(self, costs: Array, radius: Array, tolerance: float) -> None:
        self.costs, self.tolerance = costs, tolerance
        signs = np.where(np.where(costs[0] != 0, costs[0], costs[1]) < 0, -1.0, 1.0)
        #: The rows (G, h) that hold with equality.
        self.active = np.column_stack([np.diag(signs), -radius])
        #: Which of the active rows are sides of the box.
        self.is_box = np.ones(len(radius), bool)
        #: The working set of rows (G, h).
        self.working = np.empty((0, len(radius) + 1))
        self.nit = 0
        self._refresh()

    def minimize(self, separate: Separator, spent: Callable[[int], Status | None]) -> Status | None:
        """Pivot until no inequality is violated, or return the reason for stopping earlier.

        ``spent`` is given the number of steps, and returns a status if a limit is reached.
        """
        count = batch_size(len(self.x))
        try:
            if len(self.working) and (limit := self._solve_working_set(spent)):
                return limit
            while len(new := separate(self.x)):
                before = self.nit
                self.working = np.concatenate([self._tightest(new, count), self.working])
                if limit := self._solve_working_set(spent):
                    return limit
                if self.nit == before:  # The blocks and the working set differ only by rounding.
                    break
                self.working = self._tightest(self.working, _BATCHES_KEPT * count)
        except np.linalg.LinAlgError:
            return Status.STALLED
        return None

    def allowance(self) -> float:
        """The violation that counts as none. Far out in the box, x itself is coarsely rounded."""
        return self.tolerance + _ROUNDING * math.sqrt(self.x @ self.x)

    def _tightest(self, rows: Array, count: int) -> Array:
        return rows[np.argsort(rows[:, :-1] @ self.x - rows[:, -1])[:count]]

    def _solve_working_set(self, spent: Callable[[int], Status | None]) -> Status | None:
        """Pivot until the working set is nearly satisfied at a freshly computed vertex."""
        G = np.asfortranarray(self.working[:, :-1])
        h = self.working[:, -1].copy()
        n_updates = 0
        target_violation = _VIOLATION_LEFT * (h - G @ self.x).max()
        while True:
            violation = h - G @ self.x
            entering = int(violation.argmax())
            is_met = violation[entering] <= max(self.allowance(), target_violation)
            if not is_met and (limit := spent(self.nit)):
                return limit
            if (
                not is_met
                and n_updates < _STEPS_PER_INVERSE
                and self._pivot(entering, violation[entering])
            ):
                n_updates += 1
            elif n_updates:
                self._refresh()
                n_updates = 0
            else:
                return None if is_met else Status.STALLED

    def _pivot(self, entering: int, violation: float) -> bool:
        """Exchange an active row for this one, unless none can make way for it."""
        row = self.working[entering]
        coordinates = row[:-1] @ self.inverse  # The row as a combination of the active ones.
        falling = np.flatnonzero(coordinates > _LEAST_PIVOT * np.abs(coordinates).max())
        if not len(falling):
            return False
        primary, secondary = self.multipliers[:, falling] / coordinates[falling]
        tied = primary <= (primary + _ZERO_MULTIPLIER / coordinates[falling]).min()
        leaving = falling[np.where(tied, secondary, np.inf).argmin()]

        edge = self.inverse[:, leaving] / coordinates[leaving]
        gained = self.multipliers[:, leaving] / coordinates[leaving]
        coordinates[leaving] -= 1
        self.x = self.x + violation * edge
        self.inverse = blas.dger(-1.0, edge, coordinates, a=self.inverse, overwrite_a=True)
        self.multipliers -= gained[:, None] * coordinates
        self.multipliers[0, self.multipliers[0] < _ZERO_MULTIPLIER] = 0.0
        self.active[leaving] = row
        self.is_box[leaving] = False
        self.nit += 1
        return True

    def _refresh(self) -> None:
        G, h = self.active[:, :-1], self.active[:, -1]
        self.inverse = np.asfortranarray(np.linalg.inv(G))
        self.x = self.inverse @ h
        self.x += self.inverse @ (h - G @ self.x)
        self.multipliers = self.costs @ self.inverse
        self.multipliers += (self.costs - self.multipliers @ G) @ self.inverse
        self.multipliers[0, self.multipliers[0] < _ZERO_MULTIPLIER] = 0.0
