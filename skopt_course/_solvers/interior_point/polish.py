"""From a point near the optimum to the optimum itself, over blocks of rows.

Once it is known which multipliers are at a bound, the others are *free*, their pieces lie exactly
on their kinks, and the optimality conditions are linear equations. Solve them, move the pieces
that contradict the guess, and repeat. However many pieces are free (ties can free half of them),
a block sends only a triangular factor of their rows.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array
from ..._base.runtime.blocks import Blocks, States, add_up
from ..._base.runtime.threads import spans
from .path import PathState
from .pieces import Pieces

#: A guess that needs more corrections than this is better improved by the method that made it.
_ROUNDS = 6
#: A column depends on others when less than this share of its length is its own.
_RANK_TOLERANCE = 1e-11
#: A column this much shorter than the longest is the rounding left by a change of basis.
_RANK_FLOOR = 1e-14
#: A shortfall or a multiplier is zero below this share of its scale.
_ROUNDING = 1e-11
#: X̃'β is zero below this share of Σ|β|. The check spreads what is left over all multipliers, and
#: nearly dependent columns magnify it there.
_IMBALANCE = 1e-13
#: Free rows made dense at a time.
_PANEL_ROWS = 2048


class ActiveGuess(NamedTuple):
    """A block's guess at the active set."""

    #: The multiplier of each piece, as a share of its span.
    a: Array
    #: The positions of the free pieces.
    free: Array
    #: How readily each free multiplier moves: little, if it is near a bound.
    mobility: Array


def guess_active_set(rows: Pieces, state: PathState, hard: bool) -> tuple[ActiveGuess, None]:
    """Put at a bound what the predictor takes over half the way there: a test without units."""
    (a, q), da = state.point[:2], state.direction
    at_zero, at_one = da < -a / 2, da > q / 2
    free = np.flatnonzero(~(at_zero | at_one))
    shares = at_one.astype(float)
    shares[free] = (a + da)[free]
    return ActiveGuess(shares, free, _mobility(rows, shares, free, hard)), None


def polish(
    blocks: Blocks, guesses: States, theta: Array, ridge: Array, hard: bool
) -> tuple[Array, States] | None:
    """The optimal θ and each block's `ActiveGuess`, or None if the guess was not close enough."""
    before = np.inf
    for _ in range(_ROUNDS):
        summaries = blocks.apply(_equations, guesses, theta)[1]
        system = _FreeRows(np.concatenate([factor for factor, _ in summaries]), ridge)
        combination, size, largest = add_up([sums for _, sums in summaries])
        step = system.primal_step(combination - ridge * theta)
        if step is None:
            return None
        theta = theta + step
        for _ in range(2):  # The second pass recovers the digits that R'R loses.
            shift = system.dual_step(ridge * theta - combination)
            guesses, sums = blocks.apply(_shift_multipliers, guesses, shift)
            combination = combination + sum(sums)
        guesses, summaries = blocks.apply(_review, guesses, theta, hard, largest)
        moved, off_kink = add_up(summaries)
        if not moved and not off_kink:
            # Where θ has no ridge, too few free pieces leave X̃'β = 0 unmet.
            is_balanced = np.abs(combination[ridge == 0]).max(initial=0.0) <= _IMBALANCE * size
            return (theta, guesses) if is_balanced else None
        if not 0 < moved < before:
            return None
        before = moved
    return None


class _FreeRows:
    """The equations X̃ dθ = kink - f of the free pieces, reduced to independent ones.

    Pivoting splits θ into basic entries, which the equations determine, and the rest. It takes
    long columns first, which keeps the null space's basis well conditioned in any units.
    """

    def __init__(self, equations: Array, ridge: Array) -> None:
        self.ridge = ridge
        self.order, self.rank = np.arange(len(ridge)), 0
        if not len(equations):
            return
        matrix = np.asfortranarray(equations[:, :-1])
        lengths = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
        # A free intercept goes first: it has no ridge to determine it otherwise.
        boost = 1.0 if ridge[-1] or not lengths[-1] else 2 * lengths.max() / lengths[-1]
        matrix[:, -1] *= boost
        packed, order, reflectors, *_ = lapack.dgeqp3(matrix, 64 * (len(ridge) + 1))
        self.order = order - 1
        packed[0, 0] /= boost
        own = np.abs(packed.diagonal())
        noise = np.maximum(_RANK_TOLERANCE * lengths, _RANK_FLOOR * lengths[:-1].max(initial=0.0))
        noise[-1] *= bool(ridge[-1])
        independent = own > noise[self.order[: len(own)]]
        self.rank = rank = len(own) if independent.all() else int(independent.argmin())
        self.triangle = np.asfortranarray(packed[:rank, :rank])
        rotated = lapack.dormqr("L", "T", packed[:, : len(own)], reflectors, equations[:, -1:], 1)
        both = np.concatenate([packed[:rank, rank:], rotated[0][:rank]], axis=1)
        self.solved = lapack.dtrtrs(self.triangle, both)[0]

    def primal_step(self, descent: Array) -> Array | None:
        """The dθ that meets the equations and minimizes dθ' diag(ridge) dθ / 2 - descent' dθ."""
        ridge = self.ridge
        if not self.rank:
            return np.divide(descent, ridge, out=np.zeros(len(ridge)), where=ridge > 0)
        basic, rest = self.order[: self.rank], self.order[self.rank :]
        coupling, particular = self.solved[:, :-1], self.solved[:, -1]
        step = np.zeros(len(ridge))
        if len(rest) and ridge.any():
            hessian = (coupling.T * ridge[basic]) @ coupling
            hessian.flat[:: len(rest) + 1] += ridge[rest]
            rhs = descent[rest] - (descent[basic] - ridge[basic] * particular) @ coupling
            _, step[rest], failed = lapack.dposv(hessian, rhs)
            if failed:
                return None
        step[basic] = particular - coupling @ step[rest]
        return step

    def dual_step(self, missing: Array) -> Array:
        """The v for which dβ = mobility X̃v, the least change in β, has X̃'dβ = ``missing``."""
        v = np.zeros(len(missing))
        if self.rank:
            basic = self.order[: self.rank]
            v[basic] = lapack.dpotrs(self.triangle, missing[basic])[0]
        return v


def _mobility(rows: Pieces, a: Array, free: Array, hard: bool) -> Array:
    room = a[free] if hard else np.minimum(a[free], 1 - a[free])
    # A piece that has just been freed is still at its bound, and must be able to leave it.
    return np.abs(rows.span[free]) * np.maximum(room, 1e-3 * room.max(initial=0.0) or 1.0)


def _equations(rows: Pieces, guess: ActiveGuess, theta: Array) -> tuple[None, Any]:
    width = len(theta) + 1
    factor = np.empty((0, width))
    for part in spans(len(guess.free), max(_PANEL_ROWS, width)):
        pieces = guess.free[part]
        X = rows.gather(pieces)
        panel = np.column_stack([X, rows.kink[pieces] - X @ theta])
        factor = np.concatenate([factor, np.sqrt(guess.mobility[part, None]) * panel])
        if len(factor) > 2 * width:
            factor = np.triu(lapack.dgeqrf(factor, 64 * width)[0][:width])
    combination = rows.combine(rows.by_row(rows.span * guess.a)[None])[0]
    sums = combination, np.abs(rows.span) @ guess.a, guess.a.max(initial=0.0)
    return None, (factor, sums)


def _shift_multipliers(rows: Pieces, guess: ActiveGuess, v: Array) -> tuple[ActiveGuess, Array]:
    a, free = guess.a.copy(), guess.free
    X = rows.X[free % rows.X.shape[0]]
    change = guess.mobility * (X @ v[:-1] + rows.constant * v[-1])
    a[free] += change / rows.span[free]
    sums = np.append(change @ X, rows.constant * change.sum())
    return ActiveGuess(a, free, guess.mobility), sums


def _review(
    rows: Pieces, guess: ActiveGuess, theta: Array, hard: bool, largest: float
) -> tuple[ActiveGuess, Any]:
    """Bind the multipliers that left their range, and free those on the wrong side of a kink."""
    a, free = guess.a, guess.free
    f = rows.outputs(theta)
    shortfall = np.sign(rows.span) * (rows.kink - f)
    noise = _ROUNDING * np.abs(rows.kink).max(initial=0.0) + _ROUNDING * np.abs(f)
    wrong = np.where(a > 0, -shortfall, shortfall) > noise
    wrong[free] = False
    off_kink = np.count_nonzero(np.abs(shortfall[free]) > noise[free])

    top, negligible = np.inf if hard else 1.0, _ROUNDING * 1e-2 * largest
    values = a[free]
    outside = (values < -negligible) | (values > top + negligible)
    a = a.copy()
    a[free] = np.where(values <= negligible, 0.0, np.where(values >= top - negligible, top, values))
    moved = np.count_nonzero(wrong) + np.count_nonzero(outside)
    wrong[free] = ~outside
    free = np.flatnonzero(wrong)
    return ActiveGuess(a, free, _mobility(rows, a, free, hard)), (moved, off_kink)
