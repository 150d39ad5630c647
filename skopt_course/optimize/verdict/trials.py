"""What the values of L say about a model's prediction."""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array, largest
from ..noise import uneven
from .finding import Finding
from .kinks import Smoothness, smoothness
from .model import Prediction
from .site import Site
from .worth import DEFAULT_ACCURACY, SIGNIFICANT, STALLED_ACCURACY, Worth

#: A step is cut, or stretched, at most this often.
_MOST_TRIALS = 20
#: A step is stretched further only while that adds this share to its gain.
_LEAST_GAIN_OF_STRETCH = 1e-3
#: A probe is stretched to at most this many units. No longer step polishes x either.
_LONGEST_STRETCHED_PROBE = 1e-3
#: A step of fewer units than this changes no digit of x that matters.
_SHORTEST_VISIBLE_STEP = 1e-8
#: A direction is flat if its curvature changes f by less than this share over a unit.
_FLAT_SHARE = 1e-7
#: A direction whose curvature is below `_FLAT_SHARE` of the largest is flat as long as that changes
#: f by less than this share over a unit.
_NEARLY_FLAT_SHARE = 1e-2
#: Errors may hide a decrease of this share of the change of f over a unit.
_HIDDEN_SHARE = 1e-9
#: A curvature is no mere error of measurement if it changes L by this share of f over a probe.
_CLEAR_CURVATURE = 1e-6
#: Multipliers whose terms are this many times the gradient's come from dependent rows.
_HUGE = 1e9
#: How far a variable without effect is moved back, as shares of the way.
_SHARES_BACK = np.concatenate([[0.25, 0.5], 1 - 0.25 ** np.arange(1, 12), [1.0]])
#: A move along all flat directions at once is this many units long.
_MIXED_MOVE = 0.01


def search(site: Site, step: Array, predicted: float, negligible: float) -> tuple[Array, float]:
    """The lowest point along a step, and its gain; a gain of zero unless it is worthwhile."""
    needed, t = max(negligible, SIGNIFICANT * site.noise), 1.0

    def gain_at(t: float) -> tuple[Array, float]:
        x = site.restore(t * step)
        # A value of -∞ may be only an underflow.
        if x is None or not math.isfinite(change := site.change(x)):
            return site.x, -math.inf
        return x, -change

    for _ in range(_MOST_TRIALS):
        if (best := gain_at(t))[1] > needed or not 2 * t * predicted > needed:
            break
        t /= 4
    if not best[1] > needed:
        return site.x, 0.0
    for k in range(_MOST_TRIALS * (t == 1)):
        t *= 2 if k < 2 else 4
        if not (farther := gain_at(t))[1] > (1 + _LEAST_GAIN_OF_STRETCH) * best[1]:
            break
        best = farther
    # Far out along a flat direction, rounding alone makes values differ.
    is_far = largest((best[0] - site.x) / np.minimum(site.units, np.abs(site.x) + 1)) > 1
    return (site.x, 0.0) if is_far and best[1] <= SIGNIFICANT * site.noise_at(best[0]) else best


def confirm(site: Site, worth: Worth, model: Prediction, x0: Array, negligible: float) -> Finding:
    """The model predicts nothing. Values must agree, and be precise enough to tell."""
    needed, y = max(negligible, SIGNIFICANT * site.noise), site.signed_multipliers
    spans = np.abs(model.probes / site.units).max(axis=1, initial=0.0)
    curvatures = np.nan_to_num(np.abs(model.curvatures) / spans**2)
    is_flat = curvatures <= np.clip(
        _FLAT_SHARE * largest(curvatures),
        _FLAT_SHARE * worth.scale,
        _NEARLY_FLAT_SHARE * worth.scale,
    )
    for move, curvature in _trial_moves(site, model, is_flat, needed, x0):
        if site.change(site.region.clip(site.x + move)) < -needed:
            lower, gain = search(site, move, 0.0, negligible)
            if gain:
                is_saddle = curvature < -site.noise and _curves_down(site, move, needed)
                return Finding(False, y, lower, is_saddle=bool(is_saddle))
    if (shape := _smoothness_along(site, model.probes)) != Smoothness.SMOOTH:
        return Finding(False, y, has_kink=shape == Smoothness.KINK)
    # A probe is empty if f was not finite along it, and then nothing is known of that direction.
    is_settled = spans.all() and is_resolved(site, worth, model, _HIDDEN_SHARE)
    is_settled = is_settled and not (_is_cusp(site, worth) or _is_contradicted(site, worth, model))
    polish = (
        model.step
        if _SHORTEST_VISIBLE_STEP < largest(model.step / site.units) <= _LONGEST_STRETCHED_PROBE
        else None
    )
    noise = SIGNIFICANT * site.noise
    return Finding(bool(is_settled), y, is_flat=bool(is_flat.any()), polish=polish, noise=noise)


def is_resolved(site: Site, worth: Worth, model: Prediction, share: float) -> bool:
    """Whether the errors of f and its gradient leave a verdict.

    On an optimal face f may be zero, and then no share of it is small. A hidden decrease is also
    excused below this ``share`` of the slope with which f presses against the constraints or,
    where f has vanished, of its fall.
    """
    slopes = site.y @ site.J + (site.held.sides != 0) * site.gradient
    # A large offset of x must excuse nothing, so a unit above 1 counts only as far as f has fallen.
    size = min(largest(slopes * site.units), max(worth.fall, largest(slopes)))
    if abs(site.f) <= DEFAULT_ACCURACY.vanishing * min(worth.fall, 1.0):
        size = max(size, worth.fall)
    is_small = abs(site.f) < size and max(model.hidden, site.noise) < share * size
    return is_small or worth.is_resolved(model.hidden)


def _is_contradicted(site: Site, worth: Worth, model: Prediction) -> bool:
    """Whether L rises along a probe on which the model curves clearly downward.

    The probes have then left a curved valley, and the model's prediction means nothing.
    """
    clear = _CLEAR_CURVATURE * max(worth.scale, min(worth.variation, 1.0))
    is_short = np.abs(model.probes / site.units).max(axis=1, initial=0.0) <= 1
    suspects = model.probes[is_short & (model.curvatures < -max(clear, SIGNIFICANT * site.noise))]
    points = (site.x + sign * probe for probe in suspects for sign in (1, -1))
    return any(site.change(x) > 0 for x in points if np.array_equal(x, site.region.clip(x)))


def _curves_down(site: Site, move: Array, needed: float) -> bool:
    """Whether values confirm a negative curvature, which may be only the gradient's rounding."""
    behind = site.x - move
    if not np.array_equal(behind, site.region.clip(behind)):
        return True
    return not site.change(site.region.clip(site.x + move)) + site.change(behind) >= -needed


def _trial_moves(
    site: Site, model: Prediction, is_flat: Array, needed: float, x0: Array
) -> Iterator[tuple[Array, float]]:
    """The moves at which to compare values, each with the curvature along its probe."""
    spans = np.abs(model.probes / site.units).max(axis=1, initial=0.0)
    # A probe may be too short to show a worthwhile fall.
    stretches = np.fmin(
        10 * np.sqrt(needed / np.abs(model.curvatures)), _LONGEST_STRETCHED_PROBE / spans
    )
    for k in np.flatnonzero(spans):
        v = max(1.0, stretches[k]) * model.probes[k]
        is_known = model.is_convex_by_values and stretches[k] <= 1 and not is_flat[k]
        sides = () if is_known else (v, -v)
        for move in (*sides, *(_off_plateau(site, v, x0) if is_flat[k] else ())):
            yield move, model.curvatures[k]
    # At zero, xyz is flat along every axis and in every plane of two.
    if np.count_nonzero(moves := spans > 0) > 1:
        mixed = uneven(moves.sum()) @ (model.probes[moves] / spans[moves, None])
        yield from ((t * mixed, 0.0) for t in (_MIXED_MOVE, -_MIXED_MOVE))


def _is_cusp(site: Site, worth: Worth) -> bool:
    """Whether the multipliers only cancel each other, or let a tiny violation buy a decrease."""
    if not worth.variation:
        return False
    bought = np.abs(site.y) @ site.region.violations(site.c) - SIGNIFICANT * site.noise
    are_huge = np.abs(site.y) @ site.row_sizes > _HUGE * (np.abs(site.g) @ site.units + worth.scale)
    return bool(are_huge or bought > STALLED_ACCURACY.slack * worth.variation)


def _off_plateau(site: Site, v: Array, x0: Array) -> Array:
    """Moves of the main variable of a flat direction, back to its start and toward zero.

    A term such as exp(-bt) has no slope once b is large, and yet a smaller b may be better.
    """
    x, i = site.x, np.argmax(np.abs(v) / site.units)
    moves = np.zeros((2 * len(_SHARES_BACK), len(x)))
    moves[:, i] = np.outer([x0[i] - x[i], -x[i]], _SHARES_BACK).ravel()
    return moves[moves[:, i] != 0]


def _smoothness_along(site: Site, probes: Array) -> Smoothness:
    """What L is like along all probes at once. A kink or a jump would pass for a curvature."""
    x, (lb, ub) = site.x, site.bounds
    # Beyond a unit, as far out along a flat direction, rounding grows and would look like a jump.
    spans = np.abs(probes / site.units).max(axis=1, initial=1.0)
    move = (uneven(len(probes)) / spans) @ probes / max(len(probes), 1) ** 0.5
    move = move * (np.abs(move) < np.minimum(x - lb, ub - x))
    if not move.any():
        return Smoothness.SMOOTH
    return smoothness(site.change, x - move, x + move, at_middle=0.0, noise=site.noise)
