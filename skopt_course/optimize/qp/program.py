"""A convex quadratic program, and how the caller's arguments become one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.arrays import (
    Array,
    Matrix,
    as_floats,
    as_matrix,
    as_symmetric,
    as_vector,
    is_semidefinite,
    to_dense,
)

#: The relative error of a matrix that was computed in float64.
FULL_PRECISION = 1e-11
#: The relative error of a matrix that was computed in float32 or printed to six digits.
SIX_DIGITS = 5e-6
#: Up to this many variables and rows together, dense algebra beats the overhead of sparse.
_ALWAYS_DENSE = 150
#: Above this share of nonzero entries, sparse factors fill in and dense ones are faster.
_DENSE_SHARE = 0.1


class PrimalDual(NamedTuple):
    """Variables x with multipliers y for the rows and z for the bounds: Px + q + C'y + z = 0."""

    x: Array
    y: Array
    z: Array


@dataclass(frozen=True)
class Program:
    """min x'Px/2 + q'x with lb ≤ x ≤ ub, Cx ≤ d in the first rows and Cx = d in the rest.

    P and C are both arrays or both CSC arrays. Only lb and ub may hold infinities.
    """

    P: Matrix
    q: Array
    C: Matrix
    d: Array
    n_inequalities: int
    lb: Array
    ub: Array

    @property
    def is_dense(self) -> bool:
        """Whether the matrices are arrays."""
        return isinstance(self.P, np.ndarray)

    @cached_property
    def is_equality(self) -> Array:
        """Which rows are equalities."""
        return np.arange(len(self.d)) >= self.n_inequalities

    @cached_property
    def magnitudes(self) -> tuple[Matrix, Matrix]:
        """|P| and |C|, entry by entry."""
        return abs(self.P), abs(self.C)

    def objective(self, x: Array) -> float:
        """x'Px/2 + q'x."""
        return float(x @ (self.P @ x / 2 + self.q))

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lb), self.ub)

    def violations(self, x: Array) -> Array:
        """How far each row is from holding."""
        excess = self.C @ x - self.d
        return np.where(self.is_equality, np.abs(excess), np.maximum(excess, 0))

    def origin(self) -> PrimalDual:
        """The point to fall back on when no better one is known."""
        return PrimalDual(
            self.clip(np.zeros_like(self.q)), np.zeros_like(self.d), np.zeros_like(self.q)
        )


def read_program(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any
) -> tuple[Program, Array]:
    """Validate the arguments of `solve_qp`. Also say which rows of G are kept: those with h < ∞."""
    P = as_symmetric("P", P)
    n = P.shape[0]
    q = as_vector("q", q, n)
    G, h = _read_rows("G", G, "h", h, n, allow=np.inf)
    A, b = _read_rows("A", A, "b", b, n)
    lb, ub = _read_bound("lb", lb, n, -np.inf), _read_bound("ub", ub, n, np.inf)
    kept = h < np.inf
    if not kept.all():
        G, h = G[kept], h[kept]
    P, C = _in_one_format(P, G, A)
    return Program(P, q, C, np.concatenate([h, b]), len(h), lb, ub), kept


def is_surely_convex(program: Program) -> bool:
    """Refuse a P that is not convex. Return False for one that rounding leaves in doubt."""
    if is_semidefinite(program.P, FULL_PRECISION):
        return True
    if is_semidefinite(program.P, SIX_DIGITS):
        return False
    raise ValueError(
        "P is not positive semidefinite, so the problem is not convex. Check its signs, or add a "
        "multiple of the identity to make it so."
    )


def _read_rows(
    name: str, matrix: Any, side_name: str, side: Any, n: int, allow: float | None = None
) -> tuple[Matrix, Array]:
    if (matrix is None) != (side is None):
        raise ValueError(f"{name} and {side_name} must be given together.")
    if matrix is not None:
        matrix = as_matrix(name, matrix)
    if matrix is None or (0 in matrix.shape and not np.size(side)):
        return np.zeros((0, n)), np.zeros(0)
    if matrix.shape[1] != n:
        raise ValueError(f"{name} must have {n} columns, as P has, but has shape {matrix.shape}.")
    return matrix, as_vector(side_name, side, matrix.shape[0], allow=allow)


def _read_bound(name: str, bound: Any, n: int, absent: float) -> Array:
    if bound is None:
        return np.full(n, absent)
    bound = as_floats(name, bound)
    return as_vector(name, bound if bound.ndim else np.full(n, bound), n, allow=absent)


def _in_one_format(P: Matrix, G: Matrix, A: Matrix) -> tuple[Matrix, Matrix]:
    n, m = P.shape[0], G.shape[0] + A.shape[0]
    filled = sum(M.nnz if sparse.issparse(M) else np.count_nonzero(M) for M in (P, G, A))
    if n + m <= _ALWAYS_DENSE or filled > _DENSE_SHARE * n * (n + m):
        P, G, A = map(to_dense, (P, G, A))
        return P, np.concatenate([G, A])
    P, G, A = (sparse.csc_array(M) for M in (P, G, A))
    return P, sparse.vstack([G, A], format="csc")
