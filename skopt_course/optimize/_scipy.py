"""Calls written for `scipy.optimize.minimize`: its names of methods, and its options."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array, as_floats
from ._loop import Extras, Tolerances
from .unconstrained import Wolfe

_LBFGS = "quasi_newton", {"update": "lbfgs"}
#: For each of SciPy's methods the nearest one here, with its arguments. With None we choose.
NEAREST: dict[str, tuple[str | None, dict[str, Any]]] = {
    "bfgs": ("quasi_newton", {}),
    "cg": ("conjugate_gradient", {}),
    "l_bfgs_b": _LBFGS,
    "tnc": _LBFGS,
    "slsqp": ("sqp", {}),
    "trust_constr": (None, {}),
    **dict.fromkeys(
        ["newton_cg", "dogleg", "trust_ncg", "trust_krylov", "trust_exact"], ("newton", {})
    ),
}
DERIVATIVE_FREE = "nelder_mead", "powell", "cobyla", "cobyqa"
#: These end in SciPy when f stops falling, whatever ``gtol`` is. Here the judge may end them.
_ALSO_BY_VALUE = "l_bfgs_b", "tnc", "trust_constr"
#: Options that tune parts of SciPy's algorithms, which have no counterpart here.
_WITHOUT_EFFECT = (
    *("maxls", "norm", "hess_inv0", "workers", "subproblem_maxiter", "inexact", "eta"),
    *("initial_trust_radius", "max_trust_radius", "initial_tr_radius", "initial_constr_penalty"),
    *("initial_barrier_parameter", "initial_barrier_tolerance", "barrier_tol"),
    *("factorization_method", "sparse_jacobian", "iprint"),
    *("scale", "offset", "maxCGit", "stepmx", "accuracy", "minfev", "rescale", "mesg_num"),
)


def translate(name: str | None, options: dict[str, Any]) -> dict[str, Any]:
    """The options under our names, for the method of this name; None for `minimize`'s choice."""
    ours = {key: value for key, value in options.items() if key not in _WITHOUT_EFFECT}
    ftol, xtol, xrtol = (_number(ours, key) for key in ("ftol", "xtol", "xrtol"))
    if name in _ALSO_BY_VALUE:
        ftol = ftol or 0.0
    most = _number(ours, "maxfun") or _number(ours, "maxfev") or math.inf
    ours.setdefault("extras", Extras(Tolerances(ftol, xtol or xrtol), _steps(ours), most))
    if _number(ours, "gtol") is not None and options["gtol"] >= 0:
        ours["gtol"] = options["gtol"]
    if ours.pop("verbose", 0):
        ours["disp"] = True
    if ours.pop("return_all", False):
        ours["history"] = True
    memory = ours.pop("maxcor", None)
    if memory is not None and ours.get("update") == "lbfgs":
        ours["memory"] = memory
    alpha, sigma = _number(ours, "c1"), _number(ours, "c2")
    if (alpha or sigma) and name not in (None, "slsqp", "trust_constr"):
        ours["line_search"] = Wolfe(alpha or 1e-4, sigma or (0.4 if name == "cg" else 0.9))
    return ours


def _number(options: dict[str, Any], name: str) -> float | None:
    """Take an option out. TNC asks for its default by a negative number."""
    value = options.pop(name, None)
    if not (value is None or (isinstance(value, Real) and not math.isnan(value))):
        raise ValueError(f"{name} must be a number, not {value!r}.")
    return None if value is None or float(value) < 0 else float(value)


def _steps(options: dict[str, Any]) -> Callable[[Array], Array] | None:
    """The steps of differences: ``eps`` is absolute, and ``finite_diff_rel_step`` relative."""
    absolute, relative = options.pop("eps", None), options.pop("finite_diff_rel_step", None)
    if absolute is None and relative is None:
        return None
    name, given = ("eps", absolute) if relative is None else ("finite_diff_rel_step", relative)
    steps = as_floats(name, given)
    if steps.ndim > 1 or not ((steps > 0) & (steps < np.inf)).all():
        raise ValueError(f"{name} must be a positive number, or one for each variable.")
    return lambda x: steps * (np.ones(len(x)) if relative is None else np.where(x, np.abs(x), 1.0))
