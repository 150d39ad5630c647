"""solve_qp on the Maros-Meszaros problems, beside OSQP and PIQP at our tolerance."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from .. import maros_meszaros as problems
from ..table import OURS, Contender, Figures, Row, Table, own_figure

_QUICK_VARIABLES = 100
_ALL = "Maros-Meszaros"
#: The default of `solve_qp`.
_TOLERANCE = 1e-8
_ACCURATE = {"eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE}
#: OSQP's own limit of 4,000 steps suits its own tolerance, so it gets a time limit instead.
_OSQP_SECONDS = 2
_SETTINGS = {
    "osqp": _ACCURATE | {"polishing": True, "max_iter": 10**9, "time_limit": _OSQP_SECONDS},
    "piqp": _ACCURATE,
}


def bare(solver: str, *arguments: Any) -> tuple[np.ndarray | None, bool]:
    import qpsolvers

    with warnings.catch_warnings(action="ignore"):
        solution = qpsolvers.solve_problem(
            qpsolvers.Problem(*arguments), solver, **_SETTINGS[solver]
        )
    return solution.x, bool(solution.found)


def sweep(solver: problems.Solver, quick: bool) -> Figures:
    if problems.FOLDER.is_dir():
        chosen = map(problems.load, problems.names(_QUICK_VARIABLES if quick else np.inf))
    else:
        chosen = (
            problems.generate(n, n) for n in range(10, _QUICK_VARIABLES if quick else 500, 10)
        )
    problems.judge(solver, problems.generate(0, 10))  # Imports are not part of the time.
    verdicts = [problems.judge(solver, problem) for problem in chosen]
    solved = sum(v.claimed and v.error <= problems.ACCURACY for v in verdicts)
    return {
        "problems": len(verdicts),
        "solved": solved,
        "false successes": sum(v.claimed for v in verdicts) - solved,
        "total s": sum(v.seconds for v in verdicts),
        "median s": float(np.median([v.seconds for v in verdicts])),
    }


def tables(quick: bool) -> list[Table]:
    solvers = {OURS: problems.ours, "osqp": partial(bare, "osqp"), "piqp": partial(bare, "piqp")}
    contenders = [Contender(name, partial(sweep, run, quick)) for name, run in solvers.items()]
    name = "generated" if not problems.FOLDER.is_dir() else f"small {_ALL}" if quick else _ALL
    targets = [
        own_figure("solved", at_least=122, rows=[_ALL]),
        own_figure("false successes", at_most=0),
    ]
    return [Table("Quadratic programs, solved to 1e-6", [Row(name, contenders)], targets)]
