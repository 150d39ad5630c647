"""Small unconstrained CUTEst problems, and what a method makes of one.

The problems are S2MPJ's translation (Gratton and Toint), which comes with optiprofiler.
"""

import csv
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

from skopt_course import optimize

from .hock_schittkowski import Groups

#: S2MPJ evaluates one group of terms at a time in Python, so the problems are chosen by size alone.
MOST_VARIABLES, MOST_GROUPS = 10, 6
#: Both sides stop at ‖∇f‖ ≤ TOL, or after this many evaluations.
TOL, MOST_EVALUATIONS = 1e-5, 2_000

#: Our method, its arguments, and SciPy's counterpart with the options that leave only TOL.
METHODS: dict[str, tuple[Any, dict[str, Any], str, dict[str, Any]]] = {
    "BFGS": (optimize.quasi_newton, {}, "BFGS", {"gtol": 0}),
    "L-BFGS": (optimize.quasi_newton, {"update": "lbfgs"}, "L-BFGS-B", {"gtol": 0, "ftol": 0}),
    "CG": (optimize.conjugate_gradient, {}, "CG", {"gtol": 0}),
    "Newton": (optimize.newton, {}, "Newton-CG", {"xtol": 0}),
}


class Problem:
    """An S2MPJ problem as plain functions."""

    def __init__(self, source: Any) -> None:
        source.getglobs()
        self.source, self.name, self.x0 = source, source.name, source.x0.ravel().astype(float)
        self.groups = Groups(source, source.objgrps)
        self.H = source.H.toarray() if hasattr(source, "H") else np.zeros((source.n, source.n))

    def fun(self, x: np.ndarray) -> float:
        return self.groups.values(x).sum() + x @ self.H @ x / 2

    def jac(self, x: np.ndarray) -> np.ndarray:
        return self.groups.jacobian(x).sum(axis=0) + self.H @ x

    def hess(self, x: np.ndarray) -> np.ndarray:
        return self.source.fgHx(x.copy())[2].toarray()


def problems(most_variables: int = MOST_VARIABLES, most_groups: int = MOST_GROUPS) -> list[Problem]:
    """Every unconstrained problem that, at its default size, is within both limits."""
    folder = Path(find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj"
    if str(folder / "src") not in sys.path:
        sys.path.append(str(folder / "src"))
    with (folder / "probinfo_python.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["ptype"] == "u"]
    names = [row["problem_name"] for row in rows if int(row["dim"]) <= most_variables]
    sources = (getattr(import_module(f"python_problems.{name}"), name)() for name in names)
    return [Problem(source) for source in sources if 0 < len(source.objgrps) <= most_groups]


class _Spent(Exception):
    pass


@dataclass(frozen=True)
class Outcome:
    """``evaluations`` counts values, gradients and Hessians alike."""

    solved: bool
    claimed: bool
    evaluations: int
    x: np.ndarray | None


def attempt(method: str, problem: Problem, ours: bool, defaults: bool = False) -> Outcome:
    """Run one side on one problem, and judge its point by the gradient there.

    With ``defaults``, each side stops by its own rule instead of at ``TOL``.
    """
    function, options, peer, peer_options = METHODS[method]
    evaluations = 0

    def counted(function: Callable[[np.ndarray], Any], x: np.ndarray) -> Any:
        nonlocal evaluations
        if (evaluations := evaluations + 1) > MOST_EVALUATIONS:
            raise _Spent
        return function(x)

    def is_solved(x: np.ndarray) -> bool:
        return bool(np.linalg.norm(problem.jac(x)) <= TOL)

    def stop_when_solved(x: np.ndarray) -> None:  # Free of charge, as Newton-CG has no such test.
        if is_solved(x):
            raise StopIteration

    names = ["fun", "jac", "hess"] if method == "Newton" else ["fun", "jac"]
    given = {name: partial(counted, getattr(problem, name)) for name in names} | {"x0": problem.x0}
    limits = {"callback": stop_when_solved, "options": peer_options | {"maxiter": 10**6}}
    with warnings.catch_warnings(action="ignore"), suppress(_Spent, OverflowError):
        if ours:
            result = function(**given, **options, tol=None if defaults else TOL)
        else:
            result = minimize(**given, method=peer, **({} if defaults else limits))
        return Outcome(is_solved(result.x), bool(result.success), evaluations, result.x)
    return Outcome(False, False, evaluations, None)
