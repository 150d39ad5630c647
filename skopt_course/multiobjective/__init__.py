"""Several objectives at once: Pareto fronts by scalarization, and tests of optimality."""

from ._points import pareto_minima
from ._problem import MultiobjectiveProblem
from ._results import MinimumCheck, ParetoFront, ParetoKKTCheck

__all__ = [
    "MinimumCheck",
    "MultiobjectiveProblem",
    "ParetoFront",
    "ParetoKKTCheck",
    "pareto_minima",
]
