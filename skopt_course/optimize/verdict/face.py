"""The directions in which some rows and some variables stay as they are."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular
from scipy.sparse.linalg import splu

from ..._base.arrays import Array, Matrix, squared_norms, to_dense

#: A unit row that differs by less than this from a combination of the others depends on them.
_DEPENDENT = 1e-11
#: Sparse rows with more entries than this in dense form are factorized as they are.
_DENSE_ENTRIES = 40_000
#: This is put on the diagonal of a sparse factorization, which keeps it regular if rows are
#: dependent.
_REGULARIZATION = 1e-14
#: This many steps of iterative refinement remove the effect of the regularization.
_REFINEMENTS = 3


class Face:
    """The null space of the held rows' Jacobian J, within the free variables.

    Distances are measured in ``units``. A vector u in these units has an entry for each free
    variable, and `move` turns it into a move of x.
    """

    def __init__(self, J: Matrix, free: Array, units: Array) -> None:
        self.free, self.units = np.flatnonzero(free), units[free]
        self.n, self.dimension = len(free), max(len(self.free) - J.shape[0], 0)
        A = J[:, self.free] * self.units
        norms = np.sqrt(squared_norms(A))
        self._factors = np.divide(1.0, norms, out=0 * norms, where=norms > 0)
        self._A, self._lu = A * self._factors[:, None], None
        if sparse.issparse(A) and np.prod(A.shape) > _DENSE_ENTRIES:
            k, m = sparse.eye_array(A.shape[1]), -_REGULARIZATION * sparse.eye_array(A.shape[0])
            self._lu = splu(sparse.block_array([[k, self._A.T], [self._A, m]], format="csc"))
        else:
            self._Q, self._R, self._kept = _independent(to_dense(self._A), "economic")
            self.dimension = len(self.free) - len(self._kept)

    def move(self, u: Array) -> Array:
        """The move of x that u stands for; or one for each row of u."""
        move = np.zeros((*u.shape[:-1], self.n))
        move[..., self.free] = self.units * u
        return move

    def slopes(self, gradient: Array) -> Array:
        """The part of a gradient that lies along the face, in units."""
        return self.project(self.units * gradient[self.free])

    def project(self, u: Array) -> Array:
        """The nearest vector along the face."""
        if not len(self._factors):
            return u
        # The second pass removes the rounding of the first, which is large beside a small result.
        for _ in range(2):
            u = self._solve(u, 0 * self._factors)[0]
        return u

    def multipliers(self, gradient: Array) -> Array:
        """The y that leaves the least of gradient + y'J in the free variables."""
        return self._factors * self._solve(-self.units * gradient[self.free], 0 * self._factors)[1]

    def lift(self, change: Array) -> Array:
        """The shortest move that changes the held rows by so much."""
        return self.move(self._solve(0 * self.units, self._factors * change)[0])

    def basis(self) -> Array:
        """Moves that span the face, one in each row. Without rows they are the axes."""
        if not len(self._factors):
            return self.move(np.eye(len(self.free)))
        Q, _, kept = _independent(to_dense(self._A), "full")
        return self.move(Q[:, len(kept) :].T)

    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """u and v with u + A'v = top and Au = bottom."""
        u, v = 0 * top, 0 * bottom
        if self._lu is not None:
            for _ in range(_REFINEMENTS):
                rest = np.concatenate([top - u - v @ self._A, bottom - self._A @ u])
                du, dv = np.split(self._lu.solve(rest), [len(u)])
                u, v = u + du, v + dv
            return u, v
        if not len(self._kept):
            return top, v
        wanted = solve_triangular(self._R, bottom[self._kept], trans="T", check_finite=False)
        surplus = top @ self._Q - wanted
        v[self._kept] = solve_triangular(self._R, surplus, check_finite=False)
        return top - self._Q @ surplus, v


def _independent(A: Array, mode: str) -> tuple[Array, Array, Array]:
    """Q and R of A' = QR for a largest set of independent rows, and that set."""
    if not A.size:
        return np.eye(A.shape[1], A.shape[1] * (mode == "full")), A[:0, :0], np.zeros(0, int)
    Q, R, order = qr(A.T, mode=mode, pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT)
    return Q if mode == "full" else Q[:, :rank], R[:rank, :rank], order[:rank]
