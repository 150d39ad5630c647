"""Whether a worthwhile decrease is left at a feasible point."""

from functools import partial

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from .._loop import Tolerances
from ..noise import uneven
from ..objective import Objective
from ..stepping import frozen_steps
from .finding import Finding
from .holding import first_held, still_pressing, with_blocking
from .kinks import has_kink_at, lagrangian
from .krylov import krylov_model
from .model import Prediction, dense_model
from .region import Region
from .site import Site
from .trials import confirm, is_resolved, search
from .worth import DEFAULT_ACCURACY, SIGNIFICANT, STALLED_ACCURACY, Accuracy, Worth

#: A step that gains this share of f has gained next to nothing.
_IDLE = 1e-14
#: A run that converges fast is examined early only after a gain below this share of f.
_NEARLY_IDLE = 1e-10
#: A method may take this many slow steps, and one more for each variable.
_SLOW_STEPS = 30
#: After a gain below this share of f, the next examination will probably settle the point.
_CLOSE = 1e-6
#: A run may be on a ray once it is this many times farther out than its start, and again at each
#: further such factor.
_GROWTH_OF_RAY = 1e6
#: Once a run is this many times farther out than its start, its valley may be too narrow for
#: floating point.
_FAR_GROWTH = 1e11
#: Far out, a valley is too narrow for floating point if its curvature is this many times the whole
#: fall of f.
_NARROW_VALLEY_RATIO = 1e6
#: On a face of up to this dimension, all directions are probed.
_MOST_DIRECTIONS_ALWAYS_PROBED = 30
#: Without ``jac`` a product costs 2n calls, so up to this dimension all directions are cheaper.
_MOST_DIRECTIONS_PROBED_BY_VALUES = 100
#: On a face of up to this dimension, all directions are probed if conjugate gradients fail.
_MOST_DIRECTIONS_EVER_PROBED = 1000
#: Conjugate gradients may take this many products on a face that is too large to probe in all
#: directions.
_MOST_PRODUCTS = 5000
#: Noise must also be found this many units away from x.
_BESIDE = 1e-6
#: How often the set of held constraints may change.
_FACES = 8


class Judge:
    """Examines the points of one run, which starts at x0 with this value of f."""

    def __init__(
        self, objective: Objective, x0: Array, value: float, tolerances: Tolerances
    ) -> None:
        self.objective, self.tolerances = objective, tolerances
        self._x0, self._highest, self._reach = x0, value, np.abs(x0)
        self._first_size = self._examined_size = max(largest(x0), 1.0)
        self._previous_gain = 0.0
        #: Whether a finding may offer a step. A run with given steps takes no others.
        self.offers_steps = True

    def idleness(self, old: Array, old_value: float, new: Array, new_value: float) -> float:
        """How much a step calls for an examination. Steps in a row whose sum is one do."""
        ftol, xtol = self.tolerances
        self._reach = np.maximum(self._reach, np.abs(new))
        gain, fall = abs(old_value - new_value), abs(self._highest - new_value)
        scale = min(abs(new_value), fall)
        if self._reach.max() > _GROWTH_OF_RAY * self._examined_size:
            return 1.0
        # If the gains keep falling at their latest rate, the next step is not worth its calls.
        previous, self._previous_gain = self._previous_gain, gain
        tolerated = (ftol or 0.0) * min(fall, 1.0)
        idle_gain = _IDLE * scale + EPSILON * abs(new_value) + tolerated / 10
        if gain <= _NEARLY_IDLE * scale + tolerated and gain * gain < previous * idle_gain:
            return 1.0
        is_short = xtol and largest(new - old) <= xtol
        unit = min(fall, 1.0)  # It stands in for an f that tends to zero.
        if is_short or gain <= _IDLE * scale + DEFAULT_ACCURACY.vanishing * unit + tolerated:
            return 0.5
        is_slow = gain <= STALLED_ACCURACY.step * scale + STALLED_ACCURACY.vanishing * unit
        return is_slow / (_SLOW_STEPS + len(new))

    def units(self, x: Array) -> Array:
        """The size of each variable. One that tends to zero keeps its earlier size, up to 1."""
        self._reach = np.maximum(self._reach, np.abs(x))
        if self.objective.lengths is not None:
            return np.maximum(np.abs(x), self.objective.lengths)
        return np.maximum(np.abs(x), np.where(self._x0 != 0, np.minimum(self._reach, 1.0), 1.0))

    def examine(self, region: Region, x: Array, y: Array | None = None) -> Finding:
        """Settle x, or find a lower point. y estimates the multipliers of the rows."""
        units, value, gradient = self.units(x), self.objective.value(x), self.objective.gradient(x)
        is_at_kink = has_kink_at(partial(lagrangian, self.objective, region, y), region, x, units)
        self.objective.remember(x, value, gradient)
        if is_at_kink:
            return Finding(False, np.zeros(len(region)) if y is None else y, has_kink=True)
        site = Site(self.objective, region, x, units)
        worth = Worth(site, self._highest - site.f, self.tolerances)
        with frozen_steps():
            finding = self._examine(site, worth, site.guess_multipliers() if y is None else y)
        self.objective.remember(x, site.f, site.g)
        self._examined_size = max(self._first_size, largest(self._reach))
        is_far_out = largest(x) > _FAR_GROWTH * self._first_size
        if is_far_out and worth.variation > _NARROW_VALLEY_RATIO * worth.fall > 0:
            return finding._replace(is_settled=False)
        if finding.verdict is None and finding.lower is None and _is_noisy(site, worth):
            return finding._replace(is_noisy=True)
        if self.offers_steps or finding.is_saddle:
            return finding
        return finding._replace(lower=None, polish=None, is_urgent=False)

    def _examine(self, site: Site, worth: Worth, y: Array) -> Finding:
        """Predict and try a step on each face that the multipliers lead to."""
        held = first_held(site, y, worth.negligible_slack(DEFAULT_ACCURACY.slack))
        for _ in range(_FACES):
            # Step 1. Hold the active constraints, and predict the gain of Newton's step along them.
            site.hold(held, y)
            y = site.signed_multipliers
            if (model := _predict(site, worth, DEFAULT_ACCURACY)) is None:
                break

            # Step 2. If that gain is worthwhile, try the step.
            step, negligible = model.step, worth.negligible(DEFAULT_ACCURACY, model.step)
            if not model.gain <= negligible:
                lower, gain = search(site, step, model.gain, negligible)
                if gain:
                    size = max(largest(site.x), self._first_size)
                    is_on_ray = largest(lower) > _GROWTH_OF_RAY * size
                    is_urgent = is_on_ray or gain <= _CLOSE * worth.scale
                    return Finding(False, y, lower, is_urgent=is_urgent)
                step = 0 * step

            # Step 3. Add the constraints that block a large gain, or drop those whose multipliers
            # have the wrong sign. If there are none of either, the values nearby must agree.
            is_small = model.gain <= worth.negligible(STALLED_ACCURACY, model.step) + model.hidden
            # Along a face on which f is zero, rounding predicts long steps that gain nothing.
            has_vanished = (
                abs(site.f) <= model.gain <= DEFAULT_ACCURACY.vanishing * min(worth.fall, 1)
            )
            if not (is_small or has_vanished):
                held = with_blocking(site, model.step)
            else:
                held = still_pressing(site, step, worth.negligible_slack(DEFAULT_ACCURACY.slack))
                if held is site.held:
                    allowed = worth.negligible(DEFAULT_ACCURACY) + 4 * model.gain
                    return confirm(site, worth, model, self._x0, allowed)
            if held is site.held:
                break
        return Finding(False, y)


def _is_noisy(site: Site, worth: Worth) -> bool:
    """Whether the noise of f could hide a decrease that matters. A constant f has none to hide."""
    limit = STALLED_ACCURACY.step * max(worth.scale, min(worth.variation, 1.0)) / SIGNIFICANT
    if site.f_noise <= limit or not (worth.fall or site.g.any()):
        return False
    # A single jump through x looks like noise too, but another method may get past it.
    beside = site.region.clip(site.x + _BESIDE * site.units * uneven(len(site.x)))
    return site.noise_at(beside) > limit / 10


def is_stationary(
    objective: Objective, region: Region, x: Array, units: Array, y: Array, tol: float
) -> bool:
    """Whether x meets the KKT conditions but for a relative error ``tol``, as a saddle may."""
    with np.errstate(all="ignore"):
        site = Site(objective, region, x, units)
        worth = Worth(site, 0.0, Tolerances())
        held = first_held(site, y, worth.negligible_slack(10 * tol))
        with frozen_steps():
            for _ in range(_FACES):
                site.hold(held, y)
                if (model := _predict(site, worth, STALLED_ACCURACY)) is None:
                    break
                if not _is_within(site, worth, model, tol):
                    held = with_blocking(site, model.step)
                else:
                    held = still_pressing(site, model.step, worth.negligible_slack(10 * tol))
                    if held is site.held:
                        return is_resolved(site, worth, model, tol**1.5)
                if held is site.held:
                    break
    return False


def _is_within(site: Site, worth: Worth, model: Prediction, tol: float) -> bool:
    """Whether Newton's step promises nothing, or changes neither x nor f beyond ``tol``."""
    if model.gain <= worth.negligible(Accuracy(10 * tol**2, 0.0, 0.0)):
        return True
    x, f, step = np.abs(site.x), abs(site.f), np.abs(model.step)
    is_zero = model.gain >= f / 2 or f <= tol**1.5 * worth.variation
    if not ((step <= 10 * tol * site.units).all() and (is_zero or model.gain <= tol * f)):
        return False
    # An entry that changes by more than its own share may be a rounded zero, or have a tiny unit.
    is_clear = (step <= 10 * tol * x) | (np.abs(site.x + model.step) <= tol**0.5 * x)
    return bool(is_clear.all()) or model.gain <= tol**1.5 * (min(worth.variation, 1.0) + f)


def _predict(site: Site, worth: Worth, accuracy: Accuracy) -> Prediction | None:
    """The model on the present face. Its curvature adds to what is known of f's variation."""
    k, n = site.face.dimension, len(site.x)
    if not (np.isfinite(site.gradient).all() and np.isfinite(site.errors).all()):
        return None
    if not k:
        return Prediction(np.zeros(n), 0.0, 0.0, 0.0, np.zeros((0, n)), np.zeros(0))
    model, fits = None, k * n <= _MOST_DIRECTIONS_EVER_PROBED**2
    by_values = site.objective.is_differenced
    most = _MOST_DIRECTIONS_PROBED_BY_VALUES if by_values else _MOST_DIRECTIONS_ALWAYS_PROBED
    if k > most or not fits:
        limits = worth.negligible(accuracy), worth.negligible(STALLED_ACCURACY)
        model = krylov_model(site, *limits, steps=2 * k if fits else _MOST_PRODUCTS)
    if model is None and fits:
        model = dense_model(site, worth.negligible(DEFAULT_ACCURACY))
    worth.variation = max(worth.variation, model.size if model else 0.0)
    return model
