"""Find the Nash equilibrium of a convex game, where the players' best responses cross.

The first player minimizes x² - xy - 2x over 0 ≤ x ≤ 4, so x = (y + 2)/2.
The second minimizes y² + 2xy - 10y over 0 ≤ y ≤ 2, so y = min(5 - x, 2).

Both hold at x = y = 2, where the costs are -4 and -8. The second player's slope there is
2y + 2x - 10 = -2, so the bound y ≤ 2 has the multiplier 2.
"""

import matplotlib.pyplot as plt
import numpy as np

from skopt_course.games import ConvexGame, Player

first = Player(lambda z: z[0] ** 2 - z[0] * z[1] - 2 * z[0], 1, bounds=(0, 4))
second = Player(lambda z: z[1] ** 2 + 2 * z[0] * z[1] - 10 * z[1], 1, bounds=(0, 2))
game = ConvexGame([first, second])

answer = game.solve()
print(f"{answer.status} at {answer.x.round(4)}, with costs {answer.costs.round(4)}")
print("The multiplier of y <= 2 is", answer.multipliers[1].upper.round(4))
print("At (1, 1):", game.is_equilibrium([1, 1]))

# The check of any pair of strategies has each player's best response to the other.
xs, ys = np.linspace(0, 4, 9), np.linspace(0, 2, 9)
checks = [game.is_equilibrium(pair) for pair in zip(xs, ys, strict=True)]
best_x, best_y = np.array([check.best_responses for check in checks]).T

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
ax.plot(best_x, ys, color="#0072B2", label="first player's best $x$")
ax.plot(xs, best_y, "--", color="#D55E00", label="second player's best $y$")
ax.plot(*answer.x, "k*", markersize=13, label="equilibrium")
ax.set(xlabel="$x$", ylabel="$y$", aspect="equal")
ax.legend(loc="lower right")
plt.show()
