"""Where each name of `skopt_course.optimize` is defined.

A function that has the name of its module is imported from that module. Otherwise the manual's
builder would take it for the module, and leave its docstring out.
"""

from .._base.certificate import Certificate
from .._base.result import Multipliers, Result, Status
from ._history import History
from ._minimize import minimize
from ._quadratic import Quadratic
from .constrained import (
    barrier_method,
    exact_penalty_method,
    find_interior_point,
    penalty_method,
    rosen_gradient_projection,
)
from .constrained.augmented_lagrangian import augmented_lagrangian
from .constrained.conditional import frank_wolfe
from .constrained.feasible_sets import Ball, Box, Halfspace, Hyperplane, L1Ball, Simplex
from .constrained.polyhedron import Polyhedron
from .constrained.projected import projected_gradient
from .constrained.sqp import sqp
from .qp import solve_qp
from .theory import (
    Classification,
    KKTCheck,
    KKTPoint,
    KKTPoints,
    WolfeDual,
    check_kkt,
    classify_point,
    dual_function,
    search_kkt_points,
    wolfe_dual,
)
from .theory.kkt_points import kkt_points
from .theory.solve_dual import solve_dual
from .unconstrained import (
    Armijo,
    FixedStep,
    StepSequence,
    Wolfe,
    conjugate_directions,
    conjugate_gradient,
    gradient_descent,
)
from .unconstrained.newton import newton
from .unconstrained.quasi_newton import quasi_newton
