"""Spherical k-means against its definition."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.preprocessing import normalize

from skopt_course import KMeansLloyd


def spherical(k, **arguments):
    return KMeansLloyd(k, metric="cosine", random_state=0, **arguments)


@given(seed=st.integers(0, 10**6), k=st.integers(1, 5), is_sparse=st.booleans())
def test_the_iteration_follows_the_definition(seed, k, is_sparse):
    random = np.random.default_rng(seed)
    X = random.normal(size=(random.choice([30, 700]), 4))
    weights = random.choice([0.5, 1, 4], len(X))
    centres, labels = normalize(X[:k]), None
    while True:
        table = cdist(X, centres, "cosine")
        old_labels, labels = labels, table.argmin(axis=1)
        if np.array_equal(labels, old_labels):
            break
        assume(len(set(labels)) == k)
        centres = normalize(weights * (labels == np.arange(k)[:, None]) @ normalize(X))

    rows = X * 10.0 ** random.integers(-250, 250, size=(len(X), 1))
    rows = sparse.csr_array(rows) if is_sparse else rows
    model = spherical(k, init=X[:k], tol=0).fit(rows, sample_weight=weights)
    assert_allclose(model.cluster_centers_, centres, atol=1e-12)
    assert_array_equal(model.labels_, labels)
    assert_allclose(model.transform(rows), table, atol=1e-12)
    assert model.inertia_ == pytest.approx(weights @ table.min(axis=1))
    assert model.score(rows, sample_weight=weights) == pytest.approx(-model.inertia_)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sparse_is_dense_and_the_rows_stay_as_they_are(blobs, dtype):
    X = blobs(800, 30).clip(0).astype(dtype)
    before, compressed = X.copy(), sparse.csr_matrix(X)
    dense = spherical(5).fit(X)
    assert dense.cluster_centers_.dtype == dense.transform(X).dtype == dtype
    assert_allclose(np.linalg.norm(dense.cluster_centers_, axis=1), 1, rtol=1e-6)
    assert_array_equal(spherical(5).fit(compressed).labels_, dense.labels_)
    assert_array_equal(X, before)
    assert_array_equal(compressed.toarray(), before)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_row_of_zeros_costs_one_and_moves_nothing(blobs, form):
    X = blobs(700)
    without = spherical(4).fit(form(X))
    X = form(np.vstack([X, np.zeros((3, 5))]))
    model = spherical(4).fit(X)
    assert_array_equal(model.cluster_centers_, without.cluster_centers_)
    assert model.inertia_ == pytest.approx(without.inertia_ + 3)
    assert model.score(X) == pytest.approx(-model.inertia_)
    assert_array_equal(model.labels_, [*without.labels_, 0, 0, 0])
    assert_array_equal(model.predict(X), model.labels_)
    assert_array_equal(model.transform(X)[-1], 1)


def test_rows_that_cancel_leave_a_centre_of_length_one():
    model = spherical(1, init=[[0, 5]]).fit([[1, 0], [-3, 0]])
    assert model.cluster_centers_.tolist() == [[0, 1]]
    assert model.inertia_ == pytest.approx(2)


def test_the_export_predicts_the_same_and_says_what_it_loses(blobs):
    X = blobs()
    model = spherical(6).fit(X)
    with pytest.warns(UserWarning, match="metric='cosine'"):
        assert_array_equal(model.to_sklearn().predict(X), model.labels_)


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="nonzero rows"):
        spherical(2).fit(np.zeros((5, 2)))
    with pytest.raises(ValueError, match="Centre 1 of init is all zeros"):
        spherical(2, init=[[1, 0], [0, 0]]).fit(np.eye(2))
    with pytest.raises(ValueError, match="metric must be 'euclidean' or 'cosine'"):
        KMeansLloyd(2, metric="l1").fit(np.eye(2))
