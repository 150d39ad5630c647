"""Reach a constrained minimum from outside by penalties, and from inside by a barrier."""

import matplotlib.pyplot as plt
from scipy.optimize import LinearConstraint

from skopt_course.optimize import (
    Quadratic,
    barrier_method,
    check_kkt,
    exact_penalty_method,
    penalty_method,
)
from skopt_course.plot import ConvergenceDisplay, IteratesDisplay

# (x₁ - 3)²/2 + (x₂ - 2)² on a triangle. The minimum is f(7/3, 5/3) = 1/3.
f = Quadratic([[1, 0], [0, 2]], [-3, -4], 8.5)
triangle = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])

shared = {"constraints": triangle, "history": True}
runs = {
    "penalty": penalty_method(f, [4, 1], eps0=5, tau=0.1, tol=1e-6, **shared),
    "exact penalty": exact_penalty_method(f, [2, 3], eps0=4, tau=0.5, **shared),
    "log barrier": barrier_method(f, [1, 1], eps0=1, tau=0.5, tol=1e-3, **shared),
}
for name, run in runs.items():
    print(f"{name:<14} {run.status} after {run.nit:>2} subproblems at {run.x.round(4)}")
check = check_kkt(f, runs["exact penalty"].x, constraints=triangle)
print(check, "Multipliers:", check.multipliers.inequality.round(4))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
IteratesDisplay.from_result(runs, f, constraints=triangle, ax=left)
ConvergenceDisplay.from_result(runs, optimum=1 / 3, ax=right)
plt.show()
