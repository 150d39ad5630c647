"""The matrix B of SQP's subproblem: a positive definite stand-in for the Lagrangian's Hessian."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array, Matrix, is_semidefinite, largest, to_dense
from ..._base.runtime.memory import require_memory
from ..diagonal import Diagonal
from .derivatives import diagonal, is_finite, scale_rows
from .problem import ConstrainedPoint

#: Powell's damping keeps at least this share of the old curvature along a step.
_DAMPING = 0.2
#: The relative margin by which a Hessian has to be definite.
_DEFINITE = 1e-12
#: Up to this many variables, BFGS keeps all its steps.
_MOST_VARIABLES_FOR_FULL_MEMORY = 30
#: BFGS with limited memory keeps this many steps.
_STEPS_KEPT = 60
#: In one step, a diagonal entry falls to no less than this share of itself.
_LEAST_SHARE = 0.1
#: This share of B's diagonal is added to it, against the rounding of the updates.
_ROUNDING = 1e-10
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
        self.B, self.fresh = np.diag(first_guess(start)), True

    def at(
        self, point: ConstrainedPoint, y: Array, active: Array, side: Array
    ) -> tuple[Matrix, Array]:
        """B, and the linear term that goes with it."""
        return self.B, point.gradient

    def learn(self, old: ConstrainedPoint, new: ConstrainedPoint, y: Array) -> None:
        """B ← B - Bss'B / s'Bs + rr' / s'r, where r is mixed with Bs until s'r is positive."""
        s, r = new.x - old.x, new.lagrangian_gradient(y) - old.lagrangian_gradient(y)
        measured, modelled = s @ r, s @ (self.B @ s)
        if 0 < measured < np.inf and modelled > 0:
            # The first step sets the size of B. Later ones shrink a B that is too large, which
            # the update alone would correct only over many short steps.
            factor = measured / modelled
            self.B = self.B * (factor if self.fresh else min(max(factor, _DAMPING), 1.0))
        Bs = self.B @ s
        r = _damped(s, r, Bs)
        B = self.B - np.outer(Bs, Bs) / (s @ Bs) + np.outer(r, r) / (s @ r)
        self.fresh = False
        if is_finite(B) and is_semidefinite(B, _DEFINITE):
            self.B = B
        else:
            self.restart(new)

    def restart(self, point: ConstrainedPoint) -> bool:
        """Forget the past, and say whether that changes B."""
        changes = not self.fresh
        self.B, self.fresh = np.diag(first_guess(point)), True
        return changes


class LimitedBFGS:
    """B from the latest steps, applied to a diagonal that has learnt each variable's curvature.

    With many variables, a first guess that `DampedBFGS` corrects in one direction at each step
    would cost hundreds of steps.
    """

    def __init__(self, start: ConstrainedPoint) -> None:
        _require_dense(len(start.x))
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=_STEPS_KEPT)
        self.restart(start)

    def at(
        self, point: ConstrainedPoint, y: Array, active: Array, side: Array
    ) -> tuple[Matrix, Array]:
        """B = D + U'U - V'V, and the linear term that goes with it."""
        D, (U, V) = self.diagonal.entries, np.zeros((2, len(self.pairs), len(point.x)))
        for k, (s, r) in enumerate(self.pairs):
            Bs = D * s + (U @ s) @ U - (V @ s) @ V
            if s @ Bs > _DEFINITE * (s @ (D * s)):
                r = _damped(s, r, Bs)
                U[k], V[k] = r / np.sqrt(s @ r), Bs / np.sqrt(s @ Bs)
        B = np.concatenate([U, -V]).T @ np.concatenate([U, V])
        B[np.diag_indices_from(B)] += D * (1 + _ROUNDING)
        return B, point.gradient

    def learn(self, old: ConstrainedPoint, new: ConstrainedPoint, y: Array) -> None:
        """Keep the step."""
        s, r = new.x - old.x, new.lagrangian_gradient(y) - old.lagrangian_gradient(y)
        if is_finite(r) and s.any():
            self.pairs.append((s, r))
            # A variable that enters L linearly still needs some curvature.
            least = _LEAST_SHARE * self.diagonal.entries * np.abs(s)
            self.diagonal.learn(s, np.sign(s) * np.maximum(np.abs(r), least))

    def restart(self, point: ConstrainedPoint) -> bool:
        """Forget the past, and say whether that changes B."""
        changes, self.diagonal = bool(self.pairs), Diagonal(first_guess(point), cautious=False)
        self.pairs.clear()
        return changes


def _damped(s: Array, r: Array, Bs: Array) -> Array:
    """r, mixed with Bs until s'r is a fair share of s'Bs."""
    if not s @ r < _DAMPING * (s @ Bs):
        return r
    theta = (1 - _DAMPING) * (s @ Bs) / (s @ Bs - s @ r)
    return theta * r + (1 - theta) * Bs


def choose_model(start: ConstrainedPoint) -> "Convexified | DampedBFGS | LimitedBFGS":
    """The model that suits the derivatives and the size of a problem."""
    if start.problem.objective.has_hessian:
        return Convexified()
    return (
        DampedBFGS(start) if len(start.x) <= _MOST_VARIABLES_FOR_FULL_MEMORY else LimitedBFGS(start)
    )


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
