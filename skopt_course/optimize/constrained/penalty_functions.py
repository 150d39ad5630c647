"""Penalty and barrier functions: powers, the logarithm, or the caller's."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.arrays import Array, as_floats, largest

#: The step of differences, as a share of the value. It has to be relative, since the values that
#: matter tend to zero, and a step must never cross it.
_RELATIVE_STEP = 1e-4
#: A function's order is read off its slopes at two probes. The far one is this share of each row.
_FAR_PROBE = 1e-3
#: The near probe, as a share of each row.
_NEAR_PROBE = 1e-5


class TermValues(NamedTuple):
    """A penalty or barrier term Σ ψ(cᵢ), with each ψ'(cᵢ) and each ψ''(cᵢ)."""

    total: float
    slopes: Array
    curvatures: Array


#: A penalty or barrier, as a function of the rows c.
Term: TypeAlias = Callable[[Array], TermValues]


def is_exponent(value: Any) -> bool:
    """Whether this is a positive, finite number."""
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def power(exponent: float, scales: Array) -> Term:
    """Σ (cᵢ / scaleᵢ)^exponent, over the rows that are not zero."""

    def term(c: Array) -> TermValues:
        values = (c / scales) ** exponent
        c = np.where(c == 0, np.inf, c)  # Dividing by this gives a zero row zero derivatives.
        slopes = exponent * values / c
        return TermValues(float(values.sum()), slopes, (exponent - 1) * slopes / c)

    return term


def logarithm(scales: Array) -> Term:
    """-Σ log(cᵢ / scaleᵢ)."""
    return lambda c: TermValues(-float(np.log(c / scales).sum()), -1 / c, 1 / c**2)


def shifted_square(is_equality: Array, eps: Array, multipliers: Array) -> Term:
    """ψ(c) = (c + ελ/2)² / ε, which is zero for an inequality with c + ελ/2 < 0.

    The constant ελ²/4 is subtracted, since it would swamp the rest.
    """

    def term(c: Array) -> TermValues:
        slopes = multipliers + 2 * c / eps
        is_zero = ~is_equality & (slopes <= 0)
        values = np.where(is_zero, -eps * multipliers**2 / 4, c * (multipliers + c / eps))
        return TermValues(float(values.sum()), np.where(is_zero, 0.0, slopes), ~is_zero * 2 / eps)

    return term


def weighted(weight: float, function: Term) -> Term:
    """The function times a number."""

    def term(c: Array) -> TermValues:
        total, slopes, curvatures = function(c)
        return TermValues(weight * total, weight * slopes, weight * curvatures)

    return term


def differenced(name: str, function: Callable[[Array], Any]) -> Term:
    """The caller's function, with central differences. It returns the sum, or each row's term."""

    def values(c: Array) -> Array:
        found = as_floats(f"The value of {name}", function(c.copy()))
        if found.size != 1 and found.shape != c.shape:
            raise ValueError(
                f"{name} must return a number, or one for each of the {len(c)} constraints, "
                f"not an array of shape {found.shape}."
            )
        return found.ravel()

    def changes(c: Array, here: Array, steps: Array) -> Array:
        """For each row, the change of the sum when that row alone takes its step."""
        if len(here) == len(c):
            return values(c + steps) - here
        found = np.zeros(len(c))
        for i in np.flatnonzero(steps):
            found[i] = (values(c + steps * (np.arange(len(c)) == i)) - here)[0]
        return found

    def term(c: Array) -> TermValues:
        if not len(c):
            return TermValues(0.0, c, c)
        here, steps = values(c), _RELATIVE_STEP * c
        ahead, behind = changes(c, here, steps), changes(c, here, -steps)
        steps = np.where(steps == 0, np.inf, steps)
        slopes, curvatures = (ahead - behind) / (2 * steps), (ahead + behind) / steps**2
        return TermValues(float(here.sum()), slopes, curvatures)

    return term


def order_of(function: Term, scales: Array) -> float:
    """The q for which a function goes like |c|^q near zero: 2 if its slopes do not tell."""
    far = largest(function(_FAR_PROBE * scales).slopes * scales)
    near = largest(function(_NEAR_PROBE * scales).slopes * scales)
    if not (0 < far < math.inf and 0 < near < math.inf):
        return 2.0
    return round(1 + math.log(far / near) / math.log(_FAR_PROBE / _NEAR_PROBE), 1)


def with_power_near_zero(function: Term, order: float, scales: Array) -> Term:
    """Replace a penalty by a power near zero if rounding spoils it there, as it does cosh - 1."""
    tiny = 1e-6
    expected = function(_FAR_PROBE * scales).total * tiny**order
    if expected / 10 <= function(tiny * _FAR_PROBE * scales).total <= 10 * expected:
        return function

    def term(c: Array) -> TermValues:
        # ψ(c) = t^order · ψ(c/t), where c/t is no nearer to zero than the far probe.
        t = min(largest(c / scales) / _FAR_PROBE, 1.0) or 1.0
        total, slopes, curvatures = function(c / t)
        factor = t**order
        return TermValues(factor * total, factor / t * slopes, factor / t**2 * curvatures)

    return term
