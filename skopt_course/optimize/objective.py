"""The caller's function and its derivatives, in whichever of SciPy's forms they came."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import EPSILON, Array, Matrix, as_floats, largest
from ._quadratic import Quadratic
from .differences import STEPS, RecentValues, change_over, differentiate
from .returned import FAILED, check_functions, read_gradient, read_hessian, read_value
from .stepping import Differences

#: Up to this many variables a missing Hessian is formed whole; above, only its products are.
_DENSE_HESSIAN = 200
#: The step for differences of a gradient that is itself a difference.
_SECOND_STEP = EPSILON ** (1 / 4)


class OutOfTime(Exception):
    """An evaluation was asked for after the deadline. The loop turns this into a status."""


class OutOfEvaluations(Exception):
    """The same, after the most evaluations allowed."""


class NonFiniteStart(ValueError):
    """f or its gradient is not finite at the starting point."""


@dataclass(frozen=True)
class Estimated:
    """A ``hess`` that is only an estimate. It replaces our differences, and is trusted no more."""

    hessian: Callable[[Array], Matrix]

    def __call__(self, x: Array, *args: Any) -> Matrix:
        """∇²f(x)."""
        return self.hessian(x)


def read_start(x0: Any) -> Array:
    """``x0`` as a new, finite float64 vector."""
    x = np.atleast_1d(as_floats("x0", x0)).copy()
    if x.ndim != 1 or not x.size:
        raise ValueError(f"x0 must be a vector with at least one entry, but has shape {x.shape}.")
    if not np.isfinite(x).all():
        raise ValueError("x0 contains NaN or infinity; start from a finite point.")
    return x


class Objective:
    """f, ∇f and ∇²f as functions of x alone: counted, checked and remembered at the latest x.

    Parameters
    ----------
    fun : callable or Quadratic
    args : tuple
        Passed on to ``fun``, ``jac``, ``hess`` and ``hessp``.
    jac : callable, True, "2-point", "3-point", "cs" or None
        True if ``fun`` returns the value and the gradient. None means central differences.
    hess : callable, "2-point", "3-point", "cs", HessianUpdateStrategy or None
        Returns an array, a sparse matrix or a LinearOperator.
    hessp : callable, optional
        ``hessp(x, v, *args)`` is the Hessian times v.

    Attributes
    ----------
    nfev, njev, nhev : int
        Calls of ``fun`` (those for differences included), gradients, and Hessians or products.
    quadratic : Quadratic or None
        ``fun``, if it is one.
    scheme : str or None
        How the gradient is differenced; None if the caller supplies it.
    has_hessian : bool
        Whether the caller supplies second derivatives.
    lower, upper : float or ndarray
        What `keep_within` has set.
    lengths : ndarray or None
        The variables' scales, once a method has learnt that they are far from one.
    """

    def __init__(
        self, fun: Any, args: Any = (), jac: Any = None, hess: Any = None, hessp: Any = None
    ) -> None:
        check_functions(fun, jac, hess, hessp)
        self.args = args if isinstance(args, tuple) else (args,)
        self.quadratic = fun if isinstance(fun, Quadratic) else None
        if self.quadratic is not None:
            if self.args:
                raise ValueError("A Quadratic takes no args.")
            if not (callable(jac) or isinstance(jac, str)):
                fun, jac = self.quadratic._value_and_gradient, True
            if hess is None and hessp is None:
                hess = self.quadratic.hessian
        if isinstance(hess, HessianUpdateStrategy):
            hess = Estimated(partial(self._updated, hess))
        self._last_update: tuple[Array, Array] | None = None
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self.scheme: str | None = None if callable(jac) or jac is True else jac or "3-point"
        is_given = callable(hess) or hessp is not None
        self.has_hessian = is_given and not isinstance(hess, Estimated)
        if hess == "cs" and self.scheme:
            raise ValueError("hess='cs' needs a jac that is a function.")
        self.lower: Any = -np.inf
        self.upper: Any = np.inf
        self.has_bounds = False
        self.lengths: Array | None = None
        self.differences = Differences(self.scheme or "3-point")
        self.most_evaluations = math.inf
        self.deadline = math.inf
        self.nfev = self.njev = self.nhev = 0
        self._x = np.empty(0)
        self._known: dict[str, Any] = {}
        self._recent_values = RecentValues()

    def keep_within(self, lower: Any, upper: Any) -> None:
        """Set the bounds beyond which no difference and no check evaluates f."""
        self.lower, self.upper = lower, upper
        self.has_bounds = bool((np.isfinite(lower) | np.isfinite(upper)).any())

    def check_start(self, x: Array) -> None:
        """Raise unless f and ∇f are finite at the starting point."""
        if self.quadratic is not None and len(x) != len(self.quadratic.c):
            raise ValueError(f"x0 must have shape {self.quadratic.c.shape}, not {x.shape}.")
        with np.errstate(all="ignore"):
            if not math.isfinite(value := self.value(x)):
                raise NonFiniteStart(
                    f"fun is {value} at x0; start from a point where it is finite."
                )
            if not np.isfinite(self.gradient(x)).all():
                raise NonFiniteStart("The gradient (jac) is not finite at x0; start where it is.")

    def value(self, x: Array) -> float:
        """f(x), which may be NaN or infinite."""
        known = self._at(x)
        if "value" not in known:
            value = self._sample(x) if self.is_differenced else self._evaluate(x)
            if self._jac is True:
                if value is FAILED:
                    value = math.nan, FAILED
                if not (isinstance(value, tuple | list) and len(value) == 2):
                    raise ValueError("With jac=True, fun must return (value, gradient).")
                value, gradient = value
                self.njev += 1
                known["gradient"] = read_gradient("The gradient that fun returns", gradient, x)
            known["value"] = read_value(value)
        return known["value"]

    def gradient(self, x: Array) -> Array:
        """∇f(x), of shape (n,). Do not change it in place."""
        known = self._at(x)
        if "gradient" in known:
            return known["gradient"]
        if self._jac is True:
            self.value(x)
            return known["gradient"]
        self.njev += 1
        if self.scheme is None:
            known["gradient"] = read_gradient("The gradient (jac)", self._call(self._jac, x), x)
        else:
            known["gradient"] = self.differences(*self._to_difference(x))
        return known["gradient"]

    def nearby_gradient(self, x: Array) -> Array:
        """∇f very near the point of the latest differences. It takes half their calls."""
        if self.differences.curvatures is None or self.differences.scheme != "3-point":
            return self.gradient(x)
        self.njev += 1
        return self.differences.beside_fit(*self._to_difference(x))

    @property
    def work(self) -> int:
        """The calls so far, in units of one gradient."""
        return self.nfev // (len(self._x) + 1) if self.is_differenced else self.njev

    @property
    def is_differenced(self) -> bool:
        """Whether the gradient has the errors of differences."""
        return self.scheme not in (None, "cs")

    def gradient_noise(self, x: Array, value: float) -> Any:
        """The error that the rounding of f leaves in each entry of a differenced gradient."""
        if not self.is_differenced:
            return 0.0
        return 2 * EPSILON * abs(value) / self.differences.steps_at(x)

    def sharpen(self, x: Array, careful: bool = True) -> tuple[Array, Any]:
        """∇f(x) and its measured error, with the best steps or, unless careful, with good ones."""
        if not self.is_differenced:
            return self.gradient(x), 0.0
        known = self._at(x)
        if "error" not in known or (careful and not known["is_careful"]):
            self.njev += 1
            known["gradient"] = self.differences.fit(*self._to_difference(x), careful)
            known["error"], known["is_careful"] = self.differences.errors, careful
        return known["gradient"], known["error"]

    def remember(self, x: Array, value: float, gradient: Array) -> None:
        """Return to a point, after a look around it."""
        self._at(x).update(value=value, gradient=gradient)

    def sizes(self, x: Array) -> Array:
        """For each variable, a distance over which f may be expected to change."""
        if self.lengths is None:
            return np.maximum(np.abs(x), 1.0)
        return np.maximum(self.lengths, _SECOND_STEP * np.abs(x))

    def hessian(self, x: Array) -> Matrix:
        """∇²f(x): an array, a CSC array or a LinearOperator. A sparse one stays sparse.

        Without ``hess`` it is an operator from ``hessp`` or, for many variables, from differences
        of the gradient, and otherwise an array of such differences.
        """
        known = self._at(x)
        if "hessian" not in known:
            known["hessian"] = self._new_hessian(x.copy())
        return known["hessian"]

    def _new_hessian(self, x: Array) -> Matrix:
        if callable(self._hess):
            self.nhev += 1
            return read_hessian(self._call(self._hess, x), len(x))
        if self._hessp is None and len(x) <= _DENSE_HESSIAN:
            return self._differenced_hessian(x)
        gradient = None if self._hessp else self.gradient(x)

        def times(v: Array) -> Array:
            self.nhev += 1
            v = v.ravel()
            if gradient is None:
                return read_gradient("hessp's result", self._call(self._hessp, x, v.copy()), x)
            h = 1 / (largest(v / self._hessian_steps(x, "2-point")) or 1.0)
            return change_over(self.gradient, x, gradient, h * v, self.lower, self.upper) / h

        return LinearOperator((len(x), len(x)), matvec=times, rmatvec=times, dtype=float)

    def _updated(self, strategy: HessianUpdateStrategy, x: Array) -> Array:
        """SciPy's BFGS or SR1 matrix, after the step from the last point where it was asked for."""
        last, self._last_update = self._last_update, (x, self.gradient(x))
        if last is None:
            strategy.initialize(len(x), "hess")
        elif (change := self._last_update[1] - last[1]).any():
            strategy.update(x - last[0], change)
        return strategy.get_matrix()

    def _hessian_steps(self, x: Array, scheme: str) -> Array:
        if not self.scheme:
            return STEPS[scheme] * self.sizes(x)
        fitted = self.differences.steps
        return _SECOND_STEP * (self.sizes(x) if fitted is None else fitted / STEPS["3-point"])

    def _differenced_hessian(self, x: Array) -> Array:
        self.nhev += 1
        scheme, at_x = self._hess or "2-point", self.gradient(x)
        gradient = self._complex_gradient if scheme == "cs" else self.gradient
        h, bounds = self._hessian_steps(x, scheme), {"lower": self.lower, "upper": self.upper}
        H = differentiate(gradient, x, scheme, value=at_x, steps=h, **bounds)
        fixed = np.broadcast_to(self.lower == self.upper, len(x))
        H[:, fixed] = H[fixed].T
        # The lack of symmetry shows the errors. A diagonal entry below them would turn them into
        # a long step along a direction in which f is flat.
        errors, H = np.abs(H - H.T) @ h / h, (H + H.T) / 2
        np.fill_diagonal(H, np.where(np.abs(H.diagonal()) < errors, errors, H.diagonal()))
        return H

    def _complex_gradient(self, x: Array) -> Array:
        self.njev += 1
        return self._call(self._fun, x)[1] if self._jac is True else self._call(self._jac, x)

    def _to_difference(self, x: Array) -> tuple[Callable[[Array], Any], Array, float, Any, Any]:
        return self._sample, x, self.value(x), self.lower, self.upper

    def _sample(self, x: Array) -> Any:
        if self.scheme == "cs":
            value = self._evaluate(x)
            return math.nan if value is FAILED else value
        return self._recent_values.at(x, lambda: read_value(self._evaluate(x)))

    def _evaluate(self, x: Array) -> Any:
        if self.nfev >= self.most_evaluations:
            raise OutOfEvaluations
        self.nfev += 1
        return self._call(self._fun, x)

    def _at(self, x: Array) -> dict[str, Any]:
        if x.shape != self._x.shape or x[0] != self._x[0] or (x != self._x).any():
            self._x, self._known = x.copy(), {}
        return self._known

    def _call(self, function: Any, x: Array, *more: Array) -> Any:
        if time.time() > self.deadline:
            raise OutOfTime
        try:
            return function(x.copy(), *more, *self.args)
        except OverflowError:  # Python's floats raise where NumPy's become infinite.
            return FAILED
