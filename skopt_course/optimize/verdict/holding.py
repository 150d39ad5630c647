"""Which constraints are held as equalities. ``slack`` is the decrease that holding may forgo."""

import numpy as np

from ..._base.arrays import Array
from .site import Held, Site
from .worth import SHORT

#: A constraint may be held if it is within this many units.
_NEAR = 1e-3


def first_held(site: Site, y: Array, slack: float) -> Held:
    """The nearby constraints whose multipliers are positive."""
    lb, ub = site.bounds
    rows = site.region.is_equality | ((y > 0) & (site.c >= -_NEAR * site.row_sizes))
    y = np.where(rows, y, 0.0)
    z = -(site.g + y @ site.J)
    is_near = np.where(z < 0, site.x - lb, ub - site.x) <= _NEAR * site.units
    sides = np.sign(z) * (is_near & (np.abs(z) > site.errors_under(y)))
    return _released(site, Held(rows, np.where(lb == ub, 1.0, sides)), y, z, slack)


def still_pressing(site: Site, step: Array, slack: float) -> Held:
    """The held constraints whose multipliers keep their sign after the step.

    In a narrow valley even a step that gains nothing can turn a multiplier's sign.
    """
    held, gradient, y = site.held, site.gradient, site.y.copy()
    if not (held.sides.any() or (held.rows & ~site.region.is_equality).any()):
        return held
    moved = site.gradient_at(site.region.clip(site.x + step)) if step.any() else gradient
    if np.isfinite(moved).all():
        y[held.rows] += site.face.multipliers(moved)
        gradient = moved + (y - site.y) @ site.J
    z = -np.sign(gradient) * np.maximum(np.abs(gradient) - site.errors, 0.0)
    return _released(site, held, y, z, slack)


def with_blocking(site: Site, step: Array) -> Held:
    """The held constraints, and those that stop the step at its very start."""
    lb, ub = site.bounds
    held, move = site.held, SHORT * step
    rows = held.rows | (site.J @ move > np.maximum(-site.c, 0.0))
    sides = held.sides + (site.x + move > ub) - (site.x + move < lb)
    is_same = (rows == held.rows).all() and (sides == held.sides).all()
    return held if is_same else Held(rows, sides)


def _released(site: Site, held: Held, y: Array, z: Array, slack: float) -> Held:
    """Drop constraints whose multiplier has the wrong sign, or whose slack is worth closing."""
    lb, ub = site.bounds
    m = len(y)
    is_inequality = np.append(held.rows & ~site.region.is_equality, (held.sides != 0) & (lb < ub))
    multipliers = np.where(is_inequality, np.append(y, held.sides * z), 0.0)
    distances = np.append(-site.c, np.where(held.sides < 0, site.x - lb, ub - site.x))
    gains = multipliers * np.where(is_inequality, np.maximum(distances, 0.0), 0.0)
    released = multipliers < 0
    if gains.sum() > slack:
        released |= gains > slack / np.count_nonzero(gains)
    if not released.any():
        return held
    return Held(held.rows & ~released[:m], held.sides * ~released[m:])
