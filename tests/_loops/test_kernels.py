"""The compiled loops against scikit-learn's plain kernels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels
from threadpoolctl import threadpool_limits

from skopt_course import _loops
from skopt_course._base.runtime.vectors import aligned
from skopt_course._solvers.kernels import Gram, Kernel, SupportVectors
from skopt_course._solvers.kernels.packed import Form, Formula, PackedRows, WeightedVectors
from skopt_course._solvers.kernels.row_cache import RowCache
from skopt_course._solvers.kernels.symmetric import Submatrices
from tests._loops.arguments import assert_checks_its_arguments, frozen

FORMS = ["linear", "poly", "rbf", "sigmoid"]
LAYOUTS = [np.asarray, sparse.csr_array]


def plain(kernel, A, B):
    arguments = {"gamma": kernel.gamma, "degree": kernel.degree, "coef0": kernel.coef0}
    return pairwise_kernels(A, B, metric=kernel.form, filter_params=True, **arguments)


def rows(rng, n, d, density):
    return rng.normal(size=(n, d)) * (rng.random((n, d)) < density)


@pytest.mark.parametrize("form", FORMS)
@given(
    seed=st.integers(0, 1000),
    n=st.integers(1, 200),
    d=st.integers(1, 70),
    density=st.sampled_from([0.1, 1.0]),
    layouts=st.tuples(st.sampled_from(LAYOUTS), st.sampled_from(LAYOUTS)),
)
def test_expansions_by_group(form, seed, n, d, density, layouts):
    rng, kernel = np.random.default_rng(seed), Kernel(form, 1 / d, seed % 5 + 1, 0.5)
    X, centres = rows(rng, n, d, density), rows(rng, 200, d, density)
    weights, cut = rng.normal(size=(200, seed % 9 + 1)), seed % 201
    vectors = SupportVectors(kernel, layouts[1](centres))
    found = vectors.sums(layouts[0](X), weights.T, np.array([cut, 200 - cut]))
    K = plain(kernel, X, centres)
    expected = np.stack([K[:, :cut] @ weights[:cut], K[:, cut:] @ weights[cut:]], axis=1)
    np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(K).max() + 1e-13, rtol=0)


def expand(kernel, X, vectors, weights):
    return SupportVectors(kernel, vectors).sums(X, weights[None])[:, 0, 0]


def test_a_huge_offset_costs_the_rbf_kernel_no_digits():
    X = np.random.default_rng(0).integers(20, size=(300, 3)).astype(float)
    kernel, weights = Kernel("rbf", 0.05), np.linspace(-1, 1, 300)
    expected = plain(kernel, X, X) @ weights
    np.testing.assert_allclose(expand(kernel, X + 1.7e9, X + 1.7e9, weights), expected, atol=1e-12)
    np.testing.assert_allclose(Gram.of(X + 1.7e9, kernel).dot(weights), expected, atol=1e-12)


def test_wide_sparse_rows():
    X = sparse.random_array((300, 50_000), density=1e-3, format="csr", rng=0)
    kernel, weights = Kernel("rbf", 0.05), np.linspace(-1, 1, 300)
    expected = plain(kernel, X, X) @ weights
    np.testing.assert_allclose(expand(kernel, X, X, weights), expected, atol=1e-12)
    np.testing.assert_allclose(Gram.of(X, kernel).dot(weights), expected, atol=1e-12)


def test_products_do_not_depend_on_the_thread_count():
    rng = np.random.default_rng(0)
    gram, beta = Gram.of(rng.normal(size=(3000, 20)), Kernel("rbf", 0.05)), rng.normal(size=3000)
    with threadpool_limits(1):
        alone = gram.dot(beta)
    np.testing.assert_array_equal(gram.dot(beta), alone)


@pytest.mark.parametrize("precomputed", [False, True])
@pytest.mark.parametrize("capacity", [1, 30, 1000])
def test_the_row_cache_gives_the_same_products_at_any_size(precomputed, capacity):
    rng, kernel = np.random.default_rng(0), Kernel("rbf", 0.1)
    X, chosen = rng.normal(size=(333, 9)), np.flatnonzero(np.arange(333) % 5)
    K = plain(kernel, X, X)
    gram = Gram.of(K, Kernel("precomputed")) if precomputed else Gram.of(X, kernel)
    cache = RowCache(gram.take(chosen), np.float32, capacity * 320 * 4)
    for size in (5, 20, 60, 20, 1, 40):
        columns, weights = rng.permutation(70)[:size], rng.normal(size=size)
        expected = K[np.ix_(chosen, chosen[columns])] @ weights
        np.testing.assert_allclose(cache.product(columns, weights), expected, atol=1e-5)
    assert cache.overflowed == (capacity < 70)
    positions, block = np.arange(0, 140, 2), np.full((70, 128), np.nan, np.float32)
    known = cache.copy_block(positions, block)
    assert len(known) > 0 or capacity == 1
    expected = np.pad(K[np.ix_(chosen[positions[known]], chosen[positions])], [(0, 0), (0, 58)])
    np.testing.assert_allclose(block[: len(known)], expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_exponential_is_as_exact_as_its_type(dtype):
    exponents = np.r_[-np.inf, -1e30, np.linspace(-90, 0, 638)].astype(dtype)
    points = PackedRows.without_features(exponents)
    out, every_row = np.empty((1, 640), dtype), np.arange(640)
    _loops.write_rows(
        Formula(Form.RBF, 1, 0), points, every_row, every_row[-1:], every_row[:1], out, 0
    )
    expected = np.exp2(exponents[2:].astype(float))
    np.testing.assert_allclose(out[0, 2:], expected, rtol=5 * np.finfo(dtype).eps)
    assert out[0, -1] == 1
    assert np.all((np.finfo(dtype).tiny < out[0, :2]) & (out[0, :2] < 1e-28))


@pytest.mark.parametrize("width", [7, 50_000])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_that_lie_too_far_apart_for_dot_products(layout, width):
    rng = np.random.default_rng(0)
    X = rows(rng, 210, 7, 0.6) + 1e7 * (np.arange(210) % 3)[:, None] * (np.arange(7) < 2)
    expected = np.exp(-0.3 * ((X[:, None] - X) ** 2).sum(axis=2)) @ np.arange(210.0)
    if layout is not np.asarray:
        X = sparse.hstack([layout(X), layout((210, width - 7))], format="csr")
    gram = Gram.of(X, Kernel("rbf", 0.3), narrows=False)
    assert gram.uses_differences
    np.testing.assert_allclose(gram.dot(np.arange(210.0)), expected, rtol=1e-12)


def test_aligned_arrays_start_on_a_cache_line():
    assert all(aligned((n, 3), np.float32).ctypes.data % 64 == 0 for n in range(1, 20))


def calls():
    """By a loop's name, valid arguments, which are read-only unless the loop writes to them."""
    X = rows(np.random.default_rng(0), 70, 5, 0.5)
    formula = Formula.of(Kernel("rbf"))
    points = PackedRows.of(sparse.csr_array(X), formula)
    every_row, few = np.arange(70), np.arange(3)
    expansion = WeightedVectors(points, few, np.ones((2, 3)), np.array([0, 3]))
    twice, sizes, beta = np.array([every_row] * 2), np.array([70, 70]), np.ones((1, 2, 70))
    whole = frozen((formula, points, Submatrices(twice, sizes, twice[:0], beta)))
    pairs = frozen((formula, points, Submatrices(twice, sizes, twice % 2, beta)))
    return {
        "add_whole_products": [*whole, 0, 2, 0, 1, np.zeros(beta.shape)],
        "add_products_within_classes": [*pairs, 0, 2, 0, 1, np.zeros(beta.shape)],
        "add_products_between_classes": [*pairs, 0, 2, 0, 1, np.zeros(beta.shape)],
        "find_quantiles": [*frozen((X, X**2)), np.ones((70, 2))],
        "multiply_planes": [*frozen((points, twice, points)), *np.zeros((2, 70, 70))],
        "add_sums": [*frozen((formula, points, every_row, expansion)), np.zeros((1, 2, 128)), 0],
        "write_rows": [*frozen((formula, points, every_row, few, few)), np.zeros((3, 128)), 0],
        "add_rows": [*frozen((np.ones((3, 64)), few, np.ones(3))), 0, 64, np.zeros(64)],
    }


@pytest.mark.parametrize("name", calls())
def test_bad_arguments_are_errors(name):
    assert_checks_its_arguments(getattr(_loops, name), calls()[name])
