"""The optimization core: problems in, checked answers out."""

from typing import TYPE_CHECKING

from .._base.lazy import LazyNames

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

_names = LazyNames(__name__, {"._public": __all__})
__getattr__ = _names.load
__dir__ = _names.listing
