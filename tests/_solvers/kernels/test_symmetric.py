"""Kβ for stacks of submatrices, against scikit-learn's plain kernels."""

from itertools import combinations
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from threadpoolctl import threadpool_limits

from skopt_course._solvers.kernels import Gram, Kernel, stored, symmetric


def pairs_of(classes):
    """The padded rows and the sizes of all pairs. Class -1 is in none."""
    pairs = [
        np.flatnonzero(np.isin(classes, pair)) for pair in combinations(range(classes.max() + 1), 2)
    ]
    sizes = np.array([len(rows) for rows in pairs])
    return np.array([np.pad(rows, (0, sizes.max() - len(rows))) for rows in pairs]), sizes


def matrices(kind, X):
    """A `Gram` of this kind, and its values."""
    if kind in ("poly", "sigmoid"):
        K = pairwise_kernels(X, metric=kind, filter_params=True, gamma=0.1, degree=2, coef0=0.5)
        return Gram.of(X, Kernel(kind, 0.1, 2, 0.5)), K
    kernel, K = Kernel("rbf", 0.1), rbf_kernel(X, gamma=0.1)
    if kind == "function":
        kernel = Kernel(lambda A, B: rbf_kernel(A, B, gamma=0.1))
    if kind in ("sparse", "wide"):
        X = sparse.csr_array(X)
        X.resize(X.shape[0], X.shape[1] + 5000 * (kind == "wide"))
    gram = Gram.of(X, kernel, narrows=False)
    return stored(gram) if kind == "stored" else gram, K


@pytest.mark.parametrize("kind", ["rbf", "poly", "sigmoid", "sparse", "wide", "stored", "function"])
@given(
    seed=st.integers(0, 10_000),
    n=st.integers(10, 300),
    n_classes=st.integers(2, 5),
    n_vectors=st.integers(1, 6),
    support_share=st.sampled_from([0, 0.05, 0.5, 1]),
    shares_classes=st.booleans(),
    least_task=st.sampled_from([1e3, 1e9]),
)
def test_the_products_are_those_of_the_definition(
    kind, seed, n, n_classes, n_vectors, support_share, shares_classes, least_task
):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 3, 6)) * (rng.random((n + 3, 6)) < 0.4)
    (gram, K), kept = matrices(kind, X), np.sort(rng.permutation(n + 3)[:n])
    classes = rng.permutation(np.r_[:n_classes, rng.integers(-1, n_classes, n - n_classes)])
    rows, sizes = pairs_of(classes)
    beta = rng.normal(size=(n_vectors, *rows.shape))
    beta *= rng.random(beta.shape) < support_share
    limits = {"LEAST_TASK": least_task, "LARGEST_TASK": 30 * least_task, "_FEWEST_SHARED_ROWS": 0}
    with patch.multiple(symmetric, **limits):
        found = gram.take(kept).dots(rows, sizes, beta, classes if shares_classes else None)
    for p, size in enumerate(sizes):
        own = kept[rows[p, :size]]
        expected = beta[:, p, :size] @ K[np.ix_(own, own)]
        np.testing.assert_allclose(found[:, p, :size], expected, atol=1e-12 * K.max(), rtol=0)
        assert not found[:, p, size:].any()


def test_the_products_of_pairs_do_not_depend_on_the_thread_count():
    rng = np.random.default_rng(0)
    gram, classes = Gram.of(rng.normal(size=(3000, 20)), Kernel("rbf", 0.05)), np.arange(3000) % 3
    rows, sizes = pairs_of(classes)
    beta = rng.normal(size=(2, *rows.shape))
    with threadpool_limits(1):
        alone = gram.dots(rows, sizes, beta, classes)
    np.testing.assert_array_equal(gram.dots(rows, sizes, beta, classes), alone)


def test_pairs_that_are_not_of_whole_classes_are_refused():
    gram, classes = Gram.of(np.arange(900.0)[:, None], Kernel("rbf")), np.arange(900) % 3
    rows, sizes = pairs_of(classes)
    with pytest.raises(ValueError, match="same rows"):
        gram.dots(rows, sizes - [1, 0, 0], np.ones((1, *rows.shape)), classes)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_stored_matrix_is_read_only(is_given):
    given = np.eye(3)
    gram = Gram.of(given, Kernel("precomputed" if is_given else "rbf"))
    gram = gram if is_given else stored(gram)
    assert given.flags.writeable
    for values in (gram.data, gram.points(np.float64).values):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 2
