"""Linear programs: HiGHS finds a vertex, and the check of `solve_qp` judges it."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.linear_program import solve_linear_program
from .._base.result import split_multipliers
from ..optimize import Result, Status, solve_qp
from ..optimize.qp.check import check
from ..optimize.qp.program import read_program
from ..optimize.qp.scaling import equilibrate

#: The relative error that `solve_qp` allows.
_TOLERANCE = 1e-8
#: Up to this many variables, a dense matrix of zeros is faster than a sparse one.
_MOST_DENSE_VARIABLES = 100


def solve_lp(q: Array, *polyhedron: Any, max_time: float | None) -> Result:
    """min q'x over the polyhedron (G, h, A, b, lb, ub).

    What fails the check goes to `solve_qp`, which also proves a program infeasible or unbounded.
    """
    n = len(q)
    P = np.zeros((n, n)) if n <= _MOST_DENSE_VARIABLES else sparse.csc_array((n, n))
    unscaled, _ = read_program(P, q, *polyhedron)
    scaling = equilibrate(unscaled)
    program = scaling.apply(unscaled)
    C, d, m = program.C, program.d, program.n_inequalities
    box = np.column_stack([program.lb, program.ub])
    found = solve_linear_program(
        program.q, C[:m], d[:m], C[m:], d[m:], bounds=box, max_time=max_time
    )
    if found.status == Status.OPTIMAL:
        y = np.concatenate([found.inequality, found.equality])
        checked = check(program, found.x, y, _TOLERANCE)
        if checked.error <= _TOLERANCE:
            x, y, z = scaling.restore(checked.point)
            return Result(
                x=x + 0.0,
                status=Status.OPTIMAL,
                message="The optimality conditions hold.",
                solver="highs",
                nit=found.nit,
                multipliers=split_multipliers(y, m, z),
            )
    return solve_qp(P, q, *polyhedron, max_time=max_time)
