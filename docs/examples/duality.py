"""Draw the dual function of a convex problem, and of one with a duality gap.

1. min x₁² + x₂² with x₁ + x₂ ≥ 2. The Lagrangian is least at x₁ = x₂ = λ/2, so φ(λ) = 2λ - λ²/2.
   Its maximum φ(2) = 2 is the optimum f(1, 1).
2. min -x² on [0, 1] with x ≤ 1/2. The Lagrangian is concave, so it is least at 0 or at 1, and
   φ(λ) = min(-λ/2, λ/2 - 1). Its maximum φ(1) = -1/2 stays below the optimum f(1/2) = -1/4.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

from skopt_course.optimize import dual_function, solve_dual

problems = {
    "Convex": {
        "fun": lambda x: x @ x,
        "x0": [0, 0],
        "constraints": LinearConstraint([[1, 1]], lb=2),
    },
    "Not convex": {
        "fun": lambda x: -(x[0] ** 2),
        "x0": [0.1],
        "constraints": LinearConstraint([[1]], ub=0.5),
        "bounds": [(0, 1)],
    },
}

answers = {}
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (name, problem) in zip(axes, problems.items(), strict=True):
    answers[name] = dual = solve_dual(**problem)
    (best,) = dual.multipliers.inequality
    print(f"{name:<11} bound {dual.fun:.4f} at multiplier {best:.4f}, gap {dual.gap:.4f}")

    multipliers = np.linspace(0, 2 * best, 21)
    values = [dual_function(multipliers=[y], **problem).fun for y in multipliers]
    ax.plot(multipliers, values, color="#0072B2", label=r"dual function $\varphi$")
    ax.axhline(dual.fun + dual.gap, color="#D55E00", linestyle="--", label="optimum of the problem")
    ax.plot(best, dual.fun, "k*", markersize=11, label="best bound")
    ax.set(title=name, xlabel=r"multiplier $\lambda$", ylabel="value")
    ax.legend(loc="lower center")
plt.show()
