"""Differences whose steps are fitted to each variable, whatever its unit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, largest
from .differences import FINEST, STEPS, differentiate, parabolas, step_sizes
from .noise import measure_noise
from .step_search import LEAST, USUAL, AllowedError, AlongAxis

#: A step below this share of its variable needs no new fit when the variable shrinks.
_SAFE_SHARE = 3e-5
#: Steps are fitted again once a variable, or the function, has changed its size by this factor.
_DRIFT = 30.0
#: A forward difference takes this share of the central step, since an outdated curvature leaves an
#: error in proportion to the step.
_FORWARD_SHARE = 1 / 16
#: Curvatures are measured again once the latest move is below this share of the way from where they
#: were measured. The run is then converging, and they will hardly change any more.
_SHORT_MOVE = 1e-3
#: Forward differences serve while their errors are below this share of the slopes, and of f's
#: change over the latest move.
_FORWARD_ERROR = 0.1

_is_frozen = ContextVar("is_frozen", default=False)


@contextmanager
def frozen_steps() -> Iterator[None]:
    """Keep all steps as they are, so that gradients at nearby points have the same errors."""
    token = _is_frozen.set(True)
    try:
        yield
    finally:
        _is_frozen.reset(token)


class Differences:
    """The gradient or the Jacobian of one function.

    The steps are fitted at the first point, when sizes have changed, and on request.

    Attributes
    ----------
    steps : ndarray of shape (n,) or None
        The steps of central differences.
    given : callable or None
        From x to the caller's own steps. They are used until a point is checked.
    errors : ndarray
        The error of each derivative at the point of the latest fit.
    noise : ndarray
        How far rounding scatters the function's values there.
    curvatures : ndarray or None
        The second derivatives along the axes, from the latest fit or central differences.
    may_go_forward : bool
        Whether forward differences, corrected by those curvatures, replace central ones where they
        are accurate enough. That halves the cost for a method that only follows the gradient.
    """

    def __init__(self, scheme: str = "3-point") -> None:
        self.scheme = scheme
        self.reset()

    def reset(self) -> None:
        """Forget everything but the scheme, so that the steps are fitted anew at the next point."""
        self.steps: Any = None
        self.given: Callable[[Array], Array] | None = None
        self.errors: Any = 0.0
        self.curvatures: Any = None
        self.may_go_forward = False
        self.noise: Any = 0.0
        #: The variables' sizes when their steps were fitted, and the value at the latest full fit.
        self._sizes: Any = None
        self._fitted_value: Any = None
        #: Where the curvatures were measured.
        self._curvatures_x: Any = None
        #: Where the latest derivatives were taken, and the value there.
        self._latest_x: Any = None
        self._latest_value: Any = None

    def __call__(
        self, fun: Callable[[Array], Any], x: Array, value: Any, lower: Any, upper: Any
    ) -> Array:
        """The derivatives at x, where ``value`` is fun(x)."""
        is_fitted = self.scheme != "cs" and not self.given and np.isfinite(value).all()
        if is_fitted and (stale := self._stale(x, value, lower, upper)).any():
            fitted = self._fit(fun, x, value, lower, upper, USUAL, stale)
            if stale.all():
                return fitted
        steps = self.steps_at(x)
        if not is_fitted or self.scheme != "3-point" or _is_frozen.get():
            return differentiate(
                fun, x, self.scheme, lower=lower, upper=upper, value=value, steps=steps
            )
        slopes = self._forward(fun, x, value, lower, upper) if self.may_go_forward else None
        if slopes is None:
            slopes, self.curvatures = parabolas(fun, x, value, steps, lower, upper)
            self._curvatures_x = x.copy()
        self._latest_x, self._latest_value = x.copy(), value
        return slopes

    def beside_fit(
        self, fun: Callable[[Array], Any], x: Array, value: Any, lower: Any, upper: Any
    ) -> Array:
        """The derivatives very near the latest fit, whose curvatures save half the samples."""
        return parabolas(fun, x, value, self.steps, lower, upper, self.curvatures).slopes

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
        """The derivatives for a check of x: central, and with their errors measured.

        A careful fit searches for the best steps. Any other keeps those that are good enough.
        """
        self.scheme, self.given = "3-point", None
        every = np.ones(len(x), dtype=bool)
        return self._fit(fun, x, value, lower, upper, LEAST if careful else USUAL, every)

    def _fit(
        self,
        fun: Callable[[Array], Any],
        x: Array,
        value: Any,
        lower: Any,
        upper: Any,
        allowed: AllowedError,
        chosen: Array,
    ) -> Array:
        """Search for the steps of the chosen variables, and return their derivatives."""
        if self.steps is None:
            self.steps = step_sizes(x, "3-point")
        sizes = np.maximum(np.abs(x), np.minimum(self.steps / STEPS["3-point"], 1.0))
        below, above = np.maximum(x - lower, 0.0), np.maximum(upper - x, 0.0)
        slopes, curvatures, errors = np.zeros((3, len(x), *np.shape(value)))
        with np.errstate(all="ignore"):
            noise = self.noise
            if chosen.all() or not _is_of_same_size(value, self._fitted_value):
                noise = measure_noise(fun, x, value, sizes, lower, upper)
            for i in np.flatnonzero(chosen & (below + above > 10 * FINEST * np.abs(x))):
                axis = AlongAxis(fun, x, value, noise, i, below[i], above[i])
                best, self.steps[i] = axis.search(self.steps[i], allowed)
                slopes[i], curvatures[i], errors[i] = best.slope, best.curvature, best.error
        if chosen.all():
            self._sizes, self.noise = _sizes(x, lower, upper), noise
            self.errors, self.curvatures = errors.T, curvatures.T
            self._curvatures_x = self._latest_x = x.copy()
            self._fitted_value = self._latest_value = value
        else:
            self._sizes = np.where(chosen, _sizes(x, lower, upper), self._sizes)
            self.curvatures = np.where(chosen, curvatures.T, self.curvatures)
        return slopes.T

    def _stale(self, x: Array, value: Any, lower: Any, upper: Any) -> Array:
        """Which variables' steps have to be fitted at x."""
        if self._sizes is None or _is_frozen.get():
            return np.full(len(x), self._sizes is None)
        sizes = _sizes(x, lower, upper)
        shrunk = (_DRIFT * sizes < self._sizes) & (self.steps > _SAFE_SHARE * sizes)
        grown = (sizes > _DRIFT * self._sizes) & (self.steps < STEPS["2-point"] * sizes)
        noisier = np.min(EPSILON * np.abs(value) - _DRIFT**3 * self.noise, initial=1.0) > 0
        return shrunk | grown | noisier

    def _forward(
        self, fun: Callable[[Array], Any], x: Array, value: Any, lower: Any, upper: Any
    ) -> Array | None:
        """Forward differences, unless the curvatures are too outdated to correct them."""
        lengths, steps = self.steps / STEPS["3-point"], _FORWARD_SHARE * self.steps
        move, distance = x - self._latest_x, largest((x - self._curvatures_x) / lengths)
        if largest(move / lengths) < _SHORT_MOVE * distance:
            return None
        # Over a whole length, a curvature may change by its own size.
        truncation = steps * np.abs(self.curvatures) * min(distance, 1.0) / 2
        # In a narrow valley, small errors matter. An active constraint has no change to compare.
        if not np.ndim(value):
            error_of_move = np.linalg.norm((truncation + EPSILON * abs(value) / steps) * move)
            if not error_of_move <= _FORWARD_ERROR * abs(value - self._latest_value):
                return None
        slopes = parabolas(fun, x, value, steps, lower, upper, self.curvatures).slopes
        is_accurate = truncation @ lengths <= _FORWARD_ERROR * np.abs(slopes) @ lengths
        return slopes if np.all(is_accurate) else None


def _is_of_same_size(a: Any, b: Any) -> bool:
    return bool(np.all((np.abs(a) <= _DRIFT * np.abs(b)) & (np.abs(b) <= _DRIFT * np.abs(a))))


def _sizes(x: Array, lower: Any, upper: Any) -> Array:
    """The distance to where a function is most often singular: zero, or a bound that x is near."""
    room = np.minimum(x - lower, upper - x)
    return np.where(room > 0, np.minimum(np.abs(x), room), np.abs(x))
