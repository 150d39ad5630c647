"""The support vector problem, its solvers and its check."""

from .problem import Settings, Solution, SupportVectorProblem
from .routes import check_solver, solve, solve_least_violation, solve_many

__all__ = [
    "Settings",
    "Solution",
    "SupportVectorProblem",
    "check_solver",
    "solve",
    "solve_least_violation",
    "solve_many",
]
