"""The iteration of sequential quadratic programming, which other methods use too."""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import EPSILON, Array, Matrix, largest
from ..._base.runtime.budget import Budget
from .linearized import Linearized, Move
from .models import choose_model
from .problem import ConstrainedPoint, Problem, Step

#: The share of its predicted decrease that a step must achieve.
_ARMIJO = 1e-4
#: The price of a violation at the start, in units of f per unit of the row.
_FIRST_PRICE = 1e2
#: The price of a violation never rises above this many units of f per unit of the row.
_HIGHEST_PRICE = 1e12
#: A step that meets the linearized rows may raise the prices if it is within so many lengths.
_TRUSTED = 3.0
#: No step moves a variable farther than this many times the size of x.
_LONGEST = 1e2
#: A line search gives up below this share of its first step.
_SHORTEST = 1e-12
#: The run ends after this many steps in a row whose gain is lost in rounding, or after as
#: many that the highest price could not make feasible.
_FUTILE_STEPS = 12


def sqp_steps(problem: Problem, budget: Budget) -> Iterator[Step]:
    """Sequential quadratic programming, step by step."""
    if problem.is_judged:  # Without jac, cheaper derivatives are then enough for the steps.
        problem.objective.differences.may_go_forward = True
        problem.constraints.allow_forward_differences()

    # Step 0. Choose a model B of the Lagrangian's Hessian, and a merit function.
    point, y = problem.start, np.zeros(len(problem.start.rows))
    model = choose_model(point)
    subproblem, merit = Linearized(point, budget), _Merit(point)
    columns: dict[str, float] = {}
    futile_steps = 0
    while max(futile_steps, merit.overpriced) < _FUTILE_STEPS:
        # Step 1. Solve the quadratic program for the direction d and the multipliers.
        B, q = model.at(point, y, subproblem.active, subproblem.side)
        move = merit.direction(subproblem, point, B, q)

        # Step 2. Stop if x is a KKT point with those multipliers, as `follow` tests.
        yield Step(point, move.y, columns)

        # Step 3. Find a step t along d that lowers the merit function.
        following, t = merit.search(subproblem, point, B, q, move)
        while following is None:  # Safeguard: B may be to blame, so try again with a fresh one.
            if not model.restart(point):
                return
            B, q = model.at(point, y, subproblem.active, subproblem.side)
            move = merit.direction(subproblem, point, B, q)
            following, t = merit.search(subproblem, point, B, q, move)

        # Step 4. Update B, and go to x + td.
        y = move.y
        model.learn(point, following, y)
        is_futile = merit(point) - merit(following) <= merit.noise(point)
        futile_steps = futile_steps + 1 if is_futile else 0
        point, columns = following, {"step": t}


class _Merit:
    """f + Σ μᵢ·violationᵢ. The subproblem's d lowers it if μ outweighs the multipliers."""

    def __init__(self, start: ConstrainedPoint) -> None:
        self.constraints, self.scale = start.problem.constraints, start.scale
        self.weights, self.price = np.zeros(len(start.rows)), _FIRST_PRICE
        #: How many steps even the highest price could not make feasible.
        self.overpriced = 0

    def __call__(self, point: ConstrainedPoint) -> float:
        return point.value + float(self.weights @ point.violations)

    def noise(self, point: ConstrainedPoint) -> float:
        """The rounding error of the merit."""
        terms = np.abs(point.gradient) + self.weights @ abs(point.jacobian)
        return 10 * EPSILON * (abs(point.value) + float(terms @ np.abs(point.x)))

    def direction(
        self, subproblem: Linearized, point: ConstrainedPoint, B: Matrix, q: Array
    ) -> Move:
        """Solve the subproblem, relaxed if its rows conflict or nearly so, and adapt μ to it."""
        prices = self.price * max(self.scale, point.slope) / point.row_scales
        move = subproblem.solve(point, B, q, point.rows)
        if move is not None and self.constraints.is_linear.all():
            prices = np.maximum(prices, 1.1 * np.abs(move.y))
        elif move is not None and largest(move.d / point.lengths) <= _TRUSTED:
            prices = np.clip(1.1 * np.abs(move.y), prices, prices * _HIGHEST_PRICE / self.price)
        if move is None or (np.abs(move.y) > prices).any():
            move = subproblem.solve_elastic(point, B, q, prices)
            self.overpriced += self.price == _HIGHEST_PRICE
            if prices @ self._predicted(point, move.d) > prices @ point.violations / 2:
                self.price = min(10 * self.price, _HIGHEST_PRICE)
        # Powell's rule, which lets a weight fall again.
        needed = 1.1 * np.abs(move.y)
        self.weights = np.minimum(np.maximum(needed, (self.weights + needed) / 2), prices)
        return move

    def search(
        self, subproblem: Linearized, point: ConstrainedPoint, B: Matrix, q: Array, move: Move
    ) -> tuple[ConstrainedPoint | None, float]:
        """Backtrack along d until Armijo's condition holds for the merit."""
        d, start, noise = move.d, self(point), self.noise(point)
        slope = point.gradient @ d + self.weights @ (self._predicted(point, d) - point.violations)
        if not (d.any() and slope <= noise):
            return None, 0.0

        def accepts(trial: ConstrainedPoint) -> bool:
            return self(trial) <= start + _ARMIJO * t * slope + noise and trial.is_usable()

        size = max(largest(point.x), np.max(point.problem.unit), 1.0)
        t = first = min(1.0, _LONGEST * size / largest(d))
        while t > _SHORTEST * first and ((trial := self._at(point, t * d)).x != point.x).any():
            if accepts(trial):
                return trial, t
            corrected = self._corrected(subproblem, point, trial, B, q) if t == 1 else None
            if corrected is not None and accepts(corrected):
                return corrected, t
            # The minimum of the parabola through both values, as a share of t.
            parabola = -slope * t / (2 * (self(trial) - start - slope * t))
            t *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        return None, 0.0

    def _corrected(
        self,
        subproblem: Linearized,
        point: ConstrainedPoint,
        trial: ConstrainedPoint,
        B: Matrix,
        q: Array,
    ) -> ConstrainedPoint | None:
        """The second-order correction, for a good step that curved constraints have spoilt."""
        d = trial.x - point.x
        curvature_cost = self.weights @ (trial.violations - self._predicted(point, d))
        if not (np.isfinite(curvature_cost) and self(trial) - curvature_cost < self(point)):
            return None
        move = subproblem.solve(point, B, q, trial.rows - point.jacobian @ d)
        if move is None or largest((move.d - d) / point.lengths) > largest(d / point.lengths):
            return None
        return self._at(point, move.d)

    def _predicted(self, point: ConstrainedPoint, d: Array) -> Array:
        return self.constraints.violations(point.rows + point.jacobian @ d)

    def _at(self, point: ConstrainedPoint, d: Array) -> ConstrainedPoint:
        return point.problem.at(self.constraints.clip(point.x + d))
