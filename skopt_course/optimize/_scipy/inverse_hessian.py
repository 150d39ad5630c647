"""``hess_inv`` for a method that keeps no such matrix itself."""

from collections import deque

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from ..._base.arrays import Array
from .._loop import Iterate

#: The estimate is made from this many of the latest points.
_POINTS_KEPT = 60
#: A step that is below this share of x changes the gradient by little more than its errors.
_SHORTEST_STEP = 1e-6


class GradientLog:
    """The latest points of a run and their gradients."""

    def __init__(self) -> None:
        self._points: deque[Array] = deque(maxlen=_POINTS_KEPT)
        self._gradients: deque[Array] = deque(maxlen=_POINTS_KEPT)

    def add(self, iterate: Iterate) -> None:
        """Keep the point, unless it is next to the last one."""
        x, gradient = iterate.x, iterate.fields.get("jac")
        if self._points and (np.abs(x - self._points[-1]) <= _SHORTEST_STEP * np.abs(x)).all():
            return
        if gradient is not None:
            self._points.append(x)
            self._gradients.append(gradient)

    def inverse_hessian(self, n: int) -> LbfgsInvHessProduct:
        """The BFGS estimate from the steps s between the points, and the changes y of ∇f."""
        with np.errstate(all="ignore"):
            s = np.diff(np.reshape(self._points, (-1, n)), axis=0)
            y = np.diff(np.reshape(self._gradients, (-1, n)), axis=0)
            curvatures = (s * y).sum(axis=1)
            usable = (curvatures > 0) & np.isfinite(curvatures) & np.isfinite(1 / curvatures)
        return LbfgsInvHessProduct(s[usable], y[usable])
