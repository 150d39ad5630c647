"""Problems whose objective and constraints are all quadratic, so that φ can be computed exactly."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..constrained.problem import ConstrainedPoint, Problem
from ..noise import generic, guarded

#: With more variables, the n²/2 evaluations that give the coefficients take too long.
_MOST_VARIABLES = 50
#: With more constraints, a dense matrix for each takes too much time and memory.
_MOST_ROWS = 200
#: A coefficient below this share of its function's largest is rounding error.
_ROUNDING = 64 * EPSILON
#: A function is quadratic if its values differ from the fit by at most this share of its terms.
_MISFIT = 1e-11
#: The fit is tested at these distances from its centre, in steps.
_TEST_DISTANCES = (0.03, 0.3, 0.3, 0.3, 1.0, 1.0, 1.0, 3.0, 30.0, 1e3, 1e6)
#: The steps suit the problem once every variable has a coefficient of at least this share.
_BALANCED = 0.03
#: The steps are corrected at most this often.
_MOST_FITS = 4
#: One correction changes a step by at most this factor.
_MOST_CORRECTION = 1e4
#: A sum that is below this share of its terms has cancelled, as far as a solver can make it.
CANCELLED = 1e-9
#: A curvature below this share of its terms is too uncertain to divide by.
_FLAT = 1e-12


@dataclass(frozen=True)
class QuadraticForms:
    """f and each row of c as (1, u)'M(1, u), where x = centre + steps·u."""

    centre: Array
    steps: Array
    #: Of shape (1 + m, 1 + n, 1 + n): the M of f, and then that of each row.
    matrices: Array

    def x(self, u: Array) -> Array:
        """The point in the caller's variables."""
        return self.centre + self.steps * u

    def u(self, x: Array) -> Array:
        """The inverse of `x`. A variable that its bounds fix has no step, and u = 0."""
        return (x - self.centre) * self._per_step

    def gradients(self, x: Array) -> Array:
        """∇f(x) in the first row, and ∇c(x) below it."""
        return 2 * self.matrices[:, 1:] @ np.append(1.0, self.u(x)) * self._per_step

    @property
    def _per_step(self) -> Array:
        return np.divide(1.0, self.steps, out=0 * self.steps, where=self.steps > 0)

    def lagrangian(self, y: Array) -> Array:
        """The M of f + y'c."""
        return self.matrices[0] + np.tensordot(y, self.matrices[1:], 1)

    def is_convex(self, y: Array) -> bool:
        """Whether the Lagrangian is convex."""
        return bool(self._principal_axes(y)[0][0] >= -CANCELLED)

    def minimizer(self, y: Array) -> Array | None:
        """An x that minimizes the Lagrangian without bounds; None if it falls without limit."""
        curvatures, axes = self._principal_axes(y)
        slopes = self.lagrangian(y)[0, 1:] @ axes
        terms = self._terms(y)
        # A slope carries the errors of the curvatures, since the centre is arbitrary.
        slope_terms = terms[:, 1:].sum(axis=0) @ np.abs(axes)
        is_flat = curvatures <= _FLAT
        has_slope = np.abs(slopes) > CANCELLED * slope_terms
        if curvatures[0] < -CANCELLED or (is_flat & has_slope).any():
            return None
        return self.x(-axes[:, ~is_flat] @ (slopes / np.where(is_flat, 1.0, curvatures))[~is_flat])

    def _terms(self, y: Array) -> Array:
        """For each entry of the Lagrangian's M, the sum of its terms' sizes."""
        return np.tensordot(np.abs(np.append(1.0, y)), np.abs(self.matrices), 1)

    def _principal_axes(self, y: Array) -> tuple[Array, Array]:
        """The Hessian's eigenvalues and eigenvectors, in units that give its terms size one."""
        sizes = self._terms(y)[1:, 1:].max(axis=1)
        unit = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        curvatures, axes = np.linalg.eigh(unit[:, None] * self.lagrangian(y)[1:, 1:] * unit)
        return curvatures, unit[:, None] * axes


def fit_quadratic_forms(point: ConstrainedPoint) -> QuadraticForms | None:
    """The problem's functions as quadratics, or None if one of their values shows otherwise."""
    problem, rows = point.problem, point.problem.constraints
    if len(point.x) > _MOST_VARIABLES or len(rows) > _MOST_ROWS:
        return None
    steps = point.lengths
    with np.errstate(all="ignore"):
        for _ in range(_MOST_FITS):
            steps = np.minimum(steps, (rows.ub - rows.lb) / 2)
            centre = np.clip(point.x, rows.lb + steps, rows.ub - steps)
            steps = (centre + steps) - centre  # The steps that rounding leaves.
            if not _is_parabola(problem, centre, steps * generic(len(steps))):
                return None
            forms = QuadraticForms(centre, steps, _interpolate(problem, centre, steps))
            if not np.isfinite(forms.matrices).all():
                return None
            corrections = _step_corrections(forms.matrices)
            corrected = np.minimum(steps * corrections, (rows.ub - rows.lb) / 2)
            if ((_BALANCED * corrected <= steps) & (_BALANCED * steps <= corrected)).all():
                break
            steps = corrected
        return forms if _agrees(problem, forms) else None


def function_values(problem: Problem, x: Array) -> Array:
    """f(x) and then c(x); NaN outside their domain."""

    def values(x: Array) -> Array:
        point = problem.at(problem.constraints.clip(x))
        return np.append(point.value, point.rows)

    return guarded(values, x, np.zeros(1 + len(problem.constraints)))


def _is_parabola(problem: Problem, centre: Array, move: Array) -> bool:
    """Whether the third differences along a line vanish: a cheap test that most functions fail."""
    values = np.array([function_values(problem, centre + t * move) for t in (-1, -0.5, 0, 0.5)])
    third_differences = np.array([-1, 3, -3, 1]) @ values
    return bool((np.abs(third_differences) <= _MISFIT**0.5 * np.abs(values).max(axis=0)).all())


def _interpolate(problem: Problem, centre: Array, steps: Array) -> Array:
    """The matrices from the values at u = 0, ±eᵢ and eᵢ + eⱼ."""
    n, moves = len(centre), np.diag(steps)
    middle = function_values(problem, centre)
    ahead = [function_values(problem, centre + move) for move in moves]
    M = np.zeros((len(middle), 1 + n, 1 + n))
    M[:, 0, 0] = middle
    for i in range(n):
        behind = function_values(problem, centre - moves[i])
        M[:, 0, 1 + i] = M[:, 1 + i, 0] = (ahead[i] - behind) / 4
        M[:, 1 + i, 1 + i] = (ahead[i] + behind) / 2 - middle
    for i, j in combinations(range(n), 2):
        both = function_values(problem, centre + moves[i] + moves[j])
        M[:, 1 + i, 1 + j] = M[:, 1 + j, 1 + i] = (both - ahead[i] - ahead[j] + middle) / 2
    return np.where(np.abs(M) <= _ROUNDING * _sizes(M)[:, None, None], 0.0, M)


def _sizes(matrices: Array) -> Array:
    """Each function's largest coefficient."""
    return np.abs(matrices).max(axis=(1, 2))


def _step_corrections(matrices: Array) -> Array:
    """The factors for the steps that keep one variable's coefficients from drowning another's."""
    sizes = _sizes(matrices)
    shares = np.abs(matrices) / np.where(sizes > 0, sizes, 1.0)[:, None, None]
    largest_shares = shares.max(axis=(0, 2))
    factors = np.minimum(1 / np.sqrt(largest_shares), _MOST_CORRECTION)
    return factors[1:] / factors[0]


def _agrees(problem: Problem, forms: QuadraticForms) -> bool:
    """Whether the fit gives the functions' values at random points, near and far."""
    random = np.random.default_rng(0)
    for distance in _TEST_DISTANCES:
        move = distance * random.normal(size=len(forms.steps))
        for sign in (1, -1):
            x = problem.constraints.clip(forms.x(sign * move))
            v = np.append(1.0, forms.u(x))
            misfit = np.abs(function_values(problem, x) - forms.matrices @ v @ v)
            if not (misfit <= _MISFIT * _sizes(forms.matrices) * largest(v) ** 2 * len(v)).all():
                return False
    return True
