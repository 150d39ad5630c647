"""Even points on a front: survey it coarsely, lay targets on that picture, and solve for each."""

from .._base.runtime.budget import Budget
from ._curve import plan_curve, survey_curve
from ._layout import farthest_points
from ._normalized import FrontPoint
from ._other_pieces import find_other_pieces
from ._surface import plan_surface, survey_surface
from ._survey import Survey, distinct_minima
from ._targets import interpolated_targets

#: The survey is repeated at most this often, when other starts have led to new pieces.
_SURVEYS = 3
#: Targets that gave no new point are replaced at most this often.
_REFILLS = 6


def even_front(survey: Survey, count: int, epsilon: bool) -> list[FrontPoint]:
    """Up to ``count`` minima, evenly spaced along the front or, with ``epsilon``, in ε."""
    if len(survey.minima) == 1 and not find_other_pieces(survey):
        return survey.minima
    is_curve = survey.problem.model.s == 2
    explore, plan = (survey_curve, plan_curve) if is_curve else (survey_surface, plan_surface)

    # Step 1. Get a coarse picture of the front.
    for _ in range(_SURVEYS):
        explore(survey)
        if not find_other_pieces(survey):
            break

    # Step 2. Lay even targets on that picture, and solve for each. Replace those that give
    # no new point, unless so many have failed that the functions are probably not smooth.
    chosen, targets = plan(survey, count, epsilon)
    for _ in range(_REFILLS + 1):
        found = [survey.solve_toward(F, x, epsilon) for F, x in zip(*targets, strict=True)]
        chosen = _still_minima(survey, chosen + [solution for solution in found if solution])
        if len(chosen) >= count or survey.failures > count / 2 or not survey.has_time:
            break
        drawn, missing = interpolated_targets(survey, count), count - len(chosen)
        taken = survey.normalized(chosen)
        targets = drawn.at(farthest_points(drawn.F, missing, survey.problem.budget, taken))

    # Step 3. The survey's own points fill what is missing, even when the time is up.
    spare = [solution for solution in survey.minima if solution.is_checked] or survey.corners
    taken = survey.normalized(chosen)
    filling = farthest_points(survey.normalized(spare), count - len(chosen), Budget(), taken)
    return distinct_minima(survey.problem, chosen + [spare[k] for k in filling])


def _still_minima(survey: Survey, chosen: list[FrontPoint]) -> list[FrontPoint]:
    """The chosen points that nothing known dominates. The survey forgets the others too."""
    known = {id(solution) for solution in chosen}
    survey.keep_minima(chosen + [other for other in survey.minima if id(other) not in known])
    return [solution for solution in survey.minima if id(solution) in known]
