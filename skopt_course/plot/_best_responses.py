"""The best responses of a game with two strategies for each player."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from .._base.arrays import Array
from ..games import BimatrixGame, MatrixGame
from ._display import Display, color, scatter, stroke

#: The outline of the unit square.
_SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


@dataclass(eq=False, repr=False, kw_only=True)
class BestResponseDisplay(Display):
    """Both players' best responses in a 2 × 2 game. Where they meet are the equilibria.

    A point (p, q) stands for the strategies x = (p, 1 - p) and y = (q, 1 - q).

    Attributes
    ----------
    responses : two ndarrays of shape (n_corners, 2)
        The row player's and the column player's line. For a player to whom all is the same, the
        closed outline of the whole square.
    equilibria : ndarray of shape (n_pieces, 2, 2)
        The least and the greatest (p, q) of each point, segment or square of equilibria.
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course.games import MatrixGame
    >>> from skopt_course.plot import BestResponseDisplay
    >>> BestResponseDisplay.from_game(MatrixGame(payoffs=[[2, -1], [-1, 1]])).equilibria.tolist()
    [[[0.4, 0.4], [0.4, 0.4]]]
    """

    responses: tuple[Array, Array]
    equilibria: Array

    @classmethod
    def from_game(cls, game: MatrixGame | BimatrixGame, *, ax: Axes | None = None) -> Self:
        """Draw a game.

        Parameters
        ----------
        game : MatrixGame or BimatrixGame of shape (2, 2)
        ax : matplotlib Axes, optional
        """
        if not isinstance(game, MatrixGame | BimatrixGame):
            raise TypeError(
                f"game must be a MatrixGame or BimatrixGame, not {type(game).__name__}."
            )
        if game.shape != (2, 2):
            raise ValueError(
                f"This picture needs a game of shape (2, 2), not {game.shape}. "
                "game.eliminate_dominated() may leave one."
            )
        A, B = (matrix if game.sense == "payoffs" else -matrix for matrix in game.matrices)
        pieces = [piece for part in game.components() for piece in part.convex_pieces()]
        ends = [[[end(xs[:, 0]), end(ys[:, 0])] for end in (min, max)] for xs, ys in pieces]
        responses = _response(A), _response(B.T)[:, ::-1]
        return cls(responses=responses, equilibria=np.array(ends)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        for index, (player, line) in enumerate(zip(("row", "column"), self.responses, strict=True)):
            name = f"{player} player's best responses"
            if len(line) == len(_SQUARE):
                tint = to_rgba(color(index), 0.2)
                ax.fill(*line.T, facecolor=tint, linewidth=0, label=name)
            else:
                # The first line is wider, so both show where they run together.
                ax.plot(*line.T, linewidth=(4, 2)[index], label=name, **stroke(index))
        for low, high in self.equilibria:
            _draw_piece(ax, low, high)
        corners = np.unique([c for piece in self.equilibria for c in product(*piece.T)], axis=0)
        scatter(ax, corners, s=70, c="black", edgecolors="white", zorder=4, label="equilibria")
        ax.set(xlim=(-0.06, 1.06), ylim=(-0.06, 1.06), aspect="equal")
        ax.set(xlabel="probability of the first row", ylabel="probability of the first column")


def _draw_piece(ax: Axes, low: Array, high: Array) -> None:
    if (low < high).all():
        ax.fill(*_SQUARE.T, fill=False, hatch="//", label="all are equilibria")
    elif (low < high).any():
        style: dict[str, Any] = {"color": "0.65", "linewidth": 11, "solid_capstyle": "butt"}
        ax.plot(*np.array([low, high]).T, zorder=1.5, label="segment of equilibria", **style)


def _response(payoffs: Array) -> Array:
    """Corners (own, other) of the best responses of the player whose strategies are the rows."""
    first, second = (list(map(Fraction, row)) for row in payoffs.tolist())
    # What the first strategy gains over the second is linear in the other's probability.
    at_one, at_zero = first[0] - second[0], first[1] - second[1]
    if at_zero == at_one == 0:
        return _SQUARE.copy()
    if at_zero * at_one > 0:
        return np.array([[at_zero > 0, 0], [at_zero > 0, 1]], dtype=float)
    tie, before = at_zero / (at_zero - at_one), int(at_zero > at_one)
    return np.array([[before, 0], [before, tie], [1 - before, tie], [1 - before, 1]], dtype=float)
