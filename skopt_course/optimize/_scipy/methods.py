"""SciPy's methods: which of ours runs for each, what ``tol`` means, and how it numbers statuses."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._base.result import Status, renumbered


class StatusNumbers(NamedTuple):
    """The numbers that one of SciPy's methods gives to its outcomes."""

    success: int = 0
    limit: int = 1
    infeasible: int = 4
    stopped_by_callback: int = 99
    other_failure: int = 2

    def apply(self, status: Status) -> Status:
        """The same status, with this method's number."""
        numbers = {
            Status.OPTIMAL: self.success,
            Status.ITERATION_LIMIT: self.limit,
            Status.TIME_LIMIT: self.limit,
            Status.INFEASIBLE: self.infeasible,
            Status.STOPPED_BY_CALLBACK: self.stopped_by_callback,
        }
        return renumbered(status, numbers.get(status, self.other_failure))


@dataclass(frozen=True)
class ScipyMethod:
    """How one of SciPy's methods is served."""

    #: The name of the nearest method here, or None if `minimize` is to choose.
    nearest: str | None
    #: The arguments that the nearest method gets.
    arguments: dict[str, Any] = field(default_factory=dict)
    #: The options that ``tol`` sets, unless the caller gives them.
    set_by_tol: tuple[str, ...] = ("gtol",)
    #: Whether SciPy's method also ends when f stops falling, whatever ``gtol`` is.
    ends_by_value: bool = False
    #: The norm of the gradient that ``gtol`` bounds, unless the option ``norm`` says otherwise.
    norm_order: float = math.inf
    numbers: StatusNumbers = field(default_factory=StatusNumbers)


SCIPY_METHODS = {
    "bfgs": ScipyMethod("quasi_newton"),
    "cg": ScipyMethod("conjugate_gradient"),
    "l_bfgs_b": ScipyMethod(
        "quasi_newton", {"update": "lbfgs"}, set_by_tol=("ftol", "gtol"), ends_by_value=True
    ),
    "tnc": ScipyMethod(
        "quasi_newton",
        {"update": "lbfgs"},
        set_by_tol=("ftol", "gtol", "xtol"),
        ends_by_value=True,
        numbers=StatusNumbers(limit=3, stopped_by_callback=7, other_failure=6),
    ),
    "slsqp": ScipyMethod(
        "sqp", set_by_tol=("ftol",), numbers=StatusNumbers(limit=9, other_failure=8)
    ),
    "trust_constr": ScipyMethod(
        None,
        set_by_tol=("gtol", "xtol"),
        ends_by_value=True,
        # SciPy's number for a limit is 0 here. With us, status == 0 always means success.
        numbers=StatusNumbers(success=1, limit=4, stopped_by_callback=3, other_failure=4),
    ),
    "newton_cg": ScipyMethod("newton", set_by_tol=("xtol",)),
    "dogleg": ScipyMethod("newton", norm_order=2),
    "trust_ncg": ScipyMethod("newton", norm_order=2),
    "trust_krylov": ScipyMethod("newton", norm_order=2),
    "trust_exact": ScipyMethod("newton", norm_order=2),
}
#: SciPy's other methods, which have no counterpart here.
DERIVATIVE_FREE = "nelder_mead", "powell", "cobyla", "cobyqa"
