"""What the interior-point method will cost on a linear problem, in the other solvers' steps."""

import numpy as np
from scipy import sparse

from ...._base.arrays import Matrix
from ...._base.runtime.memory import memory_allowance
from ...interior_point.basis import bytes_needed, system_order, used_columns
from ..problem import SupportVectorProblem

#: Up to this order of the Newton system, nothing beats the interior-point method.
_SMALL_ORDER = 200
#: A typical number of interior-point steps, the polish included.
_STEPS = 20

# The next four costs are in units of one floating-point operation in BLAS.
#: A multiplication whose result is added to a scattered place.
_SCATTERED_PRODUCT = 40
#: A sweep's visit to one entry of a sparse row.
_SPARSE_ENTRY = 80
#: A sweep's visit to one entry of a dense row.
_DENSE_ENTRY = 25
#: A sweep's visit to a row, apart from its entries.
_ROW = 1500


def interior_point_passes(problem: SupportVectorProblem) -> float:
    """The cost in sweeps of coordinate ascent over all rows; ∞ if the memory does not suffice."""
    n, d = len(problem), problem.gram.data.shape[1]
    if system_order(n, d) <= _SMALL_ORDER:
        return 0.0
    X = problem.gram.features()
    d = len(used_columns(X))
    if bytes_needed(n, d) > memory_allowance():
        return np.inf
    return second_order_passes(X, d)


def second_order_passes(X: Matrix, d: int, n_coupled: int = 1) -> float:
    """The same for rows that use d columns, and for so many models in one system."""
    n, is_sparse = X.shape[0], sparse.issparse(X)
    order = system_order(n, d)
    if order * n_coupled <= _SMALL_ORDER:
        return 0.0
    step = float(n) * order**2
    if is_sparse and order == d:
        step = _SCATTERED_PRODUCT * float(np.square(np.diff(X.indptr), dtype=float).sum()) / 2
    change_of_basis = n * X.size if order < d else 0
    sweep = X.size * (_SPARSE_ENTRY if is_sparse else _DENSE_ENTRY) + _ROW * n
    return (_STEPS * (step + order**3 * n_coupled**2 / 2) + change_of_basis) / sweep
