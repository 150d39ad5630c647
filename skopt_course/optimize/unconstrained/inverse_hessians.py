"""The estimates H of the inverse Hessian, as a matrix and as a few recent steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array
from ..diagonal import Diagonal
from ..scales import CLOSE_SCALES, differ, learn_scales
from .descent import Direction, blind_step, secant
from .line import Point

#: The first step in learnt scales, in lengths. A whole one may end where a term has died out.
_FIRST_STEP = 0.1
#: A full H corrects its first diagonal slowly, so it uses scales that differ by only this factor.
_CLOSE_SCALES_FOR_FULL_MEMORY = 10.0
#: Self-scaling enlarges H by at most this factor in one step.
_MOST_SELF_SCALING = 10.0


def bfgs(H: Array, s: Array, y: Array) -> Array:
    """(I - ρsy')H(I - ρys') + ρss', multiplied out so that it costs O(n²)."""
    rho, Hy = 1 / (s @ y), H @ y
    half = np.outer(rho * s, (1 + rho * (y @ Hy)) / 2 * s - Hy)
    return H + (half + half.T)


def dfp(H: Array, s: Array, y: Array) -> Array:
    """H - Hyy'H/y'Hy + ss'/s'y."""
    Hy = H @ y
    return H - np.outer(Hy, Hy / (y @ Hy)) + np.outer(s, s / (s @ y))


class Scaled(Direction):
    """A direction whose H starts as a multiple of the identity, in the variables' own scales."""

    def __init__(self, close_scales: float = CLOSE_SCALES) -> None:
        self._close_scales = close_scales
        #: The diagonal of that H, if the scales differ, and how much f changes over them.
        self.diagonal: Any = 1.0
        self.change = 0.0
        #: Whether H has been updated since the start or the latest restart.
        self.informed = False

    def prepare(self, point: Point) -> None:
        lengths, change = learn_scales(point.objective, point.x)
        if np.isfinite(lengths).any():
            # Without curvature, a variable's length is that over which its slope changes f.
            linear = np.minimum(change / np.abs(point.gradient), point.objective.sizes(point.x))
            lengths = np.where(np.isfinite(lengths), lengths, linear)
            if differ(lengths, 1.0, self._close_scales):
                point.objective.lengths = lengths
                self.diagonal, self.change = lengths**2 / change, change
                self.restart()

    def first_step(self, point: Point, d: Array) -> float:
        if self.informed:
            return 1.0
        if not self.change:
            return blind_step(point, d)
        return min(1.0, _FIRST_STEP * float(np.sqrt(self.change / np.abs(point.gradient @ d))))


class FullMemory(Scaled):
    """H as a matrix, whose first multiple fits the first step.

    BFGS soon corrects an H that is too large, but takes many short steps with one that is too
    small. With ``self_scaling``, such an H is enlarged before each update.
    """

    def __init__(
        self, n: int, update: Callable[[Array, Array, Array], Array], self_scaling: bool = False
    ) -> None:
        super().__init__(_CLOSE_SCALES_FOR_FULL_MEMORY)
        self.update, self.self_scaling, self.H = update, self_scaling, np.eye(n)

    def at(self, point: Point) -> Array:
        return -(self.H @ point.gradient if self.informed else self.diagonal * point.gradient)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        if s @ y > 0:  # Otherwise H would lose its definiteness.
            if not self.informed:
                self.H = np.eye(len(s)) * self.diagonal * (s @ y) / (y @ (self.diagonal * y))
            elif self.self_scaling and (factor := (s @ y) / (y @ self.H @ y)) > 1:
                self.H = min(factor, _MOST_SELF_SCALING) * self.H
            self.H = self.update(self.H, s, y)
            self.informed = True

    def restart(self) -> bool:
        was_informed, self.informed = self.informed, False
        return was_informed


class LimitedMemory(Scaled):
    """BFGS from the latest steps alone, in the compact form of Byrd, Nocedal and Schnabel (1994).

    ::

        H = (I - S'R⁻ᵀY) B⁻¹ (I - Y'R⁻¹S) + S'R⁻ᵀ D R⁻¹S

    The rows of S and Y are the pairs (s, y), D has the sᵢ'yᵢ, and R the sᵢ'yⱼ with i no later than
    j. The diagonal B learns each variable's scale from all steps so far.
    Variables that stay on a bound are left out of y, so H is that of the free variables.
    """

    def __init__(self, n: int, memory: int) -> None:
        super().__init__()
        # A new pair takes the place of the oldest, so R⁻¹ is triangular only in the order of age.
        self.S, self.Y = np.zeros((2, memory, n))
        self.R_inverse, self.D = np.zeros((memory, memory)), np.zeros(memory)
        #: The row for the next pair.
        self.place = 0
        self.B = Diagonal(1.0)

    def times(self, v: Array) -> Array:
        """Hv."""
        p = self.R_inverse @ (self.S @ v)
        q = (v - p @ self.Y) / self.B.entries
        return q + ((self.D * p - self.Y @ q) @ self.R_inverse) @ self.S

    def at(self, point: Point) -> Array:
        d = self.times(-point.free_gradient)
        return d * point.free if point.objective.has_bounds else d

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        if new.objective.has_bounds:
            y *= s != 0
        if not 0 < (curvature := s @ y) < np.inf:
            return
        # The new pair replaces the oldest, and R⁻¹ gets a new column.
        k, inverse = self.place, self.R_inverse
        self.S[k], self.Y[k], self.D[k] = s, y, curvature
        inverse[k] = inverse[:, k] = 0.0
        inverse[:, k] = inverse @ (self.S @ y) / -curvature
        inverse[k, k] = 1 / curvature
        self.place = (k + 1) % len(self.D)
        self.informed = True
        self.B.learn(s, y)

    def restart(self) -> bool:
        was_informed, self.informed = self.informed, False
        self.R_inverse[:], self.B = 0.0, Diagonal(1 / self.diagonal)
        return was_informed

    def as_operator(self) -> LinearOperator:
        """H, for the caller."""
        return _InverseHessian(self)


class _InverseHessian(LinearOperator):
    def __init__(self, memory: LimitedMemory) -> None:
        super().__init__(float, (memory.S.shape[1],) * 2)
        self._memory = memory

    def _matvec(self, v: Array) -> Array:
        return self._memory.times(v.ravel())

    def _adjoint(self) -> LinearOperator:
        return self

    def todense(self) -> Array:
        """H as an array, as in SciPy's L-BFGS-B."""
        return self @ np.eye(self.shape[0])
