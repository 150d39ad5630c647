"""One call of `minimize`, seen as a call of SciPy's: its arguments before, and its result after."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._base.result import Multipliers, Result
from .._loop import validate_tol
from ..bounds import read_bounds
from ..constrained.constraints import Constraints, named_constraints
from ..objective import read_start
from .inverse_hessian import GradientLog
from .methods import SCIPY_METHODS
from .options import translate
from .slsqp import slsqp_multipliers
from .trust_constr import TrustConstrReport

#: Up to this many variables, a ``hess_inv`` that the method lacks is worth its time and memory.
_MOST_VARIABLES_FOR_ESTIMATE = 500


class ScipyCall:
    """Translates the arguments, and completes the result.

    Parameters
    ----------
    name : str or None
        The method, as a key of `SCIPY_METHODS` or as one of ours; None if `minimize` chooses.

    Attributes
    ----------
    constraints, tol, callback, options
        What to pass to the method.
    """

    def __init__(
        self,
        name: str | None,
        *,
        x0: Any,
        jac: Any,
        bounds: Any,
        constraints: Any,
        tol: float | None,
        callback: Any,
        options: dict[str, Any],
    ) -> None:
        self._name, self._bounds = name, bounds
        self._is_differenced = not (callable(jac) or jac is True)
        self._returns_all = bool(options.get("return_all"))
        self._has_rows = bool(named_constraints(constraints))
        self._gradients = None
        if name is None and not self._has_rows:
            is_small = len(read_start(x0)) <= _MOST_VARIABLES_FOR_ESTIMATE
            self._gradients = GradientLog() if is_small else None
        self.constraints, self.tol, self.callback = constraints, tol, callback
        if name in SCIPY_METHODS and tol is not None:
            # In SciPy, tol only fills in the options that are missing.
            validate_tol(tol)
            self.tol, options = None, dict.fromkeys(SCIPY_METHODS[name].set_by_tol, tol) | options
        self.options = translate(name, options, self._gradients.add if self._gradients else None)
        if name == "trust_constr":
            self._report = TrustConstrReport(x0, bounds, constraints)
            self.constraints, self.callback = self._report.constraints, self._report.wrap(callback)

    def complete(self, result: Result) -> None:
        """Add the fields of SciPy's method, or of the one that SciPy picks when none is named."""
        if self._returns_all:
            result["allvecs"] = [row.x for row in result.get("history", [])]
        if self._name in SCIPY_METHODS:
            result["status"] = SCIPY_METHODS[self._name].numbers.apply(result.status)
        if self._name in ("l_bfgs_b", "tnc", "slsqp"):
            self._mark_unknown_slopes(result)
        if self._name == "trust_constr":
            self._report.add_fields(result)
        elif self._name == "slsqp" or (self._name is None and self._has_rows):
            self._add_multipliers(result)
        elif self._gradients:
            self._add_inverse_hessian(result, self._gradients)

    def _mark_unknown_slopes(self, result: Result) -> None:
        """Differences cannot move a variable that its bounds fix, and leave a zero for it."""
        if self._is_differenced and "jac" in result and "multipliers" in result:
            lb, ub = read_bounds(self._bounds, len(result.x))
            result["jac"] = np.where((lb == ub) & (result.jac == 0), np.nan, result.jac)

    def _add_multipliers(self, result: Result) -> None:
        if isinstance(multipliers := result.get("multipliers"), Multipliers):
            rows = Constraints(self.constraints, self._bounds, result.x)
            result["multipliers"] = slsqp_multipliers(multipliers, rows)

    def _add_inverse_hessian(self, result: Result, gradients: GradientLog) -> None:
        """An array as in SciPy's BFGS or, with bounds, an operator as in its L-BFGS-B."""
        is_operator = isinstance(result.get("hess_inv"), LinearOperator)
        if "hess_inv" not in result or is_operator != (self._bounds is not None):
            estimate = gradients.inverse_hessian(len(result.x))
            result["hess_inv"] = estimate.todense() if self._bounds is None else estimate
