"""The hyperplanes of a linear kernel, stored in proportion to the data's nonzeros.

Text in 77 classes has 2,926 pairs, and hashed text a million columns. As an array, ``coef_`` would
take 25 GB. So for wide rows it is kept as a sparse matrix, or left to the support vectors, and
computed when it is asked for.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.arrays import Matrix, to_dense
from ..._base.runtime.memory import FEWER_FEATURES, require_table
from ..._solvers.kernels import Kernel, SupportVectors
from ..._solvers.kernels.columns import Columns, is_wide
from ..._solvers.svm.predictor import Function, Hyperplanes
from .attributes import State, in_format_of, stored_expansion
from .prepared import Prepared

_LINEAR = Kernel("linear")
#: ``coef_`` is stored as it is, unless it has more entries than this.
_MANY_ENTRIES = 2**16
#: A large ``coef_`` is kept sparse if an array would have this many times its nonzeros.
_SPARSITY = 3
#: The support vectors stand in for w only if they give the pairs' values to within this.
_SAME_VALUES = 1e-9


class CoefOnAccess:
    """``coef_``, for a classifier that does not store it."""

    def __get__(self, estimator: Any, owner: Any = None) -> Any:
        if estimator is None:
            return self
        state = vars(estimator)
        if "_sparse_coef" not in state:
            raise AttributeError("coef_ exists only after a fit with the linear kernel.")
        coef = state["_sparse_coef"]
        return _as_attribute(state, planes_of_support_vectors(state) if coef is None else coef)


def plane_attributes(state: State, coef: Matrix) -> State:
    """The attributes that hold each pair's w, given those of the support vectors."""
    if sparse.issparse(coef):
        entries_of_vectors = state["support_vectors_"].nnz + state["dual_coef_"].size
        if coef.nnz > max(_MANY_ENTRIES, entries_of_vectors) and _support_vectors_give(state, coef):
            return {"_sparse_coef": None}
        is_large = coef.shape[0] * coef.shape[1] > max(_MANY_ENTRIES, _SPARSITY * coef.nnz)
        if is_large and not sparse.issparse(state["dual_coef_"]):
            return {"_sparse_coef": coef}
    return {"coef_": _as_attribute(state, coef)}


def stored_planes(state: State, prepared: Prepared) -> Function:
    """The function w'x, from whichever form of w is stored."""
    coef = state["coef_"] if "coef_" in state else state["_sparse_coef"]
    if coef is None:
        return stored_expansion(state, _LINEAR, prepared)
    if is_wide(coef):
        return prepared.get("coef", coef, lambda: SupportVectors(_LINEAR, coef)).values
    return Hyperplanes(to_dense(coef).T)


def planes_of_support_vectors(state: State) -> Matrix:
    """w = Σ β_i x_i for each pair of classes."""
    table, sizes = to_dense(state["dual_coef_"]), state["n_support_"]
    members = np.split(np.arange(sizes.sum()), sizes.cumsum()[:-1])
    positions, beta = [], []
    for first, second in combinations(range(len(sizes)), 2):
        positions.append(np.append(members[first], members[second]))
        beta.append(np.append(table[second - 1, members[first]], table[first, members[second]]))
    starts = np.cumsum([0, *map(len, positions)])
    parts = np.concatenate(beta), np.concatenate(positions), starts
    weights = sparse.csr_array(parts, (len(positions), table.shape[1]))
    weights.eliminate_zeros()
    vectors = state["support_vectors_"]
    if not is_wide(vectors):
        return to_dense(weights @ vectors)
    columns = Columns.of(vectors)
    return columns.widen(weights @ columns.narrow(vectors))


def _as_attribute(state: State, coef: Matrix) -> Matrix:
    """w in the type that ``coef_`` has, which is that of ``dual_coef_``."""
    if sparse.issparse(coef) and not sparse.issparse(state["dual_coef_"]):
        remedy = f"The model predicts without coef_. {FEWER_FEATURES}"
        require_table(8, remedy, pairs_of_classes=coef.shape[0], features=coef.shape[1])
    return in_format_of(state["dual_coef_"], coef)


def _support_vectors_give(state: State, coef: Matrix) -> bool:
    """Whether Σ β x is w. On raw features it may not be, since a solver has its own w."""
    columns = Columns.of(state["support_vectors_"])
    if not np.isin(Columns.of(coef).used, columns.used).all():
        return False
    vectors = columns.narrow(state["support_vectors_"])
    mixtures = np.random.default_rng(0).dirichlet(np.full(vectors.shape[0], 0.1), 2) @ vectors
    expansion = stored_expansion(state, _LINEAR, Prepared())
    by_vectors = expansion(columns.widen(sparse.csr_array(mixtures)))
    by_planes = (columns.narrow(coef) @ mixtures.T).T
    return bool(np.abs(by_vectors - by_planes).max() <= _SAME_VALUES)
