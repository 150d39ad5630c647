"""A penalized fit to very many columns, from fits to a few.

The multipliers β of a fit prove it optimal for all columns if each other column x has |x'β| ≤ 2α.
Columns that fail this test join the next fit. An optimum needs no more columns than there are rows.
If it needs nearly that many, the search would take many fits, and `candidates` cuts it short.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Matrix
from ..._base.runtime.memory import memory_allowance
from ..interior_point.basis import bytes_needed
from . import highs
from .candidates import approximate_multipliers
from .design import Extent
from .problem import NormSettings, PolynomialFit

#: The first fit has at most this many columns, and at least this many may join a later one.
_COLUMNS_PER_BATCH = 64
#: Up to this many columns are quick to fit at once, unless they outnumber the rows.
_FEW_COLUMNS = 200
#: More than this many columns are never fitted at once.
_MANY_COLUMNS = 2000
#: Between `_FEW_COLUMNS` and `_MANY_COLUMNS`, all columns are fitted at once if there are this many
#: rows for each.
_ROWS_PER_COLUMN = 4
#: On up to this many entries, one fit to all columns is quicker than any choice of columns.
_FEW_ENTRIES = 2000
#: An approximate fit to all columns costs about as much as a few exact fits to this share of as
#: many columns as there are rows.
_COSTLY_SHARE = 0.2
#: A column of an approximate fit is a candidate if |x'β| is at least this share of 2α.
_TIGHTNESS_OF_CANDIDATE = 0.99
#: A column stays for the next fit if |x'β| is at least this share of 2α. It would often come back.
_TIGHTNESS_TO_STAY = 0.8
#: A column fails the test only if |x'β| exceeds 2α by this share.
_ROUNDING = 1e-11


def needs_selection(extent: Extent, settings: NormSettings) -> bool:
    """Whether the penalty's problem has too many columns to factor with profit."""
    n, d = extent.n_rows, extent.n_columns
    if settings.degree != 1:
        return False
    if d <= _FEW_COLUMNS:
        return d > n and n * d > _FEW_ENTRIES
    return d > _MANY_COLUMNS or _ROWS_PER_COLUMN * d > n


def select_and_fit(
    X: Matrix,
    y: Array,
    weights: Array,
    settings: NormSettings,
    fit_to: Callable[[Array, Array, NormSettings], PolynomialFit],
) -> PolynomialFit:
    """The fit to all columns, where ``fit_to(columns, y, settings)`` gives that to a few."""
    n = len(y)
    weights = weights / weights.sum()
    tightness = _tightness(X, _multipliers_of_a_constant(y, weights, settings), settings)
    columns = _tightest(tightness, at_least=1.0, most=_COLUMNS_PER_BATCH)
    n_failing = np.count_nonzero(tightness > 1)
    may_approximate = settings.solver != highs.NAME and bytes_needed(n, n) <= memory_allowance()
    objective_to_beat = np.inf
    nit = 0
    while True:
        if may_approximate and min(int(n_failing), len(columns)) > _COSTLY_SHARE * n:
            beta, steps = approximate_multipliers(X, y, weights, settings)
            if beta is not None:
                columns = _tightest(
                    _tightness(X, beta, settings),
                    _TIGHTNESS_OF_CANDIDATE,
                    2 * n + _COLUMNS_PER_BATCH,
                )
            may_approximate = False
            objective_to_beat = np.inf
            nit += steps
        fit = fit_to(columns, y, settings)
        certificate = fit.certificate
        nit += fit.nit
        tightness = np.zeros(X.shape[1]) if fit.beta is None else _tightness(X, fit.beta, settings)
        is_staying = (fit.coef != 0) | (tightness[columns] >= _TIGHTNESS_TO_STAY)
        tightness[columns] = 0.0
        n_failing = np.count_nonzero(tightness > 1 + _ROUNDING)
        if not (n_failing and certificate.optimal):
            break
        # Columns leave only after a gain, so that no set comes back.
        kept = columns[is_staying] if certificate.primal_objective < objective_to_beat else columns
        objective_to_beat = certificate.primal_objective * (1 - settings.tol)
        columns = np.union1d(
            kept, _tightest(tightness, _TIGHTNESS_TO_STAY, max(_COLUMNS_PER_BATCH, len(kept)))
        )
    if not certificate.optimal:  # β proves a bound for all columns only once it is scaled down.
        share = 0.0 if fit.beta is None else 1 / max(tightness.max(), 1.0)
        certificate = replace(certificate, dual_objective=share * certificate.dual_objective)
    coef = np.zeros(X.shape[1])
    coef[columns] = fit.coef
    return replace(fit.as_plane(coef), certificate=certificate, nit=nit)


def _multipliers_of_a_constant(y: Array, weights: Array, settings: NormSettings) -> Array:
    """Roughly the β of the fit that uses no column."""
    level = 0.0
    if settings.intercept:
        level = np.quantile(y, settings.quantile, weights=weights, method="inverted_cdf")
    beta = 2 * weights * np.where(y < level, settings.quantile - 1, settings.quantile)
    return beta - weights * beta.sum() if settings.intercept else beta


@np.errstate(over="ignore")
def _tightness(X: Matrix, beta: Array, settings: NormSettings) -> Array:
    """|x'β| / 2α for each column x. Above 1, the column fails the test."""
    return np.abs(beta @ X) / (2 * settings.alpha)


def _tightest(tightness: Array, at_least: float, most: int) -> Array:
    """In order, up to ``most`` of the columns that are ``at_least`` so tight, but never none."""
    count = min(max(int(np.count_nonzero(tightness >= at_least)), 1), most)
    return np.sort(np.argsort(-tightness)[:count])
