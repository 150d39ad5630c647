"""A quadratic model of the Lagrangian on a face, and the decrease that it predicts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._base.arrays import EPSILON, Array, largest, to_dense
from .site import Site

#: A probe is to raise L by this multiple of its noise: far above rounding, and still very short.
RISE = 1e6
#: The rises of L that probes aim for in turn, as multiples of its noise. A smaller one is tried
#: where a probe is too long.
_RISES = RISE, 1e3, 1.0, 1e-3
#: A probe's rise of L may miss the wanted one by this factor.
_RISE_TOLERANCE = 1e2
#: A probe is resized at most this often.
_MOST_RESIZINGS = 10
#: One resizing lengthens a probe by at most this factor, and shortens it by at most its square.
_MOST_GROWTH = 1e4
#: Where L has no curvature, this share of its fall counts as the rise.
_OF_SLOPE = 1e-6
#: The first probes are this share of a unit long.
_FIRST_PROBE = 1e-5
#: No probe is shorter than this share of x.
_SHORTEST_PROBE = 1e3 * EPSILON
#: A probe goes at most this many units along an axis.
_LONGEST_PROBE_ALONG_AXIS = 1e12
#: A direction across the axes can be exactly flat and yet gather rounding errors. So its probe goes
#: only one unit, or this multiple of the first probes.
_MOST_STRETCH_ACROSS_AXES = 1e5
#: A curvature is measured again if it is a smaller share than this of those it was computed from.
_LEAST_SHARE_AFTER_CANCELLATION = 1e-3
#: The curvatures are measured at most this often.
_MOST_ROUNDS = 4
#: Where the curvature is lost in rounding, a step goes this many probes far, or one unit.
#: Elsewhere it goes at most `_MOST_GROWTH` times as far.
_TRUST = 10.0
#: A constraint's slope along a direction is rounding below this share of its terms.
_PARALLEL = 1e-12


class Prediction(NamedTuple):
    """Newton's step, with each curvature taken as positive."""

    step: Array
    #: The decrease that the model predicts, and how much of one the gradient's errors could hide.
    gain: float
    hidden: float
    #: How much the curvature changes L over one unit.
    size: float
    #: Moves, one in each row, along which values are worth a look, and the curvature along each.
    probes: Array
    curvatures: Array


def dense_model(site: Site) -> Prediction:
    """Measure the curvature along every direction of the face.

    A straight probe climbs out of a curved valley, and overrates the curvature along it. A tenth
    of the probe shows that, and then all are taken again with a smaller rise. Such a valley may
    hide many times the predicted decrease.
    """
    V, reach = (
        _FIRST_PROBE * site.face.basis(),
        site.units * (1 if site.held.rows.any() else _LONGEST_PROBE_ALONG_AXIS),
    )
    for rise in np.maximum(np.multiply(_RISES, site.noise), 1e-280):
        V, curvatures, reach, has_turned = _principal_axes(site, V, reach, rise)
        sizes, errors = np.abs(curvatures), np.abs(V) @ site.errors
        doubtful = np.flatnonzero(
            has_turned & (sizes > _RISE_TOLERANCE * errors + rise / _MOST_GROWTH)
        )
        if all(10 * abs(V[k] @ site.times(V[k] / 10)) > sizes[k] / 2 for k in doubtful):
            break
    slopes = V @ site.gradient
    slopes = np.sign(slopes) * np.maximum(np.abs(slopes) - errors, 0.0)
    spans = np.abs(V / site.units).max(axis=1)
    trust = np.maximum(_TRUST, 1 / spans)
    trust = np.where(
        sizes > 10 * errors + _LEAST_SHARE_AFTER_CANCELLATION**2 * rise, _MOST_GROWTH * trust, trust
    )
    roots = np.sqrt(np.maximum(sizes, np.maximum(np.abs(slopes) / trust, errors)) + 1e-300)
    u, gain = _best_within(site, V / roots[:, None], slopes / roots)
    hidden = float(np.sum((errors / roots) ** 2)) + _RISE_TOLERANCE * gain * (
        rise < RISE * site.noise
    )
    size = largest(np.nan_to_num(sizes / spans**2))
    return Prediction(u / roots @ V, gain, hidden, size, V, curvatures)


def _principal_axes(
    site: Site, V: Array, reach: Array, rise: float
) -> tuple[Array, Array, Array, bool]:
    """The Hessian's eigenvectors as probes, their curvatures and reach, and whether they turned.

    Differences along the axes cannot show a curvature of 1e-12 between two of size one. So the
    probes turn to the eigenvectors, grow until each of them shows its own curvature, and are
    taken again.
    """
    has_turned = rise < RISE * site.noise
    for k in range(_MOST_ROUNDS):
        V, images = np.array([_probe(site, v, reach, rise) for v in V]).transpose(1, 0, 2)
        if not has_turned:
            reach = np.maximum(
                site.units, np.minimum(_MOST_STRETCH_ACROSS_AXES * np.abs(V).max(axis=0), reach)
            )
        C = V @ images.T
        curvatures, Q = np.linalg.eigh((C + C.T) / 2)
        V, sizes = Q.T @ V, np.abs(curvatures)
        errors = np.abs(V) @ site.errors
        is_lost = sizes + errors < _LEAST_SHARE_AFTER_CANCELLATION * np.abs(C.diagonal()) @ Q**2
        if k == _MOST_ROUNDS - 1 or not (is_lost | (sizes > RISE * np.maximum(rise, errors))).any():
            break
        V, has_turned = V * np.sqrt(rise / np.maximum(sizes, rise / _MOST_GROWTH**2))[:, None], True
    return V, curvatures, reach, has_turned


def _probe(site: Site, v: Array, reach: Array, rise: float) -> tuple[Array, Array]:
    """A multiple of v over which L bends by about ``rise``, and the gradient's change over it."""
    if not v.any():
        return v, v
    longest = min(1 / largest(v / reach), site.room(v))
    shortest = min(
        _SHORTEST_PROBE / largest(v / np.maximum(np.abs(site.x), _FIRST_PROBE * site.units)),
        longest,
    )
    t, low, high, found = min(max(1.0, shortest), longest), 0.0, math.inf, (0 * v, 0 * v)
    for _ in range(_MOST_RESIZINGS):
        move = t * v
        image = site.times(move)
        bend, fall = abs(move @ image), _OF_SLOPE * abs(move @ site.gradient)
        wanted = max(rise, _RISE_TOLERANCE * (np.abs(move) @ site.errors))
        if not np.isfinite(bend):
            factor = 1 / _RISE_TOLERANCE
        else:
            found = move, image
            if 1 / _RISE_TOLERANCE <= max(bend, fall) / wanted <= _RISE_TOLERANCE:
                break
            factor = float(np.min([np.sqrt(wanted / bend), wanted / fall, _MOST_GROWTH]))
        low, high = (t, high) if factor > 1 else (low, t)
        following = min(max(t * factor, t / _MOST_GROWTH**2, shortest), longest)
        if following == t or high < 2 * low:
            break
        t = following if low < following < high else math.sqrt(low * high)
    return found


def _best_within(site: Site, V: Array, slopes: Array) -> tuple[Array, float]:
    """min slopes'u + u'u/2 over the moves u'V that keep the other constraints, linearized.

    This is a least-distance problem, which Lawson and Hanson reduce to nonnegative least squares.
    """
    length, (lb, ub), others = float(np.linalg.norm(slopes)), site.bounds, ~site.held.rows
    G = np.concatenate([to_dense(site.J[others] @ V.T), -V.T, V.T])
    slack = np.maximum(np.concatenate([-site.c[others], site.x - lb, ub - site.x]), 0.0)
    if not (np.isfinite(length) and (-G @ slopes > slack).any()):
        return -slopes, length**2 / 2
    terms = np.concatenate([site.row_sizes[others], site.units, site.units])
    G[np.abs(G) <= _PARALLEL * np.outer(terms, np.abs(V / site.units).max(axis=1))] = 0.0
    norms = np.linalg.norm(G, axis=1)
    near = slack < length * norms
    if not near.any():
        return -slopes, length**2 / 2
    G, slack = G[near] / norms[near, None], slack[near] / norms[near]
    E, last = -np.vstack([G.T, (slack + G @ slopes) / length]), np.eye(len(V) + 1)[-1]
    rest = E @ nnls(E, last, maxiter=100 * len(G))[0] - last
    u = -length * rest[:-1] / rest[-1] - slopes
    return u, max(-float(slopes @ u + u @ u / 2), float(u @ u / 2))
