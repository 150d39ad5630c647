"""What a method returns."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .arrays import Array

#: Longer arrays print as their first and last entries.
_PRINTED_ENTRIES = 8
#: The numbers that a status equals: that of most of SciPy's methods, and SLSQP's if it differs.
_NUMBERS = {
    "optimal": (0,),
    "iteration limit": (1, 9),
    "time limit": (1, 9),
    "infeasible": (4,),
    "stopped by callback": (99,),
}
#: The same for all other statuses, which SciPy reports as a line search that has failed.
_NUMBERS_OF_OTHER_FAILURES = 2, 8


class Status(StrEnum):
    """Why a method ended. Only ``OPTIMAL`` is a success.

    Members compare equal to their text, so ``result.status == "optimal"`` works. They also act as
    SciPy's numbers: success is 0 and so is false, a limit is 1, and most other failures are 2.
    """

    OPTIMAL = "optimal"
    #: The first-order conditions hold, but the problem is not known to be convex.
    STATIONARY = "stationary"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    SADDLE_POINT = "saddle point"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    STALLED = "stalled"
    STOPPED_BY_CALLBACK = "stopped by callback"

    @cached_property
    def _numbers(self) -> tuple[int, ...]:
        return _NUMBERS.get(self.value, _NUMBERS_OF_OTHER_FAILURES)

    def __index__(self) -> int:
        return self._numbers[0]

    def __int__(self) -> int:
        return self._numbers[0]

    def __bool__(self) -> bool:
        return int(self) != 0

    def __eq__(self, other: object) -> bool:
        return other in self._numbers if isinstance(other, Real) else str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else not equal

    __hash__ = str.__hash__

    def __lt__(self, other: Any) -> bool:
        return self._compare(operator.lt, other)

    def __le__(self, other: Any) -> bool:
        return self._compare(operator.le, other)

    def __gt__(self, other: Any) -> bool:
        return self._compare(operator.gt, other)

    def __ge__(self, other: Any) -> bool:
        return self._compare(operator.ge, other)

    def _compare(self, relation: Callable[[Any, Any], bool], other: Any) -> bool:
        return relation(int(self) if isinstance(other, Real) else self.value, other)

    def __format__(self, spec: str) -> str:
        return format(int(self) if spec.endswith("d") else self.value, spec)

    def __reduce_ex__(self, protocol: Any) -> Any:
        member = Status(self.value)
        return (Status, (self.value,)) if self is member else (renumbered, (member, int(self)))


def renumbered(status: Status, number: int) -> Status:
    """The status under the number that one of SciPy's methods has for it.

    If that differs from its own, the result is a copy: equal to the member, but not identical.
    A success still equals 0 as well.
    """
    if int(status) == number:
        return status
    copy = str.__new__(Status, status.value)
    vars(copy).update(vars(status))
    copy._numbers = (number, 0) if status == Status.OPTIMAL else (number,)
    return copy


#: The statuses of a run that was ended from outside, wherever it had got to.
INTERRUPTIONS = Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK


@dataclass(frozen=True, eq=False, repr=False)
class Multipliers:
    """Lagrange multipliers of min f(x) with g(x) ≤ 0, h(x) = 0 and lb ≤ x ≤ ub.

    At an optimum, ``∇f + ∇g·inequality + ∇h·equality - lower + upper = 0``. All but ``equality``
    are nonnegative, and zero where their constraint is not active.

    Attributes
    ----------
    inequality : ndarray of shape (n_inequalities,)
    equality : ndarray of shape (n_equalities,)
    lower, upper : ndarray of shape (n_variables,)

    Examples
    --------
    >>> from skopt_course.optimize import solve_qp
    >>> solve_qp([[2.0]], [-2.0], lb=2).multipliers.lower
    array([2.])
    """

    inequality: Array
    equality: Array
    lower: Array
    upper: Array

    def __repr__(self) -> str:
        return aligned({name: part for name, part in vars(self).items() if np.size(part)})


def join_multipliers(multipliers: Multipliers) -> Array:
    """One multiplier for each row: those of the inequalities, then those of the equalities."""
    return np.concatenate([multipliers.inequality, multipliers.equality])


def split_multipliers(y: Array, n_inequalities: int, z: Array) -> Multipliers:
    """From the rows' multipliers y, and the bounds' z = upper - lower, to their four kinds."""
    return Multipliers(
        inequality=y[:n_inequalities],
        equality=y[n_inequalities:],
        lower=np.where(z < 0, -z, 0.0),
        upper=np.where(z > 0, z, 0.0),
    )


class Result(OptimizeResult):
    """The outcome of a method: a `scipy.optimize.OptimizeResult` whose status has been checked.

    Attributes
    ----------
    x : ndarray of shape (n_variables,)
        The solution or, without success, the best point seen.
    fun : float
        The objective at ``x``.
    status : Status
        Why the method ended.
    success : bool
        Whether ``status`` is ``"optimal"``.
    message : str
        The status in words, with a remedy where there is one.
    nit, nfev : int
        Steps taken, and evaluations of the objective.
    primal_residual, dual_residual : float
        The largest violation of a constraint, and the largest entry of the Lagrangian's gradient.
    multipliers : Multipliers
        For problems with constraints or bounds.
    cause : str
        Present if the method met a ``"kink"``, ``"noise"``, a ``"flat direction"`` or a
        ``"wrong derivative"``, or if it ``"runs off"`` to infinity.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_course.optimize import Result, Status
    >>> Result(x=np.array([1.0, 2.5]), fun=-3.25, status=Status.OPTIMAL)
     status: optimal
    success: True
        fun: -3.25
          x: [1.  2.5]
    """

    def __init__(self, *args: Any, **fields: Any) -> None:
        super().__init__(*args, **fields)
        if "status" in self:
            self["success"] = self["status"] == Status.OPTIMAL

    def __repr__(self) -> str:
        first = [name for name in ("status", "success", "message", "fun", "x") if name in self]
        rest = sorted((name for name in self if name not in first), key="history".__eq__)
        names = first + rest
        return aligned({name: self[name] for name in names}) or "Result()"


def aligned(fields: dict[str, Any]) -> str:
    """A line or more for each field, with the colons in one column."""
    width = max(map(len, fields), default=0)
    indent = "\n" + " " * (width + 2)
    return "\n".join(
        f"{name:>{width}}: " + _text(value).replace("\n", indent) for name, value in fields.items()
    )


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, threshold=_PRINTED_ENTRIES)
    return f"{value:.10g}" if isinstance(value, float) else str(value)
