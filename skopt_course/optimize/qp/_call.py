"""One call to qpsolvers, with plain values in and out.

Run as a script, it reads the call from standard input and writes the answer to standard output.
It imports nothing from this package, so that such a process starts quickly.
"""

import os
import pickle
import sys
from typing import Any


def call(solver: str, arguments: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    """The back end's x, y, z and z_box, its steps and its verdict; nothing if it broke down."""
    import qpsolvers
    from osqp import OSQPException

    try:
        solution = qpsolvers.solve_problem(qpsolvers.Problem(*arguments), solver, **options)
    except (OSQPException, qpsolvers.ProblemError, qpsolvers.SolverError):
        return {}
    info = solution.extras.get("info")
    answer = {name: getattr(solution, name) for name in ("x", "y", "z", "z_box")}
    return answer | {"nit": getattr(info, "iter", 1), "verdict": str(getattr(info, "status", ""))}


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as channel:
        os.dup2(2, 1)  # Whatever a back end prints must stay out of the answer.
        pickle.dump(call(*pickle.load(sys.stdin.buffer)), channel)
