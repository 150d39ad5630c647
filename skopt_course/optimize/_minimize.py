"""`minimize`: one signature for all methods, which is SciPy's."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from .._base.result import Result
from . import constrained, unconstrained
from ._plan import Method, choose_and_run, name_of
from ._scipy import (
    DERIVATIVE_FREE,
    SCIPY_METHODS,
    ScipyCall,
    drop_unknown_keys,
    drop_unknown_options,
    failure_at_start,
)
from .constrained.conditional import frank_wolfe
from .constrained.projected import projected_gradient
from .objective import NonFiniteStart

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
    """Minimize a function, with or without constraints, and check the answer.

    ::

        min  f(x)    with  g(x) ≤ 0,  h(x) = 0  and  lb ≤ x ≤ ub

    The arguments are those of `scipy.optimize.minimize`. Without constraints it starts with
    Newton's method if second derivatives are given, and otherwise with BFGS or L-BFGS. With them
    it starts with SQP, unless there are many variables: then with L-BFGS for bounds alone, and
    with the augmented Lagrangian for a few rows without Hessians. If a method fails another takes
    over, and a saddle point is left downhill. At a kink, such as that of an absolute value, a
    bundle method finishes the run.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback
        As in `sqp`.
    method : str or callable, optional
        One method of this package, or its name, to run alone. Each of SciPy's gradient-based
        names, such as ``"L-BFGS-B"``, stands for the nearest method here, and gives ``tol``
        and the status's number the meaning that they have in SciPy.
    options : dict, optional
        ``max_iter`` and ``max_time``, which hold for all methods together, ``history``, the
        arguments of a chosen ``method``, and SciPy's options.
    **keywords
        The same as ``options``.

    Returns
    -------
    Result
        ``method`` names the method that found ``x``. The counts and the history cover all that ran.
        It also has the fields of SciPy's method, or of the one that SciPy picks if none is named.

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
    options = dict(options or {})
    if twice := set(options) & set(keywords):
        raise ValueError(f"{sorted(twice)} are given both in options and as keywords.")
    if isinstance(constraints, Iterator):  # Several methods may have to read them.
        constraints = list(constraints)
    shared = {"args": args, "jac": jac, "hess": hess}
    if callable(method):
        given = {"bounds": bounds, "constraints": constraints, "callback": callback, "hessp": hessp}
        result = method(fun, x0, tol=tol, **shared, **(given | options | keywords))
        result["method"] = name_of(method)
        return result

    name = None if method is None else str(method).lower().replace("-", "_")
    chosen = _find_method(name, method)
    if name in SCIPY_METHODS:
        options = SCIPY_METHODS[name].arguments | drop_unknown_options(options, chosen)
        constraints = drop_unknown_keys(constraints)
    call = ScipyCall(
        name,
        x0=x0,
        jac=jac,
        bounds=bounds,
        constraints=constraints,
        tol=tol,
        callback=callback,
        options=options | keywords | {"hessp": hessp},
    )
    shared["callback"] = call.callback
    try:
        if chosen is None:
            result = choose_and_run(
                fun, x0, bounds, call.constraints, call.tol, shared, call.options
            )
        else:
            sets = {"bounds": bounds, "constraints": call.constraints}
            result = chosen(fun, x0, tol=call.tol, **sets, **shared, **call.options)
    except NonFiniteStart:
        if name not in SCIPY_METHODS:
            raise
        failure = failure_at_start(fun, x0, args=args, jac=jac, bounds=bounds)
        if failure is None:
            raise
        result = failure
    result.setdefault("method", name_of(chosen or minimize))
    call.complete(result)
    return result


def _find_method(name: str | None, as_written: Any) -> Method | None:
    """The method that runs under this name, or None if `minimize` is to choose."""
    ours = SCIPY_METHODS[name].nearest if name in SCIPY_METHODS else name
    if ours is None:
        return None
    if ours not in _METHODS:
        cure = " It uses no derivatives: call scipy.optimize.minimize for it."
        raise ValueError(
            f"method must be None, a function, a gradient-based method of SciPy's or one of "
            f"{list(_METHODS)}, not {as_written!r}.{cure if name in DERIVATIVE_FREE else ''}"
        )
    return _METHODS[ours]
