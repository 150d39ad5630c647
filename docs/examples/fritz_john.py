"""Find Fritz John multipliers in the set 0 ≤ x₂ ≤ (1 - x₁)³ with x₁ ≥ 0.

The constraints are g₁ = x₂ - (1 - x₁)³, g₂ = -x₁ and g₃ = -x₂. The multipliers add up to one.

1. -x₂ is least at the corner (0, 1). There (0, -1) + (3, 1) + 3·(-1, 0) = 0, so the KKT conditions
   hold, and λ₀, λ₁, λ₂ = 1/5, 1/5, 3/5.
2. -x₁ is least at the cusp (1, 0). There ∇g₁ = (0, 1) and ∇g₃ = (0, -1) cannot balance
   ∇f = (-1, 0). They cancel each other, so λ₀ = 0 and λ₁ = λ₃ = 1/2.
3. At (0, 0), no multipliers exist for -x₁. So that corner is no minimum.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import NonlinearConstraint

from skopt_course.optimize import check_kkt


def g(x):
    return [x[1] - (1 - x[0]) ** 3, -x[0], -x[1]]


def g_gradients(x):
    return np.array([[3 * (1 - x[0]) ** 2, 1], [-1, 0], [0, -1]])


def check(c, x):
    """Check x for the objective c'x."""
    rows = NonlinearConstraint(g, -np.inf, 0, jac=g_gradients)
    return check_kkt(lambda x: np.dot(c, x), x, constraints=rows)


def arrow(ax, x, vector, **style):
    """Draw the direction of a vector from x."""
    ax.quiver(*x, *vector / np.linalg.norm(vector), scale=6, width=0.01, zorder=3, **style)


answers = {}
cases = {"Corner": ([0, -1], [0, 1]), "Cusp": ([-1, 0], [1, 0])}
_, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for ax, (name, (c, x)) in zip(axes, cases.items(), strict=True):
    answers[name] = found = check(c, x)
    objective, others = found.fritz_john.objective, found.fritz_john.inequality
    print(f"{name}: {found}\n  Fritz John multipliers {objective:.2f} and {others.round(2)}")

    x1 = np.linspace(0, 1)
    ax.fill_between(x1, (1 - x1) ** 3, facecolor="#FAF6C7", edgecolor="0.2", label="feasible set")
    arrow(ax, x, np.array(c), color="#D55E00", label=r"$\nabla f$")
    for k, gradient in enumerate(g_gradients(x)[found.active]):
        arrow(ax, x, gradient, color="#0072B2", label=None if k else r"active $\nabla g_i$")
    ax.plot(*x, "k*", markersize=11, zorder=4, label="minimum")
    ax.set(xlim=(-0.4, 1.4), ylim=(-0.4, 1.4), aspect="equal", xlabel="$x_1$", ylabel="$x_2$")
    ax.set_title(rf"{name}: $\lambda_0$ = {objective:.2g}")
    ax.legend(loc="upper right")

answers["Origin"] = check([-1, 0], [0, 0])
print("Origin: Fritz John multipliers", answers["Origin"].fritz_john)
plt.show()
