"""A quantile regression's coefficients under random weights.

Each draw multiplies the weight of a row, or of a whole group, by a random number with mean 1 and
variance 1. Drawing rows with replacement does so too, but would leave out some, and with them the
coefficient of a rare category. See Jin, Ying and Wei (2001), "A simple resampling method by
perturbing the minimand".

One Newton step from the fit to the true weights comes close to a draw's fit. The first few draws
tell how close at each row, so the others need to solve only for the rows that are in doubt.
"""

from functools import partial

import numpy as np

from ..._base.arrays import Array
from ..._base.certificate import Certificate, combine
from ..._base.runtime.blas import single_threaded_blas
from ..._base.runtime.blocks import LocalBlocks
from ..._base.runtime.threads import parallel_map
from .design import Raw
from .inference import Sandwich
from .nearby import NearbyFits
from .problem import NormSettings, PolynomialFit

#: Only this share of a weight is random, since weights near zero make the check of a fit harder.
#: The draws spread less by the same factor, which is undone.
_RANDOM_SHARE = 0.95
#: The draws that show how far the Newton step misses.
_FIRST_DRAWS = 8
#: A row is in doubt if its residual is within this many times the usual miss at that row.
_MISSES = 4.0


def draw_fits(
    rows: Raw, settings: NormSettings, theta: Array, groups: Array | None, seeds: Array
) -> tuple[Array, Certificate]:
    """θ = (coef, intercept) for each seed, and one certificate for all those fits.

    The rows all have a weight, and ``theta`` is their own fit. ``groups`` are numbered from 0.
    """
    X, _, weights = rows
    quantile = settings.quantile
    n_groups = None if groups is None else int(groups.max()) + 1

    def draw(share: float, seed: int) -> tuple[PolynomialFit, Array]:
        """The fit, and its θ less the guess."""
        drawn = _random_weights(weights, groups, np.random.default_rng(seed))
        guess = theta + newton_step((drawn - weights) * subgradients)
        fit = nearby.with_weights(drawn, guess, share)
        return fit, np.append(fit.coef, fit.intercept) - guess

    with single_threaded_blas():
        nearby = NearbyFits(LocalBlocks([rows]), settings)
        sandwich = Sandwich(rows, settings.intercept)
        residuals = sandwich.residuals(theta)
        subgradients = np.where(residuals, quantile - (residuals < 0), 0.0)
        newton_step = sandwich.newton_step(theta, quantile)

        share = nearby.share_in_doubt(quantile * (1 - quantile), n_groups)
        drawn = parallel_map(partial(draw, share), seeds[:_FIRST_DRAWS].tolist())
        squares = sum((X @ miss[:-1] + miss[-1]) ** 2 for _, miss in drawn)
        errors = nearby.take_errors(np.sqrt(squares / len(drawn)))
        share = float(np.mean(np.abs(residuals) <= _MISSES * errors))
        drawn += parallel_map(partial(draw, share), seeds[_FIRST_DRAWS:].tolist())
    thetas = np.array([np.append(fit.coef, fit.intercept) for fit, _ in drawn])
    thetas = theta + (thetas - theta) / _RANDOM_SHARE
    return thetas, combine([fit.certificate for fit, _ in drawn])


def _random_weights(weights: Array, groups: Array | None, random: np.random.Generator) -> Array:
    if groups is None:
        # Weight k is that of k rows, so it becomes a sum of k exponential numbers.
        drawn = random.standard_gamma(weights)
    else:
        # Each group counts twice or not at all. Skewed factors give few groups too small errors.
        drawn = weights * random.choice([0.0, 2.0], groups.max() + 1)[groups]
    return (1 - _RANDOM_SHARE) * weights + _RANDOM_SHARE * drawn
