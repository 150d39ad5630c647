"""What must not change the model."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_blobs
from threadpoolctl import threadpool_limits

from skopt_course import KernelSVC, SoftMarginSVC


def with_64_bit_indices(X):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def with_duplicate_entries(X):
    X = sparse.csr_array(X)
    return sparse.csr_array((X.data.repeat(2) / 2, X.indices.repeat(2), 2 * X.indptr), X.shape)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = [
    np.ndarray.tolist,
    pd.DataFrame,
    pl.DataFrame,
    np.asfortranarray,
    np.float32,
    np.int64,
    read_only,
    sparse.csc_matrix,
    with_64_bit_indices,
    with_duplicate_entries,
]


@pytest.mark.parametrize(
    "estimator", [SoftMarginSVC(), KernelSVC(probability=True, class_weight="balanced")]
)
@settings(max_examples=8)
@given(seed=st.integers(0, 1000))
def test_weights_are_repeats_in_any_order(estimator, seed):
    random = np.random.default_rng(seed)
    X, y, weights = random.normal(size=(18, 3)), np.arange(18) % 3, random.integers(4, size=18)
    weights[:3] += 1
    order = random.permutation(18)
    weighted = clone(estimator).fit(X[order], y[order], sample_weight=weights[order])
    repeated = clone(estimator).fit(X.repeat(weights, 0), y.repeat(weights))
    for model in (weighted, repeated):
        model.set_params(decision_function_shape="ovo")
    assert_allclose(weighted.decision_function(X), repeated.decision_function(X), atol=1e-7)
    assert_allclose(getattr(weighted, "probA_", 0), getattr(repeated, "probA_", 0), atol=1e-6)


def test_a_class_of_weight_zero_does_not_exist(classifier, separable):
    X, y = separable
    weighted = classifier().fit(X, y, sample_weight=y != 1)
    without = classifier().fit(X[y != 1], y[y != 1])
    assert_array_equal(weighted.classes_, [0, 2])
    assert_allclose(weighted.decision_function(X), without.decision_function(X), atol=1e-7)
    assert_array_equal(X[weighted.support_], without.support_vectors_)


def test_class_weights_are_sample_weights(overlapping):
    X, y = overlapping(60, 4)
    by_class = SoftMarginSVC(class_weight={0: 3, 2: 0}).fit(X, y)
    by_row = SoftMarginSVC().fit(X, y, sample_weight=np.array([3, 1, 0, 1])[y])
    assert_array_equal(by_class.classes_, [0, 1, 3])
    assert_allclose(by_class.coef_, by_row.coef_)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("n_rows", [30, 180])
def test_containers_give_one_model_and_stay_unchanged(classifier, container, n_rows):
    X, y = make_blobs(n_rows, n_features=4, centers=3, random_state=2)
    X, weights = np.round(8 * X), np.ones(n_rows)
    given = container(X)
    before = pickle.dumps([getattr(given, "indices", given), y, weights])
    model, reference = classifier(tol=1e-7).fit(given, y, weights), classifier(tol=1e-7).fit(X, y)
    expected = reference.decision_function(X)
    assert_allclose(model.decision_function(given), expected, atol=1e-5)
    assert pickle.dumps([getattr(given, "indices", given), y, weights]) == before
    assert_array_equal(given.toarray() if sparse.issparse(given) else given, X)
    if sparse.issparse(given):
        assert_allclose(model.decision_function(X), expected, atol=1e-5)
        assert_allclose(reference.decision_function(given), expected, atol=1e-9)


@pytest.mark.parametrize("labels", [["b", "a", "c"], [-1.0, 7.0, 2.0], [True, False, False]])
def test_any_labels(classifier, separable, labels):
    X, y = separable
    y = np.array(labels)[y]
    assert_array_equal(classifier().fit(X, y).predict(X), y, strict=True)


@pytest.mark.parametrize("estimator", [SoftMarginSVC, KernelSVC])
def test_an_offset_changes_nothing(estimator, overlapping):
    X, y = overlapping(200)
    X = np.round(X * 64) / 64
    near, far = (estimator(tol=1e-6).fit(X + offset, y) for offset in (0, 1.7e9))
    assert_allclose(far.decision_function(X + 1.7e9), near.decision_function(X), atol=1e-4)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("estimator", [SoftMarginSVC(), KernelSVC(probability=True)])
def test_one_model_whatever_the_threads(estimator, n_classes, overlapping):
    X, y = overlapping(400, n_classes)

    def fit(n_jobs):
        model = clone(estimator).set_params(n_jobs=n_jobs).fit(X, y)
        return getattr(model, "predict_proba", model.decision_function)(X)

    with threadpool_limits(1):
        expected = fit(None)
    with ThreadPoolExecutor(2) as pool:
        for values in [fit(None), *pool.map(fit, [None, 1, 2, -1])]:
            assert_array_equal(values, expected)


def test_pairs_in_other_processes(overlapping):
    X, y = overlapping(60, 3)
    with joblib.parallel_config(backend="loky"):
        spread = KernelSVC(n_jobs=2, probability=True).fit(X, y)
    assert_allclose(spread.predict_proba(X), KernelSVC(probability=True).fit(X, y).predict_proba(X))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_fit_after_a_fork(overlapping):
    X, y = overlapping(300, 3)
    parent = KernelSVC().fit(X, y)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        child = pool.apply_async(KernelSVC().fit, (X, y)).get(timeout=60)
    assert_array_equal(child.dual_coef_, parent.dual_coef_)


def test_warm_start_saves_steps(overlapping):
    X, y = overlapping(400, 3)
    model = KernelSVC(C=10, solver="smo", warm_start=True).fit(X, y)
    cold_steps = model.n_iter_.sum()
    assert model.fit(X, y).n_iter_.sum() < cold_steps / 4


@pytest.mark.parametrize(("n_rows", "n_classes"), [(200, 3), (160, 3), (240, 3), (200, 2)])
def test_warm_start_on_other_data_reaches_the_optimum(n_rows, n_classes, overlapping):
    model = KernelSVC(C=10, tol=1e-6, warm_start=True).fit(*overlapping(200, 3))
    X, y = overlapping(n_rows, n_classes)
    cold = KernelSVC(tol=1e-6).fit(X, y)
    model.set_params(C=1).fit(X, y)
    assert_allclose(model.decision_function(X), cold.decision_function(X), atol=1e-4)


def test_a_refit_forgets_the_last_model(overlapping):
    model = KernelSVC(kernel="linear", probability=True).fit(*overlapping())
    model.set_params(kernel="rbf", probability=False).fit(*overlapping())
    assert not hasattr(model, "coef_")
    assert model.probA_.size == 0
