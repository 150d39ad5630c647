"""A constrained problem, and all that is known of it at one point."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._base.arrays import Array, Matrix, largest, largest_along, to_dense
from .._loop import Run
from ..objective import Objective
from ..scales import differ, learn_scales
from ..verdict import FAR
from .constraints import Constraints
from .derivatives import is_finite, lengths, scale_rows, total

#: Up to this many variables, dense n × n matrices are cheap.
SMALL = 200
#: A start whose entries are all below this is a rounded zero, and says nothing of the variables'
#: unit.
_ROUNDED_ZERO = 1e-12
#: The unit that a small start gives the variables is at least this.
_LEAST_UNIT = 1e-6
#: The share of its length that a variable keeps in a row's terms as it tends to zero.
_VANISHING = 1e-1


class Problem:
    """min f(x) with g(x) ≤ 0, h(x) = 0 and lb ≤ x ≤ ub, and the point ``start`` to begin from."""

    def __init__(self, objective: Objective, constraints: Constraints, x0: Array) -> None:
        self.objective, self.constraints = objective, constraints
        objective.keep_within(constraints.lb, constraints.ub)
        #: The length of a variable that is near zero.
        self.unit: Any = (
            min(max(largest(x0), _LEAST_UNIT), 1.0) if largest(x0) > _ROUNDED_ZERO else 1.0
        )
        self.has_hessians = objective.has_hessian and constraints.has_hessians
        #: Whether the verdict ends the run. It takes derivatives of its own, so a method's may be
        #: less accurate.
        self.is_judged = False
        objective.check_start(x0)
        self.start = self.at(x0)
        with np.errstate(all="ignore"):
            if not self.start.is_usable():
                raise ValueError(
                    "The constraints or their Jacobian are not finite at x0; start where they are."
                )
        constants = constraints.constants(x0, self.start.rows, self.start.jacobian)
        #: The size of each row's constant term; infinite if it has none.
        self.constants = np.where(constants > 0, constants, np.inf)

    @classmethod
    def of(cls, run: Run, constraints: Any, bounds: Any, keeps: tuple[str, ...] = ()) -> "Problem":
        """The problem of a run, started from the point within the bounds that is nearest to x0.

        ``keeps`` names the arguments for which the method honours ``keep_feasible``.
        """
        rows = Constraints(constraints, bounds, run.x0)
        for name in rows.kept_feasible:
            if not name.startswith(keeps):
                raise ValueError(
                    f"{run.name} cannot honour keep_feasible in {name}; use barrier_method."
                )
        problem = cls(run.objective, rows, rows.clip(run.x0))
        if run.tol is None:
            problem.learn_units()
            problem.is_judged = True
        return problem

    def learn_units(self) -> None:
        """Give each variable a unit of its own, if f or the rows show the common one to be wrong.

        A variable's length comes from the curvature of f or, without one, from the move that a
        violated row asks for. It must not change any row by more than that row's terms.
        """
        start, rows = self.start, self.constraints
        assumed, J = np.maximum(np.abs(start.x), self.unit), abs(start.jacobian)
        with np.errstate(all="ignore"):
            asked = 1 / _largest_ratio(J, np.where(start.violations > 0, start.violations, np.inf))
            allowed = 1 / _largest_ratio(J, J @ np.abs(start.x) + self.constants)
        units = learn_scales(self.objective, start.x).lengths
        usual = np.where(np.isfinite(asked), np.maximum(assumed, asked), assumed)
        units = np.minimum(np.where(np.isfinite(units), units, usual), allowed)
        units = np.where(rows.lb < rows.ub, np.minimum(units, rows.ub - rows.lb), assumed)
        if differ(np.append(units, 1.0), np.append(assumed, 1.0)):
            self.unit = self.objective.lengths = units

    def has_escaped(self, point: "ConstrainedPoint") -> bool:
        """Whether the point is very far beyond the start and all finite bounds."""
        walls = np.nan_to_num([self.constraints.lb, self.constraints.ub], posinf=0.0, neginf=0.0)
        size = np.maximum(np.abs(walls).max(axis=0) / FAR, max(largest(self.start.x), 1.0))
        return bool((np.abs(point.x) > FAR * np.maximum(size, self.unit)).any())

    def at(self, x: Array) -> "ConstrainedPoint":
        """The point x, where nothing is evaluated before it is needed."""
        return ConstrainedPoint(self, x)


def _largest_ratio(J: Matrix, sizes: Array) -> Array:
    """For each column, the largest of Jᵢⱼ / sizeᵢ."""
    ratios = scale_rows(J, 1 / sizes)
    return largest_along(ratios if isinstance(ratios, np.ndarray) else ratios.tocsc(), axis=0)


class ConstrainedPoint:
    """x, with f, ∇f, the rows c = (g, h) and their Jacobian."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.x = problem, x

    @cached_property
    def value(self) -> float:
        """f(x)."""
        return self.problem.objective.value(self.x)

    @cached_property
    def gradient(self) -> Array:
        """∇f(x)."""
        return self.problem.objective.gradient(self.x)

    @cached_property
    def rows(self) -> Array:
        """c(x)."""
        return self.problem.constraints.values(self.x)

    @cached_property
    def jacobian(self) -> Matrix:
        """∇c(x)."""
        return self.problem.constraints.jacobian(self.x)

    @cached_property
    def violations(self) -> Array:
        """How far each row is from holding."""
        return self.problem.constraints.violations(self.rows)

    @cached_property
    def lengths(self) -> Array:
        """What a change of each variable is measured against."""
        return lengths(self.x, self.problem.unit)

    @cached_property
    def row_slopes(self) -> Array:
        """How much each row changes when x moves by its lengths."""
        return abs(self.jacobian) @ self.lengths

    @cached_property
    def row_terms(self) -> Array:
        """What a row's violation is measured against: the size of its own terms at x.

        Terms that tend to zero keep a share of the row's slope, but not more than its constant.
        Terms that hold a large offset count only as far as the slope does.
        """
        floor = np.minimum(_VANISHING * self.row_slopes, self.problem.constants)
        return np.minimum(abs(self.jacobian) @ np.abs(self.x) + floor, self.row_slopes)

    @cached_property
    def row_scales(self) -> Array:
        """A positive size for each row, in its own units."""
        sizes = np.maximum(self.row_slopes, np.abs(self.rows))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def slope(self) -> float:
        """How much f changes when one variable moves by its length."""
        return largest(self.gradient * self.lengths)

    @property
    def scale(self) -> float:
        """A positive size for changes of f."""
        return self.slope or abs(self.value) or 1.0

    def is_usable(self) -> bool:
        """Whether all values and first derivatives are finite."""
        return (
            np.isfinite(self.value)
            and is_finite(self.rows)
            and is_finite(self.gradient)
            and is_finite(self.jacobian)
        )

    def lagrangian_gradient(self, y: Array) -> Array:
        """∇ₓL(x, y) = ∇f + ∇c'y."""
        return self.gradient + y @ self.jacobian

    def lagrangian_hessian(self, y: Array) -> Matrix:
        """∇²ₓL(x, y): an array, a sparse matrix or, for many variables only, an operator."""
        H = self.problem.objective.hessian(self.x)
        rest = self.problem.constraints.hessian(self.x, y)
        if isinstance(H, LinearOperator):
            if len(self.x) > SMALL:
                return H if rest is None else H + aslinearoperator(rest)
            H = H @ np.eye(len(self.x))
        return to_dense(total([H, rest])) if len(self.x) <= SMALL else total([H, rest])


class Step(NamedTuple):
    """What a method has reached: a point, with its estimates of the multipliers."""

    point: ConstrainedPoint
    #: One for each row.
    y: Array
    #: More columns for the history.
    columns: dict[str, Any]
    #: For each variable, its upper bound's multiplier less its lower bound's.
    z: Array | None = None
    #: The weighted penalty or barrier term of the subproblem that the point solves.
    term: float = np.inf
