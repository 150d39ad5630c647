"""A multiobjective problem after its arguments have been read."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from .._base.arrays import Array, largest
from ..optimize.bounds import read_bounds
from ..optimize.constrained.constraints import Constraints
from ..optimize.constrained.derivatives import lengths
from ..optimize.noise import measure_noise, uneven
from ..optimize.objective import read_start
from ._objectives import Functions, Polynomials, coefficients, read_objectives

#: An objective's curvature is judged by its gradient up to this many lengths away.
_NEARBY = 0.02
#: The change of the gradient over that short way counts this many times in an objective's size.
_CURVATURE_FACTOR = 10.0
#: The solvers may misjudge an objective by this share of its slope.
_ERROR_PER_SLOPE = 1e-8
#: The solvers may misjudge an objective by this share of its curvature.
_ERROR_PER_CURVATURE = 1e-14
#: The solvers may misjudge an objective by this multiple of its measured rounding error.
_ERROR_PER_NOISE = 100.0


class VectorProblem:
    """min f(x) = (f₁(x), …, fₛ(x)) with g(x) ≤ 0, h(x) = 0 and lb ≤ x ≤ ub."""

    def __init__(
        self, objectives: Any, constraints: Any, bounds: Any, x0: Any, jac: Any, convex: bool
    ) -> None:
        items = read_objectives(objectives)
        x0 = None if x0 is None else read_start(x0)
        self.n = _count_variables(items, constraints, bounds, x0)
        self.lb, self.ub = read_bounds(bounds, self.n)
        self.x0 = np.clip(_centre(self.lb, self.ub) if x0 is None else x0, self.lb, self.ub)
        self.rows = Constraints(constraints, bounds, self.x0)
        if kept := [name for name in self.rows.kept_feasible if name != "bounds"]:
            raise ValueError(f"keep_feasible can be honoured in bounds only, not in {kept[0]}.")
        self.f: Any
        if any(coefficients(item) is None for item in items):
            self.f = Functions(items, jac, self.x0, self.lb, self.ub)
        elif jac is not None:
            raise ValueError("jac is for callables; vectors and Quadratics know their gradients.")
        else:
            self.f = Polynomials(items)
        self.s = len(self.f.values(self.x0))
        self.is_polyhedral = bool(self.rows.is_linear.all())
        #: Whether a weighted sum is a convex quadratic program.
        self.is_quadratic = self.is_polyhedral and self.f.is_convex
        #: Whether it is even a linear program.
        self.is_linear = self.is_quadratic and not self.f.Q
        self.is_convex = self.is_quadratic or convex

    def lengths(self, x: Array) -> Array:
        """For each variable, a distance over which the functions may be expected to change."""
        return np.minimum(lengths(x), np.where(self.ub > self.lb, self.ub - self.lb, 1.0))

    def slopes(self, x: Array, lengths: Array | None = None) -> Array:
        """A positive size for each objective: its change as x moves by its lengths.

        The gradient a little way off counts too, since at a minimum that at x is only noise.
        """
        lengths = self.lengths(x) if lengths is None else lengths
        step = _NEARBY * uneven(self.n) * lengths
        nearby = self.rows.clip(np.where(x + step <= self.ub, x + step, x - step))
        with np.errstate(all="ignore"):
            here = self.f.jacobian(x)
            sizes = np.abs(here) + _CURVATURE_FACTOR * np.abs(self.f.jacobian(nearby) - here)
            sizes = (np.where(np.isfinite(sizes), sizes, np.abs(here)) * lengths).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    def rounding_errors(self, x: Array, lengths: Array) -> Array:
        """How far rounding scatters each objective near x."""
        sizes = np.maximum(np.abs(x), lengths)
        with np.errstate(all="ignore"):
            return measure_noise(self.f.values, x, self.f.values(x), sizes, self.lb, self.ub)

    def value_errors(self, x: Array, lengths: Array) -> Array:
        """How far each objective at a solver's answer x may be from that at the true solution."""
        return (
            _ERROR_PER_SLOPE * np.abs(self.f.jacobian(x)) @ lengths
            + _ERROR_PER_CURVATURE * self.slopes(x, lengths)
            + _ERROR_PER_NOISE * self.rounding_errors(x, lengths)
        )

    def forget_difference_steps(self) -> None:
        """Let the constraints that have no ``jac`` fit their steps anew at the next point."""
        for block in self.rows.blocks:
            if block.differences:
                block.differences.reset()

    def infeasibility(self, x: Array) -> float:
        """About how far x is from the feasible set, in its lengths."""
        lengths, violations = self.lengths(x), self.rows.violations(self.rows.values(x))
        outside = largest((x - self.rows.clip(x)) / lengths)
        if not violations.any():
            return outside
        slopes = np.maximum(abs(self.rows.jacobian(x)) @ lengths, violations)
        return max(largest(violations / np.where(slopes > 0, slopes, 1.0)), outside)


def _centre(lb: Array, ub: Array) -> Array:
    """The middle of two bounds; else zero, or one step inside a single bound that excludes it."""
    low, high = np.isfinite(lb), np.isfinite(ub)
    inside = np.where(lb >= 0, lb + 1, np.where(ub <= 0, ub - 1, 0.0))
    return np.where(low & high, np.where(low, lb, 0) / 2 + np.where(high, ub, 0) / 2, inside)


def _count_variables(items: list[Any], constraints: Any, bounds: Any, x0: Array | None) -> int:
    sizes = {
        f"objectives[{i}]": len(c)
        for i, item in enumerate(items)
        if (c := coefficients(item)) is not None
    }
    if x0 is not None:
        sizes["x0"] = len(x0)
    for item in constraints if isinstance(constraints, Sequence) else [constraints]:
        if isinstance(item, LinearConstraint) and not sizes:
            sizes["constraints"] = item.A.shape[1]
    if not sizes and isinstance(
        limits := bounds.lb if isinstance(bounds, Bounds) else bounds, Sized
    ):
        sizes["bounds"] = len(limits)
    if not any(sizes.values()):
        raise ValueError("Nothing tells the number of variables; pass x0 or bounds.")
    if len(set(sizes.values())) > 1:
        counts = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"The number of variables must agree, but {counts}.")
    return next(iter(sizes.values()))


#: Older pickles of a `MultiobjectiveProblem` look for the class under this name.
Model = VectorProblem
