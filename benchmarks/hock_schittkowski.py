"""The Hock-Schittkowski problems, and how an answer to one is judged.

``python -m benchmarks.hock_schittkowski method [name ...]`` prints a line for each problem.
The judge shares no code with the package, and reads the problems through optiprofiler.
"""

import csv
import sys
import warnings
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize as scipy_optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, nnls

from skopt_course import optimize

from . import data

RECORDS = data.FOLDER / "reference" / "hock_schittkowski.csv"
#: The largest violation of a constraint or a bound.
FEASIBILITY = 1e-6
#: Records have as few as five digits, so an objective may be above one by this, relative to 1.
RECORD_DIGITS = 1e-4
#: The largest entry of the Lagrangian's gradient, relative to the objective's or to 1.
STATIONARITY = 1e-5
#: Constraints this near to holding with equality may have a multiplier, relative to their terms.
ACTIVITY = 1e-5
SECONDS = 2.0
METHODS = (
    "minimize",
    "sqp",
    "augmented_lagrangian",
    "penalty_method",
    "exact_penalty_method",
    "barrier_method",
    "rosen_gradient_projection",
)
#: These tolerances are tighter than ours. At their defaults both stop short of many records.
PEERS = {
    "SLSQP": {"maxiter": 1000, "ftol": 1e-10},
    "trust-constr": {"maxiter": 1000, "gtol": 1e-12},
}
_INFINITY = 1e20


class Verdict(NamedTuple):
    """How one method did on one problem."""

    status: str
    claimed: bool
    solved: bool
    is_kkt: bool
    seconds: float
    details: str


class Groups:
    """Values and gradients of some groups of an S2MPJ problem.

    S2MPJ's own loop spends nearly all its time in `eval` and in sparse matrices. This one calls
    the same element functions directly.
    """

    def __init__(self, problem: Any, groups: Any) -> None:
        self.problem, self.groups = problem, [int(g) for g in groups]
        linear = np.zeros((max(self.groups, default=0) + 1, problem.n))
        if hasattr(problem, "A"):
            A = problem.A.toarray()[: len(linear)]
            linear[: len(A), : A.shape[1]] = A
        self.A = linear[self.groups]
        self.b = np.ravel([np.ravel(self._entry("gconst", g, 0.0)) for g in self.groups])
        self.scales = np.array([float(self._entry("gscale", g, 1.0)) or 1.0 for g in self.groups])
        self.elements = [
            (row, getattr(problem, problem.elftype[e]), e, np.intp(problem.elvar[e]), weight)
            for row, g in enumerate(self.groups)
            for e, weight in zip(
                self._entry("grelt", g, []), self._entry("grelw", g, np.ones(1000)), strict=False
            )
        ]
        self.outer = [
            (row, getattr(problem, kind), g)
            for row, g in enumerate(self.groups)
            if (kind := self._entry("grftype", g, "TRIVIAL")) != "TRIVIAL"
        ]

    def _entry(self, table: str, group: int, default: Any) -> Any:
        entries = getattr(self.problem, table, [])
        return default if group >= len(entries) or entries[group] is None else entries[group]

    def values(self, x: np.ndarray) -> np.ndarray:
        inner, column = self.A @ x - self.b, x[:, None]
        for row, element, e, variables, weight in self.elements:
            inner[row] += weight * _number(element(self.problem, 1, column[variables], e))
        for row, function, g in self.outer:
            inner[row] = _number(function(self.problem, 1, inner[row], g))
        return inner / self.scales

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        inner, J, column = self.A @ x - self.b, self.A.copy(), x[:, None]
        for row, element, e, variables, weight in self.elements:
            value, gradient = element(self.problem, 2, column[variables], e)
            inner[row] += weight * _number(value)
            np.add.at(J[row], variables, weight * gradient)
        for row, function, g in self.outer:
            J[row] *= _number(function(self.problem, 2, inner[row], g)[1])
        return J / self.scales[:, None]


def _number(value: Any) -> float:
    return value.item() if isinstance(value, np.ndarray) else value


def _sides(values: Any) -> np.ndarray:
    values = np.ravel(values).astype(float)
    return np.where(np.abs(values) < _INFINITY, values, np.copysign(np.inf, values))


def records() -> dict[str, float]:
    """The recorded optimum of each problem; of several local ones, the highest."""
    with RECORDS.open() as file:
        rows = csv.DictReader(file)
        return {row["name"]: max(map(float, row["recorded"].split(";"))) for row in rows}


def load(name: str) -> dict[str, Any]:
    """The arguments of `scipy.optimize.minimize`, with first derivatives."""
    source = Path(find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj" / "src"
    if str(source) not in sys.path:
        sys.path.append(str(source))
    problem = getattr(import_module(f"python_problems.{name}"), name)()
    problem.getglobs()
    objective = Groups(problem, getattr(problem, "objgrps", []))
    H = problem.H.toarray() if hasattr(problem, "H") else np.zeros((problem.n, problem.n))
    return {
        "fun": lambda x: objective.values(x).sum() + x @ H @ x / 2,
        "x0": problem.x0.ravel().astype(float),
        "jac": lambda x: objective.jacobian(x).sum(axis=0) + H @ x,
        "bounds": Bounds(_sides(problem.xlower), _sides(problem.xupper)),
        "constraints": _constraints(problem) if problem.m else [],
    }


def _constraints(problem: Any) -> list[Any]:
    groups, low, high = np.array(problem.congrps), _sides(problem.clower), _sides(problem.cupper)
    linear, found = np.isin(np.arange(problem.m), getattr(problem, "lincons", [])), []
    for kind in (linear, ~linear):
        for rows in (kind & (low == high), kind & (low != high)):
            if not rows.any():
                continue
            c, lb, ub = Groups(problem, groups[rows]), low[rows], high[rows]
            if kind is linear:
                shift = c.b / c.scales
                found.append(LinearConstraint(c.A / c.scales[:, None], lb + shift, ub + shift))
            else:
                found.append(NonlinearConstraint(c.values, lb, ub, jac=c.jacobian))
    return found


def kkt_errors(name: str, x: np.ndarray) -> tuple[float, float, float]:
    """The objective, the violation, and the stationarity error under the best multipliers."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    p, identity = s2mpj_load(name), np.eye(len(x))
    h = np.concatenate([p.aeq @ x - p.beq, p.ceq(x)])
    g = np.concatenate([h, -h, p.aub @ x - p.bub, p.cub(x), p.xl - x, x - p.xu])
    H = np.vstack([p.aeq, p.jceq(x)])
    G, gradient = np.vstack([H, -H, p.aub, p.jcub(x), -identity, identity]), p.grad(x)
    active = G[g >= -ACTIVITY * np.maximum(1, np.abs(G) @ np.abs(x))]
    if not (np.isfinite(gradient).all() and np.isfinite(active).all()):
        return p.fun(x), g.max(), np.inf
    residual = gradient
    if len(active):
        residual = gradient + nnls(active.T, -gradient, maxiter=10_000)[0] @ active
    return p.fun(x), max(g.max(), 0.0), np.abs(residual).max() / max(1, np.abs(gradient).max())


def _peer(method: str, **arguments: Any) -> Any:
    deadline = perf_counter() + SECONDS

    def watch(intermediate_result: Any) -> None:
        if perf_counter() > deadline:
            raise StopIteration

    try:
        return scipy_optimize.minimize(
            **arguments, method=method, options=PEERS[method], callback=watch
        )
    except ValueError:  # trust-constr raises once it has met a NaN.
        return optimize.Result(x=arguments["x0"], status="error", nit=0, nfev=0)


def judge(method: str, name: str, record: float) -> Verdict | None:
    """Run a method once. There is no verdict on a problem that is not of its kind."""
    arguments = load(name)
    is_linear = all(isinstance(c, LinearConstraint) for c in arguments["constraints"])
    if method == "rosen_gradient_projection" and not is_linear:
        return None
    if method in PEERS:
        solve = partial(_peer, method)
    else:
        solve = partial(getattr(optimize, method), max_time=SECONDS)
    with warnings.catch_warnings(action="ignore"):
        start = perf_counter()
        result = solve(**arguments)
        seconds = perf_counter() - start
        value, violation, stationarity = kkt_errors(name, result.x)
    feasible = violation <= FEASIBILITY
    return Verdict(
        str(result.status),
        bool(result.success),
        feasible and value <= record + RECORD_DIGITS * max(1, abs(record)),
        feasible and stationarity <= STATIONARITY,
        seconds,
        f"f {value:.8g} (record {record:.8g}), violation {violation:.0e}, "
        f"stationarity {stationarity:.0e}, {result.nit} steps, {result.nfev} evaluations",
    )


def main(method: str, *chosen: str) -> None:
    """Print a method's verdict on each problem."""
    if not RECORDS.is_file():
        sys.exit("No data folder: set SKOPT_COURSE_DATA.")
    for name, record in records().items():
        if (not chosen or name in chosen) and (v := judge(method, name, record)):
            word = "FALSE" if v.claimed and not v.is_kkt else "solved" if v.solved else "missed"
            print(f"{name:8} {word:6} {v.status:15} {v.seconds:4.2f} s  {v.details}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
