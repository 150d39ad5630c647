"""Even points on a front: survey it coarsely, lay targets on that picture, and aim at each."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array
from .._base.runtime.budget import Budget
from ._layout import along_pieces, centres, farthest_points, project_diagonally
from ._normalized import SAME_POINT, SubproblemSolution
from ._other_pieces import find_other_pieces
from ._survey import Survey, distinct_minima

#: A curve is surveyed by halving the intervals of F₁ - F₂ this often.
_HALVINGS = 4
#: The intervals at the ends of a curve's pieces are halved this many more times.
_END_HALVINGS = 5
#: Where there are gaps there may be small pieces too, so a broken curve is halved this much more.
_BROKEN_HALVINGS = 2
#: For each objective, this many rays look for the rim of a surface, and as many look inside it.
_RAYS_PER_OBJECTIVE = 6
#: For each target on a surface, this many blends of known minima are drawn.
_BLENDS_PER_TARGET = 60
#: For each target, this many blends are left after thinning them to an even density.
_EVEN_BLENDS_PER_TARGET = 12
#: A target on a curve may move by this share of the spacing, to suit its start.
_CURVE_SLACK = 0.02
#: A target on a surface may move by this share of the spacing, to suit its start.
_SURFACE_SLACK = 0.5
#: The secant steps that bring a start on a curve to its target.
_SECANT_STEPS = 4
#: The survey is repeated at most this often, when other starts have led to new pieces.
_SURVEYS = 3
#: Targets that gave no new point are replaced at most this often.
_REFILLS = 6


class FrontTargets(NamedTuple):
    """Normalized points near the front, each with an x to start from."""

    F: Array
    x: Array

    def at(self, indices: Array) -> "FrontTargets":
        """Some of them."""
        return FrontTargets(self.F[indices], self.x[indices])


def even_front(survey: Survey, count: int, epsilon: bool) -> list[SubproblemSolution]:
    """Up to ``count`` minima, evenly spaced along the front or, with ``epsilon``, in ε."""
    if len(survey.minima) == 1 and not find_other_pieces(survey):
        return survey.minima
    budget = survey.problem.budget
    is_curve = survey.problem.model.s == 2
    for _ in range(_SURVEYS):
        (_survey_curve if is_curve else _survey_surface)(survey)
        if not find_other_pieces(survey):
            break
    chosen, targets = (_plan_curve if is_curve else _plan_surface)(survey, count, epsilon)
    for _ in range(_REFILLS + 1):
        found = (survey.solve_toward(*target, epsilon) for target in zip(*targets, strict=True))
        chosen = _still_minima(survey, chosen + [solution for solution in found if solution])
        if len(chosen) >= count or not survey.has_time:
            break
        blends, taken = _blends(survey, count), _normalized(survey, chosen)
        targets = blends.at(farthest_points(blends.F, count - len(chosen), budget, taken))
    # The survey's own points fill what is missing, even when the time is up.
    spare = farthest_points(survey.F, count - len(chosen), Budget(), _normalized(survey, chosen))
    return distinct_minima(survey.problem, chosen + [survey.minima[k] for k in spare])


def _normalized(survey: Survey, solutions: list[SubproblemSolution]) -> Array:
    f = np.reshape([solution.f for solution in solutions], (-1, survey.problem.model.s))
    return survey.problem.normalized(f)


def _still_minima(survey: Survey, chosen: list[SubproblemSolution]) -> list[SubproblemSolution]:
    """The chosen points that nothing known dominates. The survey forgets the others too."""
    known = {id(solution) for solution in chosen}
    survey.keep_minima(chosen + [other for other in survey.minima if id(other) not in known])
    return [solution for solution in survey.minima if id(solution) in known]


def _survey_curve(survey: Survey) -> None:
    """Halve the intervals of u = F₁ - F₂, which grows along the front, between known rays."""
    for halving in range(_HALVINGS + _BROKEN_HALVINGS + _END_HALVINGS):
        u, hit = _stations(survey)
        broken = not hit.all()
        widest = 2.0 ** (1 - min(halving + 1, _HALVINGS + _BROKEN_HALVINGS * broken))
        limits = np.where(hit[1:] != hit[:-1], 2.0**-halving, widest)
        middles = ((u[1:] + u[:-1]) / 2)[np.diff(u) > 1.5 * limits]
        known, x = survey.F @ [1, -1], survey.x
        for middle in middles:
            start = _between(x, np.interp([middle], known, np.arange(len(x))))[0]
            survey.solve_toward(np.array([1 + middle, 1 - middle]) / 2, start)
        survey.prune_and_rescale()


def _stations(survey: Survey) -> tuple[Array, Array]:
    """The sorted u of the minima and of the rays that missed, and which are minima."""
    known, missed = survey.F @ [1, -1], survey.missed_rays() @ [1, -1]
    u = np.append(known, missed[(known[0] < missed) & (missed < known[-1])])
    order = np.argsort(u)
    return u[order], order < len(known)


def _between(rows: Array, places: Array) -> Array:
    """Rows at fractional indices."""
    low = places.astype(int)
    high = np.minimum(low + 1, len(rows) - 1)
    return rows[low] + (places - low)[:, None] * (rows[high] - rows[low])


def _plan_curve(
    survey: Survey, count: int, epsilon: bool
) -> tuple[list[SubproblemSolution], FrontTargets]:
    joined = np.diff(np.flatnonzero(_stations(survey)[1])) == 1
    lengths = np.linalg.norm(np.diff(survey.F[:, _measured(epsilon)], axis=0), axis=1)
    places = along_pieces(lengths, joined, count)
    known, places = places[places % 1 == 0].astype(int), places[places % 1 > 0]
    F = _between(survey.F, places)
    targets = FrontTargets(F, _between(survey.x, _matched(survey, places, F @ [1, -1])))
    slack = 0.0 if epsilon else _CURVE_SLACK * lengths[joined].sum() / count
    return [survey.minima[k] for k in known], _snapped(survey, targets, slack)


def _measured(epsilon: bool) -> slice:
    """The objectives in which the points are to be evenly spaced."""
    return slice(-1 if epsilon else None)


def _matched(survey: Survey, places: Array, u: Array) -> Array:
    """Slide each start along its edge until its own F₁ - F₂ is u, by the secant method."""
    low = np.floor(places)
    last, last_error = low, _between(survey.F, low) @ [1, -1] - u
    with np.errstate(all="ignore"):
        for _ in range(_SECANT_STEPS):
            error = survey.evaluate(_between(survey.x, places)) @ [1, -1] - u
            moved = places - error * (places - last) / (error - last_error)
            last, last_error = places, error
            places = np.where((low < moved) & (moved < low + 1), moved, places)
    return places


def _snapped(survey: Survey, targets: FrontTargets, slack: float) -> FrontTargets:
    """Move each target to its start's own F, if that is near.

    Then the start is on the ray already, and the solver only has to come down to the front.
    """
    F = survey.evaluate(targets.x)
    near = np.linalg.norm(F - targets.F, axis=1, keepdims=True) < slack
    return FrontTargets(np.where(near, F, targets.F), targets.x)


def _spacing(count: int, s: int) -> float:
    return count ** (-1 / (s - 1))


def _survey_surface(survey: Survey) -> None:
    """Send rays through the whole unit box, where those that pass the front find its rim; and
    then through the holes that are left."""
    s, budget = survey.problem.model.s, survey.problem.budget
    count = _RAYS_PER_OBJECTIVE * s
    box = np.random.default_rng(0).beta(0.5, 0.5, (_BLENDS_PER_TARGET * count, s))
    for target in box[
        farthest_points(project_diagonally(box), count, budget, project_diagonally(survey.F))
    ]:
        distances = np.linalg.norm(project_diagonally(survey.F - target), axis=1)
        nearest = np.argsort(distances)[:s]
        survey.solve_toward(
            target, np.average(survey.x[nearest], 0, 1 / (distances[nearest] + SAME_POINT))
        )
    survey.prune_and_rescale()
    blends = _blends(survey, count)
    holes = blends.at(farthest_points(blends.F, count, budget, survey.F))
    for target in zip(*_snapped(survey, holes, _SURFACE_SLACK * _spacing(count, s)), strict=True):
        survey.solve_toward(*target)
    survey.prune_and_rescale()


def _plan_surface(
    survey: Survey, count: int, epsilon: bool
) -> tuple[list[SubproblemSolution], FrontTargets]:
    corners = np.unique(KDTree(survey.F).query(_normalized(survey, survey.corners))[1])[:count]
    blends, measured = _blends(survey, count), _measured(epsilon)
    size, budget = min(_EVEN_BLENDS_PER_TARGET * count, 2 * count + 2000), survey.problem.budget
    even = blends.at(farthest_points(blends.F[:, measured], size, budget))
    even = _snapped(survey, even, _SURFACE_SLACK * _spacing(count, survey.problem.model.s))
    places = centres(even.F[:, measured], count - len(corners), budget, survey.F[corners, measured])
    return [survey.minima[k] for k in corners], even.at(places)


def _blends(survey: Survey, count: int) -> FrontTargets:
    """Random means of neighbouring minima, but for those nearer to a miss than to a minimum."""
    (known, s), random = survey.F.shape, np.random.default_rng(0)
    size, reach = min(_BLENDS_PER_TARGET * count, 4 * count + 10_000), min(known, 3 * s - 3)
    neighbours = KDTree(survey.F).query(survey.F, range(1, reach + 1))[1]
    picks = random.integers(reach, size=(size, s)) * (np.arange(s) > 0)
    members = neighbours[random.integers(known, size=(size, 1)), picks]
    shares = random.dirichlet(np.ones(s), size).T[:, :, None]

    def blended(rows: Array) -> Any:
        return sum(share * rows[k] for share, k in zip(shares, members.T, strict=True))

    blends = FrontTargets(blended(survey.F), blended(survey.x))
    if not len(misses := survey.missed_rays()):
        return blends
    projections = project_diagonally(blends.F)
    return blends.at(survey.distances(projections) <= KDTree(misses).query(projections)[0])
