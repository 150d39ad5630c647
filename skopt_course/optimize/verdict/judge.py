"""Whether a worthwhile decrease is left at a feasible point.

A small gradient proves nothing in a narrow valley. So the judge holds the active constraints,
measures the curvature along them, and computes the decrease that Newton's step predicts. If that
is worthwhile it tries the step. If not, it checks that no constraint should be let go, and that
values nearby agree.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import Status
from .._loop import Tolerances, Verdict
from ..noise import uneven
from ..objective import Objective
from ..stepping import frozen_steps
from .krylov import krylov_model
from .model import Prediction, dense_model
from .region import Region
from .site import Held, Site


class Accuracy(NamedTuple):
    """The decreases that are not worthwhile, as shares of f's size or of its variation if less."""

    #: By a step along the active constraints, and by closing their slack.
    step: float
    slack: float
    #: Where f tends to zero no share of it is small. Then a decrease below this share of the
    #: variation is negligible, if the step is below `_SHORT` too.
    vanishing: float


#: What the default aims for, and what it accepts where the step does not help.
AIM, ENOUGH = Accuracy(1e-13, 1e-9, 1e-20), Accuracy(1e-8, 1e-7, 1e-16)
#: A step that gains this share of f has gained next to nothing.
_IDLE = 1e-14
#: A method may take this many slow steps, and one more for each variable.
_SLOW_STEPS = 30
#: A change of L is real if it exceeds its noise by this factor.
_SIGNIFICANT = 30.0
#: Noise above this share of f's variation leaves the question open.
_RESOLVED = 1e-7
#: In units: a step that is short, and the distance within which a constraint may be held.
_SHORT, _NEAR = 1e-5, 1e-3
#: A step below this many units changes no digit of x that could be trusted.
_VISIBLE = 1e-8
#: After a gain below this share of f, the next examination will probably settle the point.
_CLOSE = 1e-6
#: A direction is flat if its curvature changes f by less than the first share over a unit, or by
#: less than the second while it is below the first share of the largest curvature.
_FLAT, _SOFT = 1e-7, 1e-2
#: How far a variable without effect is moved back, as shares of the way.
_SHARES_BACK = np.concatenate([[0.25, 0.5], 1 - 0.25 ** np.arange(1, 12), [1.0]])
#: Up to the first dimension all directions are probed. Up to the second they are if conjugate
#: gradients fail, and beyond it these may take so many products.
_DENSE, _DENSE_AT_NEED, _MOST_PRODUCTS = 30, 1000, 5000
#: How often the set of held constraints may change, and how often a step is stretched or cut.
_FACES, _TRIALS = 8, 20

ONE_OF_MANY = Verdict(
    Status.OPTIMAL,
    "The optimality conditions hold, but fun is nearly flat along some direction from x.",
)


class Finding(NamedTuple):
    """The outcome of an examination. A point that is not settled may have no lower one."""

    is_settled: bool
    #: The multipliers of the rows.
    y: Array
    lower: Array | None = None
    #: Whether the lower point lies along a direction of negative curvature from a stationary one.
    is_saddle: bool = False
    #: Whether it is so little lower that the next examination should follow at once.
    is_close: bool = False
    #: Whether f hardly changes along some direction, so that x is one of many such points.
    is_flat: bool = False
    #: Newton's step from a settled point, which gains nothing worthwhile but a few digits of x.
    polish: Array | None = None

    @property
    def verdict(self) -> Verdict:
        """The verdict on a settled point."""
        return ONE_OF_MANY if self.is_flat else Verdict(Status.OPTIMAL)


class Judge:
    """Examines the points of one run, which starts at x0 with this value of f."""

    def __init__(
        self, objective: Objective, x0: Array, value: float, tolerances: Tolerances
    ) -> None:
        self.objective, self.tolerances = objective, tolerances
        self._x0, self._highest, self._reach = x0, value, np.abs(x0)

    def visit(self, x: Array) -> None:
        """Take note of an iterate."""
        self._reach = np.maximum(self._reach, np.abs(x))

    def idleness(self, old: Array, old_value: float, new: Array, new_value: float) -> float:
        """How little a step has gained. Steps in a row whose sum is one call for an examination."""
        ftol, xtol = self.tolerances
        gain, fall = abs(old_value - new_value), abs(self._highest - new_value)
        scale = min(abs(new_value), fall)
        if gain <= _IDLE * scale + (ftol or 0.0) * min(fall, 1.0):
            return 0.5
        if xtol and largest(new - old) <= xtol:
            return 0.5
        return (gain <= ENOUGH.step * scale) / (_SLOW_STEPS + len(new))

    def units(self, x: Array) -> Array:
        """The size of each variable. One that tends to zero keeps its earlier size, up to 1."""
        self.visit(x)
        if self.objective.lengths is not None:
            return np.maximum(np.abs(x), self.objective.lengths)
        return np.maximum(np.abs(x), np.where(self._x0 != 0, np.minimum(self._reach, 1.0), 1.0))

    def examine(
        self, region: Region, x: Array, y: Array | None = None, accuracy: Accuracy = AIM
    ) -> Finding:
        """Settle x, or find a lower point. y estimates the multipliers of the rows."""
        site = Site(self.objective, region, x, self.units(x))
        with frozen_steps():
            examination = Examination(site, self._x0, self._highest - site.f, self.tolerances)
            finding = examination.run(site.guess_multipliers() if y is None else y, accuracy)
        self.objective.remember(x, site.f, site.g)
        return finding


def is_stationary(
    objective: Objective, region: Region, x: Array, units: Array, y: Array, tol: float
) -> bool:
    """Whether x meets the KKT conditions but for a relative error ``tol``, as a saddle may."""
    with np.errstate(all="ignore"):
        site = Site(objective, region, x, units)
        with frozen_steps():
            return Examination(site, x, 0.0, Tolerances()).is_stationary(y, tol)


class Examination:
    """The work on one point. ``fall`` is how far f has come down since x0."""

    def __init__(self, site: Site, x0: Array, fall: float, tolerances: Tolerances) -> None:
        self.site, self.x0, self.tolerances = site, x0, tolerances
        #: How much f varies, as far as is known.
        self.size = max(fall, largest(site.g * site.units))

    def run(self, y: Array, accuracy: Accuracy) -> Finding:
        """Predict and try a step on each face that the multipliers lead to."""
        site, held = self.site, self.first_held(y, accuracy.slack)
        for _ in range(_FACES):
            site.hold(held, y)
            y = np.where(site.region.is_equality, site.y, np.maximum(site.y, 0.0))
            if (model := self.predict(accuracy)) is None:
                break
            worthwhile = self.allowed(accuracy, model.step)
            is_worth_trying = not model.gain <= worthwhile
            if is_worth_trying and (found := self.search(model.step, model.gain, worthwhile)):
                return Finding(False, y, found[0], is_close=found[1] <= _CLOSE * self.scale)
            if not model.gain <= self.allowed(ENOUGH, model.step) + model.hidden:
                held = self.with_blocking(model.step)
            else:
                held = self.without_idle(model.step * (not is_worth_trying), accuracy.slack)
                if held is site.held:
                    return self.confirm(model, y, self.allowed(accuracy) + 4 * model.gain)
            if held is site.held:
                break
        return Finding(False, y)

    def is_stationary(self, y: Array, tol: float) -> bool:
        """Whether Newton's step promises nothing, or changes neither x nor f beyond ``tol``."""
        site, held = self.site, self.first_held(y, 10 * tol)
        for _ in range(_FACES):
            site.hold(held, y)
            if (model := self.predict(ENOUGH)) is None:
                break
            # An entry of x that is next to nothing may be a rounded zero.
            sizes = np.where(np.abs(site.x) > 10 * tol * site.units, np.abs(site.x), site.units)
            is_short = largest(model.step / np.minimum(sizes, site.units)) <= 10 * tol
            f = abs(site.f)
            is_slight = not tol * f < model.gain < f / 2 or f <= tol**1.5 * self.size
            is_nothing = model.gain <= self.allowed(Accuracy(10 * tol**2, 0.0, 0.0))
            if not (is_nothing or (is_short and is_slight)):
                held = self.with_blocking(model.step)
            elif (held := self.without_idle(model.step, 10 * tol)) is site.held:
                return self.is_resolved(model)
            if held is site.held:
                break
        return False

    @property
    def scale(self) -> float:
        """What a decrease is compared with. A large constant in f must not excuse one."""
        return min(abs(self.site.f), self.size)

    def allowed(self, accuracy: Accuracy, step: Array | None = None) -> float:
        """The largest decrease by this step that is not worthwhile."""
        site = self.site
        is_short = step is None or largest(step / site.units) <= _SHORT
        vanishing = is_short * accuracy.vanishing * min(self.size, 1.0)
        noise = min(_SIGNIFICANT * site.noise, _RESOLVED * self.size)
        ftol, xtol = self.tolerances
        if xtol and step is not None and largest(step / np.minimum(site.units, 1.0)) <= xtol:
            return math.inf
        return accuracy.step * self.scale + vanishing + noise + (ftol or 0.0) * min(self.size, 1.0)

    def predict(self, accuracy: Accuracy) -> Prediction | None:
        """The model on the present face."""
        site, k = self.site, self.site.face.dimension
        if not (np.isfinite(site.gradient).all() and np.isfinite(site.errors).all()):
            return None
        if not k:
            return Prediction(0 * site.x, 0.0, 0.0, 0.0, np.zeros((0, len(site.x))), np.zeros(0))
        model, fits = None, k * len(site.x) <= _DENSE_AT_NEED**2
        if k > _DENSE or not fits:
            limits = self.allowed(accuracy), self.allowed(ENOUGH)
            model = krylov_model(site, *limits, steps=2 * k if fits else _MOST_PRODUCTS)
        if model is None and fits:
            model = dense_model(site)
        self.size = max(self.size, model.size if model else 0.0)
        return model

    def search(
        self, step: Array, predicted: float, worthwhile: float
    ) -> tuple[Array, float] | None:
        """The lowest point along a step, and its gain, if that is worthwhile."""
        site, best = self.site, None
        needed, t = max(worthwhile, _SIGNIFICANT * site.noise), 1.0

        def gain_at(t: float) -> tuple[Array, float]:
            x = site.restore(t * step)
            return (site.x, -math.inf) if x is None else (x, -site.change(x))

        for _ in range(_TRIALS):
            if (best := gain_at(t))[1] > needed or not 2 * t * predicted > needed:
                break
            t /= 4
        if best is None or not best[1] > needed:
            return None
        for k in range(_TRIALS * (t == 1)):
            t *= 2 if k < 2 else 4
            if not (farther := gain_at(t))[1] > (1 + _NEAR) * best[1]:
                break
            best = farther
        # Far out along a flat direction, rounding alone makes values differ.
        is_far = largest((best[0] - site.x) / site.units) > 1
        return None if is_far and best[1] <= _SIGNIFICANT * site.noise_at(best[0]) else best

    def confirm(self, model: Prediction, y: Array, worthwhile: float) -> Finding:
        """The model predicts nothing. Values must agree, and be precise enough to tell."""
        site = self.site
        needed = max(worthwhile, _SIGNIFICANT * site.noise)
        spans = np.abs(model.probes / site.units).max(axis=1, initial=0.0)
        bends = np.nan_to_num(np.abs(model.curvatures) / spans**2)
        is_flat = bends <= np.clip(_FLAT * largest(bends), _FLAT * self.scale, _SOFT * self.scale)
        # A probe may be too short to show a worthwhile fall.
        stretches = np.fmin(10 * np.sqrt(needed / np.abs(model.curvatures)), _NEAR / spans)
        for k in np.flatnonzero(spans):
            v = max(1.0, stretches[k]) * model.probes[k]
            for move in (v, -v, *(self.off_plateau(v) if is_flat[k] else ())):
                falls = site.change(site.region.clip(site.x + move)) < -needed
                if falls and (found := self.search(move, 0.0, worthwhile)):
                    is_saddle = model.curvatures[k] < -site.noise
                    return Finding(False, y, found[0], is_saddle=bool(is_saddle))
        polish = model.step if _VISIBLE < largest(model.step / site.units) <= _NEAR else None
        # At a cusp, huge multipliers let a tiny violation buy a large decrease.
        bought = np.abs(site.y) @ site.region.violations(site.c)
        is_honest = bought <= ENOUGH.slack * self.size + _SIGNIFICANT * site.noise or not self.size
        is_settled = is_honest and self.is_resolved(model) and not self.has_kink(model.probes)
        return Finding(bool(is_settled), y, is_flat=bool(is_flat.any()), polish=polish)

    def off_plateau(self, v: Array) -> Array:
        """Moves of the main variable of a flat direction, back to its start and toward zero.

        A term such as exp(-bt) has no slope once b is large, and yet a smaller b may be better.
        """
        x, i = self.site.x, np.argmax(np.abs(v) / self.site.units)
        moves = np.zeros((2 * len(_SHARES_BACK), len(x)))
        moves[:, i] = np.outer([self.x0[i] - x[i], -x[i]], _SHARES_BACK).ravel()
        return moves[moves[:, i] != 0]

    def is_resolved(self, model: Prediction) -> bool:
        """Whether rounding and the errors of differences could hide no worthwhile decrease."""
        limit = self.allowed(ENOUGH._replace(step=_RESOLVED))
        is_blurred = self.site.objective.is_differenced and self.site.noise > _RESOLVED * self.size
        return not self.size or (model.hidden <= limit and not is_blurred)

    def has_kink(self, probes: Array) -> bool:
        """Whether L bends over a short move nearly as much as over a long one, as |x| does."""
        site, (lb, ub) = self.site, self.site.bounds
        move = uneven(len(probes)) @ probes / max(len(probes), 1) ** 0.5
        move = move * (np.abs(move) < np.minimum(site.x - lb, ub - site.x))
        if not move.any():
            return False
        long, short = (
            site.change(site.x + t * move) + site.change(site.x - t * move) for t in (0.3, 0.01)
        )
        return short > max(long / 100, _SIGNIFICANT * site.noise, 1e-9 * abs(long))

    def first_held(self, y: Array, share: float) -> Held:
        """The nearby constraints whose multipliers are positive."""
        site, (lb, ub) = self.site, self.site.bounds
        rows = site.region.is_equality | ((y > 0) & (site.c >= -_NEAR * site.row_sizes))
        y = np.where(rows, y, 0.0)
        z, near = -(site.g + y @ site.J), _NEAR * site.units
        is_pressed = np.abs(z) > site.errors_under(y)
        sides = np.sign(z) * (is_pressed & (np.where(z < 0, site.x - lb, ub - site.x) <= near))
        return self.release(Held(rows, np.where(lb == ub, 1.0, sides)), y, z, share)

    def without_idle(self, step: Array, share: float) -> Held:
        """The held constraints that still press after the step."""
        site, held = self.site, self.site.held
        if not (held.sides.any() or (held.rows & ~site.region.is_equality).any()):
            return held
        gradient, y = site.gradient, site.y.copy()
        if (
            step.any()
            and np.isfinite(moved := site.gradient_at(site.region.clip(site.x + step))).all()
        ):
            y[held.rows] += site.face.multipliers(moved)
            gradient = moved + (y - site.y) @ site.J
        z = -np.sign(gradient) * np.maximum(np.abs(gradient) - site.errors, 0.0)
        return self.release(held, y, z, share)

    def release(self, held: Held, y: Array, z: Array, share: float) -> Held:
        """Let go where a multiplier has the wrong sign, or where closing the slack would pay."""
        site, (lb, ub), m = self.site, self.site.bounds, len(y)
        is_open = np.append(held.rows & ~site.region.is_equality, (held.sides != 0) & (lb < ub))
        forces = np.where(is_open, np.append(y, held.sides * z), 0.0)
        slack = np.append(-site.c, np.where(held.sides < 0, site.x - lb, ub - site.x))
        gains = forces * np.where(is_open, np.maximum(slack, 0.0), 0.0)
        allowed = share * max(self.scale, _NEAR * min(self.size, 1.0)) + 1e-15 * self.size
        loose = forces < 0
        if gains.sum() > allowed:
            loose |= gains > allowed / np.count_nonzero(gains)
        return Held(held.rows & ~loose[:m], held.sides * ~loose[m:]) if loose.any() else held

    def with_blocking(self, step: Array) -> Held:
        """The held constraints, and those that stop the step at its very start."""
        site, (lb, ub), held = self.site, self.site.bounds, self.site.held
        move = _SHORT * step
        rows = held.rows | (site.J @ move > np.maximum(-site.c, 0.0))
        sides = held.sides + (site.x + move > ub) - (site.x + move < lb)
        is_same = (rows == held.rows).all() and (sides == held.sides).all()
        return held if is_same else Held(rows, sides)
