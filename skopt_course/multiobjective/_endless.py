"""Fronts on which some objective has no minimum. They have no end, so a part is chosen."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from ..optimize import Status
from ..optimize.constrained.derivatives import stack
from ._global import starting_points
from ._highs import solve_lp
from ._infimum import has_no_minimum
from ._normalized import FrontPoint, NormalizedProblem
from ._subproblem import SMALL_WEIGHT, Subproblem

#: The front is followed for this distance in the normalized objectives, where one unit is their
#: change as x moves by its lengths. The shorter distances are tried after a failure.
_DISTANCES = (4.0, 1.0, 0.25)


def first_minimum(
    problem: NormalizedProblem, rivals: list[FrontPoint]
) -> tuple[NormalizedProblem, FrontPoint] | None:
    """Some minimum that none of the ``rivals`` dominates, and units that suit the front there.

    Lowering all objectives at the same rate usually gives one. Otherwise the course's auxiliary
    problem decides: min Σ Fᵢ(y) with F(y) ≤ F(x), for a feasible x.
    """
    model = problem.model
    zeros, ones = np.zeros(model.s), np.ones(model.s)
    for start in [model.x0] if model.is_convex else starting_points(model, model.x0):
        subproblem = Subproblem.along_ray(problem, _normalized_at(problem, start))
        found = subproblem.solve(start, try_other_methods=False)
        if not found.success:
            feasible = Subproblem(problem, zeros).solve(start, try_other_methods=False)
            if not feasible.success:
                continue
            subproblem = Subproblem(problem, ones, levels=problem.normalized(feasible.f))
            found = subproblem.solve(feasible.x, try_other_methods=False)
        if _is_undominated(found, rivals) and not has_no_minimum(subproblem, found):
            return replace(problem, origin=found.f, scale=_scale_at(problem, found)), found
    return None


def _normalized_at(problem: NormalizedProblem, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(problem.normalized(problem.model.f.values(x)), posinf=0.0, neginf=0.0)


def _scale_at(problem: NormalizedProblem, minimum: FrontPoint) -> Array:
    """The objectives' slopes, unless the front's trade-off is too steep in those units."""
    slopes, weights = problem.model.slopes(minimum.x), minimum.weights
    terms = weights * slopes
    if 0 < terms.min() < SMALL_WEIGHT * terms.max() / 2:
        return terms.max() / weights
    return slopes


def _is_undominated(found: FrontPoint, rivals: list[FrontPoint]) -> bool:
    """Whether the solver succeeded, and no rival is lower in every objective."""
    return found.success and not any((rival.f < found.f).all() for rival in rivals)


def far_minimum(
    problem: NormalizedProblem,
    lowered: Array,
    known: list[FrontPoint],
    rivals: list[FrontPoint],
) -> FrontPoint:
    """A minimum beyond the known ones in the objectives that the mask ``lowered`` marks.

    It stands in for a corner that does not exist. If none is found, the nearest known one does.
    """
    F = problem.normalized(np.array([minimum.f for minimum in known]))
    k = F[:, lowered].sum(axis=1).argmin()
    if problem.model.is_linear and problem.model.s == 2:
        return _on_unbounded_edge(problem, lowered, known[k])
    for distance in _DISTANCES:
        subproblem = Subproblem.along_ray(problem, F[k] - distance * lowered)
        found = subproblem.solve(known[k].x, try_other_methods=False)
        if _is_undominated(found, rivals):
            return found
    return known[k]


def _on_unbounded_edge(problem: NormalizedProblem, lowered: Array, known: FrontPoint) -> FrontPoint:
    """For two linear objectives, a minimum beyond the last vertex of the front.

    The last edge runs along the direction d of the recession cone that lowers one objective by a
    unit and raises the other least. The weights that are normal to this edge lead to it.
    """
    model = problem.model
    C = model.f.C / problem.scale[:, None]
    G, h, A, b, lb, ub = model.rows.polyhedron()
    cone_bounds = np.where(np.isfinite(lb), 0.0, lb), np.where(np.isfinite(ub), 0.0, ub)
    A, b = stack([A, C[lowered]], model.n), np.append(0 * b, -1.0)
    edge = solve_lp(C[~lowered][0], G, 0 * h, A, b, *cone_bounds, max_time=problem.max_time)
    if edge.status != Status.OPTIMAL:
        return known
    normal = np.abs(C @ edge.x)[::-1]
    on_edge = Subproblem(problem, normal / normal.sum()).solve(known.x)
    if not on_edge.success:
        return known
    # The edge is shown for at least as long as the part of the front before it.
    length = max(_DISTANCES[0], np.abs((on_edge.f - known.f) / problem.scale).sum())
    x = on_edge.x + length / normal.sum() * edge.x
    return on_edge._replace(x=x, f=model.f.values(x))
