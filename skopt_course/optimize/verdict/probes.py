"""The curvature of the Lagrangian along short moves, which are called probes.

A given gradient shows ∇²L·v in one call. A differenced one would take 2n calls for that, while two
values show v'∇²L·v, and one more shows v'∇²L·w.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from .site import Site


class Probe(NamedTuple):
    """A move v with its curvature v'∇²L·v, and the measurements behind that."""

    move: Array
    curvature: float
    #: ∇²L·v, if the gradient was used.
    product: Array | None = None
    #: L(x + v) - L(x), if values were used.
    change: float = np.nan


def take_probe(site: Site, move: Array, by_values: bool) -> Probe:
    """Measure the curvature along a move. Values serve only where both sides have them."""
    (lb, ub), x = site.bounds, site.x
    if by_values and (2 * np.abs(move) <= np.minimum(x - lb, ub - x))[move != 0].all():
        ahead, behind = site.change(x + move), site.change(x - move)
        if np.isfinite(ahead + behind):
            return Probe(move, ahead + behind, change=ahead)
    product = site.times(move)
    return Probe(move, float(move @ product), product=product)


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
