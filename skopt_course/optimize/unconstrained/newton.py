"""Newton's method: d solves ∇²f(x)d = -∇f(x)."""

import math
from collections.abc import Callable
from typing import Any

from scipy.sparse.linalg import LinearOperator

from ..._base.arrays import Array, Matrix, largest
from ..._base.result import Result
from .._loop import Run
from .descent import Direction, blind_step, descend
from .line import Point, norm
from .newton_system import solve_as_it_is, solve_by_cg, solve_made_definite, without_held_variables
from .steps import read_step_rule

#: For the pure method, conjugate gradients solve the system up to this share of ‖∇f‖.
_EXACT_RESIDUAL = 1e-10
#: With a line search, conjugate gradients leave a residual of at most this share of ‖∇f‖.
_LARGEST_RESIDUAL = 0.1


def newton(
    fun: Any,
    x0: Any,
    *,
    line_search: Any = "wolfe",
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Minimize f along the solution d of ∇²f(x)d = -∇f(x).

    With a line search, an indefinite Hessian is first made definite, so that d leads downhill and
    away from saddle points. A sparse Hessian is factorized as such. With ``hessp`` or an operator,
    conjugate gradients solve the system.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
    line_search : str, Armijo, Wolfe, FixedStep, StepSequence or None, default="wolfe"
        None is the pure method, x₊ = x + d. It converges only from nearby, to any stationary
        point, and the status tells a minimum from a saddle point.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `gradient_descent`.

    Returns
    -------
    Result

    Examples
    --------
    >>> from skopt_course.optimize import newton
    >>> def f(x):
    ...     return x[0] ** 2 + (x[1] ** 2 - 1) ** 2
    >>> print(newton(f, [1, 0], line_search=None).status)
    saddle point
    >>> abs(newton(f, [1, 0]).x).round(6)
    array([0., 1.])
    """
    run = Run(
        "newton",
        fun,
        x0,
        args=args,
        jac=jac,
        hess=hess,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=callback,
        history=history,
        options=options,
    )
    return descend(run, Newton(pure=line_search is None), read_step_rule(line_search))


class Newton(Direction):
    """d = -∇²f⁻¹∇f. Where the Hessian is zero or not finite, or that step fails, d = -∇f."""

    uses_hessian = True

    def __init__(self, pure: bool) -> None:
        self.pure = pure
        self.follows_gradient = False
        self.step_has_failed = False
        self.first_gradient_norm = 0.0

    def at(self, point: Point) -> Array:
        g = point.free_gradient
        d = None
        if not self.step_has_failed:
            H = without_held_variables(point.objective.hessian(point.x), point)
            d = self._solve(H, g)
        self.follows_gradient = d is None
        return -g if d is None else d

    def _solve(self, H: Matrix, g: Array) -> Array | None:
        """The solution of Hd = -g, or None if H says nothing."""
        if isinstance(H, LinearOperator):
            return solve_by_cg(H, g, self._allowed_residual(g))
        if not 0 < largest(H) < math.inf:
            return None
        d = solve_as_it_is(H, g) if self.pure else None
        return solve_made_definite(H, g) if d is None else d

    def _allowed_residual(self, g: Array) -> float:
        """A share of ‖g‖ that shrinks with g, which keeps the convergence superlinear."""
        if self.pure:
            return _EXACT_RESIDUAL
        self.first_gradient_norm = self.first_gradient_norm or norm(g) or 1.0
        return min(_LARGEST_RESIDUAL, math.sqrt(norm(g) / self.first_gradient_norm))

    def first_step(self, point: Point, d: Array) -> float:
        return blind_step(point, d) if self.follows_gradient else 1.0

    def learn(self, old: Point, new: Point) -> None:
        self.step_has_failed = False

    def restart(self) -> bool:
        self.step_has_failed = not self.follows_gradient
        return self.step_has_failed
