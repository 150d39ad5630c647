"""The products with the rows of a linear model, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skopt_course._solvers.features import Features, sorted_copy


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


@given(
    seed=st.integers(0, 10**6),
    longest=st.sampled_from([1, 5, 40, 900]),
    has_duplicates=st.booleans(),
    dtype=st.sampled_from([np.float32, np.float64]),
    container=st.sampled_from([sparse.csr_array, sparse.csr_matrix]),
)
def test_a_sorted_copy(seed, longest, has_duplicates, dtype, container):
    rng = np.random.default_rng(seed)
    rows = [rng.choice(1000, rng.integers(longest + 1), has_duplicates) for _ in range(9)]
    columns, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    values = rng.integers(1, 9, len(columns)).astype(dtype)
    X = container((values, columns.astype(np.int32), starts.astype(np.int32)), (9, 1000))
    copy, expected = sorted_copy(X), sparse.csr_array(X.toarray())
    assert (type(copy), copy.dtype) == (container, dtype)
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(copy, part), getattr(expected, part))
    assert_array_equal(X.indices, columns)
