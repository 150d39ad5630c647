"""The optimization core: problems in, checked answers out."""

from ._certificate import Certificate
from ._history import History
from ._quadratic import Quadratic
from ._result import Multipliers, Result, Status
from .qp import solve_qp
from .unconstrained import (
    Armijo,
    FixedStep,
    Wolfe,
    conjugate_directions,
    conjugate_gradient,
    gradient_descent,
    newton,
    quasi_newton,
)

__all__ = [
    "Armijo",
    "Certificate",
    "FixedStep",
    "History",
    "Multipliers",
    "Quadratic",
    "Result",
    "Status",
    "Wolfe",
    "conjugate_directions",
    "conjugate_gradient",
    "gradient_descent",
    "newton",
    "quasi_newton",
    "solve_qp",
]
