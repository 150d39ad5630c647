"""Find the Pareto fronts of a linear problem, a quadratic one, and one of three objectives."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.optimize import Quadratic
from skopt_course.plot import ParetoFrontDisplay, ParetoSetDisplay


def distances(*points):
    """The squared distance from each point."""
    return [Quadratic(2 * np.eye(2), -2 * p, p @ p) for p in np.array(points)]


figure = plt.figure(figsize=(9, 8.5), layout="constrained")

rows = LinearConstraint([[-2, 1], [-1, -1], [5, -1]], ub=[0, 0, 6])
linear = MultiobjectiveProblem([[1, -1], [1, 1]], constraints=rows)
front = linear.pareto_front(method="exact", weak=True)
print(front)
print("Is (0.5, -0.5) a minimum?", linear.is_minimum([0.5, -0.5]))
ParetoFrontDisplay.from_front(front, ax=figure.add_subplot(221, title="Linear: the exact front"))
ax = figure.add_subplot(222, title="Linear: the variables")
ParetoSetDisplay.from_front(front, constraints=rows, ax=ax)

rows = LinearConstraint([[0, -1], [-2, 1], [2, 1]], ub=[0, 0, 4])
quadratic = MultiobjectiveProblem(distances([-1, 2], [3, 2]), constraints=rows)
print("Equal weights on two distances give x =", quadratic.scalarize([0.5, 0.5]).x.round(4))
front = quadratic.pareto_front(25)
ParetoFrontDisplay.from_front(front, ax=figure.add_subplot(223, title="Two distances"))

front = MultiobjectiveProblem(distances([0, 0], [2, 0], [1, 2])).pareto_front(120)
ax = figure.add_subplot(224, title="Three distances, coloured by $f_3$", projection="3d")
ParetoFrontDisplay.from_front(front, ax=ax)
plt.show()
