"""Solvers for the support vector problem with φ(x) = x, which never form the Gram matrix."""

from .least_violation import solve_least_violation
from .route import solve_interior_point, solve_linear, solve_wide

__all__ = ["solve_interior_point", "solve_least_violation", "solve_linear", "solve_wide"]
