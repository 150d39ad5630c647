"""The first-order methods and sparse Newton on 1,000,000 variables: time and memory."""

from functools import partial

import numpy as np
from scipy import sparse

from skopt_course import optimize

from ..measure import measure
from ..table import OURS, Contender, Figures, Row, Table, own_figure

_N = 1_000_000
_METHODS = {
    "CG": optimize.conjugate_gradient,
    "L-BFGS": partial(optimize.quasi_newton, update="lbfgs"),
    "Newton": optimize.newton,
    "projected-gradient": partial(optimize.projected_gradient, feasible_set=optimize.Box(0, 1)),
    "Frank-Wolfe": partial(optimize.frank_wolfe, feasible_set=optimize.Ball(100)),
}


def solve(method: str) -> Figures:
    Q = sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(_N, _N))
    f = optimize.Quadratic(Q, np.random.default_rng(0).standard_normal(_N))
    run = measure(lambda: _METHODS[method](f, np.zeros(_N)), runs=1)
    return {
        "status": str(run.result.status),
        "steps": run.result.nit,
        "s": run.seconds,
        "peak / x": run.peak_mb * 2**20 / (8 * _N),
    }


def tables(quick: bool) -> list[Table]:
    rows = [Row(name, [Contender(OURS, partial(solve, name))]) for name in _METHODS]
    first_order = [name for name in _METHODS if name != "Newton"]
    targets = [own_figure("peak / x", at_most=60, rows=first_order)]
    return [] if quick else [Table("A tridiagonal quadratic of 1,000,000 variables", rows, targets)]
