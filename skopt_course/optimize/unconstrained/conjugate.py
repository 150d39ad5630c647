"""Methods whose directions are conjugate: dᵢ'Qdⱼ = 0."""

from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ..._base.arrays import Array, Matrix, as_floats
from ..._base.result import Result
from ..._base.runtime.memory import require_memory
from .._loop import Run
from .descent import Direction, blind_step, descend, secant
from .line import ROUNDING, Point
from .steps import read_step_rule

#: β from the gradient g, and from the gradient and the direction of the previous step.
_BETAS: dict[str, Callable[[Array, Array, Array], float]] = {
    "fletcher-reeves": lambda g, g_old, d_old: (g @ g) / (g_old @ g_old),
    "polak-ribiere": lambda g, g_old, d_old: g @ (g - g_old) / (g_old @ g_old),
    "hestenes-stiefel": lambda g, g_old, d_old: g @ (g - g_old) / (d_old @ (g - g_old)),
}
#: Powell's test: restart when successive gradients are this far from orthogonal.
_MOST_OVERLAP = 0.2
#: Wolfe's σ. Directions stay conjugate only if the line search is nearly exact.
_SIGMA = 0.1


def conjugate_gradient(
    fun: Any,
    x0: Any,
    *,
    beta: str = "polak-ribiere",
    restart: int | None = None,
    line_search: Any = "auto",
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
    """Minimize f along d₊ = -∇f(x₊) + βd, in memory linear in n.

    On a `Quadratic` this is the linear method, which needs at most as many steps as Q has distinct
    eigenvalues, and every choice of β is the same. With g = ∇f(x) and y = g₊ - g::

        Fletcher-Reeves:  β = g₊'g₊ / g'g
        Polak-Ribière:    β = g₊'y / g'g
        Hestenes-Stiefel: β = g₊'y / d'y

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
    beta : {"polak-ribiere", "fletcher-reeves", "hestenes-stiefel"}, default="polak-ribiere"
    restart : int, optional
        Return to d = -∇f every so many steps. By default that happens when the directions have
        lost their conjugacy. It always happens when d would not lead downhill.
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="auto"
        ``"auto"`` is ``"exact"`` on a `Quadratic`, and otherwise ``"wolfe"``.
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `gradient_descent`.

    Returns
    -------
    Result

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, conjugate_gradient
    >>> Q = [[6, 0, -4, 0], [0, 6, 0, -4], [-4, 0, 6, 0], [0, -4, 0, 6]]
    >>> result = conjugate_gradient(Quadratic(Q, [1, -1, 2, -3]), [0, 0, 0, 0])
    >>> print(result.status, result.nit, result.x)
    optimal 2 [-0.7  0.9 -0.8  1.1]
    """
    run = Run(
        "conjugate_gradient",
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
    if not (isinstance(beta, str) and beta in _BETAS):
        raise ValueError(f"beta must be one of {list(_BETAS)}, not {beta!r}.")
    if not (restart is None or (isinstance(restart, Integral) and restart > 0)):
        raise ValueError(f"restart must be a positive integer or None, not {restart!r}.")
    if line_search == "auto":
        line_search = "exact" if run.objective.quadratic else "wolfe"
    return descend(run, ConjugateGradient(beta, restart), read_step_rule(line_search, sigma=_SIGMA))


class ConjugateGradient(Direction):
    """d = -∇f(x) + β times the previous direction."""

    def __init__(self, beta: str, restart_period: int | None) -> None:
        self.beta = _BETAS[beta]
        self.restart_period = restart_period
        #: The gradient and the direction of the previous step.
        self.previous: tuple[Array, Array] | None = None
        self.steps_since_restart = 0
        #: The curvature of f along the previous step.
        self.curvature = 0.0

    def at(self, point: Point) -> Array:
        g = point.gradient
        d, steps_since_restart = -g, 0
        if self.previous is not None and not self._must_restart(g, self.previous[0]):
            g_old, d_old = self.previous
            conjugate = -g + self.beta(g, g_old, d_old) * d_old
            if g @ conjugate < 0:  # After an inexact line search it may lead uphill.
                d, steps_since_restart = conjugate, self.steps_since_restart + 1
        self.previous, self.steps_since_restart = (g, d), steps_since_restart
        return d

    def _must_restart(self, g: Array, g_old: Array) -> bool:
        if self.restart_period is None:
            return abs(g @ g_old) >= _MOST_OVERLAP * (g @ g)
        return self.steps_since_restart + 1 >= self.restart_period

    def first_step(self, point: Point, d: Array) -> float:
        # The exact step, if f curves along d as it did along the previous step.
        if self.curvature > 0:
            return -(point.gradient @ d) / (self.curvature * (d @ d))
        return blind_step(point, d)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        self.curvature = (s @ y) / (s @ s)

    def restart(self) -> bool:
        had_memory = self.steps_since_restart > 0 or self.curvature > 0
        self.previous = None
        self.steps_since_restart = 0
        self.curvature = 0.0
        return had_memory


def conjugate_directions(
    fun: Any,
    x0: Any,
    directions: Any = None,
    *,
    line_search: Any = "exact",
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
    """Minimize f along each of a set of directions in turn.

    If f is a `Quadratic` and its n directions are conjugate, dᵢ'Qdⱼ = 0, then one pass reaches the
    minimum. Otherwise the passes repeat.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
    directions : array-like of shape (n_directions, n), optional
        One in each row; a step may go either way along it. By default, each pass makes the
        coordinate axes conjugate for the Hessian at its start.
    line_search : str, Armijo or Wolfe, default="exact"
    args, jac, hess, tol, max_iter, max_time, callback, history, **options
        As in `gradient_descent`.

    Returns
    -------
    Result

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, conjugate_directions
    >>> f = Quadratic([[8, 4], [4, 8]], [0, -12])
    >>> conjugate_directions(f, [0, 0], [[1, 1], [-1, 1]], history=True).history.x
    array([[ 0. ,  0. ],
           [ 0.5,  0.5],
           [-1. ,  2. ]])
    """
    run = Run(
        "conjugate_directions",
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
    n = len(run.x0)
    if directions is None:
        require_memory(16 * n * n, f"A set of {n:,} directions", "Use conjugate_gradient.")
    else:
        directions = as_floats("directions", directions)
        if directions.ndim != 2 or directions.shape[1] != n or not len(directions):
            raise ValueError(f"directions must have shape (k, {n}), not {directions.shape}.")
        if not (np.isfinite(directions).all() and directions.any(axis=1).all()):
            raise ValueError("directions must be finite, and none of them zero.")
    return descend(run, DirectionsInTurn(directions, n), read_step_rule(line_search, sigma=_SIGMA))


class DirectionsInTurn(Direction):
    """The next direction of the pass along which f has a slope, turned downhill."""

    def __init__(self, given: Array | None, n: int) -> None:
        self.given = given
        self.uses_hessian = given is None
        #: This many tries cover the rest of the present pass, and a whole new one.
        self.most_tries = 2 * (n if given is None else len(given))
        self.rest_of_pass: Iterator[Array] = iter(())
        self.n_failed_searches = 0

    def at(self, point: Point) -> Array:
        for _ in range(self.most_tries):
            d = self._next_direction(point)
            slope = point.gradient @ d
            if abs(slope) > ROUNDING * (np.abs(point.gradient) @ np.abs(d)):
                return -np.sign(slope) * d
        return np.zeros_like(point.x)

    def _next_direction(self, point: Point) -> Array:
        d = next(self.rest_of_pass, None)
        if d is not None:
            return d
        if self.given is None:
            self.rest_of_pass = conjugate_axes(point.objective.hessian(point.x))
        else:
            self.rest_of_pass = iter(self.given)
        return next(self.rest_of_pass)

    def first_step(self, point: Point, d: Array) -> float:
        return blind_step(point, d)

    def learn(self, old: Point, new: Point) -> None:
        self.n_failed_searches = 0

    def restart(self) -> bool:
        self.n_failed_searches += 1
        return self.n_failed_searches < self.most_tries


def conjugate_axes(Q: Matrix) -> Iterator[Array]:
    """Gram-Schmidt in the inner product u'Qv:  dₖ = eₖ - Σ (dⱼ'Qeₖ / dⱼ'Qdⱼ) dⱼ."""
    n = Q.shape[0]
    directions = np.eye(n)
    # Row j is Qdⱼ / dⱼ'Qdⱼ. It stays zero if Q does not curve upward along dⱼ.
    coefficients = np.zeros((n, n))
    for k, d in enumerate(directions):
        d -= coefficients[:k, k] @ directions[:k]
        Qd = Q @ d
        if d @ Qd > ROUNDING * (np.abs(d) @ np.abs(Qd)):
            coefficients[k] = Qd / (d @ Qd)
        yield d
