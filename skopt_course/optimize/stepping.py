"""Differences whose steps are fitted to each variable, whatever its unit."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array
from .differences import FINEST, STEPS, differentiate, step_sizes
from .noise import guarded, measure_noise

#: A step below this share of its variable needs no new fit when the variable shrinks.
_SAFE_SHARE = 3e-5
#: While a method runs, a step's error may be these shares of the first-order and the second-order
#: change.
_USUAL_ERROR_SHARES = (1e-8, 1e-3)
#: When a point is checked, a step's error may be these shares of the first-order and the
#: second-order change.
_CAREFUL_ERROR_SHARES = (1e-11, 1e-9)
#: The search for a step takes at most this many trials.
_MOST_TRIALS = 12
#: The search for a step changes it by this factor, or by a power of it.
_STEP_FACTOR = 8.0
#: Steps are fitted again once a variable, or the function, has changed its size by this factor.
_DRIFT = 30.0
#: Where the samples lie around x, in steps.
_CENTRED_OFFSETS = np.array([1.0, -1.0, 2.0, -2.0])
#: Where the samples lie on one side of x, in steps.
_FORWARD_OFFSETS = np.array([1.0, 2.0, 3.0, 4.0])
#: For the centred and for the forward offsets, the matrix from the changes there to the
#: coefficients of t, t², t³ and t⁴.
_POLYNOMIAL = [
    np.linalg.inv(t[:, None] ** np.arange(1, 5)) for t in (_CENTRED_OFFSETS, _FORWARD_OFFSETS)
]

_is_frozen = ContextVar("is_frozen", default=False)


@contextmanager
def frozen_steps() -> Iterator[None]:
    """Keep all steps as they are, so that gradients at nearby points have the same errors."""
    token = _is_frozen.set(True)
    try:
        yield
    finally:
        _is_frozen.reset(token)


class _StepSamples(NamedTuple):
    """What four samples along one variable show, with an entry for each value of the function."""

    step: float
    slope: Array
    #: The changes of first and second order over one step, those of higher order, and rounding.
    first: Array
    second: Array
    higher: Array
    noise: Array

    @property
    def error(self) -> Array:
        """The slope's error."""
        return (self.higher + self.noise) / self.step

    def is_good(self, shares: tuple[float, float]) -> bool:
        allowed = shares[0] * self.first + shares[1] * self.second
        passes = (self.higher + self.noise <= allowed) & (allowed > 0)
        return bool(passes.any() and (passes | (self.higher <= 3 * self.noise)).all())

    def is_too_long(self) -> bool:
        """Whether the function is far from a parabola, so that ``error`` means nothing."""
        return not (self.higher <= 30 * self.noise + 1e-2 * (self.first + self.second)).all()


class Differences:
    """The gradient or the Jacobian of one function.

    A step that is too long sees the function bend, and one that is too short sees its rounding.
    So a polynomial through five values estimates both errors, and the step moves until their sum
    is small. That happens at the first point, when sizes have changed, and on request.

    Attributes
    ----------
    steps : ndarray of shape (n,) or None
        The steps of central differences.
    given : callable or None
        From x to the caller's own steps. They are used until a point is checked.
    errors : ndarray
        The error of each derivative at the point of the latest fit.
    """

    def __init__(self, scheme: str = "3-point") -> None:
        self.scheme = scheme
        self.steps: Any = None
        self.given: Callable[[Array], Array] | None = None
        self.errors: Any = 0.0
        self._sizes: Any = None
        self._noise: Any = 0.0

    def __call__(
        self, fun: Callable[[Array], Any], x: Array, value: Any, lower: Any, upper: Any
    ) -> Array:
        """The derivatives at x, where ``value`` is fun(x)."""
        is_finite = np.isfinite(value).all()
        if self.scheme != "cs" and is_finite and self._is_stale(x, value, lower, upper):
            return self.fit(fun, x, value, lower, upper, careful=False)
        steps = self.steps_at(x)
        return differentiate(
            fun, x, self.scheme, lower=lower, upper=upper, value=value, steps=steps
        )

    def steps_at(self, x: Array) -> Array:
        """The steps that the scheme takes at x."""
        if self.given:
            return self.given(x)
        if self.steps is None:
            return step_sizes(x, self.scheme)
        return self.steps * (STEPS[self.scheme] / STEPS["3-point"])

    def fit(
        self,
        fun: Callable[[Array], Any],
        x: Array,
        value: Any,
        lower: Any,
        upper: Any,
        careful: bool = True,
    ) -> Array:
        """Fit the steps at x, and return the derivatives. A careful fit makes them central."""
        if self.steps is None:
            self.steps = step_sizes(x, "3-point")
        if careful:
            self.scheme, self.given = "3-point", None
        sizes = np.maximum(np.abs(x), np.minimum(self.steps / STEPS["3-point"], 1.0))
        below, above = np.maximum(x - lower, 0.0), np.maximum(upper - x, 0.0)
        slopes, errors = np.zeros((2, len(x), *np.shape(value)))
        with np.errstate(all="ignore"):
            noise = measure_noise(fun, x, value, sizes, lower, upper)
            for i in np.flatnonzero(below + above > 10 * FINEST * np.abs(x)):
                axis = _Axis(fun, x, value, noise, i, below[i], above[i])
                best, self.steps[i] = axis.search(
                    self.steps[i], _CAREFUL_ERROR_SHARES if careful else _USUAL_ERROR_SHARES
                )
                slopes[i], errors[i] = best.slope, best.error
        self._sizes, self._noise, self.errors = _sizes(x, lower, upper), noise, errors.T
        return slopes.T

    def _is_stale(self, x: Array, value: Any, lower: Any, upper: Any) -> bool:
        if self.given or self.steps is None:
            return not self.given
        if _is_frozen.get():
            return False
        sizes = _sizes(x, lower, upper)
        shrunk = (_DRIFT * sizes < self._sizes) & (self.steps > _SAFE_SHARE * sizes)
        grown = (sizes > _DRIFT * self._sizes) & (self.steps < STEPS["2-point"] * sizes)
        noisier = np.min(EPSILON * np.abs(value) - _DRIFT**3 * self._noise, initial=1.0) > 0
        return bool(noisier or (shrunk | grown).any())


def _sizes(x: Array, lower: Any, upper: Any) -> Array:
    """The distance to where a function is most often singular: zero, or a bound that x is near."""
    room = np.minimum(x - lower, upper - x)
    return np.where(room > 0, np.minimum(np.abs(x), room), np.abs(x))


class _Axis(NamedTuple):
    """The function along variable i, with the room that the bounds leave on each side."""

    fun: Callable[[Array], Any]
    x: Array
    value: Any
    noise: Array
    i: Any
    below: float
    above: float

    def search(self, step: float, shares: tuple[float, float]) -> tuple[_StepSamples, float]:
        """The best trial, and the step to keep."""
        first = best = self.trial(step)
        for _ in range(_MOST_TRIALS):
            if not best.is_too_long():
                break
            best = self.trial(best.step / _STEP_FACTOR**2)
        else:  # A zero of higher order, as of x³ at 0, looks the same at every scale.
            return (first if np.isfinite(first.slope).all() else best), step
        weights = np.where(best.noise > 0, 1 / best.noise, 0.0)
        factor = 1 / _STEP_FACTOR if (best.higher > 3 * best.noise).any() else _STEP_FACTOR
        for _ in range(_MOST_TRIALS):
            if best.is_good(shares):
                break
            is_blind = factor > 1 and (best.first + best.second <= 30 * best.noise).all()
            trial = self.trial(best.step * (factor**3 if is_blind else factor))
            if is_blind and trial.is_too_long():
                trial = self.trial(best.step * factor)
            gains = np.max(weights * trial.error) <= np.max(weights * best.error)
            # A short step looks smooth also where a term of the function has lost it in rounding.
            agrees = (np.abs(trial.slope - best.slope) <= 10 * (trial.error + best.error)).all()
            if (
                trial.is_too_long()
                or trial.step == best.step
                or not (gains and (agrees or factor > 1))
            ):
                break
            if (best := trial).step > step / EPSILON:
                break
        # A variable without any effect here may have one elsewhere.
        return best, best.step if (best.first + best.second).any() else first.step

    def trial(self, step: float) -> _StepSamples:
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
        slope = (a - b) / 2 if offsets is _CENTRED_OFFSETS else sign * (2 * a - b / 2)
        higher = np.abs(third) + np.abs(fourth)
        # What is nothing but the truncation error must not pass for a slope.
        slope = np.where(np.abs(first) < 1e-3 * higher, 0.0, slope)
        noise = self.noise + EPSILON * np.abs(changes).max(axis=0)
        return _StepSamples(step, slope / step, np.abs(first), np.abs(second), higher, noise)

    def _change(self, move: float) -> Array:
        moved = self.x.copy()
        moved[self.i] += move
        return guarded(self.fun, moved, self.value) - self.value
