"""Wolfe's dual of a convex quadratic program."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array, Matrix, as_symmetric, as_vector, largest, to_dense
from ..._base.result import Result, Status
from ..._base.runtime.memory import require_memory
from .._quadratic import Quadratic
from ..constrained.constraints import Constraints
from ..qp import solve_qp
from ..qp.program import Program, is_surely_convex, read_program

#: An eigenvalue below this share of the largest, in a matrix of unit diagonal, is zero.
_SINGULAR = 1e-11
#: Bytes for each entry of the dual's dense matrices and their factors.
_DENSE_BYTES = 32


@dataclass(frozen=True, eq=False)
class WolfeDual:
    """The dual of a convex QP, as `wolfe_dual` returns it.

    ::

        max  objective(y)    with  Ay = b  and  y ≥ lb

    y lists the multipliers of the inequalities, of the equalities, of the finite lower bounds and
    of the finite upper bounds.

    Attributes
    ----------
    objective : Quadratic
        Concave, and at every feasible y a lower bound on the QP's optimum.
    A, b : ndarray of shape (k, len(y)) and (k,)
        One equation for each direction in which P has no curvature; none if P is definite.
    lb : ndarray of shape (len(y),)
        Zero, or -∞ for an equality's multiplier.
    """

    objective: Quadratic
    A: Array
    b: Array
    lb: Array
    #: x = -(offset + slopes·y) + directions·v, where v multiplies the dual's equations.
    _offset: Array = field(repr=False)
    _slopes: Array = field(repr=False)
    _directions: Array = field(repr=False)

    def primal(self, y: Any) -> Array:
        """An x that minimizes the Lagrangian at y. It is the only one if P is definite."""
        return -(self._offset + self._slopes @ as_vector("y", y, len(self.lb)))

    def solve(self) -> Result:
        """Maximize: ``x`` is the best y, ``fun`` its value, and ``primal`` the QP's solution.

        The status ``"unbounded"`` shows that the QP is infeasible.
        """
        f = self.objective
        result = solve_qp(-f.Q, -f.c, A=self.A, b=self.b, lb=self.lb)
        result["fun"] = f(result.x)
        if result.status == Status.UNBOUNDED:
            result["message"] = "The dual rises without limit, so the QP is infeasible."
        if result.success:
            flat = self._directions @ result.multipliers.equality
            result["primal"] = self.primal(result.x) - flat
        return result


def wolfe_dual(
    P: Any,
    q: Any = None,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    constraints: Any = (),
    bounds: Any = None,
) -> WolfeDual:
    """The dual of a convex quadratic program: max L(x, y) with ∇ₓL = 0, and x eliminated.

    With all constraints written as Cx ≤ d or Cx = d, and P⁺ for the inverse of P on its range::

        max  -(q + C'y)'P⁺(q + C'y)/2 - d'y    with  q + C'y in the range of P

    Parameters
    ----------
    P, q, G, h, A, b, lb, ub
        As in `solve_qp`. Rows with an infinite ``h`` get no multiplier. P may be a `Quadratic`,
        whose constant then counts too; leave out q.
    constraints, bounds : optional
        SciPy's `LinearConstraint` and bounds, in place of G, h, A, b, lb and ub.

    Returns
    -------
    WolfeDual
        Its matrices are dense, as P⁺ is.

    Examples
    --------
    The dual of min θ'θ/2 with Aθ ≥ b is max -λ'AA'λ/2 + λ'b with λ ≥ 0, and θ = A'λ.

    >>> import numpy as np
    >>> from skopt_course.optimize import wolfe_dual
    >>> A, b = np.array([[1.0, 1.0], [2.0, 1.0]]), np.array([2.0, 1.0])
    >>> dual = wolfe_dual(np.eye(2), np.zeros(2), G=-A, h=-b)
    >>> dual.objective.Q, dual.objective.c
    (array([[-2., -3.],
           [-3., -5.]]), array([2., 1.]))
    >>> result = dual.solve()
    >>> result.x.round(6), result.primal.round(6)
    (array([1., 0.]), array([1., 1.]))
    """
    if isinstance(P, Quadratic) != (q is None):
        raise TypeError("Pass P and q, or else a Quadratic and then keywords such as G= and h=.")
    if q is not None:
        P = as_symmetric("P", P)
    f = P if q is None else Quadratic(P, as_vector("q", q, P.shape[0]))
    if constraints or bounds is not None:
        if any(part is not None for part in (G, h, A, b, lb, ub)):
            raise ValueError("Pass G, h, A, b, lb and ub, or else constraints and bounds.")
        program = read_quadratic_program("wolfe_dual", f, constraints, bounds)
    else:
        program, _ = read_program(_matrix_of(f), f.c, G, h, A, b, lb, ub)
    is_surely_convex(program)  # This raises for a P that is not convex.
    n = len(program.q)
    has_lower, has_upper = np.isfinite(program.lb), np.isfinite(program.ub)
    d = np.concatenate([program.d, -program.lb[has_lower], program.ub[has_upper]])
    if not len(d):
        raise ValueError("The QP has no constraints or bounds, so its dual has no variables.")
    require_memory(_DENSE_BYTES * (n + len(d)) ** 2, "The dense dual", "Use solve_qp.")
    C = np.concatenate([to_dense(program.C), -np.eye(n)[has_lower], np.eye(n)[has_upper]])
    R, null_space = _inverse_root(to_dense(program.P))
    CR, qR = C @ R, program.q @ R
    least_y = np.zeros(len(d))
    least_y[program.n_inequalities : len(program.d)] = -np.inf
    return WolfeDual(
        objective=Quadratic(-CR @ CR.T, -CR @ qR - d, f.constant - qR @ qR / 2),
        A=_along(C, null_space).T,
        b=-_along(program.q, null_space),
        lb=least_y,
        _offset=R @ qR,
        _slopes=R @ CR.T,
        _directions=null_space,
    )


def read_quadratic_program(name: str, f: Any, constraints: Any, bounds: Any) -> Program:
    """A `Quadratic` with SciPy's linear constraints and bounds, for the function of this name."""
    if not isinstance(f, Quadratic):
        raise TypeError(f"{name} needs a Quadratic, not a {type(f).__name__}.")
    rows = Constraints(constraints, bounds, np.zeros(len(f.c)))
    if not rows.is_linear.all():
        raise ValueError(f"{name} needs each constraint as a LinearConstraint.")
    return read_program(_matrix_of(f), f.c, *rows.polyhedron())[0]


def _matrix_of(f: Quadratic) -> Matrix:
    if isinstance(f.Q, LinearOperator):
        raise TypeError("The Quadratic's Q must be an array or a sparse matrix, not an operator.")
    return f.Q


def _inverse_root(P: Array) -> tuple[Array, Array]:
    """R with P⁺ = RR', and a basis of P's null space."""
    unit = 1 / np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(unit[:, None] * P * unit)
    curved, vectors = values > _SINGULAR * largest(values), unit[:, None] * vectors
    return vectors[:, curved] / np.sqrt(values[curved]), vectors[:, ~curved]


def _along(rows: Array, directions: Array) -> Array:
    """rows·directions, without the rounding that would turn 0 = 0 into an equation."""
    product = rows @ directions
    return np.where(np.abs(product) > _SINGULAR * (np.abs(rows) @ np.abs(directions)), product, 0.0)
