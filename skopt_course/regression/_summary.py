"""The table of a quantile regression's coefficients and their errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from .._base.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

#: A smaller p-value than this is shown as being below it.
_LEAST_SHOWN = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileSummary:
    """Coefficients with their standard errors, intervals and p-values. The intercept comes first.

    It prints as a table. For `MultiQuantileRegressor`, every array has one more axis in front, with
    an entry for each quantile.

    Attributes
    ----------
    names : list of str
        ``"intercept"`` if there is one, and then the features.
    quantile : float or ndarray of shape (n_quantiles,)
    coef : ndarray of shape (n_terms,)
    covariance : ndarray of shape (n_terms, n_terms)
    se : str
        The method that has given the covariance.
    level : float
        The share of samples in which an interval is meant to hold the true coefficient.
    n_rows : float
        The rows, counted with their weights.
    n_groups : int or None
    degrees_of_freedom : float
        Those of the t distribution behind the intervals and p-values: the rows less the terms, or
        the groups less one.

    Examples
    --------
    >>> import numpy as np
    >>> from skopt_course import NormRegression
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> summary = NormRegression(p=1).fit(X[:, :1], X @ [2, 1]).summary(X[:, :1], X @ [2, 1])
    >>> summary.names, summary.coef.round(1), (summary.p_value < 0.01).tolist()
    (['intercept', 'x0'], array([-0.,  2.]), [False, True])
    """

    names: list[str]
    quantile: float | Array
    coef: Array
    covariance: Array
    se: str
    level: float
    n_rows: float
    n_groups: int | None
    degrees_of_freedom: float

    @property
    def std_error(self) -> Array:
        """The standard errors, of shape (n_terms,)."""
        return np.sqrt(self.covariance.diagonal(axis1=-2, axis2=-1))

    @property
    def t_value(self) -> Array:
        """Each coefficient divided by its standard error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.coef / self.std_error

    @property
    def p_value(self) -> Array:
        """The two-sided p-values for the hypothesis that a coefficient is zero."""
        return 2 * stats.t.sf(np.abs(self.t_value), self.degrees_of_freedom)

    @property
    def conf_int(self) -> Array:
        """The lower and upper ends of the intervals, of shape (n_terms, 2)."""
        reach = self.std_error * stats.t.isf((1 - self.level) / 2, self.degrees_of_freedom)
        return np.stack([self.coef - reach, self.coef + reach], axis=-1)

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas DataFrame, indexed by term, or by quantile and term."""
        import pandas as pd

        index = pd.Index(self.names, name="term")
        if self.coef.ndim > 1:
            index = pd.MultiIndex.from_product([self.quantile, index], names=["quantile", "term"])
        columns = "coef", "std_error", "t_value", "p_value", "lower", "upper"
        return pd.DataFrame(self._figures().reshape(-1, len(columns)), index, columns)

    def __repr__(self) -> str:
        texts = []
        for title, rows in self._tables():
            name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
            lines = [title]
            for name, *cells in rows:
                figures = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
                lines.append("  ".join([name.ljust(name_width), *figures]))
            texts.append("\n".join(lines))
        return "\n\n".join(texts)

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            name, *figures = map(escape, cells)
            return f"<tr><th>{name}</th>{''.join(f'<{tag}>{f}</{tag}>' for f in figures)}</tr>"

        return "".join(
            f"<table><caption>{escape(title)}</caption><thead>{line(head, 'th')}</thead>"
            f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
            for title, (head, *body) in self._tables()
        )

    def _figures(self) -> Array:
        """The table's numbers, by quantile, term and column."""
        lower, upper = np.moveaxis(self.conf_int, -1, 0)
        figures = self.coef, self.std_error, self.t_value, self.p_value, lower, upper
        return np.stack(figures, axis=-1).reshape(-1, len(self.names), len(figures))

    def _tables(self) -> Iterator[tuple[str, list[list[str]]]]:
        """For each quantile, a title and the cells, of which the first row is the head."""
        tail = (1 - self.level) / 2
        head = [
            "term",
            "coef",
            "std error",
            "t",
            "p",
            f"{100 * tail:.4g}%",
            f"{100 * (1 - tail):.4g}%",
        ]
        groups = "" if self.n_groups is None else f" in {self.n_groups:,} groups"
        for quantile, figures in zip(np.atleast_1d(self.quantile), self._figures(), strict=True):
            rows = [head]
            for name, (coef, error, t, p, lower, upper) in zip(self.names, figures, strict=True):
                shown_p = f"<{_LEAST_SHOWN:.4f}" if p < _LEAST_SHOWN else f"{p:.4f}"
                rows.append(
                    [
                        name,
                        f"{coef:#.4g}",
                        f"{error:#.3g}",
                        f"{t:.2f}",
                        shown_p,
                        f"{lower:#.4g}",
                        f"{upper:#.4g}",
                    ]
                )
            yield f"Quantile {quantile:g}, {self.n_rows:,.10g} rows{groups}, {self.se} errors", rows
