"""Where each name of `skopt_course.optimize` is defined."""

from .._base.certificate import Certificate
from .._base.result import Multipliers, Result, Status
from ._history import History
from ._minimize import minimize
from ._quadratic import Quadratic
from .constrained import (
    augmented_lagrangian,
    barrier_method,
    exact_penalty_method,
    find_interior_point,
    penalty_method,
    rosen_gradient_projection,
    sqp,
)
from .constrained.conditional import frank_wolfe
from .constrained.feasible_sets import Ball, Box, Halfspace, Hyperplane, L1Ball, Simplex
from .constrained.polyhedron import Polyhedron
from .constrained.projected import projected_gradient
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
    kkt_points,
    search_kkt_points,
    solve_dual,
    wolfe_dual,
)
from .unconstrained import (
    Armijo,
    FixedStep,
    StepSequence,
    Wolfe,
    conjugate_directions,
    conjugate_gradient,
    gradient_descent,
    newton,
    quasi_newton,
)
