"""The one problem that every support vector machine is."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.certificate import Certificate
from ..._base.result import Status
from ..._base.runtime.budget import Budget
from ..._loops import LIMIT_TOLERANCE
from ..kernels import Gram
from .units import Units

#: Σβ counts as zero below this share of Σ|β|. Repairing less would only move multipliers off their
#: bounds.
_BALANCED = 1e-13


@dataclass(frozen=True)
class SupportVectorProblem:
    """Fit f(x) = w'φ(x) + b to targets t, paying for each miss beyond ε.

    The primal problem and its dual are::

        min  ‖w‖²/2 + Σ upper_i (t_i - f(x_i) - ε)₊ + Σ |lower_i| (f(x_i) - t_i - ε)₊
        max  t'β - ε ‖β‖₁ - β'Kβ/2    with Σ β_i = 0 and lower ≤ β ≤ upper

    and w = Σ β_i φ(x_i). A classifier has t = y = ±1, ε = 0 and β_i = y_i λ_i, which lies in
    [0, C] or [-C, 0]. A regression has β = λ⁺ - λ⁻ in [-C, C], or in its `quantile_bounds`. With
    C = ∞ the losses become constraints. Either every nonzero bound is infinite or none is, and no
    row has two zero bounds.

    In the manual's symbols, t is y, ``upper`` and ``lower`` are ±C s_i or 0, and the two losses are
    the slacks ξ.

    The ν models fix one more sum of the dual, whose multiplier is then a variable of the primal:

    - One class has t = 0, β ≥ 0 and Σ β_i = ``total``. The primal gains the term ``total`` · b.
    - A ν regression has ‖β‖₁ ≤ ``size``. The primal chooses ε ≥ 0, and gains ``size`` · ε.
    - A ν classifier has t = 0 and ‖β‖₁ = ``size``. Its ε is negative: the margin is ρ = -ε.
    """

    gram: Gram
    target: Array
    lower: Array
    upper: Array
    epsilon: float = 0.0
    #: What `centred` has subtracted from the caller's targets.
    offset: float = 0.0
    #: None except in the ν models. A stack has arrays with one column.
    total: Any = None
    size: Any = None

    @classmethod
    def classification(cls, gram: Gram, y: Array, C: Array) -> "SupportVectorProblem":
        """The problem for float labels y = ±1 and a positive cost for each row."""
        return cls(gram, y, np.where(y > 0, 0.0, -C), np.where(y > 0, C, 0.0))

    def __len__(self) -> int:
        return len(self.target)

    def take(self, positions: Array, beta: Array | None = None) -> "SupportVectorProblem":
        """The problem on the rows at these increasing positions. The others keep their ``beta``."""
        parts = (self.target[positions], self.lower[positions], self.upper[positions])
        total = size = None
        if beta is not None and self.total is not None:
            total = beta[positions].sum()
        if beta is not None and self.size is not None:
            size = np.abs(beta[positions]).sum() + self.spare(beta)
        gram = self.gram.take(positions)
        return SupportVectorProblem(gram, *parts, self.epsilon, self.offset, total, size)

    def spare(self, beta: Array) -> float:
        """How far a ν regression's ‖β‖₁ may still grow."""
        size = np.asarray(self.size).item()
        spare = size - float(np.abs(beta).sum()) if self.is_regression else 0.0
        return spare if spare > LIMIT_TOLERANCE * size else 0.0

    def centred(self, centre: float) -> "SupportVectorProblem":
        """The problem with smaller targets, which keep more digits. Only b changes."""
        return replace(self, target=self.target - centre, offset=self.offset + centre)

    def narrowed(self, clearance: float) -> "SupportVectorProblem":
        """The problem whose margin is wider by ``clearance``, or whose tube is that much narrower.

        A solver leaves a free row a little to either side of its margin, and with a large C the
        wrong side can cost more than all of ‖w‖². The solution of the narrowed problem has such
        rows on the safe side of the true margin, which costs next to nothing.
        """
        epsilon = self.epsilon - clearance
        return replace(self, epsilon=max(epsilon, 0.0) if self.is_regression else epsilon)

    def slopes(self, beta: Array, residual: Array) -> tuple[Array, Array]:
        """The dual's slope in each β_i as it rises and as it falls; ∓∞ where a bound is in the way.

        At the optimum no rising slope exceeds a falling one.
        """
        rising = falling = residual
        if self.epsilon:
            rising = residual - np.where(beta >= 0, self.epsilon, -self.epsilon)
            falling = residual - np.where(beta > 0, self.epsilon, -self.epsilon)
        rising = np.where(beta < self.upper, rising, -np.inf)
        return rising, np.where(beta > self.lower, falling, np.inf)

    @cached_property
    def units(self) -> Units:
        """The sizes against which errors are judged."""
        return Units.of_bounds(self.target, self.lower, self.upper)

    @property
    def is_regression(self) -> bool:
        """Whether a miss costs on both sides of the target."""
        return bool(self.upper.size and self.upper.item(0) and self.lower.item(0))

    @property
    def is_nu(self) -> bool:
        """Whether it is one of the ν models."""
        return self.total is not None or self.size is not None

    @property
    def is_linear(self) -> bool:
        """Whether φ(x) = x."""
        return self.gram.kernel.form == "linear"

    @property
    def is_hard(self) -> bool:
        """Whether C = ∞."""
        return bool(self.upper.size) and self.upper.item(0) - self.lower.item(0) == np.inf


def quantile_bounds(cost: Array, quantile: float) -> tuple[Array, Array]:
    """The lower and upper bounds of a regression. For the median they are ∓``cost``."""
    return -2 * (1 - quantile) * cost, 2 * quantile * cost


def room_to_move(beta: Array, lower: Array, upper: Array) -> Array:
    """How far each multiplier is from its bounds and from 0. It is *free* if that is positive."""
    return np.minimum(np.abs(beta), np.minimum(beta - lower, upper - beta))


def made_feasible(beta: Array, lower: Array, upper: Array) -> Array:
    """A new β near this one that lies within the bounds and has Σβ = 0.

    The free multipliers take up the excess if they have room for it. Otherwise all multipliers
    with the sign of the excess shrink by one factor. It works along the last axis.
    """
    beta = np.minimum(np.maximum(beta, lower), upper)
    excess = beta.sum(-1, keepdims=True)
    is_off = abs(excess) > _BALANCED * np.abs(beta).sum(-1, keepdims=True)
    if not is_off.any():
        return beta
    room = room_to_move(beta, lower, upper)
    is_short = room.sum(-1, keepdims=True) < abs(excess)
    room = np.where(is_short, np.maximum(np.sign(excess) * beta, 0), room)
    share = np.divide(excess, room.sum(-1, keepdims=True), out=0 * excess, where=is_off)
    return np.clip(beta - room * share, lower, upper)


@dataclass(frozen=True)
class Settings:
    """How to solve a problem.

    ``tol`` bounds the relative duality gap of a linear problem. With any other kernel it bounds
    the largest violation of the optimality conditions, as in libsvm, and the gap must be below 1%.
    """

    tol: float
    solver: str = "auto"
    #: Which of the two QPs a qpsolvers back end is handed.
    dual: bool = True
    budget: Budget = field(default_factory=Budget)
    cache_bytes: int = 200 * 2**20
    shrinking: bool = True
    #: The solvers that run at once, each with that many ``cache_bytes``.
    solvers_at_once: int = 1
    #: Whether ``solver="auto"`` hands a problem of the course's size to OSQP.
    follows_course: bool = False


@dataclass(frozen=True)
class Solution:
    """A model and the evidence for it. Its figures come from the check, never from a solver.

    For a problem in blocks, ``beta`` is the blocks' `States`, and ``residual`` is empty.
    """

    beta: Array
    #: w, for a linear problem.
    coef: Array | None
    #: b, for the caller's rows: the Gram matrix's origin is already accounted for.
    intercept: float
    #: t - f(x) at each row.
    residual: Array
    nit: int
    certificate: Certificate
    #: The ε that a ν model has chosen.
    epsilon: float = 0.0
    #: Whether it has passed the check, but is less exact than its route asks for.
    is_rough: bool = False

    def with_status(self, status: Status) -> "Solution":
        """The same model and figures under another status."""
        # Which condition of optimality failed does not matter if there is no optimum.
        message = "" if status == Status.INFEASIBLE else self.certificate.message
        return replace(self, certificate=replace(self.certificate, status=status, message=message))
