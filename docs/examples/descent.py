"""Race four descent methods down a narrow convex valley, whose minimum is f(0, 0) = 0."""

import matplotlib.pyplot as plt

from skopt_course.optimize import conjugate_gradient, gradient_descent, newton, quasi_newton
from skopt_course.plot import ConvergenceDisplay, IteratesDisplay


def f(x):
    return (x[0] ** 2 + 20 * x[1] ** 2) / 2 + (x[0] + x[1]) ** 4 / 12


shared = {"x0": [-3, 1], "tol": 1e-7, "history": True}
runs = {
    "gradient, exact step": gradient_descent(f, line_search="exact", **shared),
    "conjugate gradient": conjugate_gradient(f, **shared),
    "BFGS": quasi_newton(f, **shared),
    "Newton": newton(f, **shared),
}
for name, run in runs.items():
    print(f"{name:<21} {run.status} after {run.nit:>3} steps at {run.x.round(3) + 0}")
print(f"\nNewton's iterates:\n{runs['Newton'].history}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
IteratesDisplay.from_result(runs, f, ax=left)
ConvergenceDisplay.from_result(runs, "gradient_norm", ax=right)
right.set(xlim=(-1, 30), title="The first 30 steps")
plt.show()
