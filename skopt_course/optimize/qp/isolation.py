"""Which runs of a back end get a process of their own.

PIQP has no time limit, and like OSQP's set-up and most other back ends it holds the GIL and ignores
signals. The only way to end such a run is to end its process.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .program import Program

#: With this many operations in one factorization, a run takes about a second. That holds for dense
#: factors, which run at the speed of BLAS, and for OSQP, which factors once or twice and can be
#: stopped between steps.
_LONG_RUN_OPERATIONS = 1e9
#: With this many operations in one sparse factorization, an interior-point run takes about a
#: second.
_LONG_SPARSE_INTERIOR_RUN_OPERATIONS = 2e8


def may_run_long(program: Program, solver: str) -> bool:
    """Whether a run is worth the fraction of a second that a new process takes to start."""
    m, n = program.C.shape
    if solver not in ("osqp", "piqp"):  # We cannot limit its steps, so it may cycle on any program.
        return True
    if program.is_dense:
        return n**2 * (n / 3 + m) > _LONG_RUN_OPERATIONS
    limit = _LONG_RUN_OPERATIONS if solver == "osqp" else _LONG_SPARSE_INTERIOR_RUN_OPERATIONS
    return (n + m) ** 3 / 3 > limit and _envelope_operations(program) > limit


def _envelope_operations(program: Program) -> float:
    """The cost of factoring the KKT matrix in a banded order, which bounds a good order's."""
    matrix = sparse.block_array([[program.P, program.C.T], [program.C, None]], format="csr")
    position = reverse_cuthill_mckee(matrix, symmetric_mode=True).argsort()
    rows, columns = (position[indices] for indices in matrix.nonzero())
    widths = np.zeros(len(position))
    np.maximum.at(widths, rows, (rows - columns).astype(float))
    # A few dense rows are wide but cheap: what counts is how many rows reach each column.
    first = np.arange(len(widths)) - widths.astype(int)
    heights = (np.bincount(first, minlength=len(widths)) - 1.0).cumsum()
    return float(heights @ heights)
