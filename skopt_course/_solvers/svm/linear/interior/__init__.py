"""Interior-point methods for linear models. Their steps depend on no units and on no C.

`adapter` runs the method of `_solvers/interior_point` on any hinge or ε-insensitive loss, and
`hinge` hands it the problems, each with its check. `factored` makes a kernel problem linear for it.
The L1 penalty and Crammer and Singer's loss have Newton systems of their own, in `l1` and `joint`.
"""

from .factored import solve_factored
from .hinge import solve_blocks, solve_in_memory, solve_penalized_hinge
from .joint import solve_jointly
from .l1 import solve_on_l1_path
