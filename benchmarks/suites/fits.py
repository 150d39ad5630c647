"""`minimize` on curve and likelihood fits in raw units, beside SciPy's."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from .. import fits
from ..table import Contender, Figures, Row, Table, own_figure

GROUPS: dict[str, Callable[[], Iterable[fits.Fit]]] = {
    "NIST, second start": partial(fits.curve_fits, 2),
    "likelihoods": fits.likelihoods,
    "NIST, first start": partial(fits.curve_fits, 1),
}


def sweep(group: str, solver: str) -> Figures:
    list(fits.runs(fits.nist("Misra1a", 2), solver))  # An untimed warm-up.
    verdicts = [verdict for fit in GROUPS[group]() for verdict in fits.runs(fit, solver)]
    return {
        "runs": len(verdicts),
        "reached": sum(v.reached for v in verdicts),
        "share reached": float(np.mean([v.reached for v in verdicts])),
        "successes": sum(v.claimed for v in verdicts),
        **fits.false_successes(solver, sum(v.is_false for v in verdicts)),
        "median s": float(np.median([v.seconds for v in verdicts])),
        "most s": max(v.seconds for v in verdicts),
    }


def tables(quick: bool) -> list[Table]:
    if quick or not fits.NIST.is_dir():
        return []
    rows = [
        Row(group, [Contender(name, partial(sweep, group, name)) for name in fits.SOLVERS])
        for group in GROUPS
    ]
    targets = [
        own_figure("false successes", at_most=0),
        own_figure("share reached", at_least=0.95, rows=list(GROUPS)[:2]),
    ]
    return [Table("Fits with and without jac, idle bounds and random units", rows, targets)]
