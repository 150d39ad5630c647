"""A penalty so small that the fit goes through every row, and the solvers cannot see its size.

If the fit with a larger α has no residual, it is the shortest such fit. It is then optimal for
every smaller α too, with both objectives scaled down.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.runtime.blocks import Blocks
from .design import Extent, Raw, rounding, with_positive_weight
from .problem import NormSettings, PolynomialFit

#: The values of α that are tried in turn, as shares of what one row can contribute to a typical
#: column.
_LARGER_ALPHAS = 1e-2, 1e-4
#: The message of a certificate that was scaled down from a larger α.
_MESSAGE = "The model fits every row up to rounding, which the objectives leave out."


def through_every_row(
    raw: Blocks,
    extent: Extent,
    settings: NormSettings,
    fits: list[PolynomialFit],
    solve: Callable[[Blocks, Extent, NormSettings], list[PolynomialFit]],
) -> list[PolynomialFit]:
    """``fits``, with those that failed their check replaced where this argument holds."""
    ranges = (extent.high - extent.low)[extent.high > extent.low]
    if not len(ranges):
        return fits
    slope = min(settings.quantile, 1 - settings.quantile) / extent.n_rows
    for alpha in np.multiply(_LARGER_ALPHAS, slope * np.median(ranges)):
        if alpha <= settings.alpha or all(fit.certificate.optimal for fit in fits):
            break
        share = settings.alpha / alpha
        for j, fit in enumerate(solve(raw, extent, replace(settings, alpha=alpha))):
            found = fit.certificate
            if found.optimal and all(raw.apply(_is_exact, None, fit, j)[1]):
                scaled = replace(
                    found,
                    primal_objective=share * found.primal_objective,
                    dual_objective=share * found.dual_objective,
                    violation=share * found.violation,
                    message=_MESSAGE,
                )
                fits[j] = replace(fit, certificate=scaled)
    return fits


def _is_exact(raw: Raw, _: None, fit: PolynomialFit, target: int) -> tuple[None, bool]:
    """The step that says whether the fit goes through all rows of a block, up to rounding."""
    X, y, _weights = with_positive_weight(raw)
    own: Array = y if y.ndim == 1 else y[:, target]
    term_sizes = np.abs(fit.basis.expand(X)) @ np.abs(fit.theta[:-1]) + np.abs(fit.theta[-1])
    rounding_error = 4 * rounding(term_sizes.max(initial=0.0))
    return None, bool((np.abs(own - fit.basis.evaluate(X, fit.theta)) <= rounding_error).all())
