"""The check of a linear `SupportVectorProblem` that exists only as blocks, as on a cluster.

No vector as long as the rows is ever gathered. Each block measures its own rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ...._base.runtime.blocks import Blocks, States
from ..problem import SupportVectorProblem
from ..units import Units
from .linear import measure_linear, offset_of
from .verdict import Measures, Penalty, Verdict, judge, merged

#: Two intercepts tie if their gaps differ by less than this share of what is allowed.
_TIE = 1e-9


def check_blocks(
    problems: Blocks, units: Units, beta: States, theta: Array, tol: float
) -> tuple[States, float, Verdict]:
    """Each block's β within its bounds, the intercept for the caller's rows, and the verdict.

    ``theta`` is the solver's (w, b). The blocks share one origin, and some may be empty.
    """
    w = theta[:-1]
    beta, summaries = problems.apply(_dual_sums, beta, w)
    dual_coefs, maxima, origins = zip(*summaries, strict=True)
    dual_coef = sum(dual_coefs[1:], dual_coefs[0])
    # The exact intercept would need a sort of all rows. At the optimum, the best ones are those
    # between the two slopes. Elsewhere the solver's own intercept may be better.
    best_rise, best_fall, is_hard = np.max(maxima, axis=0)
    choices = [(best_rise - best_fall) / 2]
    if not is_hard:
        choices.append(theta[-1])
    by_block = problems.apply(_measures, beta, w, choices, units)[1]
    measures = [merged(parts) for parts in zip(*by_block, strict=True)]
    tie = _TIE * tol * (w @ w + measures[-1].capped_loss)
    best = 0 if measures[0].gap <= measures[-1].gap + tie else -1
    penalty = Penalty.squared(w, dual_coef)
    verdict = judge(measures[best], penalty, tol, is_linear=True, unit=units.scale)
    return beta, float(choices[best] - offset_of(origins[0], w)), verdict


def _dual_sums(problem: SupportVectorProblem, beta: Array, w: Array) -> tuple[Array, Any]:
    """β within its bounds, X'β, and the largest lower bounds on b and on -b that the rows set."""
    X = problem.gram.features()
    beta = np.clip(beta, problem.lower, problem.upper)
    residual = problem.target - X @ w
    if problem.is_hard:
        rising, falling = residual[problem.upper > 0], residual[problem.lower < 0]
    else:
        rising, falling = problem.slopes(beta, residual)
    maxima = rising.max(initial=-np.inf), -falling.min(initial=np.inf), problem.is_hard
    return beta, (beta @ X, maxima, problem.gram.origin)


def _measures(
    problem: SupportVectorProblem, beta: Array, w: Array, intercepts: Sequence[float], units: Units
) -> tuple[None, list[Measures]]:
    """The block's measures at each of the intercepts."""
    residual = problem.target - problem.gram.features() @ w
    return None, [measure_linear(problem, units, beta, w, residual - b) for b in intercepts]
