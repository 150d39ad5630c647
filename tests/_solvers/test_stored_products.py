import numpy as np
import pytest
from numpy.testing import assert_allclose

from skopt_course._solvers.kernels import Gram, Kernel


@pytest.mark.parametrize("sizes", [[40, 37, 39], [40, 12, 39]])
def test_products_with_submatrices_of_a_stored_matrix(sizes):
    random = np.random.default_rng(0)
    K = np.cov(random.normal(size=(40, 5)))
    with_repeats = np.sort(random.integers(40, size=40))
    gram = Gram.of(K, Kernel("precomputed")).take(with_repeats)
    rows, beta = np.full((3, 40), -1), np.zeros((2, 3, 40))
    expected = np.zeros(beta.shape)
    for p, size in enumerate(sizes):
        rows[p, :size] = np.sort(random.choice(40, size, replace=False))
        beta[:, p, :size] = random.normal(size=(2, size))
        own = with_repeats[rows[p, :size]]
        expected[:, p, :size] = beta[:, p, :size] @ K[np.ix_(own, own)]
    assert_allclose(gram.dots(rows, np.array(sizes), beta), expected, atol=1e-12)
