"""The gradient method: d = -∇f(x), or the steepest descent in another norm."""

from collections.abc import Callable
from typing import Any

from ..._base.arrays import Array
from ..._base.result import Result
from .._loop import Run
from .descent import Direction, blind_step, descend, secant
from .line import Point, norm
from .metrics import Ascent, read_metric
from .steps import read_step_rule

#: Where f did not curve upward along the last step, the next one tries this many times as far.
_GROWTH = 4


def gradient_descent(
    fun: Any,
    x0: Any,
    *,
    line_search: Any = "armijo",
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    history: bool = False,
    metric: Any = None,
    **options: Any,
) -> Result:
    """Minimize f by the steps x₊ = x - t∇f(x), or by the steepest descent in another norm.

    Parameters
    ----------
    fun : callable or Quadratic
        ``fun(x, *args)`` is a number. NaN or infinity at a trial point shortens the step.
    x0 : array-like of shape (n,)
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="armijo"
        The rule for t. The names are ``"armijo"``, ``"exact"`` and ``"wolfe"``.
    metric : {1, 2, "inf"}, array-like or sparse matrix of shape (n, n), optional
        The norm in which the direction d is steepest; by default the Euclidean one. With 1, d is
        the largest entry of -∇f alone. With ``"inf"`` or ``numpy.inf``, d = -‖∇f‖₁·sign(∇f). A
        positive definite matrix P stands for √(d'Pd), and gives d = -P⁻¹∇f.
    args : tuple
        More arguments for ``fun``, ``jac``, ``hess`` and ``hessp``.
    jac : callable, True, "2-point", "3-point" or "cs", optional
        The gradient, of shape (n,); True if ``fun`` returns it after the value. By default it comes
        from central differences.
    hess : callable, "2-point", "3-point" or "cs", optional
        The Hessian: an array, sparse matrix or LinearOperator of shape (n, n). A method that needs
        none for its steps uses it to tell a minimum from a saddle point.
    tol : float, optional
        Stop once ‖∇f(x)‖ ≤ tol. The default does not depend on the units of f or x: no
        worthwhile decrease may be left, as Newton's step predicts and a trial confirms.
    max_iter : int, optional
        The most steps; by default 10,000 + 200n, up to 100,000.
    max_time : float, optional
        The most seconds.
    callback : callable, optional
        Called after each step, as ``callback(x)`` or ``callback(intermediate_result)``. It may
        raise StopIteration to end the run.
    history : bool, default=False
        Whether to keep the iterates, as ``result.history``.
    **options
        SciPy's ``hessp``, ``maxiter``, ``gtol`` and ``disp``.

    Returns
    -------
    Result
        With the gradient at ``x`` as ``jac``. Unless f is convex, ``"optimal"`` is a local claim.

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, gradient_descent
    >>> Q = [[6, 0, -4, 0], [0, 6, 0, -4], [-4, 0, 6, 0], [0, -4, 0, 6]]
    >>> f = Quadratic(Q, [1, -1, 2, -3])
    >>> result = gradient_descent(f, [0, 0, 0, 0], line_search="exact", tol=1e-6)
    >>> print(result.status, result.nit, result.x.round(4))
    optimal 26 [-0.7  0.9 -0.8  1.1]
    """
    run = Run(
        "gradient_descent",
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
    direction = SteepestDescent(read_metric(metric, len(run.x0)))
    return descend(run, direction, read_step_rule(line_search))


class SteepestDescent(Direction):
    """d = -∇f(x), or the direction of steepest descent in another norm."""

    def __init__(self, ascent: Ascent) -> None:
        self.ascent = ascent
        #: Barzilai and Borwein's step s'y/‖y‖², with y in the dual norm. Zero if there is none.
        self.spectral_step = 0.0
        self.last_distance = 0.0

    def at(self, point: Point) -> Array:
        return -self.ascent(point.gradient)

    # The rest only chooses the step that the line search tries first.

    def first_step(self, point: Point, d: Array) -> float:
        if self.spectral_step:
            return self.spectral_step
        if self.last_distance:
            return _GROWTH * self.last_distance / (norm(d) or 1.0)
        return blind_step(point, d)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        self.spectral_step = (s @ y) / (y @ self.ascent(y)) if s @ y > 0 else 0.0
        self.last_distance = norm(s)

    def restart(self) -> bool:
        had_moved = self.last_distance > 0
        self.spectral_step = self.last_distance = 0.0
        return had_moved
