"""What the methods over a feasible set share: reading the set, the start and the multipliers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.arrays import Array, as_vector, largest
from ..._base.result import Result, Status
from .._loop import Run
from ..unconstrained.line import Point, norm
from ..unconstrained.stopping import Stationarity
from ..verdict import Finding, Region
from .constraints import Constraints
from .descriptions import describe_briefly
from .feasible_sets import Box, FeasibleSet
from .polyhedron import OracleFailure, Polyhedron

#: A set's ``project`` or ``minimize_linear``.
Oracle = Callable[[Array], Array]

#: On the boundary of a set that is known only by its projection, the gradient counts as normal to
#: the set if no more than this share of it is not.
_TANGENTIAL_SHARE = 1e-6
#: A step along -∇f of this share of x shows how the set holds x back.
_PROBE_SHARE = 1e-3


class StationarityOverSet(Stationarity):
    """The stopping test over a set that can project. The judge sees the set as constraints."""

    def __init__(self, run: Run, x0: Array, feasible_set: Any) -> None:
        super().__init__(run, x0)
        self.run, self.feasible_set, self._is_exact = run, feasible_set, True

    def region(self, point: Point) -> Region:
        description = describe_briefly(self.feasible_set, point.x, point.gradient)
        self._is_exact = description.exact
        return Constraints(description.constraints, description.bounds, point.x)

    def admit(self, x: Array) -> Array:
        return oracle(self.run, self.feasible_set, "project")(x)

    def examine(self, point: Point, stuck: bool) -> Finding:
        finding = super().examine(point, stuck)
        if finding.lower is not None:
            lower = self.admit(finding.lower)
            if self.objective.value(lower) < point.value:
                return finding._replace(lower=lower)
        if finding.is_settled or self._is_exact:
            return finding._replace(lower=None)
        # The judge has seen only a tangent plane of the set. So test x = P(x - α∇f) directly.
        move = _probe_step(point.x, point.gradient) * point.gradient
        is_fixed = norm(self.admit(point.x - move) - point.x) <= _TANGENTIAL_SHARE * norm(move)
        return Finding(is_fixed, finding.y)


def read_set(run: Run, feasible_set: Any, bounds: Any, constraints: Any) -> Any:
    """The caller's set, or the one that SciPy's bounds and linear constraints describe."""
    n = len(run.x0)
    has_constraints = bounds is not None or bool(constraints)
    if (feasible_set is not None) == has_constraints:
        raise ValueError(
            f"{run.name} needs a feasible_set, or else bounds and linear constraints, and not both."
        )
    if has_constraints:
        rows = Constraints(constraints, bounds, run.x0)
        if not rows.is_linear.all():
            raise ValueError(
                f"{run.name} takes only a LinearConstraint. For others use minimize, or a "
                "feasible_set."
            )
        feasible_set = Polyhedron(*rows.polyhedron()) if len(rows) else Box(rows.lb, rows.ub)
    if isinstance(feasible_set, FeasibleSet):
        if feasible_set.n not in (None, n):
            raise ValueError(f"feasible_set has {feasible_set.n} variables, but x0 has {n}.")
        run.objective.keep_within(feasible_set.lower, feasible_set.upper)
    return feasible_set


def oracle(run: Run, feasible_set: Any, name: str) -> Oracle:
    """A method of the set, whose answers are checked."""
    method = getattr(feasible_set, name, None)
    if not callable(method):
        raise TypeError(
            f"{run.name} needs a feasible_set with a method {name}, which "
            f"{type(feasible_set).__name__} lacks."
        )
    if type(feasible_set).__module__.startswith(str(__package__)):  # Our own sets need no check.
        return method
    return lambda v: as_vector(f"The result of {name}", method(v.copy()), len(v)).copy()


def descend_over(run: Run, feasible_set: Any, descend: Callable[[], Result]) -> Result:
    """Run a method, unless its set turns out to be empty, and add the multipliers."""
    try:
        result = descend()
    except OracleFailure as failure:
        nfev, message = run.objective.nfev, str(failure)
        return Result(
            x=run.x0, fun=np.nan, status=failure.status, message=message, nit=0, nfev=nfev
        )
    if isinstance(feasible_set, FeasibleSet) and result.status != Status.UNBOUNDED:
        with suppress(OracleFailure):
            _add_multipliers(result, feasible_set)
    return result


def _add_multipliers(result: Result, feasible_set: FeasibleSet) -> None:
    """Split -∇f into a part that is normal to the set and the rest, which is the residual."""
    x, g = result.x, result.jac
    step = _probe_step(x, g)
    outside = x - step * g
    nearest = feasible_set.project(outside)
    normal = (outside - nearest) / step
    result.update(
        primal_residual=largest(feasible_set.project(x) - x),
        dual_residual=largest(g + normal),
        multipliers=feasible_set._multipliers(nearest, normal),
    )


def _probe_step(x: Array, gradient: Array) -> float:
    return _PROBE_SHARE * (largest(x) or 1.0) / (largest(gradient) or 1.0)
