"""The covariance of a quantile regression's coefficients, by the formulas for large samples.

For the quantile τ and the density f_i of each target at its quantile, it is::

    τ (1 - τ) H⁻¹ J H⁻¹    with    J = Σ s_i x̃_i x̃_i'    and    H = Σ s_i f_i x̃_i x̃_i'

where x̃ = (x, 1) and s is a row's weight, which counts as repeats. The three methods differ in
their estimate of f. All follow section 3.4 of Koenker (2005), "Quantile Regression".
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, stats

from ..._base.arrays import Array, median, to_dense
from ..._base.runtime.blocks import LocalBlocks
from ..._base.runtime.threads import spans
from .basis import PANEL_ENTRIES
from .design import Raw
from .problem import NormSettings, PolynomialFit
from .solve import solve

#: The level of the test for which Hall and Sheather's bandwidth is the best one.
_TEST_LEVEL = 0.05
#: A residual below this share of the size of its terms is zero.
_ZERO = 1e-11
#: A column depends on the others if they explain all but this share of its squared length.
_DEPENDENT = 1e-12
#: The interquartile range of a normal distribution, in standard deviations.
_QUARTILE_RANGE = 1.34
#: The most ordered residuals to which the line of the iid method is fitted.
_MOST_ORDERED = 20_000


class NoDensityError(ValueError):
    """The targets have too little spread around the quantile for its density to be estimated."""


def hall_sheather_bandwidth(quantile: float, n_rows: float) -> float:
    """Half the width of the range of quantiles over which a density is estimated."""
    z = stats.norm.ppf(quantile)
    shape = 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)
    return float((stats.norm.isf(_TEST_LEVEL / 2) ** 2 * shape / n_rows) ** (1 / 3))


def bandwidth_inside(quantile: float, n_rows: float) -> float:
    """That bandwidth, halved until its range lies between 0 and 1."""
    bandwidth = hall_sheather_bandwidth(quantile, n_rows)
    while bandwidth >= min(quantile, 1 - quantile):
        bandwidth /= 2
    return bandwidth


class Sandwich:
    """The covariances for rows that all have a weight. θ = (coef, intercept).

    Without an intercept, a covariance lacks its last row and column. The sums are taken on centred
    columns, so that an offset costs no digits.
    """

    def __init__(self, rows: Raw, intercept: bool) -> None:
        self._X, self._y, self._weights = rows
        self._intercept = intercept
        self.n_rows = float(self._weights.sum())
        d = self._X.shape[1]
        self._centre = self._weights @ self._X / self.n_rows if intercept else np.zeros(d)
        self._gram = self._outer_sum(self._weights)
        #: The size of a usual target. It sets the rounding of a θ that should be zero.
        self._target_size = median(np.abs(self._y[self._y != 0])) if self._y.any() else 0.0

    def dependent_columns(self) -> Array:
        """The columns of X that are combinations of earlier ones, the intercept being the first."""
        d = self._X.shape[1]
        # Centring leaves a constant column with rounding, which is no length of its own.
        floor = _ZERO**2 * self.n_rows * self._centre**2
        rest, dependent = self._gram[:d, :d].copy(), []
        for j in range(d):
            if rest[j, j] <= _DEPENDENT * self._gram[j, j] + floor[j]:
                dependent.append(j)
            else:
                rest[j + 1 :, j + 1 :] -= np.outer(rest[j, j + 1 :], rest[j, j + 1 :] / rest[j, j])
        return np.array(dependent, np.intp)

    def residuals(self, theta: Array) -> Array:
        """y - f(x), with zeros for the rows that the fit passes through."""
        return self._denoised(self._y - self._X @ theta[:-1] - theta[-1], theta)

    def by_iid(self, theta: Array, quantile: float) -> Array:
        """One density for all rows: the slope of the ordered residuals near zero gives 1/f."""
        residuals, n_terms = self.residuals(theta), len(self._gram)
        n_zeros = self._weights[residuals == 0].sum()
        count = max(
            n_terms + 1, math.ceil(self.n_rows * hall_sheather_bandwidth(quantile, self.n_rows))
        )
        ranks = n_zeros + np.linspace(1, count + 1, min(count + 1, _MOST_ORDERED))
        if ranks[-1] > self.n_rows:
            raise NoDensityError
        nearest = np.sort(residuals[self._at_ranks(np.abs(residuals), ranks)])
        shares = (ranks / (self.n_rows - n_terms))[:, None]
        line = solve(LocalBlocks([(shares, nearest, np.ones(len(ranks)))]), NormSettings(p=1))
        (sparsity,) = line.coef
        if not sparsity > 0:
            raise NoDensityError
        return self._covariance(np.full(len(residuals), 1 / sparsity), quantile)

    def by_nid(self, lower: PolynomialFit, upper: PolynomialFit, quantile: float) -> Array:
        """A density for each row, from its distance between the fits at τ ∓ the bandwidth.

        This is the method of Hendricks and Koenker. Where the two fits cross, the density is 0.
        """
        low, high = (np.append(fit.coef, fit.intercept) for fit in (lower, upper))
        distances = self._denoised(self._X @ (high - low)[:-1] + (high - low)[-1], high)
        width = 2 * bandwidth_inside(quantile, self.n_rows)
        densities = np.divide(width, distances, out=np.zeros(len(distances)), where=distances > 0)
        return self._covariance(densities, quantile)

    def by_kernel(self, theta: Array, quantile: float) -> Array:
        """Powell's method: a normal kernel on each row's residual."""
        return self._covariance(self._kernel_densities(theta, quantile), quantile)

    def newton_step(self, theta: Array, quantile: float) -> Callable[[Array], Array]:
        """The map from a change in each row's weighted subgradient to about that in θ."""
        try:
            inverse = self._inverse_hessian(self._kernel_densities(theta, quantile))
        except NoDensityError:  # With so many ties, θ hardly moves.
            inverse = np.zeros(self._gram.shape)

        def step(changes: Array) -> Array:
            total = changes.sum()
            sums = np.append(changes @ self._X - total * self._centre, total)
            return np.append(inverse @ sums[: len(inverse)], 0.0)[: len(theta)]

        return step

    def _kernel_densities(self, theta: Array, quantile: float) -> Array:
        residuals = self.residuals(theta)
        deviations = residuals - np.average(residuals, weights=self._weights)
        deviation = math.sqrt(self._weights @ deviations**2 / (self.n_rows - 1))
        quartile_range = self._quantile(residuals, 0.75) - self._quantile(residuals, 0.25)
        bandwidth = bandwidth_inside(quantile, self.n_rows)
        in_deviations = stats.norm.ppf(quantile + bandwidth) - stats.norm.ppf(quantile - bandwidth)
        width = in_deviations * min(deviation, quartile_range / _QUARTILE_RANGE)
        if not width > 0:
            raise NoDensityError
        return stats.norm.pdf(residuals, scale=width)

    def _covariance(self, densities: Array, quantile: float) -> Array:
        inverse = self._inverse_hessian(densities)
        return quantile * (1 - quantile) * inverse @ self._gram @ inverse.T

    def _inverse_hessian(self, densities: Array) -> Array:
        """H⁻¹, from sums over the centred rows to θ."""
        hessian = self._outer_sum(self._weights * densities)
        lengths = np.sqrt(hessian.diagonal())
        if not lengths.all():
            raise NoDensityError
        values, vectors = linalg.eigh(hessian / np.outer(lengths, lengths))
        if not values[0] > np.finfo(float).eps * len(values):
            raise NoDensityError
        inverse = (vectors / values) @ vectors.T / np.outer(lengths, lengths)
        if self._intercept:  # From the value at the centre to that at the origin.
            inverse[-1] -= self._centre @ inverse[:-1]
        return inverse

    def _outer_sum(self, factors: Array) -> Array:
        """Σ factor x̃x̃' over the centred rows."""
        width = self._X.shape[1] + self._intercept
        total = np.zeros((width, width))
        for rows in spans(len(factors), max(PANEL_ENTRIES // width, width)):
            panel = np.ones((rows.stop - rows.start, width))
            panel[:, : len(self._centre)] = to_dense(self._X[rows]) - self._centre
            panel *= np.sqrt(factors[rows, None])
            total += panel.T @ panel
        return total

    def _denoised(self, values: Array, theta: Array) -> Array:
        sizes = abs(self._X) @ np.abs(theta[:-1]) + abs(theta[-1]) + self._target_size
        return np.where(np.abs(values) <= _ZERO * sizes, 0.0, values)

    def _at_ranks(self, values: Array, ranks: Array) -> Array:
        """The rows with these ranks by their values, counted from 1 and with repeats."""
        order = values.argsort(kind="stable")
        places = self._weights[order].cumsum().searchsorted(ranks * (1 - _ZERO))
        return order[np.minimum(places, len(order) - 1)]

    def _quantile(self, values: Array, share: float) -> float:
        """Interpolated between the two nearest ranks."""
        rank, between = divmod(1 + share * (self.n_rows - 1), 1)
        low, high = values[self._at_ranks(values, np.array([rank, rank + 1]))]
        return float(low + between * (high - low))
