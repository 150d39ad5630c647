"""`minimize` with many variables, beside L-BFGS-B for bounds and SLSQP for other constraints."""

import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

from scipy import optimize as scipy_optimize

from skopt_course.optimize import minimize

from .. import applications
from ..measure import Measurement, measure
from ..table import OURS, Contender, Figures, Outcome, Row, Table, Target, own_figure

Problem = Callable[[int], applications.Arguments]

#: L-BFGS-B is stopped once it is within this share of our objective, and SLSQP counts as having
#: solved a problem within the second share.
SAME, SOLVED = 1e-10, 1e-6
#: A peer is stopped after this many seconds, so its time is then a lower bound.
PATIENCE = 20.0
#: Below this many seconds, SLSQP's time sets no target.
QUICK = 0.1
#: The timed runs of a problem with up to so many variables. A larger one is timed once.
RUNS = 3
FEW_VARIABLES = 200
WARM_UP_VARIABLES = 50


def measure_solver(solve: Callable[..., Any], problem: Problem, n: int) -> Measurement:
    runs = RUNS if n <= FEW_VARIABLES else 1
    warm_up = partial(solve, **problem(WARM_UP_VARIABLES))
    return measure(partial(solve, **problem(n)), runs=runs, warm_up=warm_up)


def ours(problem: Problem, n: int) -> Figures:
    run = measure_solver(minimize, problem, n)
    result = run.result
    return {"s": run.seconds, "steps": result.nit, "fun": result.fun, "solved": int(result.success)}


def peer(method: str, problem: Problem, n: int) -> Figures:
    least = minimize(**problem(n)).fun
    is_stopped, limits = method == "L-BFGS-B", {"maxiter": 10**6}
    options = {"ftol": 0, "gtol": 0, "maxfun": 10**6} if is_stopped else {"ftol": 1e-10}

    def solve(**arguments: Any) -> Any:
        deadline = perf_counter() + PATIENCE

        def watch(intermediate_result: Any) -> None:
            has_arrived = is_stopped and intermediate_result.fun <= least + SAME * abs(least)
            if has_arrived or perf_counter() > deadline:
                raise StopIteration

        with warnings.catch_warnings(action="ignore"):
            return scipy_optimize.minimize(
                **arguments, method=method, options=options | limits, callback=watch
            )

    run = measure_solver(solve, problem, n)
    result = run.result
    solved = abs(result.fun - least) <= (SAME if is_stopped else SOLVED) * abs(least)
    return {"s": run.seconds, "steps": result.nit, "fun": result.fun, "solved": int(solved)}


def time_ratio(method: str, outcome: Outcome) -> float:
    theirs = outcome[method]
    if method == "SLSQP" and not (theirs["solved"] and theirs["s"] > QUICK):
        raise KeyError("no target")
    return outcome[OURS]["s"] / theirs["s"]


def tables(quick: bool) -> list[Table]:
    def table(title: str, method: str, problems: Any, sizes: list[int], most: float) -> Table:
        rows = [
            Row(
                f"{problem.__name__.replace('_', ' ')} {n:,}",
                [
                    Contender(OURS, partial(ours, problem, n)),
                    Contender(method, partial(peer, method, problem, n)),
                ],
            )
            for problem in problems
            for n in sizes
        ]
        ratio = Target(f"s: {OURS} / {method}", partial(time_ratio, method), at_most=most)
        return Table(title, rows, [own_figure("solved", at_least=1), ratio])

    with_bounds = applications.WITH_BOUNDS[1:] if quick else applications.WITH_BOUNDS
    sizes = ([200], [50]) if quick else ([200, 1000, 10_000, 100_000], [50, 201, 500, 1000])
    return [
        table("Bounds alone", "L-BFGS-B", with_bounds, sizes[0], 2),
        table("Control, portfolios and entropy", "SLSQP", applications.WITH_ROWS, sizes[1], 3),
    ]
