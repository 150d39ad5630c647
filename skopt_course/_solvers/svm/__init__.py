"""The support vector problem (`problem`), its check (`check`) and its solvers (`routes`)."""

from .problem import Settings, Solution, SupportVectorProblem
from .solve import check_solver, solve, solve_distributed, solve_least_violation, solve_path
from .stack import Path, PathPoint, Solutions, Stack, runs
