"""`solve_qp`: back ends guess, polishing makes the guess exact, and the check decides."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..._base.arrays import Array, largest, with_slack
from ..._base.result import Multipliers, Result, Status
from ..._base.runtime.budget import Budget
from . import evidence
from .backends import Attempt, Guess, installed_backends, run_backend
from .check import PointWithErrors, check
from .polish import polish
from .program import SIX_DIGITS, PrimalDual, Program, is_surely_convex, read_program
from .scaling import equilibrate

#: OSQP finds the active set of a well-conditioned program in a few hundred steps, and that of
#: others hardly ever. So "auto" gives it one short run; by name, each back end gets its best try.
_PIQP = [
    Attempt("piqp", 1e-10, 100),
    Attempt("piqp", 1e-10, 250, scaled=False),
    Attempt("piqp", 1e-14, 100, scaled=False),
    Attempt("piqp", 1e-16, 100),
]
#: For each value of ``solver``, the runs of back ends that are tried in turn.
_ATTEMPTS = {
    "auto": [Attempt("osqp", 1e-5, 500), *_PIQP],
    "osqp": [Attempt("osqp", 1e-5, 4_000), Attempt("osqp", 1e-10, 100_000)],
    "piqp": _PIQP,
}
#: Polishing stops early at this share of the tolerance, which the right active set easily meets.
_EXACT_SHARE = 1e-2
#: The check in the caller's units allows this many times the tolerance, as those units may magnify
#: rounding.
_LENIENCY = 1e2

#: The message of each status.
_MESSAGES = {
    Status.OPTIMAL: "The optimality conditions hold.",
    Status.STATIONARY: (
        "The optimality conditions hold, but P is semidefinite only to about six digits, so x may "
        "not be a minimum. Form P in float64, or add a small multiple of the identity."
    ),
    Status.INFEASIBLE: "The constraints contradict each other; the multipliers show which.",
    Status.UNBOUNDED: "The objective falls without limit along x + t * ray.",
    Status.ITERATION_LIMIT: "No point passed the check within max_iter steps; raise it.",
    Status.TIME_LIMIT: "No point passed the check within max_time; raise it.",
    Status.STALLED: "No point passed the check. Try another solver or a larger tol.",
}


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
) -> Result:
    """Solve a convex quadratic program, and check the answer.

    ::

        min  x'Px/2 + q'x    with  Gx ≤ h,  Ax = b  and  lb ≤ x ≤ ub

    Parameters
    ----------
    P : array-like or sparse matrix of shape (n, n)
        Symmetric and positive semidefinite.
    q : array-like of shape (n,)
    G, h : array-like or sparse matrix of shape (m, n), array-like of shape (m,), optional
        Inequalities. An entry of ``h`` may be ``inf``.
    A, b : array-like or sparse matrix of shape (p, n), array-like of shape (p,), optional
        Equalities. They need not be independent.
    lb, ub : float or array-like of shape (n,), optional
        Bounds, which may be infinite.
    solver : str, default="auto"
        ``"auto"`` runs OSQP, then PIQP if that falls short. The name of an installed qpsolvers
        back end runs that one alone. Every answer is polished on its active set.
    tol : float, optional
        The relative error allowed in stationarity and in the duality gap; 1e-8 by default.
        Constraints hold to ``tol / 10_000`` of the size of their terms.
    max_iter : int, optional
        The most steps of each run of OSQP or PIQP. By default each has its own finite limit.
    max_time : float, optional
        The most seconds in all.

    Returns
    -------
    Result
        With ``multipliers`` such that ``Px + q + G'inequality + A'equality - lower + upper = 0``,
        the ``solver`` that found ``x``, and ``primal_residual``, ``dual_residual`` and
        ``duality_gap`` in the caller's units. If the status is ``"infeasible"``, the multipliers
        combine the constraints into a contradiction. If it is ``"unbounded"``, ``x`` is feasible
        and the objective falls without limit along ``ray``. A P that is semidefinite only to six
        digits gives ``"stationary"`` in place of ``"optimal"``.

    Raises
    ------
    ValueError
        If P is not symmetric or not convex, a shape is wrong, or an entry is NaN.

    Examples
    --------
    >>> from skopt_course.optimize import solve_qp
    >>> result = solve_qp([[1, 0], [0, 2]], [-3, -4], G=[[-2, 1], [1, 1]], h=[0, 4], lb=0)
    >>> print(result.status, result.x.round(4), result.multipliers.inequality.round(4))
    optimal [2.3333 1.6667] [0.     0.6667]
    """
    tol = 1e-8 if tol is None else tol
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise ValueError(f"tol must be a number between 0 and 1, or None, not {tol!r}.")
    installed_backends()  # The first import of qpsolvers is not charged to max_time.
    budget = Budget.from_arguments(max_iter, max_time)
    attempts = _attempts(solver, max_iter)
    program, kept = read_program(P, q, G, h, A, b, lb, ub)
    search = _Search(program, tol, budget)
    with np.errstate(over="ignore", invalid="ignore"):  # A diverging guess just fails the check.
        status = search.run(attempts)
    return _report(program, kept, search, status)


def _attempts(solver: str, max_iter: int | None) -> list[Attempt]:
    names = ["auto", *installed_backends()]
    if solver not in names:
        raise ValueError(f"solver must be one of {names}, not {solver!r}.")
    if solver in _ATTEMPTS:
        return _ATTEMPTS[solver]
    if max_iter is not None:
        raise ValueError(f"max_iter cannot be passed to solver={solver!r}; use max_time.")
    return [Attempt(solver, 0.0, 1)]


class _Search:
    """The attempts at one program, and the best point that they have found."""

    def __init__(self, program: Program, tol: float, budget: Budget) -> None:
        self.unscaled, self.tol, self.budget = program, tol, budget
        self.convex = is_surely_convex(program)
        self.scaling = equilibrate(program)
        self.program = self.scaling.apply(program)
        self.best = PointWithErrors(self.program.origin(), np.inf, np.inf, np.inf)
        self.solver = "none"
        self.nit = 0
        self.ray: Array | None = None

    def run(self, attempts: list[Attempt]) -> Status:
        """Try the back ends in turn, and say how it ended."""
        if (self.program.lb > self.program.ub).any():
            return Status.INFEASIBLE
        status, diagnosed = Status.STALLED, False
        for attempt in attempts:
            last = attempt is attempts[-1]
            allowed = self.budget.steps(attempt.steps)
            steps = allowed if last else min(attempt.steps, allowed)
            point, nit = self._guess(attempt._replace(steps=steps))
            self.nit += nit
            self._improve(point or self.program.origin(), attempt.solver)
            if self.best.error <= self.tol:
                return Status.OPTIMAL if self.convex else Status.STATIONARY
            if not diagnosed and (point is None or attempt.solver != "osqp" or last):
                diagnosed = True
                proven_status = self._diagnose()
                if proven_status is not None:
                    return proven_status
            if not self.budget.seconds_left():
                return Status.TIME_LIMIT
            limited = attempt.solver in _ATTEMPTS and nit >= steps
            status = Status.ITERATION_LIMIT if limited else Status.STALLED
        return status

    def _guess(self, attempt: Attempt) -> Guess:
        program = self.program if attempt.scaled else self.unscaled
        if not self.convex:
            program = replace(program, P=with_slack(program.P, SIX_DIGITS))
        point, nit = run_backend(program, attempt, self.budget)
        return Guess(point if attempt.scaled or not point else self.scaling.reduce(point), nit)

    def _improve(self, guess: PrimalDual, solver: str) -> None:
        if self.budget.seconds_left():
            for x, y in polish(self.program, guess):
                self._consider(x, y, solver)
                if self.best.error <= _EXACT_SHARE * self.tol:
                    return
                if not self.budget.seconds_left():
                    break
        self._consider(guess.x, guess.y, solver)

    def _consider(self, x: Array, y: Array, solver: str) -> None:
        checked = check(self.program, x, y, self.tol)
        if checked.error <= self.tol:
            # The scaling decides which terms count as negligible, and it may have misjudged.
            x, y, _ = self.scaling.restore(checked.point)
            error = check(self.unscaled, x, y, _LENIENCY * self.tol).error / _LENIENCY
            checked = checked._replace(stationarity=max(checked.stationarity, error))
        if checked.error < self.best.error:
            self.best, self.solver = checked, solver

    def _diagnose(self) -> Status | None:
        """Look for proof that there is no solution."""
        program = self.program
        if not self.budget.seconds_left():
            return None
        nearest = evidence.least_violation(program, self.budget)
        if nearest is None:
            return None
        x, y = nearest
        if evidence.proves_infeasible(program, y):
            slope = y @ program.C
            bounded = np.isfinite(np.where(slope > 0, program.lb, program.ub))
            status, point = Status.INFEASIBLE, PrimalDual(x, y, -slope * bounded)
        else:
            if evidence.is_feasible(program, x):
                self.ray = evidence.descent_ray(program, self.budget)
            if self.ray is None:
                return None
            status, point = Status.UNBOUNDED, program.origin()._replace(x=x)
        self.best, self.solver = PointWithErrors(point, np.inf, np.inf, np.inf), "highs"
        return status


def _report(program: Program, kept: Array, search: _Search, status: Status) -> Result:
    x, y, z = search.scaling.restore(search.best.point)
    inequality = np.zeros(len(kept))
    inequality[kept] = y[: program.n_inequalities]
    lower, upper = np.where(z < 0, -z, 0.0), np.where(z > 0, z, 0.0)
    crossed = program.lb > program.ub
    lower[crossed] = upper[crossed] = 1.0
    gradient = program.P @ x + program.q
    active_bounds = np.where(z > 0, program.ub, np.where(z < 0, program.lb, 0.0))
    result = Result(
        x=x,
        fun=program.objective(x),
        status=status,
        message=_MESSAGES[status],
        solver=search.solver,
        nit=search.nit,
        nfev=0,
        primal_residual=max(largest(program.violations(x)), largest(np.maximum(program.lb - x, 0))),
        dual_residual=largest(gradient + y @ program.C + z),
        duality_gap=abs(float(x @ gradient + y @ program.d + z @ active_bounds)),
        multipliers=Multipliers(inequality, y[program.n_inequalities :], lower, upper),
    )
    if search.ray is not None:
        ray = search.ray * search.scaling.columns
        result.ray = ray / largest(ray) + 0.0  # Adding zero turns -0.0 into 0.0.
    return result
