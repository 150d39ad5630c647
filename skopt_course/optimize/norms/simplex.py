"""The dual simplex method for few variables and very many inequalities Gx ≥ h.

A vertex is the point where as many inequalities as there are variables hold with equality. Each
step brings in a violated one and drops the one whose multiplier reaches 0 first. The inequalities
stay in their blocks, which send only the most violated ones to a working set.

There are two costs. The second decides among the minimizers of the first, and since it is in
general position, it also keeps the method from cycling.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from .._result import Status
from .._typing import Array

#: A pivot below this share of the largest candidate would make the vertex nearly singular.
_PIVOT = 1e-9
#: A multiplier of the first cost below this is 0. They add up to about 1.
_DUST = 1e-13
#: Steps between fresh inverses, and between looks at the limits.
_REFRESH = 50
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


class Vertex:
    """The minimizer of two ``costs``, in order, over the inequalities seen so far.

    It starts at a corner of the box ``|x| ≤ radius``, which must contain the answer.
    """

    def __init__(self, costs: Array, radius: Array, tolerance: float) -> None:
        self.costs, self.tolerance = costs, tolerance
        signs = np.where(np.where(costs[0] != 0, costs[0], costs[1]) < 0, -1.0, 1.0)
        #: The rows (G, h) that hold with equality, and which of them are sides of the box.
        self.active = np.column_stack([np.diag(signs), -radius])
        self.is_box = np.ones(len(radius), bool)
        self.working = np.empty((0, len(radius) + 1))
        self.nit = 0
        self._refresh()

    def minimize(self, separate: Separator, spent: Callable[[int], Status | None]) -> Status | None:
        """Go on until no block objects. Otherwise say why not; ``spent`` is given the steps."""
        count = batch_size(len(self.x))
        while len(new := separate(self.x)):
            before = self.nit
            self.working = np.concatenate([self._tightest(new, count), self.working])
            if limit := self._settle(spent):
                return limit
            if self.nit == before:  # The blocks and the working set differ only by rounding.
                break
            self.working = self._tightest(self.working, _BATCHES_KEPT * count)
        return None

    def _tightest(self, rows: Array, count: int) -> Array:
        return rows[np.argsort(rows[:, :-1] @ self.x - rows[:, -1])[:count]]

    def _settle(self, spent: Callable[[int], Status | None]) -> Status | None:
        """Pivot until the working set is satisfied at a freshly computed vertex."""
        G, h = np.asfortranarray(self.working[:, :-1]), self.working[:, -1].copy()
        stale = 0
        while True:
            violation = h - G @ self.x
            entering = int(violation.argmax())
            is_met = violation[entering] <= self.tolerance
            if stale and (is_met or stale == _REFRESH):
                self._refresh()
                stale = 0
            elif is_met:
                return None
            elif limit := spent(self.nit) or self._pivot(entering, violation[entering]):
                return limit
            else:
                stale += 1

    def _pivot(self, entering: int, violation: float) -> Status | None:
        row = self.working[entering]
        shares = row[:-1] @ self.inverse
        falling = np.flatnonzero(shares > _PIVOT * np.abs(shares).max())
        if not len(falling):
            return Status.STALLED
        first, second = self.multipliers[:, falling] / shares[falling]
        tied = first <= (first + _DUST / shares[falling]).min()
        leaving = falling[np.where(tied, second, np.inf).argmin()]

        edge = self.inverse[:, leaving] / shares[leaving]
        gained = self.multipliers[:, leaving] / shares[leaving]
        shares[leaving] -= 1
        self.x = self.x + violation * edge
        self.inverse = blas.dger(-1.0, edge, shares, a=self.inverse, overwrite_a=True)
        self.multipliers -= gained[:, None] * shares
        self.multipliers[0, self.multipliers[0] < _DUST] = 0.0
        self.active[leaving], self.is_box[leaving] = row, False
        self.nit += 1
        return None

    def _refresh(self) -> None:
        G, h = self.active[:, :-1], self.active[:, -1]
        self.inverse = np.asfortranarray(np.linalg.inv(G))
        self.x = self.inverse @ h
        self.x += self.inverse @ (h - G @ self.x)
        self.multipliers = self.costs @ self.inverse
        self.multipliers += (self.costs - self.multipliers @ G) @ self.inverse
        self.multipliers[0, self.multipliers[0] < _DUST] = 0.0
