"""The ideal minimum: a feasible point that minimizes every objective at once."""

from dataclasses import replace

import numpy as np

from .._base.arrays import EPSILON, Array
from .._base.runtime.budget import Budget
from ..optimize import Status
from ._corners import minimum_not_found
from ._global import lowest_minimum, starting_points
from ._infimum import has_no_minimum
from ._model import VectorProblem
from ._normalized import FrontPoint, NormalizedProblem
from ._subproblem import Subproblem

#: A variable that is zero at every minimizer counts as this share of its usual length.
_LEAST_SHARE_OF_LENGTH = 1e-5
#: The point of a run that has not passed its check is feasible within this many lengths.
_FEASIBLE = 1e-12
#: The sum carries the errors of all objectives, so each may be off by this multiple of its own.
_MARGIN = 10.0


def find_ideal_minimum(model: VectorProblem, budget: Budget) -> Array | None:
    """Minimize each objective, and look for one point that attains all those values.

    The objectives' own minimizers may all differ although they have another one in common. But
    that one minimizes the sum of the objectives too, and then every minimizer of the sum is ideal.
    """
    problem, single = NormalizedProblem.at(model, model.x0, budget), np.eye(model.s)
    starts = starting_points(model, model.x0)
    minimizers = [lowest_minimum(problem, weights, starts) for weights in single]
    for weights, found in zip(single, minimizers, strict=True):
        if found.status == Status.INFEASIBLE or has_no_minimum(Subproblem(problem, weights), found):
            return None
    for i, found in enumerate(minimizers):
        if not found.success:
            raise minimum_not_found(f"objectives[{i}]", found)

    lengths = _observed_lengths(model, minimizers)
    problem, equal = _equally_precise(problem, minimizers, lengths), np.ones(model.s)
    best_sum = lowest_minimum(problem, equal, [found.x for found in minimizers] + starts)
    if has_no_minimum(Subproblem(problem, equal), best_sum):
        return None
    # Each objective is minimized once more from there. That removes the error that the sum leaves
    # in one of them, or shows that the earlier minimum was only a local one.
    polished = [
        Subproblem(problem, weights).solve(best_sum.x, try_other_methods=False)
        for weights in single
    ]
    candidates = [
        found
        for found in [best_sum, *polished, *minimizers]
        if found.success or model.infeasibility(found.x) <= _FEASIBLE
    ]
    least = np.nanmin([found.f for found in candidates], axis=0)
    for found in candidates:
        if (found.f - least <= _MARGIN * model.value_errors(found.x, lengths)).all():
            return found.x.copy()
    if not best_sum.success:
        raise minimum_not_found("the sum of the objectives", best_sum)
    return None


def _observed_lengths(model: VectorProblem, minimizers: list[FrontPoint]) -> Array:
    """The variables' lengths, but shorter for those that are small wherever they were seen."""
    sizes = np.abs([model.x0, *(found.x for found in minimizers)]).max(axis=0)
    usual = np.min([model.lengths(found.x) for found in minimizers], axis=0)
    return np.clip(sizes, _LEAST_SHARE_OF_LENGTH * usual, usual)


def _equally_precise(
    problem: NormalizedProblem, minimizers: list[FrontPoint], lengths: Array
) -> NormalizedProblem:
    """Units in which neither the slope nor the rounding of one objective hides the others."""
    model = problem.model
    sizes = [
        model.slopes(found.x, lengths) + model.rounding_errors(found.x, lengths) / EPSILON
        for found in minimizers
    ]
    least, scale = np.diagonal([found.f for found in minimizers]), np.diagonal(sizes)
    # The origin lies below the least values, since beside a sum of zero no error is small.
    return replace(problem, origin=least - scale, scale=scale)
