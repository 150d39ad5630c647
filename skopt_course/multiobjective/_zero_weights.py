"""A zero weight may give only a weak minimum. The tests for that, and the repair."""

from typing import Any

import numpy as np

from .._base.arrays import Array, largest
from ..optimize import Quadratic, classify_point, solve_qp
from ..optimize.constrained.derivatives import stack
from ..optimize.constrained.problem import SMALL
from ..optimize.polytope_ends import polytope_ends
from ._highs import solve_lp
from ._normalized import FrontPoint, NormalizedProblem
from ._subproblem import SMALL_WEIGHT, Subproblem

#: The sequences of weights that stand in for zero, in the order in which they are tried. Where the
#: solver cannot resolve `SMALL_WEIGHT` at once, a larger weight gives it a start.
_SMALL_WEIGHT_SEQUENCES = [SMALL_WEIGHT], [1e-2, SMALL_WEIGHT]
#: Values of a weighted sum of normalized objectives that differ by less are equal.
TIE = 1e-8
#: Toward a minimum of the order p, the last solve costs the other objectives p times what it gains,
#: at the rate of `SMALL_WEIGHT`. This is the highest p that is allowed for.
_MOST_ORDER = 20.0
#: A last solve that gains more than this has corrected a real error, and is always kept.
_SMALL_GAIN = 1e-6
#: A linear constraint is active if its slack is below this share of its terms.
_ACTIVE = 1e-10


def is_strictly_convex(problem: NormalizedProblem, weights: Array) -> bool:
    """Whether the weighted sum is known to have one minimizer only, on any convex set."""
    if problem.model.is_linear or not problem.model.is_quadratic:
        return False
    return Quadratic(*Subproblem(problem, weights).quadratic).has_unique_minimum()


def is_unique(problem: NormalizedProblem, weights: Array, x: Array) -> bool:
    """Whether x is shown to be the weighted sum's only minimizer; without convexity, nearby."""
    if is_strictly_convex(problem, weights):
        return True
    subproblem = Subproblem(problem, weights)
    if problem.model.is_quadratic:
        return not _has_level_direction(subproblem, x)
    return len(x) <= SMALL and classify_point(x=x, **subproblem.arguments()).is_minimum


def _has_level_direction(subproblem: Subproblem, x: Array) -> bool:
    """Whether the active constraints allow a d ≠ 0 with Pd = 0 and q'd ≤ 0.

    Such d form a cone. Unless it is {0}, one of its ends within the unit box lies on that box.
    """
    n = len(x)
    P, q = subproblem.quadratic
    G, h, A, _, lb, ub = subproblem.polyhedron
    active = h - G @ x <= _ACTIVE * (abs(G) @ np.abs(x) + np.abs(h))
    G = stack([G[active], q[None]], n)
    if not subproblem.model.is_linear:
        A = stack([A, P], n)
    near = _ACTIVE * np.abs(x)
    box = np.where(x - lb <= near, 0.0, -1.0), np.where(ub - x <= near, 0.0, 1.0)
    cone = G, np.zeros(G.shape[0]), A, np.zeros(A.shape[0]), *box
    ends = polytope_ends(
        lambda cost: solve_lp(cost, *cone, max_time=subproblem.problem.max_time), n
    )
    return any(not end.success or largest(end.x) > 0.5 for end in ends)


def optimal_face(problem: NormalizedProblem, weights: Array, x: Array) -> tuple[Any, ...]:
    """The minimizers of a convex x'Px/2 + q'x, as a polyhedron: the feasible z with Pz = Px and
    q'z ≤ q'x, where x is one of them."""
    subproblem = Subproblem(problem, weights)
    (P, q), (G, h, A, b, lb, ub) = subproblem.quadratic, subproblem.polyhedron
    if not problem.model.is_linear:
        A, b = stack([A, P], len(q)), np.append(b, P @ x)
    return stack([G, q[None]], len(q)), np.append(h, q @ x), A, b, lb, ub


def repaired(problem: NormalizedProblem, weights: Array, weak: FrontPoint) -> FrontPoint:
    """Among the minimizers of a weighted sum, one that is best in the objectives of weight zero.

    It has no ``success`` if there is none.
    """
    if weights.all() or is_strictly_convex(problem, weights):
        return weak
    if problem.model.is_quadratic:
        return _over_optimal_face(problem, weights, weak)
    return _by_vanishing_weights(problem, weights, weak)


def _over_optimal_face(problem: NormalizedProblem, weights: Array, weak: FrontPoint) -> FrontPoint:
    rest, face = Subproblem(problem, 1.0 * (weights == 0)), optimal_face(problem, weights, weak.x)
    if problem.model.is_linear:
        result = solve_lp(rest.quadratic[1], *face, max_time=problem.max_time)
    else:
        result = solve_qp(*rest.quadratic, *face, max_time=problem.max_time)
    # A convex problem's multipliers are the same for all of its minimizers.
    return weak._replace(x=result.x, f=problem.model.f.values(result.x), result=result)


def _by_vanishing_weights(
    problem: NormalizedProblem, weights: Array, weak: FrontPoint
) -> FrontPoint:
    """Follow the minima as the small weights go to zero.

    Holding the weighted sum at its least value instead would leave a feasible set with no
    interior, on which multipliers need not exist.
    """
    found = weak
    for sequence in _SMALL_WEIGHT_SEQUENCES:
        near = weak
        for small in sequence:
            subproblem = Subproblem(problem, np.where(weights > 0, weights, small))
            near = subproblem.solve(near.x, try_other_methods=False)
        if not near.success:
            found = near
            continue
        if np.abs((near.f - weak.f) / problem.scale).max() <= TIE:
            return weak
        found = Subproblem(problem, weights).solve(near.x, try_other_methods=False)
        if not found.success:
            found = near
        elif _has_overshot(problem, weights, near, found):
            return near
        gain = problem.normalized(weak.f) - problem.normalized(found.f)
        if weights @ gain >= -TIE:
            return found if gain.sum() > TIE or weights @ gain > TIE else weak
    return weak if found.success else found


def _has_overshot(
    problem: NormalizedProblem, weights: Array, near: FrontPoint, last: FrontPoint
) -> bool:
    """Whether the last solve has gone on into a level stretch, where points are only weak minima.

    Then the other objectives have risen by far more than the small weights can explain.
    """
    change = (last.f - near.f) / problem.scale
    gain, rise = -weights @ change, change[weights == 0].sum()
    return bool(gain < _SMALL_GAIN and SMALL_WEIGHT * rise > _MOST_ORDER * abs(gain) + TIE)
