"""Quantile fits that are helped by a similar one: that of the next quantile, or of other weights.

The similar fit takes the place of the sample in `screening`. The rows near it and the two means of
the others are gathered as a small problem, which is solved in this process. So rows on a cluster
take only a few rounds for each fit. See Chernozhukov, Fernández-Val and Melly (2022), "Fast
algorithms for the quantile regression process".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._base.arrays import EPSILON, Array, median, stack_rows
from ..._base.result import Status
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import Blocks, LocalBlocks, States, add_up
from ..._base.runtime.threads import parallel_map
from . import screening
from .design import (
    Design,
    DesignUnits,
    Extent,
    Raw,
    fetched,
    pinball_slopes,
    prepare,
    with_positive_weight,
)
from .factorization import Factorization, factorize
from .problem import NormSettings, PolynomialFit
from .screening import AllRows
from .solve import solve

#: With fewer rows than this, a fit to all of them is about as quick as one to a few.
_FEWEST_ROWS = 2000
#: A similar fit is of use only if it leaves at most this share of the rows in doubt.
_MOST_KEPT_SHARE = 0.4
#: The band of rows that are kept is this many standard errors wide.
_STANDARD_ERRORS = 8.0
#: It also has this many times the rows that lie between the two quantiles.
_ROWS_BETWEEN = 2.0
#: The band is widened by this factor if the rows on the wrong side are many.
_WIDENING = 2.5
#: They are many if they number this share of those that were kept. Otherwise they join them.
_MANY_MISPLACED = 0.1
#: An error that was measured counts as at least this share of what the leverage suggests.
_SHARE_OF_LEVERAGE = 0.5
#: After this many small problems, all rows are taken.
_MOST_ATTEMPTS = 6
#: Each block sends this many of its residuals, for their quantile.
_RESIDUALS_PER_BLOCK = 2048


def solve_quantiles(
    raw: Blocks,
    settings: NormSettings,
    quantiles: Sequence[float],
    on_fit: Callable[[], object] = lambda: None,
) -> list[PolynomialFit]:
    """The fit of degree 1 at each quantile. They are found from the middle outward."""
    ordered = sorted(quantiles)
    middle = int(np.abs(np.array(ordered) - 0.5).argmin())
    fits = {ordered[middle]: solve(raw, replace(settings, quantile=ordered[middle]))}
    on_fit()

    def follow(chain: list[float]) -> None:
        for last, quantile in zip([ordered[middle], *chain], chain, strict=False):
            fits[quantile] = nearby.at_quantile(quantile, fits[last], last)
            on_fit()

    with single_threaded_blas():
        nearby = NearbyFits(raw, settings)
        parallel_map(follow, [ordered[middle + 1 :], ordered[:middle][::-1]])
    return [fits[quantile] for quantile in quantiles]


class NearbyFits:
    """Fits of degree 1 and p = 1 to blocks ``(X, y, weights)``, each from a similar one."""

    def __init__(self, raw: Blocks, settings: NormSettings) -> None:
        self._raw = raw
        self._settings = settings
        extent = self._extent = Extent.of(raw)
        #: The rows with their standard errors, or None if screening them cannot pay.
        self._rows: Blocks | None = None
        self._rank = extent.n_columns + settings.intercept
        if extent.n_rows >= max(_FEWEST_ROWS, _STANDARD_ERRORS**2 * self._rank):
            units = DesignUnits.of(extent, 1, intercept=settings.intercept, weighted=True)
            designs = raw.map(prepare, units, settings.quantile)
            offsets = units.select(units.basis.nodes[0] * units.basis.gains[0])
            factors, _ = factorize(designs, offsets, settings.intercept, extent.n_rows)
            self._rank = len(factors.basic)
            errors, _ = designs.apply(_standard_errors, None, factors)
            self._rows = raw.map_with(_all_rows, [errors], settings.intercept)

    def at_quantile(
        self, quantile: float, last: PolynomialFit, its_quantile: float
    ) -> PolynomialFit:
        """The fit at one quantile, given that at another."""
        settings, between = replace(self._settings, quantile=quantile), abs(quantile - its_quantile)
        share = self.share_in_doubt(between) + _ROWS_BETWEEN * between
        if self._rows is not None and share <= _MOST_KEPT_SHARE:
            guess = np.append(last.coef, last.intercept)
            parts = self._rows.apply(_some_residuals, None, guess)[1]
            residuals, weights = map(np.concatenate, zip(*parts, strict=True))
            guess[-1] += np.quantile(residuals, quantile, weights=weights, method="inverted_cdf")
            if fit := self._from_guess(self._rows, settings, guess, share):
                return fit
        return solve(self._raw, settings)

    def with_weights(self, weights: Array, guess: Array, share: float) -> PolynomialFit:
        """The fit with other weights, for rows in one block that all have a weight.

        It is expected to have about this ``share`` of the rows on other sides than ``guess`` has.
        """
        if self._rows is not None:
            rows = self._rows.map(_with_weights, weights)
            if fit := self._from_guess(rows, self._settings, guess, share):
                return fit
        return solve(self._raw.map(_raw_with_weights, weights), self._settings)

    def take_errors(self, errors: Array) -> Array:
        """Screen the rows of one block by how far a guess tends to miss at each.

        Return those errors, raised where a row's leverage suggests that they are low by chance.
        """
        if self._rows is None or not median(errors) > 0:
            return errors
        (rows,) = fetched(self._rows)
        by_leverage = rows.standard_error * median(errors / rows.standard_error)
        errors = np.hypot(errors, _SHARE_OF_LEVERAGE * by_leverage)
        self._rows = LocalBlocks([replace(rows, standard_error=errors)])
        return errors

    def share_in_doubt(self, variance: float, n_independent: float | None = None) -> float:
        """The share of the rows that a random change of the fit may bring to the other side.

        The change is that which a noise of this variance in each row's subgradient makes.
        """
        n_rows = n_independent or self._extent.n_rows
        return _STANDARD_ERRORS * math.sqrt(variance * self._rank / n_rows)

    def _from_guess(
        self, rows: Blocks, settings: NormSettings, guess: Array, share: float
    ) -> PolynomialFit | None:
        """The checked fit, or None if screening has not led to it."""
        models, nit = [guess], 0
        for _ in range(_MOST_ATTEMPTS):
            if share > _MOST_KEPT_SHARE:
                break
            width = screening.band_width(rows, guess, share)
            sides, counts = rows.apply(_choose_sides, None, models, width)
            if sum(counts) > 2 * _MOST_KEPT_SHARE * self._extent.n_rows:  # Many rows are tied.
                break
            X, y, weights = zip(*rows.apply(_small_problem, sides)[1], strict=True)
            small = LocalBlocks([(stack_rows(X), np.concatenate(y), np.concatenate(weights))])
            fit = solve(small, settings, whole=self._extent)
            nit += fit.nit
            if fit.certificate.status == Status.STALLED:
                break
            n_misplaced, checked = self._check(rows, sides, fit, settings)
            if checked and not (n_misplaced and fit.certificate.optimal):
                return replace(checked, nit=nit, rank=None if settings.alpha else self._rank)
            if not n_misplaced:
                break
            if n_misplaced > _MANY_MISPLACED * sum(counts):
                share *= _WIDENING
            else:
                models.append(np.append(fit.coef, fit.intercept))
        return None

    def _check(
        self, rows: Blocks, sides: States, fit: PolynomialFit, settings: NormSettings
    ) -> tuple[int, PolynomialFit | None]:
        """The rows on the wrong side, and the fit with its objective on all rows.

        A mean has no more loss than its rows, so the small problem's bound holds for them all. The
        fit is None if it is called optimal, and that bound does not confirm it.
        """
        theta = np.append(fit.coef, fit.intercept)
        n_misplaced, loss, weight = add_up(rows.apply(_measure, sides, theta, settings.quantile)[1])
        primal = loss + 2 * settings.alpha * weight * np.abs(fit.coef).sum()
        sizes = np.append(np.maximum(-self._extent.low, self._extent.high), 1.0)
        allowed = settings.tol * primal + 16 * EPSILON * weight * (sizes @ np.abs(theta))
        certificate = fit.certificate
        if certificate.optimal and not abs(primal - certificate.dual_objective) <= allowed:
            return n_misplaced, None
        certificate = replace(
            certificate,
            primal_objective=float(primal),
            dual_objective=min(certificate.dual_objective, float(primal)),
        )
        return n_misplaced, replace(fit, certificate=certificate)


def _standard_errors(design: Design, _: None, factors: Factorization) -> tuple[Array, None]:
    return screening.standard_errors(design, factors), None


def _all_rows(raw: Raw, standard_errors: Array, intercept: bool) -> AllRows:
    X, y, weights = with_positive_weight(raw)
    X = X.astype(np.float64, copy=False)
    return AllRows(X, y, weights, standard_errors, intercept, constant=1.0, slopes=(1.0, 1.0))


def _with_weights(rows: AllRows, weights: Array) -> AllRows:
    return replace(rows, weights=weights)


def _raw_with_weights(raw: Raw, weights: Array) -> Raw:
    return raw[0], raw[1], weights


def _some_residuals(rows: AllRows, _: None, theta: Array) -> tuple[None, tuple[Array, Array]]:
    """Evenly ranked residuals, and the weight that each stands for."""
    residuals = rows.residual(theta)
    order = residuals.argsort()
    starts = np.arange(0, len(order), len(order) // _RESIDUALS_PER_BLOCK + 1)
    weights = np.add.reduceat(rows.weights[order], starts) if len(order) else rows.weights
    return None, (residuals[order[starts]], weights)


def _choose_sides(rows: AllRows, _: None, models: list[Array], width: float) -> tuple[Array, int]:
    sides = screening.sides_of(rows, models, width)
    return sides, len(sides) - int(np.count_nonzero(sides))


def _small_problem(rows: AllRows, sides: Array) -> tuple[None, Raw]:
    return None, screening.with_means(rows, sides)


def _measure(
    rows: AllRows, sides: Array, theta: Array, quantile: float
) -> tuple[None, tuple[int, float, float]]:
    """The rows that are on the wrong side, the loss, and the total weight."""
    r, (below, above) = rows.residual(theta), pinball_slopes(quantile)
    loss = rows.weights @ np.maximum(-below * r, above * r)
    return None, (int(np.count_nonzero(sides * r < 0)), float(loss), rows.weights.sum())
