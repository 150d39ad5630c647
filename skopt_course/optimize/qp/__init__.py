"""Quadratic programs: `solve_qp` for any of them, and structured solvers for support vectors."""

from .solve import solve_qp

__all__ = ["solve_qp"]
