"""The KKT points of a small quadratic program, by trying every set of active constraints."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..._base.arrays import Array, largest, to_dense
from ..._base.linear_program import solve_linear_program
from ..._base.result import Status
from ..polytope_ends import polytope_ends
from ..qp.program import Program

#: Among rows of norm one, a singular value below this is zero. So is an eigenvalue below this
#: share of the largest.
SINGULAR = 1e-11
#: A sum is zero if it is below this share of its terms.
_ZERO_SHARE = 1e-11
#: Each entry of x carries the rounding of the largest one. So in a sum, it counts as larger by
#: this share of that entry.
_SHARE_OF_LARGEST_ENTRY = 1e-3
#: In units of the scaled program, KKT points that are this far apart are a continuum.
_APART = 1e-7


class KKTCandidate(NamedTuple):
    """A KKT point, with a multiplier for each row of `ActiveSets`."""

    x: Array
    y: Array
    #: Which rows hold with equality. Two isolated KKT points never share them all.
    tight: Array
    #: A direction in which more KKT points lie, if they do.
    direction: Array | None


class ActiveSets:
    """min x'Px/2 + q'x with Cx ≤ d or = d. The rows are the program's, and then its bounds.

    Attributes
    ----------
    lower, upper : ndarray of int
        The variables with a finite lower bound, and with a finite upper bound.
    equalities : list of int
        A largest independent set of equalities, which belongs to every active set.
    choices : list of lists of int
        An active set takes at most one row from each list.
    """

    def __init__(self, program: Program) -> None:
        n, m = len(program.q), len(program.d)
        self.P, self.q, identity = to_dense(program.P), program.q, np.eye(n)
        self.lower = np.flatnonzero(np.isfinite(program.lb))
        self.upper = np.flatnonzero(np.isfinite(program.ub))
        C = np.concatenate([to_dense(program.C), -identity[self.lower], identity[self.upper]])
        d = np.concatenate([program.d, -program.lb[self.lower], program.ub[self.upper]])
        self.norms = np.where(C.any(axis=1), np.linalg.norm(C, axis=1), 1.0)
        self.C, self.d = C / self.norms[:, None], d / self.norms
        self.is_equality = np.append(program.is_equality, np.zeros(len(d) - m, bool))
        self.equalities = _independent(self.C, np.flatnonzero(self.is_equality))
        self.choices = row_choices(program.n_inequalities, m, self.lower, self.upper)

    def __iter__(self) -> Iterator[KKTCandidate | None]:
        """What each active set gives. Multipliers never need more than n rows (Carathéodory)."""
        for rows in active_sets(self.choices, len(self.q) - len(self.equalities)):
            yield self._solve([*self.equalities, *rows])

    def _solve(self, rows: list[int]) -> KKTCandidate | None:
        """Solve Px + q + A'y = 0 and Ax = b, for the rows A, and test the signs of all else."""
        U, singular_values, V = np.linalg.svd(self.C[rows])
        least_singular_value = singular_values.min(initial=1.0)
        if least_singular_value < SINGULAR:
            return None
        inverse = V[: len(rows)].T / singular_values @ U.T
        null_space = V[len(rows) :].T
        curvatures, axes = np.linalg.eigh(null_space.T @ self.P @ null_space)
        is_flat = np.abs(curvatures) <= SINGULAR * largest(self.P)
        curved, flat = null_space @ axes[:, ~is_flat], null_space @ axes[:, is_flat]

        # Move onto Ax = b, and then along it to where the gradient has no part in it.
        x, direction = np.zeros(len(self.q)), None
        for _ in range(2):  # The second pass removes the rounding of the first.
            x += inverse @ (self.d[rows] - self.C[rows] @ x)
            x -= curved @ ((self.P @ x + self.q) @ curved / curvatures[~is_flat])
        if largest((self.P @ x + self.q) @ flat) > self._noise(x):
            return None
        if flat.size:
            x, direction = self._within(x, flat, inverse[:, len(self.equalities) :])

        y = np.zeros(len(self.d))
        y[rows] = -(self.P @ x + self.q) @ inverse
        excess = self.C @ x - self.d
        sizes = np.abs(x) + _SHARE_OF_LARGEST_ENTRY * (largest(x) + 1)
        tight = np.abs(excess) <= _ZERO_SHARE * (np.abs(self.C) @ sizes)
        noise = self._noise(x) / least_singular_value
        is_feasible = tight | (~self.is_equality & (excess < 0))
        has_right_sign = self.is_equality | (y >= -noise)
        if not (is_feasible & has_right_sign).all():
            return None
        return KKTCandidate(x, np.where(np.abs(y) > noise, y, 0.0), tight, direction)

    def _noise(self, x: Array) -> float:
        """What counts as zero in the gradient."""
        return _ZERO_SHARE * (largest(np.abs(self.P) @ np.abs(x)) + largest(self.q))

    def _within(self, x: Array, flat: Array, inverse: Array) -> tuple[Array, Array | None]:
        """All of x + flat·w is stationary on the face. Find a w that gives a KKT point, and others.

        The slacks and the multipliers are linear in w, so such w form a polyhedron.
        """
        G = np.concatenate([self.C @ flat, inverse.T @ self.P @ flat])
        h = np.concatenate([self.d - self.C @ x, -(self.P @ x + self.q) @ inverse])
        moves = np.abs(G).max(axis=1) > SINGULAR
        G, h = G[moves], h[moves]
        some = solve_linear_program(np.zeros(flat.shape[1]), G, h)
        if some.status != Status.OPTIMAL:
            return x, None
        box = some.x[:, None] + [-1.0, 1.0]
        ends = polytope_ends(lambda cost: solve_linear_program(cost, G, h, bounds=box), len(box))
        low, high = (end.x if end.status == Status.OPTIMAL else some.x for end in ends)
        is_wide = largest(high - low) > _APART
        return x + flat @ (low + high) / 2, flat @ (high - low) if is_wide else None


def row_choices(n_inequalities: int, n_rows: int, lower: Array, upper: Array) -> list[list[int]]:
    """Each inequality alone, and each variable's bounds together, since only one can be needed.

    The bounds of the variables ``lower`` and then of ``upper`` are numbered from ``n_rows`` on.
    """
    variables = np.concatenate([lower, upper])
    bounds = [(n_rows + np.flatnonzero(variables == j)).tolist() for j in np.unique(variables)]
    return [[i] for i in range(n_inequalities)] + bounds


def active_sets(choices: list[list[int]], most_rows: int) -> Iterator[tuple[int, ...]]:
    """All ways to take at most one row from each list, the smaller sets first."""
    for size in range(min(most_rows, len(choices)) + 1):
        for chosen in combinations(choices, size):
            yield from product(*chosen)


def count_active_sets(n_free: int, n_single: int, n_pairs: int, most: float) -> float:
    """The sets of up to ``n_free`` rows, with at most one of each pair; infinite above ``most``."""
    total = 0
    for pairs in range(min(n_pairs, n_free) + 1):
        for singles in range(min(n_single, n_free - pairs) + 1):
            total += math.comb(n_pairs, pairs) * 2**pairs * math.comb(n_single, singles)
            if total > most:
                return math.inf
    return total


def _independent(C: Array, rows: Array) -> list[int]:
    """As many of these rows as are linearly independent."""
    if not len(rows):
        return []
    R, order = qr(C[rows].T, mode="r", pivoting=True)
    return list(rows[order[: np.count_nonzero(np.abs(R.diagonal()) > 10 * SINGULAR)]])
