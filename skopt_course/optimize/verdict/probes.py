"""The curvature of the Lagrangian along short moves, which are called probes.

A given gradient shows ∇²L·v in one call. A differenced one would take 2n calls for that, while two
values show v'∇²L·v, and one more shows v'∇²L·w.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from .site import Site

#: A probe's rise of L may miss the wanted one by this factor.
RISE_TOLERANCE = 1e2
#: Values are noisier than gradients, so a probe by values must reach this share of the wanted rise.
_LEAST_SHARE_BY_VALUES = 0.1
#: Values measure a curvature only if it is this many times their noise.
_LEAST_VISIBLE_RISE = 1e2
#: A slope is clear if it exceeds its error by this factor.
_CLEAR_SLOPE = 10.0
#: A probe is resized at most this often.
_MOST_RESIZINGS = 10
#: One resizing lengthens a probe by at most this factor, and shortens it by at most its square.
MOST_GROWTH = 1e4
#: Where L has no curvature, this share of its fall counts as the rise.
_OF_SLOPE = 1e-6
#: The first probes are this share of a unit long.
FIRST_PROBE = 1e-5
#: No probe is shorter than this share of x.
_SHORTEST_PROBE = 1e3 * EPSILON


class Probe(NamedTuple):
    """A move v with its curvature v'∇²L·v, and the measurements behind that."""

    move: Array
    curvature: float
    #: ∇²L·v, if the gradient was used.
    product: Array | None = None
    #: L(x + v) - L(x), if values were used.
    change: float = np.nan
    #: Whether a jump of L, or the edge of its domain, has cut the probe short on a slope.
    is_blocked: bool = False


def _take_probe(site: Site, move: Array, by_values: bool) -> Probe:
    """Measure the curvature along a move. Values serve only where both sides have them."""
    (lb, ub), x = site.bounds, site.x
    if by_values and (2 * np.abs(move) <= np.minimum(x - lb, ub - x))[move != 0].all():
        ahead, behind = site.change(x + move), site.change(x - move)
        if np.isfinite(ahead + behind):
            return Probe(move, ahead + behind, change=ahead)
    product = site.times(move)
    return Probe(move, float(move @ product), product=product)


def _uses_values(site: Site, rise: float) -> bool:
    """Whether values are cheaper than gradients, and can show so small a rise."""
    return site.objective.is_differenced and rise >= _LEAST_VISIBLE_RISE * site.noise


def sized_probe(site: Site, v: Array, reach: Array, rise: float) -> Probe:
    """A multiple of v along which the curvature is about ``rise``."""
    found = Probe(0 * v, 0.0, product=0 * v, is_blocked=True)
    if not v.any():
        return found
    longest = min(1 / largest(v / reach), site.room(v))
    shortest = min(
        _SHORTEST_PROBE / largest(v / np.maximum(np.abs(site.x), FIRST_PROBE * site.units)),
        longest,
    )
    t, low, high = min(max(1.0, shortest), longest), 0.0, math.inf
    for _ in range(_MOST_RESIZINGS):
        move = t * v
        probe = _take_probe(site, move, _uses_values(site, rise))
        curvature, fall = np.abs(probe.curvature), _OF_SLOPE * abs(move @ site.gradient)
        wanted = max(rise, RISE_TOLERANCE * (np.abs(move) @ site.errors))
        if not np.isfinite(curvature):
            factor = 1 / RISE_TOLERANCE
        else:
            found = probe
            least = 1 / RISE_TOLERANCE if probe.product is not None else _LEAST_SHARE_BY_VALUES
            if least <= max(curvature, fall) / wanted <= RISE_TOLERANCE:
                return found
            factor = float(np.min([np.sqrt(wanted / curvature), wanted / fall, MOST_GROWTH]))
        low, high = (t, high) if factor > 1 else (low, t)
        following = min(max(t * factor, t / MOST_GROWTH**2, shortest), longest)
        if following == t or high < 2 * low:
            break
        t = following if low < following < high else math.sqrt(low * high)
    # No length gives the wanted rise. If some give less and others more, L jumps in between.
    error = np.abs(found.move) @ site.errors + site.noise
    if low > 0 and high < math.inf and abs(found.move @ site.gradient) > _CLEAR_SLOPE * error:
        return found._replace(is_blocked=True)
    return found


def share_at_tenth(site: Site, v: Array, curvature: float) -> float:
    """The share of a probe's curvature that a tenth of it confirms: 1 for t², and 0.01 for t⁴."""
    tenth = _take_probe(site, v / 10, _uses_values(site, abs(curvature) / 100))
    return 100 * tenth.curvature / curvature


def curvature_matrix(site: Site, probes: list[Probe], central: bool) -> Array:
    """V∇²L·V' for the probes in the rows of V.

    From values, a ``central`` entry takes two calls and not one, but has no error of third order.
    """
    V = np.array([probe.move for probe in probes])
    C = np.full((len(V), len(V)), np.nan)
    for i, probe in enumerate(probes):
        if probe.product is None:
            C[i, i] = probe.curvature
        else:
            C[i] = V @ probe.product
    sampled = [i for i, probe in enumerate(probes) if probe.product is None]
    for i, j in combinations(sampled, 2):
        C[i, j] = _mixed_curvature(site, probes[i], probes[j], central)
    C = np.where(np.isnan(C), C.T, C)
    return (C + C.T) / 2


def _mixed_curvature(site: Site, v: Probe, w: Probe, central: bool) -> float:
    """v'∇²L·w from values, or from the gradient where L has none."""
    both = v.move + w.move
    ahead = site.change(site.region.clip(site.x + both))
    if central:
        behind = site.change(site.region.clip(site.x - both))
        mixed = (ahead + behind - v.curvature - w.curvature) / 2
    else:
        mixed = ahead - v.change - w.change
    return mixed if np.isfinite(mixed) else float(w.move @ site.times(v.move))
