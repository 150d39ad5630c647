"""Calls to qpsolvers, with plain values in and out.

Run as a script, it reads calls from standard input and writes their answers to standard output.
It imports nothing from this package, so that such a process starts quickly.
"""

import math
import os
import pickle
import sys
import time
from collections.abc import Iterator
from typing import Any

#: The script's first words. Whatever Python's start-up has printed comes before them.
READY = b"skopt_course is ready for a QP\n"
#: The name of the time limit among each back end's options, where we know of one.
_TIME_LIMITS = {
    "osqp": "time_limit",
    "highs": "time_limit",
    "clarabel": "time_limit",
    "scs": "time_limit_secs",
}
#: The least time limit in seconds that a back end is given, since it takes only a positive one.
_SHORTEST_TIME = 1e-6
#: The greatest time limit in seconds that a back end is given, since it takes only a finite one.
_LONGEST_TIME = 1e9
#: PIQP has no time limit. A first run of this many steps shows how long a step takes.
_TRIAL_STEPS = 2


def call(
    solver: str, arguments: list[Any], options: dict[str, Any], deadline: float
) -> dict[str, Any]:
    """The back end's x, y, z and z_box, its steps and its verdict; nothing if it broke down."""
    import qpsolvers
    from osqp import OSQPException

    if solver in _TIME_LIMITS:
        seconds = min(max(deadline - time.time(), _SHORTEST_TIME), _LONGEST_TIME)
        options = options | {_TIME_LIMITS[solver]: seconds}
    try:
        solution = qpsolvers.solve_problem(qpsolvers.Problem(*arguments), solver, **options)
    except (OSQPException, qpsolvers.ProblemError, qpsolvers.SolverError):
        return {}
    info = solution.extras.get("info")
    answer = {name: getattr(solution, name) for name in ("x", "y", "z", "z_box")}
    return answer | {"nit": getattr(info, "iter", 1), "verdict": str(getattr(info, "status", ""))}


def answers(
    solver: str, arguments: list[Any], options: dict[str, Any], deadline: float
) -> Iterator[dict[str, Any]]:
    """Ever better answers, so that there is one to keep if the process is ended at the deadline."""
    if solver == "piqp" and deadline < math.inf and options["max_iter"] > _TRIAL_STEPS:
        started = time.time()
        yield call(solver, arguments, options | {"max_iter": _TRIAL_STEPS}, deadline)
        # PIQP factors its matrix once for the start, and once for each step.
        seconds = max(time.time() - started, _SHORTEST_TIME) / (_TRIAL_STEPS + 1)
        steps = int(min((deadline - time.time()) / seconds - 1, options["max_iter"]))
        if steps <= _TRIAL_STEPS:
            return
        options = options | {"max_iter": steps}
    yield call(solver, arguments, options, deadline)


def _serve() -> None:
    """Answer each call with some dicts and then True, or with False if it raises."""
    with os.fdopen(os.dup(1), "wb") as channel:
        os.dup2(2, 1)  # Whatever a back end prints must stay out of the answers.

        def send(message: object) -> None:
            pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
            channel.flush()

        import qpsolvers  # noqa: F401  # A process that cannot import it is never ready.

        channel.write(READY)
        channel.flush()
        while True:
            request = pickle.load(sys.stdin.buffer)  # The end of the input ends the script.
            try:
                for answer in answers(*request):
                    send(answer)
            except Exception:
                send(False)
            else:
                send(True)


if __name__ == "__main__":
    _serve()
