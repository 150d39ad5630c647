"""The choice between the two routes. Each is imported when first used, since it loads Numba."""

from ..._typing import Array
from ..support_vector.problem import Settings, Solution, SupportVectorProblem


def solve_interior_point(
    problem: SupportVectorProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve a linear problem by an interior-point method with an exact finish; see `tall`."""
    from . import tall

    return tall.solve_interior_point(problem, settings, start)


solve_linear = solve_interior_point
