"""An estimate of the rounding error in Kβ.

The kernel values' own errors are independent, so they add up as a root of squares. The error of the
sum itself need not. A quick estimate takes √(K_ii K_jj) for the size of K_ij.
"""

from dataclasses import replace

import numpy as np

from ..._base.arrays import EPSILON, Array, squared_norms
from .matrix import Gram
from .products import blocks

#: The roundings in any kernel value. An exponent or a power adds more.
_ROUNDINGS = 2.0


def rounding_error(gram: Gram, rows: Array, beta: Array, negligible: float) -> Array:
    """The error at each of these rows of the data set, or one for all of them, on the last axis.

    A polynomial of high degree makes most values far smaller than the quick estimate. So its values
    are computed wherever that estimate is not ``negligible``.
    """
    if gram.source is not None and gram.source.kernel.has_formula:
        gram = gram.source
    kernel = gram.kernel
    if kernel.form == "rbf":
        exponent = _ROUNDINGS if gram.uses_differences else gram.magnitudes[1]
        return _error_of_sum(np.abs(beta), _ROUNDINGS + exponent)
    lengths = np.sqrt(np.abs(_diagonal_of_terms(gram)[rows]))
    degree = kernel.degree if kernel.form == "poly" else 0
    noise = lengths * _error_of_sum(np.abs(beta) * lengths, _ROUNDINGS + degree)
    if degree > 1 and (noise > negligible).any():
        rows, lengths = np.broadcast_to(rows, beta.shape), np.broadcast_to(lengths, beta.shape)
        for own in np.ndindex(beta.shape[:-1]):
            noisy = np.flatnonzero(noise[own] > negligible)
            noise[own][noisy] = _polynomial_error(gram, rows[own], beta[own], lengths[own], noisy)
    return noise


def _error_of_sum(terms: Array, roundings: float) -> Array:
    """The error of a sum of terms of these sizes, each of which has been rounded so often."""
    return (EPSILON * (terms.sum(-1) + roundings * np.vecdot(terms, terms) ** 0.5))[..., None]


def _polynomial_error(gram: Gram, rows: Array, beta: Array, lengths: Array, noisy: Array) -> Array:
    """The error at the ``noisy`` rows of one problem, from the kernel's values."""
    support, noise = np.flatnonzero(beta), np.empty(len(noisy))
    vectors, degree = gram.data[rows[support]], gram.kernel.degree
    terms = np.abs(beta[support]) * lengths[support]
    for part in blocks(len(noisy), len(support)):
        sizes = np.abs(gram.kernel(gram.data[rows[noisy[part]]], vectors) * beta[support])
        # The base is rounded at the size of its terms, and the power magnifies that.
        errors = np.outer(lengths[noisy[part]], terms) ** (1 / degree) * sizes ** (1 - 1 / degree)
        noise[part] = sizes.sum(1) + (_ROUNDINGS + degree) * np.linalg.norm(errors, axis=1)
    return EPSILON * noise


def _diagonal_of_terms(gram: Gram) -> Array:
    """K's diagonal, without the cancellation that a polynomial's negative coef0 brings."""
    if gram.kernel.form != "poly" or gram.kernel.coef0 >= 0:
        return gram.whole_diagonal()
    kernel = replace(gram.kernel, coef0=-gram.kernel.coef0)
    return gram.shared("terms", lambda: kernel.of_products(squared_norms(gram.data)))
