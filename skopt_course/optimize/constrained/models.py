"""The matrix B of SQP's subproblem: a positive definite stand-in for the Lagrangian's Hessian."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array, Matrix, is_semidefinite, largest, to_dense
from ..._base.runtime.memory import require_memory
from .derivatives import diagonal, is_finite, scale_rows
from .problem import SMALL, ConstrainedPoint

#: Powell's damping keeps at least this share of the old curvature along a step.
_DAMPING = 0.2
#: The relative margin by which a Hessian has to be definite.
_DEFINITE = 1e-12
#: Bytes for each entry of a dense B: itself, its update and the copies in `solve_qp`.
_DENSE_BYTES = 64


def first_guess(point: ConstrainedPoint) -> Array:
    """The diagonal of a B whose first step moves x by its own size, or across its bounds."""
    f = point.problem.objective
    sizes = (
        np.maximum(np.abs(point.x), point.problem.unit) if f.lengths is None else f.sizes(point.x)
    )
    widths = point.problem.constraints.ub - point.problem.constraints.lb
    sizes = np.where(widths > 0, np.minimum(sizes, widths), sizes)
    return (largest(point.gradient * sizes) or point.scale) / sizes**2


def _require_dense(n: int) -> None:
    cure = "Pass a sparse hess, or use augmented_lagrangian."
    require_memory(_DENSE_BYTES * n * n, f"SQP's dense matrix for {n} variables", cure)


class DampedBFGS:
    """B from the changes in the Lagrangian's gradient."""

    def __init__(self, start: ConstrainedPoint) -> None:
        if len(start.x) > SMALL:
            _require_dense(len(start.x))
        self.B, self.fresh = np.diag(first_guess(start)), True

    def at(
        self, point: ConstrainedPoint, y: Array, active: Array, side: Array
    ) -> tuple[Matrix, Array]:
        """B, and the linear term that goes with it."""
        return self.B, point.gradient

    def learn(self, old: ConstrainedPoint, new: ConstrainedPoint, y: Array) -> None:
        """B ← B - Bss'B / s'Bs + rr' / s'r, where r is mixed with Bs until s'r is positive."""
        s, r = new.x - old.x, new.lagrangian_gradient(y) - old.lagrangian_gradient(y)
        Bs = self.B @ s
        if self.fresh and 0 < s @ r < np.inf and s @ Bs > 0:
            self.B = self.B * (s @ r / (s @ Bs))
            Bs = self.B @ s
        if s @ r < _DAMPING * (s @ Bs):
            theta = (1 - _DAMPING) * (s @ Bs) / (s @ Bs - s @ r)
            r = theta * r + (1 - theta) * Bs
        B = self.B - np.outer(Bs, Bs) / (s @ Bs) + np.outer(r, r) / (s @ r)
        self.fresh = False
        if is_finite(B) and is_semidefinite(B, _DEFINITE):
            self.B = B
        else:
            self.restart(new)

    def restart(self, point: ConstrainedPoint) -> bool:
        """Forget the past, and say whether that changes B."""
        changes, self.B, self.fresh = not self.fresh, np.diag(first_guess(point)), True
        return changes


class Convexified:
    """B from the Lagrangian's own Hessian, which stays sparse."""

    def __init__(self) -> None:
        #: The multiple of `first_guess` that is added to B. At one, the Hessian is left out.
        self.damping = _DEFINITE

    def at(
        self, point: ConstrainedPoint, y: Array, active: Array, side: Array
    ) -> tuple[Matrix, Array]:
        """B, and the linear term that goes with it.

        At a minimum the Hessian need only be definite along the active constraints. So their
        squares are added first, which leaves the step along them as it is.
        """
        H, q, guess = point.lagrangian_hessian(y), point.gradient, first_guess(point)
        if isinstance(H, LinearOperator):
            _require_dense(len(q))
            H = H @ np.eye(len(q))
        if self.damping == 1 or not is_finite(H):
            return diagonal(guess, H), q
        H = (H + H.T) / 2 + diagonal(self.damping * guess, H)
        if is_semidefinite(_columns(H), _DEFINITE):
            return H, q
        size = largest(abs(H) @ point.lengths * point.lengths)
        H = H + diagonal(10 * size * (side != 0) / point.lengths**2, H)
        if isinstance(H, np.ndarray):
            A = scale_rows(to_dense(point.jacobian[active]), 1 / point.row_scales[active])
            H = H + 10 * size * A.T @ A
            q = q + 10 * size * (point.rows / point.row_scales)[active] @ A
        shift = 0.0
        while not is_semidefinite(_columns(H + diagonal(shift / point.lengths**2, H)), _DEFINITE):
            shift = max(4 * shift, 1e-8 * size)
        return H + diagonal(2 * shift / point.lengths**2, H), q

    def learn(self, old: ConstrainedPoint, new: ConstrainedPoint, y: Array) -> None:
        """A step has succeeded, so trust the Hessian more."""
        self.damping = max(self.damping / 10, _DEFINITE)

    def restart(self, point: ConstrainedPoint) -> bool:
        """Trust the Hessian less, and say whether that changes B."""
        changes, self.damping = self.damping < 1, 1.0
        return changes


def _columns(H: Matrix) -> Matrix:
    return H if isinstance(H, np.ndarray) else sparse.csc_array(H)
