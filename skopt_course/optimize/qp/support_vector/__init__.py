"""The support vector problem, its solvers and its check."""

from .problem import Settings, Solution, SupportVectorProblem

__all__ = ["Settings", "Solution", "SupportVectorProblem"]
