"""Race four descent methods down a curved valley, whose minimum is f(1, 1) = 0."""

import matplotlib.pyplot as plt

from skopt_course.optimize import conjugate_gradient, gradient_descent, newton, quasi_newton
from skopt_course.plot import ConvergenceDisplay, IteratesDisplay


def f(x):
    return (1 - x[0]) ** 2 + 2 * (x[1] - x[0] ** 2) ** 2


shared = {"x0": [-1, -0.5], "tol": 1e-3, "history": True}
runs = {
    "gradient, exact step": gradient_descent(f, line_search="exact", **shared),
    "conjugate gradient": conjugate_gradient(f, **shared),
    "BFGS": quasi_newton(f, **shared),
    "Newton": newton(f, **shared),
}
for name, run in runs.items():
    print(f"{name:<21} {run.status} after {run.nit:>3} steps at {run.x.round(3)}")
print(f"\nNewton's iterates:\n{runs['Newton'].history}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
IteratesDisplay.from_result(runs, f, ax=left)
ConvergenceDisplay.from_result(runs, "gradient_norm", ax=right)
right.set(xlim=(-1, 30), title="The first 30 steps")
plt.show()
