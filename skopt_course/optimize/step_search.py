"""The search for one variable's step of differences, whatever its unit.

A step that is too long sees the function's higher derivatives, and one that is too short sees its
rounding. A polynomial through five values estimates both errors, and the step changes until their
sum is small.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array
from .differences import FINEST
from .noise import guarded

#: The search for a step takes at most this many trials.
_MOST_TRIALS = 12
#: The search for a step changes it by this factor, or by a power of it.
_STEP_FACTOR = 8.0
#: A change is real if it exceeds the noise by this factor.
_SIGNIFICANT = 30.0
#: Where the samples lie around x, in steps.
_CENTRED_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0])
#: Where the samples lie on one side of x, in steps.
_FORWARD_OFFSETS = np.array([1.0, 2.0, 3.0, 4.0])
#: For the centred and for the forward offsets, the matrix from the changes there to the
#: coefficients of t, t², t³ and t⁴.
_POLYNOMIAL = [
    np.linalg.inv(t[:, None] ** np.arange(1, 5)) for t in (_CENTRED_OFFSETS, _FORWARD_OFFSETS)
]


class AllowedError(NamedTuple):
    """The error of a good step, as shares of the changes of first and second order over it."""

    of_first: float
    of_second: float


#: This is enough for a method's steps, and for the verdict on a well-conditioned problem.
USUAL = AllowedError(of_first=1e-8, of_second=1e-3)
#: This is seldom reached, so the search goes on to the best step that there is.
LEAST = AllowedError(of_first=1e-11, of_second=1e-9)


class StepSamples(NamedTuple):
    """What four samples along one variable show, with an entry for each value of the function."""

    step: float
    slope: Array
    curvature: Array
    #: The changes of first and second order over one step, those of higher order, and rounding.
    first: Array
    second: Array
    higher: Array
    noise: Array

    @property
    def error(self) -> Array:
        """The slope's error."""
        return (self.higher + self.noise) / self.step

    def is_good(self, shares: AllowedError) -> bool:
        """Whether each value's error is allowed or is mere rounding, and some is allowed."""
        allowed = shares.of_first * self.first + shares.of_second * self.second
        passes = (self.higher + self.noise <= allowed) & (allowed > 0)
        return bool(passes.any() and (passes | (self.higher <= 3 * self.noise)).all())

    def is_too_long(self) -> bool:
        """Whether the function is far from a parabola, so that ``error`` means nothing."""
        allowed = _SIGNIFICANT * self.noise + 1e-2 * (self.first + self.second)
        return not (self.higher <= allowed).all()

    def is_far_too_coarse(self) -> bool:
        """Whether truncation would outweigh rounding even after three reductions of the step."""
        return bool((self.higher > _STEP_FACTOR**9 * self.noise).any())

    def improves_on(self, other: "StepSamples", weights: Array) -> bool:
        """Whether this step is a new one, whose weighted error is no larger."""
        gains = np.max(weights * self.error) <= np.max(weights * other.error)
        # A short step looks smooth also where a term of the function has lost it in rounding.
        agrees = (np.abs(self.slope - other.slope) <= 10 * (self.error + other.error)).all()
        is_new = self.step > other.step or (self.step < other.step and agrees)
        return bool(gains and is_new and not self.is_too_long())

    def is_constant(self) -> bool:
        """Whether all samples have exactly the values at x."""
        return not (self.first + self.second + self.higher).any()

    def shows_only_noise(self) -> bool:
        """Whether the step is too short to change any value."""
        return bool((self.first + self.second <= _SIGNIFICANT * self.noise).all())


class AlongAxis(NamedTuple):
    """The function along variable i, with the room that the bounds leave on each side."""

    fun: Callable[[Array], Any]
    x: Array
    value: Any
    noise: Array
    i: Any
    below: float
    above: float

    def search(self, step: float, shares: AllowedError) -> tuple[StepSamples, float]:
        """The best trial, and the step to keep."""
        first = best = self._trial(step)
        for _ in range(_MOST_TRIALS):
            if not best.is_too_long():
                break
            best = self._trial(best.step / _STEP_FACTOR**2)
        else:  # A zero of higher order, as of x³ at 0, looks the same at every scale.
            return (first if np.isfinite(first.slope).all() else best), step
        if best.is_constant() and (farthest := self._trial(best.step / EPSILON)).is_constant():
            return farthest, first.step
        weights = np.where(best.noise > 0, 1 / best.noise, 0.0)
        factor = 1 / _STEP_FACTOR if (best.higher > 3 * best.noise).any() else _STEP_FACTOR
        for _ in range(_MOST_TRIALS):
            if best.is_good(shares):
                break
            leaps = best.shows_only_noise() if factor > 1 else best.is_far_too_coarse()
            trial = self._trial(best.step * (factor**3 if leaps else factor))
            if leaps and not trial.improves_on(best, weights):
                trial = self._trial(best.step * factor)
            if not trial.improves_on(best, weights):
                break
            best = trial
            if best.step > step / EPSILON:
                break
        # A variable without any effect here may have one elsewhere.
        return best, first.step if best.is_constant() else best.step

    def _trial(self, step: float) -> StepSamples:
        """Sample around x or, next to a bound or the edge of the domain, on one side of it."""
        step = min(max(step, FINEST * abs(self.x[self.i])), max(self.below, self.above) / 5)
        step = 2.0 ** math.floor(math.log2(max(step, 1e-300)))  # So that x + step is exact.
        for offsets, sign in ((_CENTRED_OFFSETS, 1), (_FORWARD_OFFSETS, 1), (_FORWARD_OFFSETS, -1)):
            moves = sign * step * offsets
            if -self.below < moves.min() and moves.max() < self.above:
                changes = np.array([self._change(move) for move in moves])
                if np.isfinite(changes).all():
                    break
        first, second, third, fourth = _POLYNOMIAL[offsets is _FORWARD_OFFSETS] @ changes
        a, b = changes[:2]
        if offsets is _CENTRED_OFFSETS:
            slope, curvature = (a - b) / 2, a + b
        else:
            slope, curvature = sign * (2 * a - b / 2), b - 2 * a
        higher = np.abs(third) + np.abs(fourth)
        # What is nothing but the truncation error must not pass for a slope.
        slope = np.where(np.abs(first) < 1e-3 * higher, 0.0, slope)
        noise = self.noise + EPSILON * np.abs(changes).max(axis=0)
        return StepSamples(
            step=step,
            slope=slope / step,
            curvature=curvature / step / step,
            first=np.abs(first),
            second=np.abs(second),
            higher=higher,
            noise=noise,
        )

    def _change(self, move: float) -> Array:
        moved = self.x.copy()
        moved[self.i] += move
        return guarded(self.fun, moved, self.value) - self.value
