"""The products with the rows of a linear model, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skopt_course._solvers.features import Features


@pytest.mark.parametrize("container", [np.array, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "d"), [(50, 3), (6000, 1), (6000, 15), (6000, 16), (6000, 100)])
def test_products(container, n, d):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.3)
    features, whole = Features(container(X), 0.7), np.column_stack([X, np.full(n, 0.7)])
    beta, theta = rng.integers(-1, 3, (3, n)) / 2, rng.normal(size=(3, d + 1))
    assert_allclose(features.outputs(theta), theta @ whole.T, atol=1e-12)
    assert_allclose(features.combine(beta), beta @ whole, atol=1e-10)
    assert_allclose(features.term_sizes(theta, np.array([7, 2])), abs(theta) @ abs(whole[[7, 2]]).T)
    assert_allclose(features.outer_sums(beta), [(whole.T * D) @ whole for D in beta], atol=1e-9)
    matrix, sums = features.normal_equations(beta[0] + 1, beta[1:])
    assert_allclose(matrix, (whole.T * (beta[0] + 1)) @ whole, atol=1e-9)
    assert_allclose(sums, beta[1:] @ whole, atol=1e-10)
