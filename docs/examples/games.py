"""Solve a zero-sum game, a game with three equilibria, and one with a segment of them."""

import matplotlib.pyplot as plt

from skopt_course.games import BimatrixGame, MatrixGame
from skopt_course.plot import BestResponseDisplay

games = {
    # The third row costs more than the first whatever the column, so it goes.
    "Zero-sum": MatrixGame(costs=[[4, 1], [2, 3], [5, 2]]).eliminate_dominated(),
    "Coordination": BimatrixGame(payoffs=([[2, 0], [0, 1]], [[1, 0], [0, 2]])),
    "Degenerate": BimatrixGame(payoffs=([[1, 1], [1, 0]], [[1, 0], [0, 2]])),
}

_, axes = plt.subplots(1, 3, figsize=(11, 4.8), layout="constrained")
for ax, (name, game) in zip(axes, games.items(), strict=True):
    print(f"{name}:", *game.components(exact=True), sep="\n", end="\n\n")
    BestResponseDisplay.from_game(game, ax=ax)
    ax.set_title(name)
plt.show()
