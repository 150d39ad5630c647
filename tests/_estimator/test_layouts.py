"""The compiled loops convert nothing, so each estimator must, whatever the input's layout."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_regressor
from sklearn.metrics.pairwise import rbf_kernel

from skopt_course import NormRegression, SoftMarginSVC
from skopt_course.model_selection import GridSearchCV
from skopt_course.svm import (
    SVC,
    SVR,
    LinearSVC,
    LinearSVR,
    NuSVC,
    NuSVR,
    OneClassSVM,
    ReducedSVC,
    ReducedSVR,
)
from tests.layouts import FORMS, with_arrays

MODELS = [
    SVC(),
    SVC(kernel="precomputed"),
    SVR(warm_start=True),
    SVR(kernel="precomputed"),
    NuSVC(),
    NuSVR(),
    OneClassSVM(),
    ReducedSVC(n_components=10),
    ReducedSVR(n_components=10),
    SoftMarginSVC(),
    LinearSVC(),
    LinearSVC("l1"),
    LinearSVC(multi_class="crammer_singer"),
    LinearSVR(),
    NormRegression(1),
]


def outputs(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_layout_changes_nothing(model, n):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(n, 6)) * (rng.random((n, 6)) < 0.7), np.linspace(1, 2, n)
    y = X[:, 0] + rng.normal(size=n) if is_regressor(model) else 1.0 * X[:, :3].argmax(axis=1)
    is_precomputed = getattr(model, "kernel", "") == "precomputed"
    X = rbf_kernel(X) if is_precomputed else X
    expected = outputs(clone(model).fit(X, y, weights), X)
    for number, change in enumerate(FORMS.values()):
        index_type = (np.int32, np.int64)[number % 2]
        for rows in [change(X)] + [with_arrays(X, change, index_type)] * (not is_precomputed):
            fitted = clone(model).fit(rows, change(y), change(weights))
            assert_allclose(outputs(fitted, rows), expected, atol=0.05)


def test_a_model_and_its_data_may_be_memory_maps(tmp_path):
    X = np.random.default_rng(0).normal(size=(900, 200))
    y, model = X[:, :3].argmax(axis=1), SVC(n_jobs=2)
    search = GridSearchCV(model, {"C": [1, 3]}, cv=2, n_jobs=2)
    expected = clone(search).fit(X, y)
    with joblib.parallel_config("loky", max_nbytes=100):
        found = search.fit(X, y)
    assert_allclose(found.cv_results_["mean_test_score"], expected.cv_results_["mean_test_score"])
    joblib.dump(found, tmp_path / "search")
    loaded = joblib.load(tmp_path / "search", mmap_mode="r")
    assert_allclose(outputs(loaded, X), outputs(expected, X), atol=1e-2)
