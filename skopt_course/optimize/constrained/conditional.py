"""The Frank-Wolfe, or conditional gradient, method: d = v - x, where v minimizes ∇f(x)'v."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from ..._base.arrays import EPSILON, Array, largest
from ..._base.result import Result
from .._loop import Run
from ..unconstrained.curvature import downward_direction
from ..unconstrained.descent import Direction, secant
from ..unconstrained.line import Line, Point
from ..unconstrained.steps import FixedStep, StepRule, read_step_rule
from ..unconstrained.stopping import Stationarity, is_below_tangent
from ..verdict import DEFAULT_ACCURACY, STALLED_ACCURACY, Finding, Region
from .atoms import Atoms
from .over_sets import Oracle, OverSet, descend_over, oracle, read_set

_VARIANTS = ("vanilla", "away", "pairwise")
#: The share of the gradient by which it is tilted, to find other vertices that are as good.
_TILT = 1e-5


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

        v = argmin ∇f(x)'v over the set,    x₊ = x + t(v - x),    0 < t ≤ 1

    If f is convex, f(x) is above the minimum by no more than the gap ∇f(x)'(x - v).

    Parameters
    ----------
    fun : callable or Quadratic
    x0 : array-like of shape (n,)
        The run starts from its projection or, if the set has no ``project``, from its v.
    feasible_set : Box, Ball, L1Ball, Simplex or Polyhedron
        Or any object whose ``minimize_linear(g)`` returns a point of a convex set with least g'v.
    variant : {"vanilla", "away", "pairwise"}, default="vanilla"
        The plain method zigzags toward a solution on a face of a polytope, and its gap falls only
        like 1/k. The others keep x as a mixture of vertices and converge linearly: ``"away"`` may
        step away from the worst of them, and ``"pairwise"`` moves its weight to v.
    line_search : str, Armijo, Wolfe, FixedStep or StepSequence, default="auto"
        ``"auto"`` is ``"exact"`` on a `Quadratic`, and otherwise ``"wolfe"``. ``"diminishing"`` is
        t = 2/(k + 2).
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
        "frank_wolfe", fun, x0, args, jac, hess, tol, max_iter, max_time, callback, history, options
    )
    if variant not in _VARIANTS:
        raise ValueError(f"variant must be one of {list(_VARIANTS)}, not {variant!r}.")
    feasible_set = read_set(run, feasible_set, bounds, constraints)
    minimize_linear = oracle(run, feasible_set, "minimize_linear")
    if line_search == "auto":
        line_search = "exact" if run.objective.quadratic else "wolfe"
    rule = _diminishing() if line_search == "diminishing" else read_step_rule(line_search, 0.1)

    def set_up() -> tuple[Direction, StepRule, Stationarity]:
        if hasattr(feasible_set, "project"):
            x = oracle(run, feasible_set, "project")(run.x0)
        else:  # Nothing could tell whether x0 is in the set.
            run.objective.check_start(run.x0)
            x = minimize_linear(run.objective.gradient(run.x0))
        gap = Gap(run, x, feasible_set, minimize_linear)
        return Toward(gap) if variant == "vanilla" else Mixture(gap, variant), rule, gap

    result = descend_over(run, feasible_set, set_up)
    if variant == "vanilla" and result.status == "iteration limit":
        result.message += " Or try variant='pairwise', which does not zigzag."
    return result


def _diminishing() -> StepRule:
    steps = count()
    return lambda line: FixedStep(2 / (next(steps) + 2))(line)


class Toward(Direction):
    """The segment from x to the vertex v."""

    def __init__(self, gap: "Gap") -> None:
        self.gap, self.curvature = gap, 0.0

    def line(self, point: Point) -> Line:
        v = self.gap.vertex(point)
        return self.segment(point, v - point.x, 1.0, v)

    def segment(self, point: Point, d: Array, longest: float, end: Array) -> Line:
        """The first step to try is exact if f curves along d as it did along the last step."""
        bend = self.curvature * (d @ d)
        return Line(point, d, -(point.gradient @ d) / bend if bend > 0 else longest, longest, end)

    def learn(self, old: Point, new: Point) -> None:
        s, y = secant(old, new)
        self.curvature = (s @ y) / (s @ s)

    def restart(self) -> bool:
        was_known, self.curvature = self.curvature > 0, 0.0
        return was_known

    def downhill(self, point: Point) -> Array:
        d = self.gap.vertex(point) - point.x
        size = np.abs(point.gradient) @ np.abs(d)
        return d if self.gap.error(point) > np.sqrt(EPSILON) * size else 0 * d


class Mixture(Toward):
    """x = Σ wᵢaᵢ is kept as a mixture, so that weight can be taken from its worst atom a."""

    def __init__(self, gap: "Gap", variant: str) -> None:
        super().__init__(gap)
        self.is_pairwise, self.atoms = variant == "pairwise", Atoms(gap.x0)
        self.x, self.target, self.longest = gap.x0, self.atoms.weights, 1.0

    def line(self, point: Point) -> Line:
        x, g, v = point.x, point.gradient, self.gap.vertex(point)
        if x is not self.x or self.atoms.is_full():
            self.x, self.atoms = x, Atoms(x)
        worst, best = self.atoms.worst(g), self.atoms.place(v)
        a, w = self.atoms[worst], self.atoms.weights.copy()
        # `target` holds the weights at the far end of the segment.
        if self.is_pairwise:
            d, self.longest = v - a, w[worst]
            w[worst] = 0.0
            w[best] += self.longest
        elif g @ (x - a) < g @ (v - x) and (rest := np.delete(w, worst).sum()):
            d, self.longest = x - a, w[worst] / rest
            w[worst] = 0.0
        else:
            d, self.longest = v - x, 1.0
            w[:], w[best] = 0.0, 1.0
        self.target = w / w.sum()
        return self.segment(point, d, self.longest, self.atoms.mix(self.target))

    def jump(self, old: Point, new: Point) -> None:
        super().learn(old, new)

    def learn(self, old: Point, new: Point) -> None:
        super().learn(old, new)
        share, self.x = new.t / self.longest, new.x
        self.atoms.reweigh((1 - share) * self.atoms.weights + share * self.target)


class Gap(OverSet):
    """The test of the gap ∇f(x)'(x - v), which for a convex f bounds every decrease."""

    def __init__(self, run: Run, x0: Array, feasible_set: Any, minimize_linear: Oracle) -> None:
        super().__init__(run, x0, feasible_set)
        self.minimize_linear, self._highest = minimize_linear, self.objective.value(x0)
        self._latest: tuple[Array, Array, float] | None = None

    def _solve(self, point: Point) -> tuple[Array, float]:
        if not (self._latest and self._latest[0] is point.gradient):
            v = self.minimize_linear(point.gradient)
            self._latest = point.gradient, v, max(float(point.gradient @ (point.x - v)), 0.0)
        return self._latest[1:]

    def vertex(self, point: Point) -> Array:
        """v."""
        return self._solve(point)[0]

    def error(self, point: Point) -> float:
        return self._solve(point)[1]

    def report(self, point: Point, error: float) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"gap": self.error(point)}, {"gap": self.error(point)}

    def region(self, point: Point) -> Region:
        can_project = hasattr(self.feasible_set, "project")
        return super().region(point) if can_project else Stationarity.region(self, point)

    def examine(self, point: Point, stuck: bool) -> Finding:
        if hasattr(self.feasible_set, "project"):
            return super().examine(point, stuck)
        errors = self.objective.sharpen(point.x)[1]
        point.refresh()
        v, gap = self._solve(point)
        size = max(self._highest, np.nan_to_num(self.objective.value(v), posinf=0)) - point.value
        size = max(size, largest(point.gradient * point.x))
        allowed = (STALLED_ACCURACY if stuck else DEFAULT_ACCURACY).slack * min(
            max(abs(point.value), 1e-3), size
        )
        if not gap + np.sum(errors * np.abs(v - point.x)) <= allowed:
            return Finding(False, np.zeros(0))
        lower = self.way_down(point, False)
        return Finding(lower is None, np.zeros(0), lower.x if lower else None, is_saddle=True)

    def way_down(self, point: Point, use_hessian: bool) -> Point | None:
        """Look toward other vertices that the gradient rates as good as v."""
        g, objective = point.gradient, self.objective
        tilt = (
            downward_direction(objective.hessian(point.x), False) if objective.has_hessian else None
        )
        if tilt is None:
            tilt = np.random.default_rng(0).standard_normal(len(g))
        tilt = tilt * (_TILT * largest(g) or 1.0) / largest(tilt)
        for v in (self.minimize_linear(g + tilt), self.minimize_linear(g - tilt)):
            for t in (1.0, 0.1, 0.01):
                trial = Point(objective, (1 - t) * point.x + t * v, t)
                if is_below_tangent(point, trial):
                    return trial
        return None
