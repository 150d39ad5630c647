"""A point under examination: the Lagrangian around it, and the way back to its constraints."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..differences import change_over
from ..noise import guarded, measure_noise
from ..objective import Objective
from .face import Face
from .region import Region

#: The relative rounding error of a given derivative.
_ROUNDING = 8 * EPSILON
#: Noise below this share of f is plain rounding, which does not depend on how it is measured.
_PLAIN_NOISE = 30 * EPSILON
#: The noise is measured as if no variable were below this share of its unit.
_OF_UNIT = 1e-3
#: x is on a row within this many units.
_ON = 1e-8
#: A trial point is back on its rows when they are within this share of their terms.
_RESTORED_VIOLATION = 1e-13
#: At most this many steps bring a trial point back to its rows.
_MOST_RESTORATION_STEPS = 10


class Held(NamedTuple):
    """The constraints that are treated as equalities: rows, and variables next to a bound."""

    rows: Array
    #: -1 for a variable that is held at its lower bound, 1 at its upper bound, and otherwise 0.
    sides: Array


class Site:
    """x with L = f + y'c, for multipliers y of the held rows, and the errors of L and ∇L.

    Attributes
    ----------
    units : ndarray of shape (n,)
        The size of each variable.
    f, g, c, J
        f, ∇f, the rows and their Jacobian at x.
    noise, f_noise : float
        How far rounding scatters the values of L, and those of f.
    gradient, errors : ndarray of shape (n,)
        ∇L, and how far each entry may be off.
    """

    def __init__(self, objective: Objective, region: Region, x: Array, units: Array) -> None:
        self.objective, self.region, self.x, self.units = objective, region, x, units
        self.f, self.c = objective.value(x), region.values(x)
        self.g, self._g_errors = objective.sharpen(x, careful=False)
        self.J, self._J_errors = region.sharpen(x, careful=False)
        self._is_sharp = not objective.is_differenced and self._J_errors is None
        self.row_sizes = abs(self.J) @ units
        sizes = np.maximum(np.abs(x), _OF_UNIT * units)
        if objective.is_differenced and objective.differences.noise <= _PLAIN_NOISE * abs(self.f):
            self.f_noise = float(objective.differences.noise)  # It has just been measured.
        else:
            self.f_noise = float(measure_noise(self._value, x, self.f, sizes, *self.bounds))
        self._c_noise = EPSILON * (abs(self.J) @ np.abs(x))
        if not region.is_linear.all():
            self._c_noise += measure_noise(region.values, x, self.c, sizes, *self.bounds)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """lb and ub."""
        return self.region.lb, self.region.ub

    def guess_multipliers(self) -> Array:
        """Those of least squares for the rows that x is on, within the variables off the bounds."""
        rows = self.region.is_equality | (self.c >= -_ON * self.row_sizes)
        y, sides = 0 * self.c, (self.x >= self.region.ub) * 1 - (self.x <= self.region.lb)
        if rows.any():
            y[rows] = self.face_of(Held(rows, sides), self.units).multipliers(self.g)
        return y

    def hold(self, held: Held, y: Array) -> None:
        """Choose the face, and correct the multipliers y to the best for it."""
        self.held, self.face = held, self.face_of(held, self.units)
        self.y = y = np.where(held.rows, y, 0.0)
        y[held.rows] += self.face.multipliers(self.g + y @ self.J)
        self.gradient = self.g + y @ self.J
        self.errors = self.errors_under(y)
        self.noise = self.f_noise + float(np.abs(y) @ self._c_noise)

    def sharpen(self) -> bool:
        """Search for the best steps of differences, and say whether that was left to do."""
        if self._is_sharp:
            return False
        self._is_sharp = True
        self.objective.remember(self.x, self.f, self.g)
        self.g, self._g_errors = self.objective.sharpen(self.x)
        self.J, self._J_errors = self.region.sharpen(self.x)
        self.hold(self.held, self.y)
        return True

    @property
    def signed_multipliers(self) -> Array:
        """y, without the negative entries that an inequality cannot have."""
        return np.where(self.region.is_equality, self.y, np.maximum(self.y, 0.0))

    def errors_under(self, y: Array) -> Array:
        """The error of each entry of ∇f + y'∇c."""
        errors = self._g_errors + _ROUNDING * (np.abs(self.g) + np.abs(y) @ abs(self.J))
        return errors if self._J_errors is None else errors + np.abs(y) @ self._J_errors

    def face_of(self, held: Held, units: Array) -> Face:
        """The face of some constraints, with distances in these units."""
        return Face(self.J[held.rows], held.sides == 0, units)

    def change(self, x: Array) -> float:
        """How much L is higher at x; NaN outside its domain."""
        change = guarded(self._value, x, 0.0) - self.f
        if self.y.any():
            change += self.y @ (guarded(self.region.values, x, self.c) - self.c)
        return float(change)

    def noise_at(self, x: Array) -> float:
        """The noise of L at another point."""
        return float(measure_noise(self.change, x, self.change(x), np.abs(x), *self.bounds))

    def _value(self, x: Array) -> float:
        return self.objective.value(x) if self.region.allows(x) else np.nan

    def gradient_at(self, x: Array) -> Array:
        """∇L at another point."""
        gradient = guarded(self.objective.gradient, x, x)
        if self.y.any():
            return gradient + guarded(lambda z: self.y @ self.region.jacobian(z), x, x)
        return gradient

    def times(self, move: Array) -> Array:
        """∇²L times a short move."""
        return change_over(self.gradient_at, self.x, self.gradient, move, *self.bounds)

    def room(self, move: Array) -> Any:
        """The multiple of a move, or of each row of moves, that `times` can take."""
        space = np.maximum(self.x - self.region.lb, self.region.ub - self.x) / 2.5
        return 1 / np.fmax.reduce(np.abs(move) / space, axis=-1, initial=0.0)

    def restore(self, move: Array) -> Array | None:
        """A point near x + move with the held rows as at x, and no other row more violated."""
        region, face = self.region, self.face
        rows, sides = self.held
        allowed = (
            _RESTORED_VIOLATION * (abs(self.J) @ (np.abs(self.x) + np.abs(move)))
            + 4 * self._c_noise
        )
        target, trial = np.where(rows, self.c, np.maximum(self.c - allowed, 0.0)), self.x + move
        for _ in range(_MOST_RESTORATION_STEPS):
            inside = region.clip(trial)
            excess = guarded(region.values, inside, self.c) - target
            excess = np.where(rows, excess, np.maximum(excess, 0.0))
            if not np.isfinite(largest(excess) + largest(inside)):
                return None
            if (np.abs(excess) <= allowed).all():
                return inside
            if ((excess > 0) & ~rows).any() or (inside != trial).any():
                rows, sides = rows | (excess > 0), sides + np.sign(trial - inside)
                face = self.face_of(Held(rows, sides), self.units)
            trial = inside - face.lift(excess[rows])
        return None
