"""The support vector problem (`problem`), its check (`certify`) and its solvers (`choose`)."""

from .choose import check_solver, solve, solve_distributed, solve_least_violation, solve_path
from .problem import Settings, Solution, SupportVectorProblem
from .stack import Path, Solutions, Stack, Stop, runs
