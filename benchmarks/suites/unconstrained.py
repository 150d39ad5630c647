"""BFGS, L-BFGS, CG and Newton on small CUTEst problems, beside their counterparts in SciPy."""

from functools import partial

import numpy as np

from .. import cutest
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure


def sweep(method: str, ours: bool) -> Figures:
    outcomes = [cutest.attempt(method, problem, ours) for problem in cutest.problems()]
    figures = {
        "problems": len(outcomes),
        "solved": sum(outcome.solved for outcome in outcomes),
        "_evaluations": [o.evaluations if o.solved else np.nan for o in outcomes],
    }
    # SciPy is stopped from outside, so its flag means nothing here.
    false = sum(outcome.claimed and not outcome.solved for outcome in outcomes)
    return figures | ({"false successes": false} if ours else {})


def evaluation_ratio(outcome: Outcome) -> float:
    """The geometric mean, over the problems that both solve."""
    ratios = np.divide(outcome[OURS]["_evaluations"], outcome["scipy"]["_evaluations"])
    return float(np.exp(np.nanmean(np.log(ratios))))


def tables(quick: bool) -> list[Table]:
    def row(method: str) -> Row:
        sides = [(name, partial(sweep, method, name == OURS)) for name in (OURS, "scipy")]
        return Row(method, [Contender(*side, requires="optiprofiler") for side in sides])

    targets = [
        Target("solved beyond scipy", lambda o: o[OURS]["solved"] - o["scipy"]["solved"], 0),
        Target("evaluations / scipy's", evaluation_ratio, at_most=1.2),
        own_figure("false successes", at_most=0),
    ]
    title = f"CUTEst problems, solved to a gradient of {cutest.TOL:g}"
    return [] if quick else [Table(title, [row(method) for method in cutest.METHODS], targets)]
