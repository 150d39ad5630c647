"""The problems and the methods that the tests of constrained optimization share."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from skopt_course import optimize

NONLINEAR = [
    optimize.sqp,
    optimize.augmented_lagrangian,
    optimize.penalty_method,
    optimize.exact_penalty_method,
    optimize.barrier_method,
    optimize.minimize,
]
METHODS = [*NONLINEAR, optimize.rosen_gradient_projection]

#: The course's example has its minimum at SOLUTION, with MULTIPLIERS.
ROWS = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
SOLUTION, MULTIPLIERS = np.array([7, 5]) / 3, np.array([0, 2, 0]) / 3
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)


def course(x):
    return (x[0] - 3) ** 2 / 2 + (x[1] - 2) ** 2


def course_gradient(x):
    return np.array([x[0] - 3, 2 * (x[1] - 2)])
