"""How fast runs converge."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.arrays import Array, as_vector
from ..optimize import History
from ._display import Display, dots, stroke
from ._runs import read_histories

#: More markers than this on one curve would hide its dashes.
_MOST_MARKERS = 30
#: Zero is drawn this many decades below the lowest power of ten, which leaves room for a break.
_DECADES_TO_ZERO = 1
#: The break is a hatched band, which also interrupts the curves that cross it.
_BREAK_STYLE: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.6", "hatch": "///", "lw": 0}


@dataclass(eq=False, repr=False, kw_only=True)
class ConvergenceDisplay(Display):
    """A column of the history, or the error |f(xₖ) - f*|, against the iteration k.

    A logarithmic axis has no zero, so for exact zeros it is broken, with 0 below the break.

    Attributes
    ----------
    curves : dict from str to ndarray of shape (n_iterates, 2)
        For each run, rows (k, value).
    quantity : str
    logarithmic : bool
    ax_, figure_ : matplotlib Axes and Figure

    Examples
    --------
    >>> from skopt_course.optimize import Quadratic, newton
    >>> from skopt_course.plot import ConvergenceDisplay
    >>> result = newton(Quadratic([[4]], [-8]), [0], history=True)
    >>> ConvergenceDisplay.from_result({"Newton": result}, optimum=-8).curves["Newton"].tolist()
    [[0.0, 8.0], [1.0, 0.0]]
    """

    curves: dict[str, Array]
    quantity: str
    logarithmic: bool

    @classmethod
    def from_result(
        cls,
        result: Any,
        column: str = "fun",
        *,
        optimum: float | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw one run or several.

        Parameters
        ----------
        result : Result, or dict from names to Results
            Made with ``history=True``.
        column : str, default="fun"
            One of ``history.columns``, such as ``"gradient_norm"`` or ``"gap"``. All but ``"fun"``
            get a logarithmic axis.
        optimum : float, optional
            f*. With it, ``"fun"`` is drawn as the error, on a logarithmic axis.
        ax : matplotlib Axes, optional
        """
        histories = read_histories(result, "iterates")
        curves = {name: _curve(name, history, column) for name, history in histories.items()}
        quantity = "$f(x_k)$" if column == "fun" else column.replace("_", " ")
        if optimum is not None:
            if column != "fun":
                raise ValueError(f"optimum goes with the column 'fun', not with {column!r}.")
            least, quantity = as_vector("optimum", optimum, 1), "$|f(x_k) - f^*|$"
            curves = {name: np.abs(curve - [0, *least]) for name, curve in curves.items()}
        logarithmic = column != "fun" or optimum is not None
        return cls(curves=curves, quantity=quantity, logarithmic=logarithmic).plot(ax)

    def _draw(self, ax: Axes) -> None:
        everything = np.concatenate([curve[:, 1] for curve in self.curves.values()])
        positive = everything[everything > 0]
        logarithmic = self.logarithmic and len(positive) > 0 and not (everything < 0).any()
        floor = (
            10 ** (np.floor(np.log10(positive.min())) - _DECADES_TO_ZERO) if logarithmic else 0.0
        )
        for index, (name, curve) in enumerate(self.curves.items()):
            (k, values), every = curve.T, -(-len(curve) // _MOST_MARKERS)
            values, style = np.where(values == 0, floor, values), stroke(index) | dots(index)
            ax.plot(k, values, markersize=4, markevery=every, label=name, **style)
        if logarithmic:
            ax.set_yscale("log")
            if (everything == 0).any():
                steps = np.concatenate([curve[:, 0] for curve in self.curves.values()])
                _mark_zeros(ax, steps[everything == 0], floor)
        ax.xaxis.set_major_locator(
            MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
        ax.set(xlabel="iteration $k$", ylabel=self.quantity)
        ax.grid(color="0.92")


def _mark_zeros(ax: Axes, steps: Array, floor: float) -> None:
    """Label the height ``floor`` as 0, cut it off from the logarithmic part, and ring the zeros."""
    top = ax.get_ylim()[1]
    ticks = [tick for tick in ax.get_yticks() if 2 * floor < tick <= top]
    labels = [f"$10^{{{np.log10(tick):.0f}}}$" for tick in ticks]
    ax.set_yticks([floor, *ticks], ["0", *labels])
    ax.set_yticks([], minor=True)
    middle = floor * 10 ** (_DECADES_TO_ZERO / 2)
    ax.axhspan(middle / 1.4, middle * 1.4, zorder=3, **_BREAK_STYLE)
    ring: dict[str, Any] = {"color": "black", "fillstyle": "none", "markersize": 10}
    ax.plot(steps, np.full(len(steps), floor), "o", label="exactly 0", **ring)


def _curve(name: str, history: History, column: str) -> Array:
    numeric = [key for key in history.columns if history[key].ndim == 1 and key != "nit"]
    if column not in numeric:
        raise ValueError(f"column must be one of {numeric} for {name!r}, not {column!r}.")
    return np.column_stack([history.nit, history[column]]).astype(float)
