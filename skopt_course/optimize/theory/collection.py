"""The KKT points that a search has found: each checked, classified, and listed once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, largest
from ..._base.result import join_multipliers
from ..constrained.kkt import active_set
from ..constrained.problem import ConstrainedPoint, Problem
from ..noise import generic, guarded, inward
from .classify import Classification, classify, is_convex_program
from .kkt_newton import AssumedActive, NewtonSolution, solve_kkt_equations
from .kkt_points import KKTPoint
from .residuals import point_to_check

#: The tolerance of the check, which is the default of `check_kkt`.
_TOLERANCE = 1e-6
#: Solutions within this many scales of each other are the same point.
_SAME = 1e-6
#: So are solutions within this multiple of Newton's last step, which estimates their error.
_SAME_IN_STEPS = 10.0
#: Rounding hides the gradient around a point without curvature, so there this many scales count.
_SAME_IF_DEGENERATE = 3e-3
#: A solution that is this many scales outside the feasible set needs no full check.
_PLAINLY_INFEASIBLE = 1e-3
#: Where the curvature decides nothing over one scale, it is tried over this share of one.
_FINER = 0.03
#: The test for a continuum of KKT points moves this many scales away.
_NEIGHBOUR = 0.03
#: Values of f are the same if they differ by less than this share of their size.
_SAME_VALUE = 1e-12
#: They may also differ by this share of f's change over one scale.
_SAME_CHANGE = 1e-9
#: Multipliers whose terms exceed f's change by this factor belong to a point beside a cusp. They
#: grow without limit toward the cusp, which has none.
_LARGEST_TERMS = 1e6
#: An entry of x below this many scales is reported as zero.
_ROUNDED_ZERO = 1e-10


class KKTCollection:
    """The points so far.

    Parameters
    ----------
    problem_at : callable
        From x to a new `Problem` that starts there. Each run and each check gets its own, since
        the steps of finite differences that suit one region can be wrong in another.
    x0 : ndarray of shape (n,)

    Attributes
    ----------
    points : list of KKTPoint
    scales : ndarray of shape (n,)
        For each variable, a distance over which the functions change.
    """

    def __init__(self, problem_at: Callable[[Array], Problem], x0: Array) -> None:
        self._problem_at = problem_at
        self.problem = problem = problem_at(x0)
        problem.learn_units()
        rows, learnt = problem.constraints, problem.objective.lengths
        scales = problem.start.lengths if learnt is None else learnt
        self.scales = np.minimum(scales, np.where(rows.lb < rows.ub, rows.ub - rows.lb, np.inf))
        self.points: list[KKTPoint] = []
        self._is_convex = is_convex_program(problem)
        self._examined: list[Array] = []
        moves = np.diag(self.scales)
        around = [self._value(x0 + move) for move in (*moves, *-moves, self.scales, -self.scales)]
        self._change = largest(np.nan_to_num(np.subtract(around, problem.start.value), posinf=0.0))

    def add_near(self, x: Array) -> None:
        """Start from a point that is nearly a solution, with the constraints active there."""
        problem = self._usable_problem(x)
        if problem is not None:
            self.add_from(x, self._active_at(problem.start))

    def add_from(self, start: Array, active: AssumedActive) -> None:
        """Solve an active set's KKT equations, and keep the solution if it is a new KKT point."""
        rough = self._solve(start, active)
        if rough is None or self._is_known(rough):
            return
        if not (self._is_plainly_infeasible(rough.point) or self._is_on_plateau(rough.point)):
            solution = self._refine(rough.point.x, rough.active)
            if solution is not None and not self._is_known(solution):
                self._add_if_kkt_point(solution)
                self._examined.append(solution.point.x)
        self._examined.append(rough.point.x)

    def _add_if_kkt_point(self, solution: NewtonSolution) -> None:
        x = solution.point.x
        point = self._checked(np.where(np.abs(x) > _ROUNDED_ZERO * self.scales, x, 0.0))
        if point is None:
            return
        point = replace(point, direction=self._direction_to_more(solution))
        if point.direction is None or not self._has_representative(point):
            self.points.append(point)

    def _solve(self, start: Array, active: AssumedActive) -> NewtonSolution | None:
        problem = self._usable_problem(np.where(active.free, start, active.held_at))
        return None if problem is None else solve_kkt_equations(problem.start, self.scales, active)

    def _refine(self, x: Array, active: AssumedActive) -> NewtonSolution | None:
        """Solve again from near a solution, with the finite differences that are best there."""
        problem = self._usable_problem(x)
        if problem is None:
            return None
        start = point_to_check(problem.objective, problem.constraints, problem.start.x, _TOLERANCE)
        solution = solve_kkt_equations(start, self.scales, active)
        if solution is None:
            return solve_kkt_equations(start, self.scales, active, avoid_flat=True)
        if not len(solution.flat_directions):
            return solution
        return solve_kkt_equations(solution.point, self.scales, solution.active, avoid_flat=True)

    def _usable_problem(self, x: Array) -> Problem | None:
        try:
            return self._problem_at(self.problem.constraints.clip(x))
        except (ValueError, ArithmeticError):  # The functions are not finite at x.
            return None

    def _checked(self, x: Array) -> KKTPoint | None:
        """x with its multipliers and its kind, if it meets the KKT conditions."""
        problem = self._usable_problem(x)
        if problem is None:
            return None
        classified = self._classify(problem, self.scales)
        if classified.kind == "inconclusive":
            classified = self._classify(problem, _FINER * self.scales)
        if not classified.kkt.satisfied:
            return None
        terms = np.abs(join_multipliers(classified.kkt.multipliers)) @ abs(problem.start.jacobian)
        if largest(terms * self.scales) > _LARGEST_TERMS * max(self._change, problem.start.slope):
            return None
        return KKTPoint(
            x=problem.start.x,
            fun=problem.start.value,
            multipliers=classified.kkt.multipliers,
            active=classified.kkt.active,
            kind=classified.kind,
            direction=None,
            is_global=classified.is_global,
        )

    def _classify(self, problem: Problem, lengths: Array) -> Classification:
        point = point_to_check(problem.objective, problem.constraints, problem.start.x, _TOLERANCE)
        point.lengths = lengths
        return classify(point, _TOLERANCE, is_convex=self._is_convex)

    def _is_known(self, solution: NewtonSolution) -> bool:
        x = solution.point.x
        if any(self._distance(x, old) <= _SAME for old in self._examined):
            return True
        for old in self.points:
            is_degenerate = old.kind == "inconclusive" and old.direction is None
            radius = _SAME_IF_DEGENERATE if is_degenerate else _SAME_IN_STEPS * solution.last_step
            if self._distance(x, old.x) <= radius:
                return True
        return False

    def _is_plainly_infeasible(self, point: ConstrainedPoint) -> bool:
        slopes = abs(point.jacobian) @ self.scales
        return bool((point.violations > _PLAINLY_INFEASIBLE * slopes).any())

    def _is_on_plateau(self, point: ConstrainedPoint) -> bool:
        """Whether f is constant to one side of x, as rounding makes exp(-x²) far out."""
        rows = self.problem.constraints
        if self.problem.objective.quadratic is not None or (rows.lb == rows.ub).all():
            return False
        for sign in (1, -1):
            move = inward(point.x, sign * self.scales * generic(len(point.x)), rows.lb, rows.ub)
            values = [self._value(point.x + share * move) for share in (1.0, _NEIGHBOUR)]
            if all(self._is_same_value(value, point.value) for value in values):
                return True
        return False

    def _direction_to_more(self, solution: NewtonSolution) -> Array | None:
        """If Newton's method does not come back from a move, x lies in a continuum of solutions."""
        x, active = solution.point.x, self._active_at(solution.point)
        for flat in solution.flat_directions:
            other = self._refine(x + _NEIGHBOUR * flat, active)
            if other is None or not self._is_same_value(other.point.value, solution.point.value):
                continue
            if self._distance(other.point.x, x) > _SAME_IF_DEGENERATE:
                return other.point.x - x
        return None

    def _has_representative(self, new: KKTPoint) -> bool:
        """Whether a listed point already stands for this point of a continuum."""
        active = self._active_at(self.problem.at(new.x))
        return any(
            old.direction is not None
            and old.kind == new.kind
            and self._is_same_value(old.fun, new.fun)
            and self._active_at(self.problem.at(old.x)).is_same(active)
            for old in self.points
        )

    def _active_at(self, point: ConstrainedPoint) -> AssumedActive:
        point, rows = point.problem.at(point.x), point.problem.constraints
        point.lengths = self.scales
        active, at_lower, at_upper = active_set(point, _TOLERANCE)
        return AssumedActive(active, np.select([at_lower, at_upper], [rows.lb, rows.ub], np.nan))

    def _value(self, x: Array) -> float:
        return float(guarded(self.problem.objective.value, self.problem.constraints.clip(x), 0.0))

    def _is_same_value(self, a: float, b: float) -> bool:
        return abs(a - b) <= _SAME_VALUE * abs(b) + _SAME_CHANGE * self._change

    def _distance(self, a: Array, b: Array) -> float:
        return largest((a - b) / self.scales)
