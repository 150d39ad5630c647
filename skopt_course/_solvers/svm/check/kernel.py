"""The check of a kernel model, given a Kβ that the check has computed."""

import numpy as np

from ...._base.arrays import Array
from ...kernels.rounding import rounding_error
from ..problem import SupportVectorProblem
from ..units import Units
from .hinge import NOISE, Judged, ModelValues, measure
from .intercept import best_intercept
from .nu import judge_nu_model
from .verdict import Penalty, judge

#: Noise below this share of the tolerance needs no close estimate.
_NEGLIGIBLE_NOISE = 0.01


def judge_kernel_model(
    problem: SupportVectorProblem, units: Units, rows: Array, beta: Array, output: Array, tol: float
) -> Judged:
    """Check a kernel model on these ``rows`` of the data set, given Kβ."""
    half_norm = np.vecdot(beta, output) / 2
    penalty = Penalty(half_norm, half_norm)
    noise = rounding_error(
        problem.gram, rows, beta, negligible=_NEGLIGIBLE_NOISE * tol * units.scale
    )
    # Labels all have one size. With the RBF kernel, a problem's rows then all have the same noise.
    target_size = np.abs(problem.target)
    noise = noise + NOISE * (target_size if problem.is_regression else target_size.max())
    if problem.is_nu:
        return judge_nu_model(problem, units, rows, beta, ModelValues(output, noise, penalty), tol)
    residual = problem.target - output
    intercept = best_intercept(problem, residual, units.cost)
    residual -= intercept
    measures = measure(problem, units, beta, residual, noise)
    verdict = judge(measures, penalty, tol, is_linear=False, unit=units.scale)
    return Judged(verdict, intercept[..., 0], residual)
