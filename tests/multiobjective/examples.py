"""The course's three multiobjective problems."""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.optimize import Quadratic

TRIANGLE = LinearConstraint([[-2, 1], [-1, -1], [5, -1]], ub=[0, 0, 6])
TENT = LinearConstraint([[0, -1], [-2, 1], [2, 1]], ub=[0, 0, 4])


def linear():
    """The minima run from (0, 0) to (2, 4); from (0, 0) to (1, -1) they are only weak."""
    return MultiobjectiveProblem([[1, -1], [1, 1]], constraints=TRIANGLE)


def quadratic(callables=False):
    """The minima are the broken line (0.6, 1.2), (1, 2), (1.4, 1.2)."""
    objectives = [Quadratic(2 * np.eye(2), c) for c in ([2, -4], [-6, -4])]
    if callables:
        objectives = [lambda x, f=f: f(x) for f in objectives]
    return MultiobjectiveProblem(objectives, constraints=TENT)


def disc(**arguments):
    """The minima are the lower arc with |x| ≤ 1/√2."""
    circle = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    return MultiobjectiveProblem([[1, 1], [-1, 1]], constraints=circle, **arguments)


def by_definition(points, kind="minimum"):
    def is_one(x):
        if kind == "ideal":
            return (points >= x).all()
        if kind == "weak":
            return not (points < x).all(axis=1).any()
        return not ((points <= x).all(axis=1) & (points != x).any(axis=1)).any()

    return np.array([is_one(x) for x in points], dtype=bool)
