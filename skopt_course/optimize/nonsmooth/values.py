"""What the values of φ say about a point that the cuts have settled."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array, largest
from .bundle import Bundle

#: Two values agree within this many times a worthwhile decrease.
_MARGIN = 4.0
#: Along a direction, values are compared at distances that grow by this factor.
_DISTANCE_FACTOR = 30.0
#: They are compared at no more than this many distances.
_MOST_DISTANCES = 12
#: The first of them is at most this many units.
_FIRST_DISTANCE = 1e-4
#: Besides the axes and the coordinates, this many random directions are tried.
_RANDOM_DIRECTIONS = 8
#: A difference of values is real if it exceeds the noise by this factor.
_ABOVE_NOISE = 100.0
#: Convexity is tested on the sides of this many squares around x.
_SQUARES = 3
#: The corners of those squares are this many units from x.
_CONVEXITY_RADIUS = 1e-3
#: In a valley, one axis of the metric is at least this many times longer than another.
_VALLEY_RATIO = 1e2
#: The squares for concave kinks are so small that φ rises by about this many worthwhile decreases.
_RISE_AT_KINK = 1e3
#: On them, a slope that falls by this share of the largest slope is a kink, and not a smooth bend.
_LEAST_FALL_OF_SLOPE = 1e-3


def margin_of(bundle: Bundle) -> float:
    """By how much a value must be lower to contradict the cuts."""
    return _MARGIN * bundle.worthwhile


def lower_point(bundle: Bundle) -> Array | None:
    """A point whose value contradicts the cuts. Each direction is followed until φ rises."""
    feasible = bundle.merit.steps_from(bundle.x)
    for direction in _directions(bundle):
        first = min(_DISTANCE_FACTOR, _FIRST_DISTANCE / largest(direction / bundle.units))
        for t in first * _DISTANCE_FACTOR ** np.arange(_MOST_DISTANCES):
            if (x := feasible.nearest(t * direction, bundle.metric.axes)) is None:
                break
            rise = bundle.merit(x) - bundle.value
            # Far out along a flat direction, rounding alone makes values differ.
            margin = margin_of(bundle) + _ABOVE_NOISE * bundle.noise * largest(x / bundle.units)
            if rise < -margin:
                return x
            if not rise <= _DISTANCE_FACTOR * margin:
                break
    return None


def _directions(bundle: Bundle) -> Iterator[Array]:
    """The principal axes of the metric, mixtures of them and the coordinates, in both senses."""
    units, axes = bundle.units[:, None], bundle.metric.axes
    U, lengths, _ = np.linalg.svd(axes / units, full_matrices=False)
    mixtures = axes @ bundle.merit.random.normal(size=(len(lengths), _RANDOM_DIRECTIONS))
    coordinates = np.diag(np.linalg.norm(axes, axis=1))[:, bundle.merit.free]
    for direction in np.hstack([units * U * lengths, mixtures, coordinates]).T:
        yield from (direction, -direction)


def looks_convex(bundle: Bundle) -> bool:
    """Whether no slope falls along lines that pass close to x."""
    return all(
        np.diff(values, 2).min() >= -_ABOVE_NOISE * bundle.noise
        for values in _values_around(bundle, _CONVEXITY_RADIUS * bundle.units)
    )


def is_sharp(bundle: Bundle) -> bool:
    """Whether φ rises steeply in every direction, so that no valley passes through x."""
    lengths = np.linalg.svd(bundle.metric.axes / bundle.units[:, None], compute_uv=False)
    return bool(lengths.max() <= _VALLEY_RATIO * lengths.min() <= _CONVEXITY_RADIUS)


def has_concave_kink(bundle: Bundle) -> bool:
    """Whether a kink like that of -|u| passes through x. Its gradients hide a way down."""
    slopes = np.abs(bundle.gradients).max(axis=0)
    rise = _RISE_AT_KINK * bundle.worthwhile
    reach = 1 / np.maximum(slopes / rise, 1 / (_CONVEXITY_RADIUS**2 * bundle.units))
    return any(
        np.diff(values, 2).min()
        < -_LEAST_FALL_OF_SLOPE * largest(np.diff(values)) - _ABOVE_NOISE * bundle.noise
        for values in _values_around(bundle, reach)
    )


def _values_around(bundle: Bundle, reach: Array) -> Iterator[Array]:
    """φ at even distances along each side of random squares, which cross every kink through x."""
    merit, n = bundle.merit, len(bundle.x)
    places = np.linspace(0.0, 1.0, 2 * n + 8)
    for _ in range(_SQUARES):
        a, b = reach * merit.random.normal(size=(2, n))
        corners = [merit.region.clip(bundle.x + move) for move in (a, b, -a, -b, a)]
        for start, end in pairwise(corners):
            yield np.array([merit(start + t * (end - start)) for t in places])
