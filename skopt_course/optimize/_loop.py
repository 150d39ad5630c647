"""The one loop. It owns the limits, the history, the callback, the best point and the status.

A method is a generator. It yields its start and then one `Iterate` per step, and it ends in one of
two ways: it yields an iterate that carries an `Ending`, or it finds no next iterate and returns
one. A public function reads its arguments into a `Run` and hands it the generator::

    def halving(fun, x0, *, args=(), jac=None, hess=None, tol=None, max_iter=None, max_time=None,
                callback=None, history=False, **options):
        run = Run("halving", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
                  max_time=max_time, callback=callback, history=history, options=options)
        return run.follow(_iterates(run.objective, run.x0, run.tol), default_steps=100)

A subproblem is another run, with ``max_time=run.time_left()``.
"""

import math
import sys
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from enum import StrEnum
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult

from .._base.arrays import Array
from .._base.result import Result, Status
from .._base.runtime.budget import Budget
from ._callback import read_callback
from ._history import History
from .objective import Objective, OutOfEvaluations, OutOfTime, read_start

_MESSAGES = {
    Status.OPTIMAL: "The optimality conditions hold.",
    Status.STATIONARY: "The first-order conditions hold, but x may not be a minimum.",
    Status.INFEASIBLE: "No point meets all the constraints.",
    Status.UNBOUNDED: "The objective falls without limit.",
    Status.SADDLE_POINT: "x is stationary, but the objective curves downward there.",
    Status.ITERATION_LIMIT: "No point passed the check within max_iter steps; raise it.",
    Status.TIME_LIMIT: "No point passed the check within max_time; raise it.",
    Status.STALLED: "No further progress is possible, and x has not passed the check.",
    Status.STOPPED_BY_CALLBACK: "The callback stopped the run.",
}
#: These say nothing about the latest point, so the result is the best one.
_UNFINISHED = Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STALLED, Status.STOPPED_BY_CALLBACK


class Cause(StrEnum):
    """What lies behind a status, where that bears on which method to try next."""

    KINK = "kink"
    NOISE = "noise"
    FLAT_DIRECTION = "flat direction"
    RUNS_OFF = "runs off"
    WRONG_DERIVATIVE = "wrong derivative"


class Ending(NamedTuple):
    """Why a run ends. Without a message, the status's usual one is used."""

    status: Status
    message: str = ""
    #: Whether the result is the latest point even without success, as a stopping rule asks.
    keeps_latest: bool = False
    cause: Cause | None = None


class OutOfSteps(Exception):
    """The caller's list of steps has ended. The argument is the run's message."""


_OUT_OF_EVALUATIONS = Ending(
    Status.ITERATION_LIMIT, "No point passed the check within maxfun evaluations; raise it."
)


class Tolerances(NamedTuple):
    """SciPy's ``ftol`` and ``xtol``: a decrease and a step that the caller does not care for."""

    ftol: float | None = None
    xtol: float | None = None

    @property
    def are_given(self) -> bool:
        """Whether they may end a run that has a number for ``tol``."""
        return self != (None, None)


@dataclass(frozen=True)
class Extras:
    """What `minimize` passes on to a method from SciPy's options, as the option ``extras``."""

    tolerances: Tolerances = field(default_factory=Tolerances)
    #: From x to the steps of differences.
    steps: Callable[[Array], Array] | None = None
    #: The limit on the calls of ``fun``.
    most_evaluations: float = math.inf
    #: The norm of ∇f that a number for ``tol`` bounds, as `numpy.linalg.norm` names it.
    norm_order: float = 2
    #: Is shown every iterate, the start included.
    observer: "Callable[[Iterate], None] | None" = None


@dataclass
class Iterate:
    """What a method reports after a step. Its arrays must not change afterwards.

    Attributes
    ----------
    x, fun
        The point and the caller's objective there.
    verdict : Ending, optional
        Ends the run at this point. Success comes only from the method's own check.
    columns : dict
        More columns for the history, such as the step or the penalty parameter.
    fields : dict
        More fields for the result and the callback, such as residuals and ``multipliers``.
    violation : float
        The best point is the one of least violation and, among those, of least ``fun``. So give
        zero for a point that is feasible within the tolerance.
    """

    x: Array
    fun: float
    verdict: Ending | None = None
    columns: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)
    violation: float = 0.0


Iterates: TypeAlias = Generator[Iterate, None, Ending]


class Run:
    """The arguments that all methods share, checked, and the loop that honours them.

    ``options`` holds the keywords that the method does not name, which is how those of
    `scipy.optimize.minimize` arrive. ``hessp``, ``maxiter``, ``gtol`` and ``disp`` take effect,
    empty ``bounds`` and ``constraints`` pass, and anything else is an error.

    Attributes
    ----------
    objective : Objective
        Not yet evaluated: the method calls ``objective.check_start`` where it really starts.
    x0 : ndarray of shape (n,)
    tol : float or None
    budget : Budget
    """

    def __init__(
        self,
        name: str,
        fun: Any,
        x0: Any,
        *,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callable[..., Any] | None = None,
        history: bool = False,
        options: dict[str, Any] | None = None,
    ) -> None:
        options = dict(options or {})
        self.name = name
        hessp = options.pop("hessp", None)  # As in SciPy, it is used only if hess is missing.
        self.objective = Objective(fun, args, jac, hess, hessp if hess is None else None)
        self.x0 = read_start(x0)
        self.tol = _either("tol", tol, "gtol", options)
        max_iter = _either("max_iter", max_iter, "maxiter", options)
        self._display = options.pop("disp", False)
        self.extras: Extras = options.pop("extras", None) or Extras()
        self.tolerances = self.extras.tolerances
        self.objective.differences.given = self.extras.steps
        _refuse(name, options)
        validate_tol(self.tol)
        self.budget = _read_limits(max_iter, max_time)
        self._callback = read_callback(callback)
        self._history = History() if history else None

    def time_left(self) -> float | None:
        """The ``max_time`` for a subproblem."""
        if self.budget.deadline == math.inf:
            return None
        return max(self.budget.seconds_left(), math.ulp(1.0))

    def follow(self, iterates: Iterates, default_steps: int) -> Result:
        """Take steps until the method or a limit ends the run."""
        best = latest = _advance(iterates)
        nit = 0
        self.objective.deadline = self.budget.deadline
        self.objective.most_evaluations = self.extras.most_evaluations
        try:
            while not (verdict := self._visit(latest, nit, default_steps)):
                latest, nit = _advance(iterates), nit + 1
                if (latest.violation, latest.fun) <= (best.violation, best.fun):
                    best = latest
        except StopIteration as end:
            verdict = end.value
        except OutOfTime:
            verdict = Ending(Status.TIME_LIMIT)
        except OutOfEvaluations:
            verdict = _OUT_OF_EVALUATIONS
        except OutOfSteps as end:
            verdict = Ending(Status.ITERATION_LIMIT, str(end))
        finally:
            self.objective.deadline = self.objective.most_evaluations = math.inf
            iterates.close()
        takes_best = verdict.status in _UNFINISHED and not verdict.keeps_latest
        return self._result(best if takes_best else latest, nit, verdict)

    def _visit(self, iterate: Iterate, nit: int, default_steps: int) -> Ending | None:
        if self._history is not None:
            record = OptimizeResult(nit=nit, fun=iterate.fun, **iterate.columns, x=iterate.x.copy())
            self._history.append(record)
        if self.extras.observer is not None:
            self.extras.observer(iterate)
        if nit and self._callback and self._callback(self._state(iterate, nit)):
            return Ending(Status.STOPPED_BY_CALLBACK)
        if iterate.verdict:
            return iterate.verdict
        status = self.budget.spent(self.name, nit, math.nan, default_steps)
        return None if status is None else Ending(status)

    def _state(self, iterate: Iterate, nit: int) -> Result:
        """What the callback sees. Its arrays are copies, since the callback may change them."""
        state = Result(iterate.columns | iterate.fields, x=iterate.x, fun=iterate.fun)
        state.update({k: v.copy() for k, v in state.items() if isinstance(v, np.ndarray)})
        state.update(self._counts(nit))
        return state

    def _counts(self, nit: int) -> dict[str, int]:
        f = self.objective
        return {"nit": nit, "nfev": f.nfev, "njev": f.njev, "nhev": f.nhev}

    def _result(self, iterate: Iterate, nit: int, verdict: Ending) -> Result:
        result = Result(
            x=iterate.x.copy(),
            fun=iterate.fun,
            status=verdict.status,
            message=verdict.message or _MESSAGES[verdict.status],
            **self._counts(nit),
        )
        result.update(iterate.fields)
        if verdict.cause is not None:
            result["cause"] = verdict.cause
        if self._history is not None:
            result["history"] = self._history
        if self._display:
            print(result)
        return result


def _advance(iterates: Iterates) -> Iterate:
    with np.errstate(all="ignore"):  # A trial point may overflow; the method then steps back.
        return next(iterates)


def _either(name: str, value: Any, alias: str, options: dict[str, Any]) -> Any:
    other = options.pop(alias, None)
    if value is not None and other is not None:
        raise ValueError(f"{name} and {alias} mean the same; pass one of them.")
    return other if value is None else value


def _refuse(method: str, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name not in ("bounds", "constraints"):
            raise TypeError(f"{method} has no argument or option {name!r}.")
        if not (value is None or (isinstance(value, list | tuple) and not value)):
            raise ValueError(f"{method} cannot handle {name}; use minimize, which picks a method.")


def validate_tol(tol: Any) -> None:
    """Raise unless ``tol`` is None or a finite number that is not negative."""
    if not (tol is None or (isinstance(tol, Real) and 0 <= float(tol) < math.inf)):
        raise ValueError(f"tol must be a nonnegative number or None, not {tol!r}.")


def _read_limits(max_iter: Any, max_time: Any) -> Budget:
    """Check the two limits, and start the clock. Either may be infinite."""
    if isinstance(max_iter, Real) and max_iter == math.inf:
        max_iter = sys.maxsize
    is_count = isinstance(max_iter, Real) and float(max_iter) >= 0 and float(max_iter).is_integer()
    if not (max_iter is None or is_count):
        raise ValueError(f"max_iter must be a nonnegative integer or None, not {max_iter!r}.")
    if not (max_time is None or (isinstance(max_time, Real) and float(max_time) > 0)):
        raise ValueError(f"max_time must be a positive number or None, not {max_time!r}.")
    return Budget.starting_now(max_iter, max_time)
