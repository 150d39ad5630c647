"""Checking the caller's objective and its derivatives, and reading what they return."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, Matrix, as_floats
from .differences import STEPS

#: Stands for the result of a call that has overflowed.
FAILED = object()


def check_functions(fun: Any, jac: Any, hess: Any, hessp: Any) -> None:
    """Raise unless each argument has one of SciPy's forms."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {type(fun).__name__}.")
    for name, given, flags in (("jac", jac, bool), ("hess", hess, HessianUpdateStrategy)):
        named = isinstance(given, str) and given in STEPS
        if not (given is None or callable(given) or named or isinstance(given, flags)):
            error = ValueError if isinstance(given, str) else TypeError
            raise error(f"{name} must be a function, None or one of {list(STEPS)}, not {given!r}.")
    if not (hessp is None or callable(hessp)):
        raise TypeError(f"hessp must be a function or None, not {hessp!r}.")


def read_value(value: Any) -> float:
    """f(x) as a float."""
    if isinstance(value, float):
        return float(value)
    if value is FAILED:
        return math.nan
    if value is None or isinstance(value, tuple):
        cure = "" if value is None else " If it returns the gradient too, pass jac=True."
        raise ValueError(f"fun must return one number, not {type(value).__name__}.{cure}")
    number = as_floats("The value of fun", value)
    if number.size != 1:
        raise ValueError(f"fun must return one number, not an array of shape {number.shape}.")
    return number.item()


def read_gradient(name: str, values: Any, x: Array) -> Array:
    """A new vector of the shape of x."""
    if values is FAILED:
        return np.full(len(x), np.nan)
    vector = as_floats(name, values.toarray() if sparse.issparse(values) else values)
    if vector.size != len(x) or (vector.ndim > 1 and len(x) not in vector.shape):
        raise ValueError(f"{name} must have the shape of x0, {x.shape}, not {vector.shape}.")
    return vector.flatten()


def read_hessian(values: Any, n: int) -> Matrix:
    """An array, a CSC array or an operator of shape (n, n)."""
    if values is FAILED:
        return sparse.diags_array(np.full(n, np.nan), format="csc")
    if sparse.issparse(values):
        values = sparse.csc_array(values, dtype=float, copy=True)
    elif not isinstance(values, LinearOperator):
        values = np.atleast_2d(as_floats("The Hessian (hess)", values))
    if values.shape != (n, n):
        raise ValueError(f"The Hessian (hess) must have shape {(n, n)}, not {values.shape}.")
    return values
