"""An active-set method that takes a back end's guess to the exact optimum of the dual.

It works on the signed multipliers v_k = s_k λ_k of the one-sided constraints::

    max  goal'v - v'Kv/2    with  Σ v_k = 0  and  low ≤ v ≤ high

Each step is Newton's on the free multipliers, cut short at the first bound. Where K is singular,
a tiny shift turns that into a long step along the null space, which frees the set of a
dependent row. So neither duplicates nor more free rows than features need a case of their own.

For a classifier, λ is the manual's multiplier and s is the label y. The method is of the kind in
Scheinberg (2006), "An efficient implementation of an active set method for SVMs".
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgeqrf, dpotrf, dpotrs

from ...._base.arrays import EPSILON, Array, Matrix, largest, to_dense
from ...._base.result import Status
from ...._base.runtime.budget import Budget
from ..problem import SupportVectorProblem, made_feasible

#: Residuals are equal if they differ by less than this share of their terms.
_NOISE = 4 * EPSILON
#: The shift of K's diagonal, as a share of it: the least that a Cholesky factor can resolve.
_CHOLESKY_SHIFT = 16 * EPSILON
#: The least such shift that QR can resolve, since it does not square the rows.
_QR_SHIFT = _CHOLESKY_SHIFT**2
#: Full steps on one free set. The first solves it; the others remove rounding and the shift.
_REFINEMENTS = 4
#: A gain below this multiple of the noise may be rounding that the free rows have amplified.
_AMPLIFIED_NOISE = 1e6
#: If the multipliers end this many times smaller than they once were, they still carry the rounding
#: errors of their largest values. The method then starts again.
_SHRINKAGE = 1e3
#: The most starts of the method.
_STARTS = 3
#: How far past its margin a row is safe from rounding, as a share of the terms in its residual.
_CLEARANCE = 8 * _NOISE
#: Free rows with more entries than this are not made dense for QR.
_QR_ENTRIES = 100_000
#: Classes whose convex hulls are closer than this share of each feature's range touch.
_TOUCHING = 1e-13


@dataclass(frozen=True)
class Sides:
    """The one-sided constraints s_k (f(x_k) - goal_k) ≥ -ξ_k, whose slack ξ_k costs C_k.

    A classifier has one for each row, with s = goal = y. A regression has two, the lower and
    upper edge of the tube, with s = ±1 and goal = y ∓ ε.
    """

    rows: Array
    sign: Array
    goal: Array
    C: Array

    @classmethod
    def of(cls, problem: SupportVectorProblem) -> "Sides":
        """The sides of a problem, in row order."""
        costs = np.column_stack([problem.upper, -problem.lower])
        rows, side = costs.nonzero()
        sign = np.where(side == 0, 1.0, -1.0)
        target = problem.target
        # Since Σ v = 0, moving all goals alike changes nothing but the rounding.
        middle = (target.max() + target.min()) / 2
        return cls(rows, sign, target[rows] - middle - sign * problem.epsilon, costs[rows, side])


class KernelModel:
    """The outputs Kβ, from the kernel matrix."""

    coef = None

    def __init__(self, K: Array) -> None:
        self.K = K
        self.most_free = len(K) + 1
        self.lengths = np.sqrt(np.abs(K.diagonal()))

    def reset(self, beta: Array) -> None:
        """Start from β."""
        self.beta = beta

    def move(self, rows: Array, change: Array, beta: Array) -> None:
        """Follow a change in some rows, which has led to β."""
        self.beta = beta

    def outputs(self) -> tuple[Array, float]:
        """f(x) - b at each row, and the size of the terms in it."""
        return self.K @ self.beta, self.lengths.max() * (self.lengths @ np.abs(self.beta))

    def factor(self, rows: Array) -> Array:
        """R such that R'R is the shifted Gram matrix of the differences from the first row."""
        return _cholesky_of_differences(self.K[rows][:, rows])

    def vanishes(self, beta: Array) -> bool:
        """Whether Σ β_i φ(x_i) is zero but for rounding."""
        return beta @ self.K @ beta <= EPSILON * (self.lengths @ np.abs(beta)) ** 2


class LinearModel:
    """The outputs Xw, with the same methods as `KernelModel`.

    On raw features X'β cancels to a few digits. So w is updated, never recomputed, and each step
    corrects the rounding of those before. QR of the rows avoids squaring their condition number.
    """

    def __init__(self, X: Matrix) -> None:
        self.X = X
        self.most_free = X.shape[1] + 2
        self.ranges = to_dense(abs(X).max(axis=0)).ravel()

    def without_units(self) -> "LinearModel":
        """The model of the features divided by their ranges."""
        return LinearModel(self.X @ sparse.diags_array(1 / np.where(self.ranges, self.ranges, 1)))

    def reset(self, beta: Array) -> None:
        self.coef = beta @ self.X

    def move(self, rows: Array, change: Array, beta: Array) -> None:
        self.coef = self.coef + change @ self.X[rows]

    def outputs(self) -> tuple[Array, float]:
        return self.X @ self.coef, self.ranges @ np.abs(self.coef)

    def factor(self, rows: Array) -> Array:
        X, n = self.X[rows], len(rows) - 1
        if sparse.issparse(X) and n * X.shape[1] > _QR_ENTRIES:
            return _cholesky_of_differences(to_dense(X @ X.T))
        X = to_dense(X)
        shift = np.sqrt(_QR_SHIFT) * (largest(X) or largest(self.ranges) or 1.0)
        return dgeqrf(np.hstack([X[1:] - X[0], shift * np.eye(n)]).T, overwrite_a=True)[0][:n]

    def vanishes(self, beta: Array) -> bool:
        return bool((np.abs(beta @ self.X) <= _TOUCHING * np.abs(beta).sum() * self.ranges).all())


OutputModel: TypeAlias = KernelModel | LinearModel


def _cholesky_of_differences(K: Array) -> Array:
    H = K[1:, 1:] - K[1:, :1] - K[:1, 1:] + K[0, 0]
    shift = _CHOLESKY_SHIFT * (largest(K.diagonal()) or 1.0)
    while True:
        R, failed = dpotrf(H + shift * np.eye(len(H)), overwrite_a=True)
        if not failed:
            return R
        shift *= 10


class ActiveSet:
    """The method's state: feasible multipliers, and which of them are free to move."""

    def __init__(self, sides: Sides, model: OutputModel, multipliers: Array) -> None:
        self.sides, self.model = sides, model
        self.low = np.where(sides.sign > 0, 0.0, -sides.C)
        self.high = np.where(sides.sign > 0, sides.C, 0.0)
        self.v = made_feasible(sides.sign * multipliers, self.low, self.high)
        self.free = (self.low < self.v) & (self.v < self.high)
        self.steps = 0
        #: The largest Σ|v| so far.
        self.peak = np.abs(self.v).sum()
        #: How many free multipliers one step moves.
        self.window = model.most_free
        model.reset(self.beta())

    def beta(self) -> Array:
        """β: for each row, the sum over its sides."""
        return np.bincount(self.sides.rows, self.v)

    def run(self, most_steps: int, budget: Budget) -> Status:
        """Step until no multiplier can gain, and say why that ended. `certify` judges it."""
        for starts_left in reversed(range(_STARTS)):
            status = self._descend(most_steps, budget)
            self.v = made_feasible(self.v, self.low, self.high)
            size = np.abs(self.v).sum()
            if status != Status.STALLED or self.peak <= _SHRINKAGE * size or not starts_left:
                break
            self.peak = size
            self.free = (self.low < self.v) & (self.v < self.high)
            self.model.reset(self.beta())
        return status

    def clear_margins(self, factor: float, target_size: float) -> None:
        """Move the free rows past their margins, by ``factor`` times what rounding could undo.

        Otherwise rounding leaves half of them inside, and C times that can outweigh ‖w‖²/2.
        """
        residual, size = self._residual()
        if self.free.sum() > 1:
            self._step(residual + self.sides.sign * factor * _CLEARANCE * (size + target_size))

    def _residual(self) -> tuple[Array, float]:
        outputs, size = self.model.outputs()
        return self.sides.goal - outputs[self.sides.rows], size + largest(self.sides.goal)

    def _descend(self, most_steps: int, budget: Budget) -> Status:
        hard = np.isinf(self.sides.C[0])
        full_steps = 0
        noise_factor = 1.0
        while self.steps < most_steps:
            residual, size = self._residual()
            spread, gain, entering = self._most_violated(residual)
            noise = _NOISE * size
            settled = spread <= noise or full_steps >= _REFINEMENTS
            if (settled or full_steps) and gain > noise_factor * noise + 2 * spread:
                self.free[entering] = True
                full_steps = 0
                # Where many rows tie, chasing gains that are amplified rounding would never end.
                noise_factor *= 2 if gain < _AMPLIFIED_NOISE * noise else 1
            elif settled:
                return Status.STALLED
            if status := budget.spent("active set", 0, max(gain, spread), default_steps=1):
                return status
            self.peak = max(self.peak, np.abs(self.v).sum())
            full_steps = full_steps + 1 if self._step(residual) else 0
            self.steps += 1
            if hard and self._is_ray():
                return Status.INFEASIBLE
        return Status.ITERATION_LIMIT

    def _most_violated(self, residual: Array) -> tuple[float, float, list[int]]:
        """The spread of the free residuals, the most that freeing a multiplier gains, and which."""
        rising = np.where(self.v < self.high, residual, -np.inf)
        falling = np.where(self.v > self.low, residual, np.inf)
        up, down = int(rising.argmax()), int(falling.argmin())
        levels = residual[self.free]
        if not len(levels):
            return 0.0, rising[up] - falling[down], [up, down]
        top, bottom = levels.max(), levels.min()
        gain, entering = max((rising[up] - top, up), (bottom - falling[down], down))
        return top - bottom, gain, [entering]

    def _step(self, residual: Array) -> bool:
        """Take Newton's step on the free set, and say whether it went all the way."""
        moving = np.flatnonzero(self.free)
        surplus = len(moving) - self.window
        if surplus > 0:  # Move only the rows with the most extreme residuals.
            middle = self.window // 2
            moving = np.delete(moving[residual[moving].argsort()], slice(middle, middle + surplus))
        rows, v = self.sides.rows[moving], self.v[moving]
        others = dpotrs(self.model.factor(rows), residual[moving[1:]] - residual[moving[0]])[0]
        direction = np.concatenate([[-others.sum()], others])
        bounds = np.where(direction > 0, self.high[moving], self.low[moving])
        with np.errstate(over="ignore"):
            room = np.divide(
                bounds - v, direction, out=np.full(len(v), np.inf), where=direction != 0
            )
        first = room.argmin()
        change = min(room[first], 1.0) * direction
        self.v[moving] = np.minimum(np.maximum(v + change, self.low[moving]), self.high[moving])
        if room[first] <= 1:
            self.v[moving[first]] = bounds[first]
            self.free[moving[first]] = False
        self.model.move(rows, change, self.beta())
        # If only some free rows moved and none reached a bound, they tie. Then more of them must
        # move in the next step, or the method would zigzag.
        widen = room[first] > 1 and surplus > 0
        self.window = 2 * self.window if widen else self.model.most_free
        return room[first] > 1 and surplus <= 0

    def _is_ray(self) -> bool:
        """Whether the dual grows without limit along v, so that no model meets all constraints."""
        goal, v = self.sides.goal, self.v
        gains = goal @ v > _TOUCHING * largest(goal) * np.abs(v).sum()
        return gains and self.model.vanishes(self.beta())
