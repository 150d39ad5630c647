"""SciPy's options, under our names."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..._base.arrays import Array, as_floats
from .._loop import Extras, Iterate, Tolerances
from ..constrained.constraints import DICT_KEYS, named_constraints
from ..unconstrained import Wolfe
from .methods import SCIPY_METHODS

#: The default ftol of SciPy's L-BFGS-B. A maxfun that was chosen for SciPy pays for no more digits.
_DEFAULT_FTOL = 2.2e-9
#: SciPy's default for c1, the share of the predicted decrease that Wolfe's rule asks for.
_DEFAULT_C1 = 1e-4
#: SciPy's default for c2, the share of the slope that Wolfe's rule lets remain.
_DEFAULT_C2 = 0.9
#: SciPy's default for c2 in CG, which needs more exact steps.
_DEFAULT_C2_OF_CG = 0.4
#: Options that tune parts of SciPy's algorithms, which have no counterpart here.
_WITHOUT_EFFECT = (
    *("maxls", "hess_inv0", "workers", "subproblem_maxiter", "inexact", "eta"),
    *("initial_trust_radius", "max_trust_radius", "initial_tr_radius", "initial_constr_penalty"),
    *("initial_barrier_parameter", "initial_barrier_tolerance", "barrier_tol"),
    *("factorization_method", "sparse_jacobian", "iprint"),
    *("scale", "offset", "maxCGit", "stepmx", "accuracy", "minfev", "rescale", "mesg_num"),
)
#: The other options that mean something with every method.
_WITH_EFFECT = (
    *("ftol", "gtol", "xtol", "xrtol", "maxiter", "maxfun", "maxfev", "maxcor", "c1", "c2"),
    *("norm", "eps", "finite_diff_rel_step", "disp", "verbose", "return_all"),
    *("max_iter", "max_time", "history"),
)
#: Parameters of our methods that `minimize` fills in from its own arguments.
_ARGUMENTS = "fun", "x0", "args", "jac", "hess", "bounds", "constraints", "tol", "callback"


def drop_unknown_options(
    options: Mapping[str, Any], method: Callable[..., Any] | None
) -> dict[str, Any]:
    """The options that SciPy or our method knows. The others get SciPy's warning."""
    known = {*_WITHOUT_EFFECT, *_WITH_EFFECT}
    if method is not None:
        known.update(set(inspect.signature(method).parameters) - set(_ARGUMENTS))
    if unknown := [name for name in options if name not in known]:
        message = f"Unknown solver options: {', '.join(map(str, unknown))}. They have no effect."
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    return {name: value for name, value in options.items() if name in known}


def drop_unknown_keys(constraints: Any) -> list[Any]:
    """The constraints, where a dict loses keys such as a label. SciPy ignores those silently."""
    kept = []
    for name, item in named_constraints(constraints):
        if isinstance(item, Mapping) and (unknown := [k for k in item if k not in DICT_KEYS]):
            message = f"{name} has unknown keys {unknown}, which have no effect."
            warnings.warn(message, OptimizeWarning, stacklevel=3)
            item = {key: item[key] for key in DICT_KEYS if key in item}
        kept.append(item)
    return kept


def translate(
    name: str | None, options: dict[str, Any], observer: Callable[[Iterate], None] | None
) -> dict[str, Any]:
    """The options under our names, for the method of this name; None for `minimize`'s choice."""
    ours = {key: value for key, value in options.items() if key not in _WITHOUT_EFFECT}
    most_evaluations = _most_evaluations(ours)
    extras = Extras(
        tolerances=_tolerances(name, ours, has_maxfun=most_evaluations < math.inf),
        steps=_steps(ours),
        most_evaluations=most_evaluations,
        norm_order=_norm_order(name, ours),
        observer=observer,
    )
    ours.setdefault("extras", extras)
    if (gtol := _number(ours, "gtol")) is not None:
        ours["gtol"] = gtol
    if isinstance(maxiter := ours.get("maxiter"), Real) and math.isfinite(maxiter):
        ours["maxiter"] = math.ceil(maxiter)
    if ours.pop("verbose", 0):
        ours["disp"] = True
    if ours.pop("return_all", False):
        ours["history"] = True
    memory = ours.pop("maxcor", None)
    if memory is not None and ours.get("update") == "lbfgs":
        ours["memory"] = memory
    c1, c2 = ours.pop("c1", None), ours.pop("c2", None)
    if (c1, c2) != (None, None) and name not in (None, "slsqp", "trust_constr"):
        ours["line_search"] = _wolfe(name, c1, c2)
    return ours


def _tolerances(name: str | None, options: dict[str, Any], has_maxfun: bool) -> Tolerances:
    ftol, xtol, xrtol = (_number(options, key) for key in ("ftol", "xtol", "xrtol"))
    if ftol is None and name in SCIPY_METHODS and SCIPY_METHODS[name].ends_by_value:
        # With any ftol, even zero, the verdict may end a run that has not reached gtol.
        ftol = _DEFAULT_FTOL if has_maxfun else 0.0
    return Tolerances(ftol=ftol, xtol=xtol or xrtol)


def _norm_order(name: str | None, options: dict[str, Any]) -> float:
    default = SCIPY_METHODS[name].norm_order if name in SCIPY_METHODS else 2
    order = _number(options, "norm")
    # An order below 1 is no norm: it could be small where the gradient is large.
    return default if order is None or order < 1 else order


def _wolfe(name: str | None, c1: Any, c2: Any) -> Wolfe:
    default_c2 = _DEFAULT_C2_OF_CG if name == "cg" else _DEFAULT_C2
    c1, c2 = _DEFAULT_C1 if c1 is None else c1, default_c2 if c2 is None else c2
    if not (isinstance(c1, Real) and isinstance(c2, Real) and 0 < float(c1) < float(c2) < 1):
        raise ValueError(f"'c1' and 'c2' must be numbers with 0 < c1 < c2 < 1, not {c1} and {c2}.")
    return Wolfe(float(c1), float(c2))


def _most_evaluations(options: dict[str, Any]) -> float:
    limits = _number(options, "maxfun"), _number(options, "maxfev")
    return min((limit for limit in limits if limit), default=math.inf)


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
