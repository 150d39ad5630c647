"""The optimization core: problems in, checked answers out."""

from ._certificate import Certificate
from ._quadratic import Quadratic
from ._result import Multipliers, Result, Status
from .qp import solve_qp

__all__ = ["Certificate", "Multipliers", "Quadratic", "Result", "Status", "solve_qp"]
