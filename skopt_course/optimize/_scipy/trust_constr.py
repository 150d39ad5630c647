"""The fields of SciPy's trust-constr, in its result and in the state that its callback gets."""

import copy
import inspect
import math
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from ..._base.arrays import largest
from ..._base.result import Result, join_multipliers
from .._callback import takes_intermediate_result
from ..constrained.constraints import Constraints, named_constraints
from ..objective import read_start

#: Fields that describe parts of SciPy's algorithm, which have no counterpart here.
_WITHOUT_COUNTERPART = {
    "tr_radius": math.nan,
    "constr_penalty": math.nan,
    "barrier_parameter": math.nan,
    "barrier_tolerance": math.nan,
    "cg_niter": 0,
    "cg_stop_cond": 0,
}
#: For each function of a constraint, the field that counts its calls.
_COUNTED = {"fun": "constr_nfev", "jac": "constr_njev", "hess": "constr_nhev"}


class TrustConstrReport:
    """Follows one run, and describes its points as trust-constr does.

    Attributes
    ----------
    constraints : list
        Copies of the caller's constraints that count their calls. The run has to use these.
    """

    def __init__(self, x0: Any, bounds: Any, constraints: Any) -> None:
        items = [item for _, item in named_constraints(constraints)]
        self._x0, self._bounds, self._started = x0, bounds, time.perf_counter()
        # Bounds count as one more constraint, after the others.
        self._calls = {name: [0] * (len(items) + (bounds is not None)) for name in _COUNTED}
        self.constraints = [self._counting(item, index) for index, item in enumerate(items)]

    @cached_property
    def _rows(self) -> Constraints:
        return Constraints(self.constraints, self._bounds, read_start(self._x0))

    def add_fields(self, state: Result) -> None:
        """Add the fields. ``jac`` becomes the constraints' Jacobians, and ``grad`` is ∇f."""
        x, rows = state.x, self._rows
        gradient = state.get("jac", np.full(len(x), np.nan))
        if "multipliers" in state:
            y = join_multipliers(state.multipliers)
            z = state.multipliers.upper - state.multipliers.lower
        else:
            y = np.zeros(len(rows))
            is_held = x == np.where(gradient > 0, rows.lb, rows.ub)
            z = np.where(is_held, -gradient, 0.0)
        with np.errstate(all="ignore"):
            values = [block.fun(x) for block in rows.blocks]
            jacobians = [block.jac(x).copy() for block in rows.blocks]
            v = rows.multipliers_by_block(y)
            if self._bounds is not None:
                is_sparse = not jacobians or any(map(sparse.issparse, jacobians))
                values.append(x.copy())
                jacobians.append(sparse.eye_array(len(x)).tocsr() if is_sparse else np.eye(len(x)))
                v.append(z)
            lagrangian_gradient = gradient + sum(J.T @ w for J, w in zip(jacobians, v, strict=True))
        state.update(
            grad=gradient,
            lagrangian_grad=lagrangian_gradient,
            optimality=largest(lagrangian_gradient),
            constr=values,
            jac=jacobians,
            v=v,
            constr_violation=state.get("primal_residual", 0.0),
            niter=state.nit,
            execution_time=time.perf_counter() - self._started,
            **{field: list(self._calls[name]) for name, field in _COUNTED.items()},
            **_WITHOUT_COUNTERPART,
        )

    def wrap(self, callback: Any) -> Any:
        """A callback that hands the full state to the caller's, and stops if that returns True."""
        if not callable(callback):
            return callback
        by_name = takes_intermediate_result(callback)
        if not (by_name or _accepts_two_arguments(callback)):
            return callback
        nit = 0  # It counts on when one method takes over from another.

        def with_state(x: Any, state: Result) -> Any:
            nonlocal nit
            nit += 1
            state.update(x=x.copy(), nit=nit, status=None)
            self.add_fields(state)
            return callback(intermediate_result=state) if by_name else callback(x, state)

        return with_state

    def _counting(self, item: Any, index: int) -> Any:
        if not isinstance(item, Mapping | NonlinearConstraint):
            return item
        item = dict(item) if isinstance(item, Mapping) else copy.copy(item)
        functions = item if isinstance(item, dict) else vars(item)
        for name in _COUNTED:
            if callable(functions.get(name)):
                functions[name] = _counted(functions[name], self._calls[name], index)
        return item


def _counted(function: Callable[..., Any], calls: list[int], index: int) -> Callable[..., Any]:
    def counted(*args: Any) -> Any:
        calls[index] += 1
        return function(*args)

    return counted


def _accepts_two_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except (TypeError, ValueError):
        return False
    return True
