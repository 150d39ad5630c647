"""What the methods of a multiobjective problem return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..optimize import Multipliers, Status

#: A front of more points than this prints as its first and last ones.
_PRINTED_POINTS = 10
#: A vector of more entries than this prints as its first and last ones.
_PRINTED_ENTRIES = 6


@dataclass(frozen=True, eq=False, repr=False)
class ParetoFront:
    """Pareto minima, sorted by their objectives. ``len`` counts them.

    Attributes
    ----------
    x : ndarray of shape (n_points, n_variables)
    f : ndarray of shape (n_points, n_objectives)
    weights : ndarray of shape (n_points, n_objectives)
        θ ≥ 0 with Σ θᵢ = 1, in the caller's units: the normal of the front. Each x is stationary
        for θ'f, and minimizes it if the problem is convex.
    multipliers : tuple of Multipliers
        For each point, those that solve the KKT system with its θ.
    method : str
    status : Status
        ``"optimal"``, or why parts of the front may be missing. Every point passed its check.
    message : str
    local : bool
        True unless the problem is known to be convex: an unseen point might dominate these.
    weight_intervals : ndarray of shape (n_points, 2) or None
        For ``"exact"``, the least and the greatest α at which each vertex minimizes
        αf₁ + (1 - α)f₂.
    weak : ndarray of bool, of shape (n_points,)
        Which points are only weak minima; none unless ``weak=True`` asked for them.
    """

    x: Array
    f: Array
    weights: Array
    multipliers: tuple[Multipliers, ...]
    method: str
    status: Status
    message: str
    local: bool
    weight_intervals: Array | None = None
    weak: Any = None

    def __post_init__(self) -> None:
        if self.weak is None:
            object.__setattr__(self, "weak", np.zeros(len(self.x), bool))

    @property
    def success(self) -> bool:
        """Whether ``status`` is ``"optimal"``."""
        return self.status == Status.OPTIMAL

    @property
    def edges(self) -> Array | None:
        """For ``"exact"``, the pairs of vertices between which all points are (weak) minima."""
        if self.weight_intervals is None:
            return None
        return np.arange(len(self) - 1)[:, None] + [0, 1]

    @property
    def edge_weights(self) -> Array | None:
        """For ``"exact"``, the α at which each edge is optimal as a whole."""
        return None if self.weight_intervals is None else self.weight_intervals[:-1, 0]

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        last = "weights" if self.weight_intervals is None else "weight_intervals"
        names, half = ("f", "x", last), _PRINTED_POINTS // 2
        shown = [k for k in range(len(self)) if k < half or k >= len(self) - half]
        rows = [names, *([_vector(getattr(self, name)[k]) for name in names] for k in shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines[1:] = [
            line + "  weak" * int(self.weak[k]) for line, k in zip(lines[1:], shown, strict=True)
        ]
        if len(self) > len(shown):
            lines.insert(half + 1, "...")
        points = f"{len(self)} point{'s' * (len(self) > 1)}"
        return "\n".join([f"Pareto front of {points} ({self.method}). {self.message}", *lines])


@dataclass(frozen=True, eq=False, repr=False)
class MinimumCheck:
    """What `MultiobjectiveProblem.is_minimum` found. It is true if x is a minimum.

    Attributes
    ----------
    satisfied, feasible : bool
    weak : bool
        Whether the question was about a weak minimum.
    local : bool
        Whether only a local search speaks for x. A dominating point is proof in any problem.
    dominating_point : ndarray of shape (n_variables,) or None
    improvement : ndarray of shape (n_objectives,)
        The auxiliary problem's ε: f(x) - f(dominating_point), or zeros.
    message : str
    """

    satisfied: bool
    feasible: bool
    weak: bool
    local: bool
    dominating_point: Array | None
    improvement: Array
    message: str

    def __bool__(self) -> bool:
        return self.satisfied

    def __repr__(self) -> str:
        if self.dominating_point is None:
            return self.message
        point, gain = _vector(self.dominating_point), _vector(self.improvement)
        return f"{self.message} {point} lowers the objectives by {gain}."


@dataclass(frozen=True, eq=False, repr=False)
class ParetoKKTCheck:
    """What `MultiobjectiveProblem.check_kkt` found. It is true if the system has a solution.

    Attributes
    ----------
    satisfied, feasible : bool
    weights : ndarray of shape (n_objectives,) or None
        θ, all positive if that is possible. None unless ``satisfied``.
    multipliers : Multipliers or None
    direction : ndarray of shape (n_variables,) or None
        Otherwise, at a feasible x: a d with ∇fᵢ'd < 0 for all i, which the active constraints
        allow to first order. Its largest entry has size one.
    message : str
        What follows for x.
    """

    satisfied: bool
    feasible: bool
    weights: Array | None
    multipliers: Multipliers | None
    direction: Array | None
    message: str

    def __bool__(self) -> bool:
        return self.satisfied

    def __repr__(self) -> str:
        shown = {"weights": self.weights, "direction": self.direction}
        lines = (f"{name}: {_vector(value)}" for name, value in shown.items() if value is not None)
        return "\n".join([self.message, *lines])


def _vector(values: Any) -> str:
    entries = [f"{value + 0.0:.6g}" for value in values]
    if len(entries) > _PRINTED_ENTRIES:
        entries[_PRINTED_ENTRIES - 2 : -1] = ["..."]
    return f"({', '.join(entries)})"
