"""`minimize`: one signature for all methods, which is SciPy's."""

from collections.abc import Callable, Mapping
from typing import Any

from .._base.result import Result
from . import constrained, unconstrained
from ._plan import Method, choose_and_run, name_of
from ._scipy import DERIVATIVE_FREE, NEAREST, translate
from .constrained.conditional import frank_wolfe
from .constrained.projected import projected_gradient

_METHODS: dict[str, Method] = {
    method.__name__: method
    for method in (
        unconstrained.gradient_descent,
        unconstrained.newton,
        unconstrained.conjugate_gradient,
        unconstrained.conjugate_directions,
        unconstrained.quasi_newton,
        constrained.sqp,
        constrained.augmented_lagrangian,
        constrained.penalty_method,
        constrained.exact_penalty_method,
        constrained.barrier_method,
        constrained.rosen_gradient_projection,
        projected_gradient,
        frank_wolfe,
    )
}


def minimize(
    fun: Any,
    x0: Any,
    args: Any = (),
    method: str | Method | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Minimize a smooth function, with or without constraints, and check the answer.

    ::

        min  f(x)    with  g(x) ≤ 0,  h(x) = 0  and  lb ≤ x ≤ ub

    The arguments are those of `scipy.optimize.minimize`. Without constraints it starts with
    Newton's method if second derivatives are given, and otherwise with BFGS or L-BFGS. With them
    it starts with SQP, unless there are many variables: then with L-BFGS for bounds alone, and
    with the augmented Lagrangian for a few rows without Hessians. If a method fails another takes
    over, and a saddle point is left downhill.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback
        As in `sqp`.
    method : str or callable, optional
        One method of this package, or its name, to run alone. Each of SciPy's gradient-based
        names, such as ``"L-BFGS-B"``, stands for the nearest method here.
    options : dict, optional
        ``max_iter`` and ``max_time``, which hold for all methods together, ``history``, the
        arguments of a chosen ``method``, and SciPy's options.
    **keywords
        The same as ``options``.

    Returns
    -------
    Result
        ``method`` names the method that found ``x``. The counts and the history cover all that ran.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from skopt_course.optimize import minimize
    >>> minimize(rosen, [-1.2, 1]).x.round(4)
    array([1., 1.])
    >>> disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    >>> result = minimize(rosen, [-1.2, 1], constraints=disc)
    >>> print(result.status, result.method, result.x.round(4))
    optimal sqp [0.7864 0.6177]
    """
    if twice := set(options or {}) & set(keywords):
        raise ValueError(f"{sorted(twice)} are given both in options and as keywords.")
    name, chosen, arguments = _read_method(method)
    given = {**arguments, **(options or {}), **keywords, "hessp": hessp}
    rest = given if callable(method) else translate(name, given)
    if name in NEAREST and "gtol" in rest:
        tol = None  # In SciPy, tol only fills in the options that are missing.
    shared = {"args": args, "jac": jac, "hess": hess, "callback": callback}
    if chosen is None:
        result = choose_and_run(fun, x0, bounds, constraints, tol, shared, rest)
    else:
        result = chosen(fun, x0, bounds=bounds, constraints=constraints, tol=tol, **shared, **rest)
        result["method"] = name_of(chosen)
    if given.get("return_all"):
        result["allvecs"] = [row.x for row in result.get("history", [])]
    return result


def _read_method(method: Any) -> tuple[str | None, Method | None, dict[str, Any]]:
    """The method's name, the method unless the choice is ours, and the arguments it implies."""
    if method is None or callable(method):
        return None, method, {}
    name = str(method).lower().replace("-", "_")
    ours, arguments = NEAREST.get(name, (name, {}))
    if ours is not None and ours not in _METHODS:
        cure = " It uses no derivatives: call scipy.optimize.minimize for it."
        raise ValueError(
            f"method must be None, a function, a gradient-based method of SciPy's or one of "
            f"{list(_METHODS)}, not {method!r}.{cure if name in DERIVATIVE_FREE else ''}"
        )
    return name, _METHODS[ours] if ours else None, arguments
