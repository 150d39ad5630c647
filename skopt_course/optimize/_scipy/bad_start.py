"""A start where f or its gradient is not finite. SciPy returns a failure there."""

from typing import Any

import numpy as np

from ..._base.result import Result, Status
from ..bounds import read_bounds
from ..objective import NonFiniteStart, Objective, read_start


def failure_at_start(fun: Any, x0: Any, *, args: Any, jac: Any, bounds: Any) -> Result | None:
    """The result of a run that cannot begin, or None if the start is sound."""
    x = read_start(x0)
    lb, ub = read_bounds(bounds, len(x))
    x, objective = np.clip(x, lb, ub), Objective(fun, args, jac)
    objective.keep_within(lb, ub)
    try:
        objective.check_start(x)
    except NonFiniteStart as error:
        return Result(
            x=x,
            fun=objective.value(x),
            status=Status.STALLED,
            message=str(error),
            jac=np.full(len(x), np.nan),
            nit=0,
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=0,
        )
    return None
