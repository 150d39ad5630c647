"""Quadratic programs: `solve_qp` for any of them, and structured solvers for support vectors."""
