"""A quadratic model of the Lagrangian on a face, and the decrease that it predicts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._base.arrays import Array, largest, to_dense
from .probes import (
    FIRST_PROBE,
    MOST_GROWTH,
    RISE_TOLERANCE,
    curvature_matrix,
    share_at_tenth,
    sized_probe,
)
from .site import Site
from .worth import RESOLVED, SIGNIFICANT

#: A probe is to raise L by this multiple of its noise: far above rounding, and still very short.
RISE = 1e6
#: The rises of L that probes aim for in turn, as multiples of its noise. A smaller one is tried
#: where a probe is too long.
_RISES = RISE, 1e3, 1.0, 1e-3
#: A probe goes at most this many units along an axis.
_LONGEST_PROBE_ALONG_AXIS = 1e12
#: A direction across the axes can be exactly flat and yet gather rounding errors. So its probe goes
#: only one unit, or this multiple of the first probes.
_MOST_STRETCH_ACROSS_AXES = 1e5
#: A curvature is measured again if it is a smaller share than this of those it was computed from.
_LEAST_SHARE_AFTER_CANCELLATION = 1e-3
#: Probes along the eigenvectors should hardly cancel, so for them that share is larger.
_LEAST_SHARE_AFTER_TURNING = 3e-2
#: The gradient is accurate enough if its errors hide only this share of a negligible decrease.
_HARMLESS_SHARE = 0.1
#: A curved valley may hold this many times the decrease that its overrated curvature allows.
_CURVED_VALLEY_FACTOR = 1e2
#: A valley has a curvature of its own if a tenth of a probe confirms this share. A quartic
#: would give 0.01.
_LEAST_QUADRATIC_SHARE = 0.015
#: The curvatures are measured at most this often.
_MOST_ROUNDS = 4
#: Where the curvature is lost in rounding, a step goes this many probes far, or one unit.
#: Elsewhere it goes at most `MOST_GROWTH` times as far.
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
    #: Whether values of L, and not gradients, have shown the curvature to be positive in all
    #: directions. Another look at values over the same distance then adds nothing.
    is_convex_by_values: bool = False


class _PrincipalAxes(NamedTuple):
    """The Hessian's eigenvectors, as probes in the rows of V, with the curvature along each."""

    V: Array
    curvatures: Array
    #: The change of L over each probe, as far as it exceeds its error, and that error.
    slopes: Array
    errors: Array
    #: The curvature that the probes aimed for.
    rise: float
    #: How far a probe may move each variable.
    reach: Array
    #: Whether the probes were taken again along the eigenvectors.
    has_turned: bool
    is_from_values: bool
    #: Whether the curvature along some probe could not be measured.
    is_blocked: bool

    @property
    def sizes(self) -> Array:
        """The curvatures without their signs."""
        return np.abs(self.curvatures)

    @property
    def is_measured(self) -> Array:
        """Which curvatures are far above their errors."""
        return self.sizes > RISE_TOLERANCE * self.errors + self.rise / MOST_GROWTH


def dense_model(site: Site, negligible: float = 0.0) -> Prediction:
    """Measure the curvature along every direction of the face, and predict Newton's step.

    ``negligible`` is a decrease that may be overlooked. The differences are made so accurate that
    they hide far less.
    """
    harmless = _HARMLESS_SHARE * max(negligible, SIGNIFICANT * site.noise)
    axes, hidden_in_valley = _axes_within_valley(site, harmless)
    V, sizes, slopes, errors = axes.V, axes.sizes, axes.slopes, axes.errors

    # Newton's step. Each curvature is raised as far as is needed to keep the step trustworthy.
    spans = np.abs(V / site.units).max(axis=1)
    trust = np.maximum(_TRUST, 1 / spans)
    is_above_rounding = sizes > 10 * errors + _LEAST_SHARE_AFTER_CANCELLATION**2 * axes.rise
    trust = np.where(is_above_rounding, MOST_GROWTH * trust, trust)
    roots = np.sqrt(np.maximum(sizes, np.maximum(np.abs(slopes) / trust, errors)) + 1e-300)
    u, gain = _best_within(site, V / roots[:, None], slopes / roots)

    # The decrease that the errors could hide.
    hidden = float(np.sum((errors / roots) ** 2))
    if hidden_in_valley is not None:
        hidden += hidden_in_valley + _CURVED_VALLEY_FACTOR * gain
    if axes.is_blocked:
        hidden = math.inf

    # Each probe may mix a long flat move with a short steep one, so go back to the variables.
    to_variables = np.linalg.pinv(np.nan_to_num(V / site.units / spans[:, None]))
    is_convex = bool((axes.is_measured & (axes.curvatures > 0)).all()) and not axes.has_turned
    return Prediction(
        step=u / roots @ V,
        gain=gain,
        hidden=hidden,
        size=largest(np.nan_to_num(to_variables**2 @ np.nan_to_num(sizes / spans**2))),
        probes=V,
        curvatures=axes.curvatures,
        is_convex_by_values=is_convex and axes.is_from_values,
    )


def _axes_within_valley(site: Site, harmless: float) -> tuple[_PrincipalAxes, float | None]:
    """The principal axes and, in a curved valley, the decrease that may be hidden along it.

    A straight probe climbs out of a curved valley, and overrates the curvature along it. Then all
    probes are taken again with a smaller rise, unless the valley is certainly level.
    """
    V = _first_probes(site)
    reach = site.units * (1 if site.held.rows.any() else _LONGEST_PROBE_ALONG_AXIS)
    hidden: float | None = None
    for rise in np.maximum(np.multiply(_RISES, site.noise), 1e-280):
        axes = _principal_axes(site, V, reach, rise, harmless)
        V, reach = axes.V, axes.reach
        shares = np.ones(len(V))
        for k in np.flatnonzero(axes.has_turned & axes.is_measured):
            shares[k] = share_at_tenth(site, V[k], axes.curvatures[k])
        is_parabola = (shares > 1 / 2) & (shares < 2)
        if hidden is None and is_parabola.all():
            break
        hidden = _hidden_in_valley(site, axes, ~(is_parabola & axes.is_measured), shares)
        is_level = not axes.slopes[~is_parabola].any() and hidden <= RESOLVED / 2 * abs(site.f)
        if is_parabola.all() or is_level:
            break
    return axes, hidden


def _hidden_in_valley(site: Site, axes: _PrincipalAxes, is_unknown: Array, shares: Array) -> float:
    """The decrease that the errors may hide along the probes whose curvature is unknown."""
    errors = axes.errors[is_unknown]
    if len(errors) == 1 and axes.is_measured[is_unknown].all():
        # Along a single valley L is at² + bt⁴, and the probe and its tenth together give a.
        share, curvature = shares[is_unknown][0], axes.curvatures[is_unknown][0]
        if curvature > 0 and _LEAST_QUADRATIC_SHARE < share < 1:
            return float(errors[0] ** 2 / ((share - 0.01) * curvature))
    # Without a known curvature, a slope that the errors hide may go on for a whole unit.
    return float(np.sum(errors / np.abs(axes.V[is_unknown] / site.units).max(axis=1)))


def _first_probes(site: Site) -> Array:
    """Short moves that span the face. Along the axes, differences have already sampled some."""
    if site.objective.is_differenced and not site.held.rows.any():
        return np.diag(2 * site.objective.differences.steps)[site.face.free]
    return FIRST_PROBE * site.face.basis()


def _principal_axes(
    site: Site, V: Array, reach: Array, rise: float, harmless: float
) -> _PrincipalAxes:
    """Find the Hessian's eigenvectors, from probes that start as the rows of V.

    Differences along the axes cannot show a curvature of 1e-12 between two of size one. So the
    probes turn to the eigenvectors, grow until each of them shows its own curvature, and are
    taken again.
    """
    has_turned = rise < RISE * site.noise
    for k in range(_MOST_ROUNDS):
        probes = [sized_probe(site, v, reach, rise) for v in V]
        V = np.array([probe.move for probe in probes])
        if not has_turned:
            reach = np.maximum(
                site.units, np.minimum(_MOST_STRETCH_ACROSS_AXES * np.abs(V).max(axis=0), reach)
            )
        C = curvature_matrix(site, probes, central=has_turned)
        curvatures, Q = np.linalg.eigh(C)
        V, sizes = Q.T @ V, np.abs(curvatures)
        if not np.nansum((np.abs(V) @ site.errors) ** 2 / sizes) <= harmless:
            site.sharpen()  # The gradient's errors could hide a decrease.
        errors = np.abs(V) @ site.errors
        share = _LEAST_SHARE_AFTER_TURNING if has_turned else _LEAST_SHARE_AFTER_CANCELLATION
        is_lost = sizes + errors < share * np.abs(C.diagonal()) @ Q**2
        if k == _MOST_ROUNDS - 1 or not (is_lost | (sizes > RISE * np.maximum(rise, errors))).any():
            break
        V, has_turned = V * np.sqrt(rise / np.maximum(sizes, rise / MOST_GROWTH**2))[:, None], True
    slopes = V @ site.gradient
    return _PrincipalAxes(
        V=V,
        curvatures=curvatures,
        slopes=np.sign(slopes) * np.maximum(np.abs(slopes) - errors, 0.0),
        errors=errors,
        rise=rise,
        reach=reach,
        has_turned=has_turned,
        is_from_values=all(probe.product is None for probe in probes),
        is_blocked=any(probe.is_blocked for probe in probes),
    )


def _best_within(site: Site, V: Array, slopes: Array) -> tuple[Array, float]:
    """min slopes'u + u'u/2 over the moves u'V that keep the other constraints, linearized.

    This is a least-distance problem, which Lawson and Hanson reduce to nonnegative least squares.
    """
    lb, ub = site.bounds
    length, others = float(np.linalg.norm(slopes)), ~site.held.rows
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
