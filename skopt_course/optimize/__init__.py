"""The optimization core: problems in, checked answers out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._public import *

__all__ = [
    "Armijo",
    "Ball",
    "Box",
    "Certificate",
    "Classification",
    "FixedStep",
    "Halfspace",
    "History",
    "Hyperplane",
    "KKTCheck",
    "KKTPoint",
    "KKTPoints",
    "L1Ball",
    "Multipliers",
    "Polyhedron",
    "Quadratic",
    "Result",
    "Simplex",
    "Status",
    "StepSequence",
    "Wolfe",
    "WolfeDual",
    "augmented_lagrangian",
    "barrier_method",
    "check_kkt",
    "classify_point",
    "conjugate_directions",
    "conjugate_gradient",
    "dual_function",
    "exact_penalty_method",
    "find_interior_point",
    "frank_wolfe",
    "gradient_descent",
    "kkt_points",
    "minimize",
    "newton",
    "penalty_method",
    "projected_gradient",
    "quasi_newton",
    "rosen_gradient_projection",
    "search_kkt_points",
    "solve_dual",
    "solve_qp",
    "sqp",
    "wolfe_dual",
]


def __getattr__(name: str) -> Any:
    """Load the methods on first use. The estimators need only `qp`, and so start sooner."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}._public"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
