"""Sequential minimal optimization for the support vector problem, at three levels.

`steps` moves two multipliers at a time within a small `subproblem`. `working_sets` chooses the
subproblems of a large problem. `solver` has the answer checked in float64, and goes on if it fails.
`stacks` is a short cut for many small problems.
"""

from .solver import solve_smo
from .stacks import solve_stack

__all__ = ["solve_smo", "solve_stack"]
