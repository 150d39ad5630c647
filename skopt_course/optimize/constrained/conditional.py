"""The Frank-Wolfe, or conditional gradient, method."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..._base.result import Result, Status
from .._loop import Run
from ..unconstrained.curvature import downward_direction
from ..unconstrained.descent import Direction, descend_until, secant
from ..unconstrained.line import Line, Point
from ..unconstrained.steps import FixedStep, StepRule, read_step_rule
from ..unconstrained.stopping import Stationarity, is_below_tangent
from ..verdict import DEFAULT_ACCURACY, STALLED_ACCURACY, Finding, Region
from .atoms import Atoms
from .over_sets import Oracle, StationarityOverSet, descend_over, oracle, read_set

_VARIANTS = ("vanilla", "away", "pairwise")
#: The share of the gradient by which it is tilted, to find other vertices that are as good.
_TILT = 1e-5
#: Wolfe's rule must cut the slope to this share. The method assumes a nearly exact line search.
_WOLFE_SIGMA = 0.1
#: The gap is compared with |f|, but with no less than this, since the minimum may be zero.
_LEAST_VALUE_SIZE = 1e-3


def frank_wolfe(
    fun: Any,
    x0: Any,
    feasible_set: Any = None,
    *,
    variant: str = "vanilla",
    line_search: Any = "auto",
    bounds: Any = None,
    constraints: Any = (),
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Minimize f over a bounded convex set, without projecting.

    ::

        1. Find the x̄ of the set that minimizes ∇f(x)'x̄.
        2. Stop if the gap ∇f(x)'(x - x̄) is small.
        3. Take the direction d = x̄ - x.
        4. Find a step α in (0, 1] by a line search, set x ← x + αd, and repeat.

    If f is convex, f(x) is above the minimum by no more than the gap.

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        The run starts from its projection or, if the set has no ``project``, from its x̄.
    feasible_set : Box, Ball, L1Ball, Simplex or Polyhedron
        Or any object whose ``minimize_linear(g)`` returns a point of a convex set with least g'v.
    variant : {"vanilla", "away", "pairwise"}, default="vanilla"
        The plain method zigzags toward a solution on a face of a polytope, and its gap falls only
        like 1/k. The others keep x as a mixture of vertices and converge linearly: ``"away"`` may
        step away from the worst of them, and ``"pairwise"`` moves its weight to x̄.
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="auto"
        ``"auto"`` is ``"exact"`` on a `Quadratic`, and otherwise ``"wolfe"``. ``"diminishing"`` is
        α = 2/(k + 2).
    bounds, constraints : optional
        SciPy's bounds and `LinearConstraint`, in place of ``feasible_set``.
    tol : float, optional
        Stop once the gap is at most ``tol``. The default does not depend on units.
    args, jac, hess, max_iter, max_time, callback, history, **options
        As in `gradient_descent`.

    Returns
    -------
    Result
        With the ``gap``, and with ``multipliers`` for the package's own sets.

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, Simplex, frank_wolfe
    >>> result = frank_wolfe(Quadratic([[2, 0], [0, 6]], [0, 0]), [0, 1], Simplex())
    >>> print(result.status, result.x, result.gap)
    optimal [0.75 0.25] 0.0
    """
    run = Run(
        "frank_wolfe", fun, x0, args=args, jac=jac, hess=hess, tol=tol, max_iter=max_iter,
        max_time=max_time, callback=callback, history=history, options=options,
    )  # fmt: skip
    if variant not in _VARIANTS:
        raise ValueError(f"variant must be one of {list(_VARIANTS)}, not {variant!r}.")
    feasible_set = read_set(run, feasible_set, bounds, constraints)
    minimize_linear = oracle(run, feasible_set, "minimize_linear")
    if line_search == "auto":
        line_search = "exact" if run.objective.quadratic else "wolfe"
    if line_search == "diminishing":
        rule = _diminishing_steps()
    else:
        rule = read_step_rule(line_search, sigma=_WOLFE_SIGMA)

    def descend() -> Result:
        x0 = _start_in_set(run, feasible_set, minimize_linear)
        test = GapTest(run, x0, feasible_set, minimize_linear)  # Steps 1 and 2.
        direction = TowardVertex(test) if variant == "vanilla" else AwayOrPairwise(test, variant)
        return descend_until(run, direction, rule, test)  # Steps 3 and 4, and the repetition.

    result = descend_over(run, feasible_set, descend)
    if variant == "vanilla" and result.status == Status.ITERATION_LIMIT:
        result.message += " Or try variant='pairwise', which does not zigzag."
    return result


def _start_in_set(run: Run, feasible_set: Any, minimize_linear: Oracle) -> Array:
    if hasattr(feasible_set, "project"):
        return oracle(run, feasible_set, "project")(run.x0)
    # Nothing could tell whether x0 is in the set, so a vertex takes its place.
    run.objective.check_start(run.x0)
    return minimize_linear(run.objective.gradient(run.x0))


def _diminishing_steps() -> StepRule:
    k = count()
    return lambda line: FixedStep(2 / (next(k) + 2))(line)


class GapTest(StationarityOverSet):
    """Steps 1 and 2: the vertex x̄ and the gap ∇f(x)'(x - x̄), with the check of a small gap."""

    def __init__(self, run: Run, x0: Array, feasible_set: Any, minimize_linear: Oracle) -> None:
        super().__init__(run, x0, feasible_set)
        self.minimize_linear, self._first_value = minimize_linear, self.objective.value(x0)
        self._can_project = hasattr(feasible_set, "project")
        self._gradient: Array | None = None
        self._x_bar = x0

    def vertex(self, point: Point) -> Array:
        """x̄. The linear problem is solved only once for each gradient."""
        if point.gradient is not self._gradient:
            self._x_bar = self.minimize_linear(point.gradient)
            self._gradient = point.gradient
        return self._x_bar

    def error(self, point: Point) -> float:
        """The gap."""
        return max(float(point.gradient @ (point.x - self.vertex(point))), 0.0)

    def report(self, point: Point, error: float) -> tuple[dict[str, Any], dict[str, Any]]:
        gap = self.error(point)
        return {"gap": gap}, {"gap": gap}

    def region(self, point: Point) -> Region:
        return super().region(point) if self._can_project else Stationarity.region(self, point)

    def examine(self, point: Point, stuck: bool) -> Finding:
        """The judge needs a projection. Without one, the gap has to decide."""
        if self._can_project:
            return super().examine(point, stuck)
        no_multipliers = np.zeros(0)
        if not self._is_gap_negligible(point, stuck):
            return Finding(False, no_multipliers)
        lower = self.way_down(point, use_hessian=False)
        return Finding(lower is None, no_multipliers, lower.x if lower else None, is_saddle=True)

    def _is_gap_negligible(self, point: Point, stuck: bool) -> bool:
        """Whether the gap, with the gradient's error, is small beside f and beside its range."""
        _, gradient_errors = self.objective.sharpen(point.x)
        point.refresh()
        x_bar = self.vertex(point)
        gap = self.error(point) + np.sum(gradient_errors * np.abs(x_bar - point.x))
        highest = max(self._first_value, np.nan_to_num(self.objective.value(x_bar), posinf=0))
        f_range = max(highest - point.value, largest(point.gradient * point.x))
        accuracy = STALLED_ACCURACY if stuck else DEFAULT_ACCURACY
        return bool(gap <= accuracy.slack * min(max(abs(point.value), _LEAST_VALUE_SIZE), f_range))

    def way_down(self, point: Point, use_hessian: bool) -> Point | None:
        """Look for a lower point toward other vertices that the gradient rates as good as x̄."""
        g, objective = point.gradient, self.objective
        tilt = None
        if objective.has_hessian:
            tilt = downward_direction(objective.hessian(point.x), may_factorize=False)
        if tilt is None:
            tilt = np.random.default_rng(0).standard_normal(len(g))
        tilt = tilt * (_TILT * largest(g) or 1.0) / largest(tilt)
        for vertex in (self.minimize_linear(g + tilt), self.minimize_linear(g - tilt)):
            for t in (1.0, 0.1, 0.01):
                trial = Point(objective, (1 - t) * point.x + t * vertex, t)
                if is_below_tangent(point, trial):
                    return trial
        return None


class TowardVertex(Direction):
    """Step 3: the direction d = x̄ - x."""

    def __init__(self, test: GapTest) -> None:
        self.test, self.curvature = test, 0.0

    def line(self, point: Point) -> Line:
        x_bar = self.test.vertex(point)
        return self.segment(point, d=x_bar - point.x, longest=1.0, end=x_bar)

    def segment(self, point: Point, d: Array, longest: float, end: Array) -> Line:
        """The first step to try is exact if f curves along d as it did along the last step."""
        second_derivative = self.curvature * (d @ d)
        guess = -(point.gradient @ d) / second_derivative if second_derivative > 0 else longest
        return Line(point, d, guess, longest, end)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        self.curvature = (s @ y) / (s @ s)

    def restart(self) -> bool:
        was_known, self.curvature = self.curvature > 0, 0.0
        return was_known

    def downhill(self, point: Point) -> Array:
        d = self.test.vertex(point) - point.x
        rounding_error = np.sqrt(EPSILON) * (np.abs(point.gradient) @ np.abs(d))
        return d if self.test.error(point) > rounding_error else 0 * d


class AwayOrPairwise(TowardVertex):
    """Step 3 of the variants. They keep x = Σ wᵢaᵢ, and take weight from its worst atom a."""

    def __init__(self, test: GapTest, variant: str) -> None:
        super().__init__(test)
        self.is_pairwise, self.x, self.atoms = variant == "pairwise", test.x0, Atoms(test.x0)
        # The latest segment's longest step, and the weights at its end.
        self.longest, self.end_weights = 1.0, self.atoms.weights

    def line(self, point: Point) -> Line:
        x, g, x_bar = point.x, point.gradient, self.test.vertex(point)
        if x is not self.x or self.atoms.is_full():  # Start a new mixture, of x alone.
            self.x, self.atoms = x, Atoms(x)
        worst, best = self.atoms.worst(g), self.atoms.find_or_add(x_bar)
        a, w = self.atoms[worst], self.atoms.weights.copy()
        other_weight = np.delete(w, worst).sum()
        if self.is_pairwise:  # From a to x̄.
            d, self.longest = x_bar - a, w[worst]
            w[worst] = 0.0
            w[best] += self.longest
        elif g @ (x - a) < g @ (x_bar - x) and other_weight:  # Away from a, if that is steeper.
            d, self.longest = x - a, w[worst] / other_weight
            w[worst] = 0.0
        else:  # Toward x̄.
            d, self.longest = x_bar - x, 1.0
            w[:] = 0.0
            w[best] = 1.0
        self.end_weights = w / w.sum()
        return self.segment(point, d, self.longest, end=self.atoms.mix(self.end_weights))

    def jump(self, old: Point, new: Point) -> None:
        """Such a step does not follow the segment, so it gives no weights."""
        super().learn(old, new)

    def learn(self, old: Point, new: Point) -> None:
        super().learn(old, new)
        self.x, share = new.x, new.t / self.longest
        self.atoms.set_weights((1 - share) * self.atoms.weights + share * self.end_weights)
