"""Taking the units out of a program."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Matrix, largest, largest_along, rescaled
from .program import PrimalDual, Program

#: Each sweep takes the square root of the imbalance, so six turn 1e16 into less than 2.
_SWEEPS = 6
#: A right-hand side above this stands for infinity (1e20, by custom), and says nothing of the
#: solution's size.
_WRITTEN_INFINITY = 1e19
#: A right-hand side below this share of the largest is a rounded zero, and says nothing of the
#: solution's size.
_WRITTEN_ZERO = 1e-14


@dataclass(frozen=True)
class Scaling:
    """Factors for the variables, the rows and the objective.

    All are powers of two. Scaling therefore rounds nothing, and a residual of the scaled program
    is the caller's own residual, bit for bit, in other units.
    """

    columns: Array
    rows: Array
    cost: float

    def apply(self, program: Program) -> Program:
        """The program in the variables x / columns."""
        columns, rows = self.columns, self.rows
        return Program(
            rescaled(program.P, self.cost * columns, columns),
            self.cost * columns * program.q,
            rescaled(program.C, rows, columns),
            rows * program.d,
            program.n_inequalities,
            program.lb / columns,
            program.ub / columns,
        )

    def reduce(self, point: PrimalDual) -> PrimalDual:
        """One of the caller's points, in the units of the scaled program."""
        x, y, z = point
        return PrimalDual(x / self.columns, y / self.rows * self.cost, z * self.columns * self.cost)

    def restore(self, point: PrimalDual) -> PrimalDual:
        """A point of the scaled program, in the caller's units."""
        x, y, z = point
        return PrimalDual(x * self.columns, y * self.rows / self.cost, z / self.columns / self.cost)


def equilibrate(program: Program) -> Scaling:
    """The scaling that brings the matrices, the solution and the objective near size one."""
    columns, rows = _balance(program)
    curvature = largest(program.P.diagonal() * columns**2)
    slope = largest(program.q * columns)
    free_size = slope / curvature if curvature else np.inf
    size = _solution_size(program, columns, rows, free_size)
    cost = 1 / (max(curvature * size**2, slope * size) or 1.0)
    return Scaling(
        _power_of_two(columns * size), _power_of_two(rows / size), float(_power_of_two(cost))
    )


def _balance(program: Program) -> tuple[Array, Array]:
    """Ruiz's iteration on the matrix [[P, C'], [C, 0]]."""
    # A semidefinite P has |P_ij| ≤ √(P_ii P_jj), so its diagonal can stand for it.
    diagonal = np.abs(program.P.diagonal())
    columns = _first_columns(program.C, diagonal)
    rows = _inverse(largest_along(rescaled(program.C, np.ones(len(program.d)), columns), 1))
    for _ in range(0 if diagonal.all() else _SWEEPS):
        C = rescaled(program.C, rows, columns)
        columns *= np.sqrt(_inverse(np.maximum(largest_along(C, 0), diagonal * columns**2)))
        rows *= np.sqrt(_inverse(largest_along(C, 1)))
    return columns, rows


def _first_columns(C: Matrix, diagonal: Array) -> Array:
    """A start that is the same in any units, since where Ruiz's iteration ends depends on it.

    A variable with curvature takes its unit from that, and passes it on to those in its rows.
    """
    columns = np.sqrt(_inverse(diagonal, absent=0.0))
    for _ in range(_SWEEPS):
        if columns.all():
            break
        rows = _inverse(largest_along(rescaled(C, np.ones(C.shape[0]), columns), 1), absent=0.0)
        sizes = largest_along(rescaled(C, rows, np.ones(len(columns))), 0)
        columns = np.where(columns > 0, columns, _inverse(sizes, absent=0.0))
    known = columns[columns > 0]
    return np.where(columns > 0, columns, np.median(known) if len(known) else 1.0)


def _solution_size(program: Program, columns: Array, rows: Array, free_size: float) -> float:
    """A guess at the size of x: how far the constraints force it from 0, or let it go.

    ``free_size`` is the size of the minimum without constraints.
    """
    d, lb, ub = program.d * rows, program.lb / columns, program.ub / columns
    violations_at_zero = np.concatenate([-d, d[program.n_inequalities :], lb, -ub])
    as_given = np.concatenate(
        [program.d, program.d[program.n_inequalities :], program.lb, program.ub]
    )
    distances = np.abs(violations_at_zero[np.abs(as_given) < _WRITTEN_INFINITY])
    distances = np.sort(distances[distances > _WRITTEN_ZERO * largest(distances)])
    typical = distances[(len(distances) - 1) // 2] if len(distances) else np.inf
    size = max(violations_at_zero.max(), min(free_size, typical))
    return float(size) if 0 < size < np.inf else 1.0


def _inverse(sizes: Array, absent: float = 1.0) -> Array:
    return np.divide(1.0, sizes, out=np.full(len(sizes), absent), where=sizes > 0)


def _power_of_two(values: Array | float) -> Array:
    return np.exp2(np.rint(np.log2(values)))
