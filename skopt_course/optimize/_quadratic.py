"""A quadratic function that knows its derivatives."""

import math
from typing import Any

from scipy.sparse.linalg import LinearOperator

from ._arrays import as_symmetric, as_vector
from ._typing import Array, Matrix


class Quadratic:
    """The function f(x) = x'Qx/2 + c'x + constant.

    Parameters
    ----------
    Q : array-like, sparse matrix or LinearOperator of shape (n, n)
        Symmetric, and not necessarily definite. An operator's symmetry is taken on trust.
    c : array-like of shape (n,)
    constant : float, default=0

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic
    >>> f = Quadratic([[8, 4], [4, 8]], [0, -12])
    >>> f([-1, 2]), f.gradient([-1, 2])
    (-12.0, array([0., 0.]))
    >>> f.exact_step([0, 0], direction=[1, 1])
    0.5
    """

    def __init__(self, Q: Any, c: Any, constant: float = 0.0) -> None:
        self.Q: Matrix = Q if isinstance(Q, LinearOperator) else as_symmetric("Q", Q)
        if self.Q.shape[0] != self.Q.shape[1]:
            raise ValueError(f"Q must be square, but has shape {self.Q.shape}.")
        self.c = as_vector("c", c, self.Q.shape[0]).copy()
        self.constant = float(as_vector("constant", constant, 1)[0])

    def __call__(self, x: Any) -> float:
        """f(x)."""
        x = as_vector("x", x, len(self.c))
        return float(x @ (self.Q @ x / 2 + self.c)) + self.constant

    def gradient(self, x: Any) -> Array:
        """∇f(x) = Qx + c."""
        return self.Q @ as_vector("x", x, len(self.c)) + self.c

    def hessian(self, x: Any = None) -> Matrix:
        """∇²f = Q, whatever ``x`` is."""
        return self.Q

    def exact_step(self, x: Any, direction: Any) -> float:
        """The t that minimizes f(x + td): t = -∇f(x)'d / d'Qd.

        Where f is unbounded below along the line, t is infinite and points downhill.
        """
        d = as_vector("direction", direction, len(self.c))
        slope, curvature = float(self.gradient(x) @ d), float(d @ (self.Q @ d))
        if curvature > 0:
            return -slope / curvature
        if slope == curvature == 0:
            return 0.0
        return -math.inf if slope > 0 else math.inf

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both from one product with Q, for a method that has checked ``x`` already."""
        Qx = self.Q @ x
        return float(x @ (Qx / 2 + self.c)) + self.constant, Qx + self.c

    def __repr__(self) -> str:
        return f"Quadratic(Q={self.Q!r}, c={self.c!r}, constant={self.constant!r})"
