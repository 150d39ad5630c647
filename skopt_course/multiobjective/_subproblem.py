"""The choice of a solver for a scalarized problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, largest
from ..optimize import Result, Status, minimize, solve_qp
from ._highs import solve_lp
from ._normalized import FrontPoint, NormalizedProblem
from ._regular import MOST_VARIABLES, SQPIterate, sqp_iterates
from ._scalarized import ScalarizedProblem

#: The weight that stands in for zero. Any positive one gives a true minimum; this one is well
#: above the solvers' tolerance, and hides only trade-offs steeper than 10,000 to 1.
SMALL_WEIGHT = 1e-4
#: `minimize` may take this many steps, beside those for the variables.
_BASE_STEPS = 200
#: `minimize` may take this many more steps for each variable, since BFGS needs a few for each.
_STEPS_PER_VARIABLE = 5
#: Steps for differences that were fitted this many lengths away do not suit the next subproblem.
_FAR = 1e3
#: After one of these statuses, a second attempt is of no use.
_CONCLUSIVE = Status.OPTIMAL, Status.UNBOUNDED, Status.TIME_LIMIT


class Subproblem(ScalarizedProblem):
    """A scalarized problem that can be solved."""

    @classmethod
    def along_ray(cls, problem: NormalizedProblem, target: Array) -> "Subproblem":
        """The search for the minimum on the diagonal ray through a normalized target."""
        return cls(problem, np.full(len(target), SMALL_WEIGHT), levels=target, minimax=True)

    def solve(self, start: Array, *, try_other_methods: bool = True) -> FrontPoint:
        """Use HiGHS, `solve_qp` or SQP. If SQP fails, `minimize` may try its other methods."""
        found = self.solve_unless(lambda x: False, start, try_other_methods=try_other_methods)
        assert found is not None
        return found

    def solve_unless(
        self,
        is_known: Callable[[Array], bool],
        start: Array,
        *,
        try_other_methods: bool = True,
        at_any_step: bool = False,
    ) -> FrontPoint | None:
        """`solve`, or None if SQP comes to an x that is no news. That saves checking it.

        ``is_known`` is asked at a KKT point or, with ``at_any_step``, at each iterate.
        """
        model, seconds = self.model, self.problem.max_time
        if model.is_linear:
            return self.read(solve_lp(self.cost, *self.polyhedron, max_time=seconds))
        if model.is_quadratic and not len(self.levels):
            return self.read(solve_qp(*self.quadratic, *self.polyhedron, max_time=seconds))
        with np.errstate(all="ignore"):
            x = model.rows.clip(start)
            if (z := self.first_point(x)) is None:
                message = "A function is not finite at x0."
                return self.read(Result(x=x, status=Status.STALLED, message=message))
            last: SQPIterate | None = None
            if model.n <= MOST_VARIABLES:
                for last in sqp_iterates(self.arguments(), z, self.problem.budget):
                    if (at_any_step or last.is_kkt_point) and is_known(last.point.x[: model.n]):
                        return None
            result = self._finish(z, last, try_other_methods)
        if not result.success or largest((result.x[: model.n] - x) / model.lengths(x)) > _FAR:
            model.forget_difference_steps()
        return self.read(result)

    def unchecked_kkt_point(self, start: Array) -> FrontPoint | None:
        """The KKT point that a few steps of SQP lead to, if any. It may be no minimum."""
        if self.model.is_linear or self.model.n > MOST_VARIABLES:
            return None
        with np.errstate(all="ignore"):
            z = self.first_point(self.model.rows.clip(start))
            for iterate in (
                () if z is None else sqp_iterates(self.arguments(), z, self.problem.budget)
            ):
                if iterate.is_kkt_point:
                    return self.read(iterate.result())._replace(is_checked=False)
        return None

    def solve_on_face(self, start: Array) -> FrontPoint:
        """`solve`, for a weighted sum that may be zero all over a face, as F is at its origin.

        Beside zero no error of a difference is small, so after a stall the origin is moved.
        """
        found = self.solve(start)
        if found.status != Status.STALLED:
            return found
        moved = replace(self.problem, origin=self.problem.origin - self.problem.scale)
        return Subproblem(moved, self.weights).solve(start)

    def _finish(self, start: Array, last: SQPIterate | None, try_other_methods: bool) -> Result:
        """Accept SQP's last iterate if it is a regular minimum. Otherwise `minimize` takes over."""
        if last and last.is_regular_minimum():
            return last.result()
        if last and last.is_near_kkt_point:
            start = last.point.x
        else:
            self.model.forget_difference_steps()
        if not try_other_methods:
            return self._minimize(start, method="sqp")
        if self.model.f.has_gradients or self.model.f.is_jac_given:
            return self._minimize(start)
        result = self._minimize(start, method="sqp")
        if result.status in _CONCLUSIVE:
            return result
        # Our differences are fast, but take fixed steps. Those of `minimize` fit their steps to
        # each variable's unit and offset, and measure their own errors.
        return self._minimize(start, with_derivatives=False)

    def _minimize(
        self, start: Array, method: str | None = None, with_derivatives: bool = True
    ) -> Result:
        return minimize(
            x0=start,
            **self.arguments(with_derivatives),
            method=method,
            max_iter=_BASE_STEPS + _STEPS_PER_VARIABLE * self.model.n,
            max_time=self.problem.max_time,
        )
