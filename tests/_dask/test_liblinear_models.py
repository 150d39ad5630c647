"""`LinearSVC` and `LinearSVR` on Dask against the fit in memory."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skopt_course._solvers.svm.linear import l1
from skopt_course.exceptions import ProblemTooLargeError
from skopt_course.svm import LinearSVC, LinearSVR
from tests.properties.penalized import raw_rows
from tests.svm.test_liblinear_models import MODELS, table


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_same_model(model, n_classes, chunked):
    X, y = table(model, n_classes, 300)
    order, weights = y.argsort(), np.arange(300) % 3  # So that some chunks lack a class.
    X, y = X[order] * [1, 1e3, 1, 1, 1], y[order]
    expected = clone(model).fit(X, y, weights)
    found = clone(model).fit(chunked(X, unknown=True), chunked(y), weights)
    assert found.certificate_.optimal
    assert vars(found).keys() == vars(expected).keys()
    assert_allclose(found.coef_, expected.coef_, atol=1e-4)
    lazy = found.predict(chunked(X))
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy.compute(), expected.predict(X), atol=1e-4)


def test_the_l1_penalty_on_raw_rows(chunked, monkeypatch):
    monkeypatch.setattr(l1, "_NEWTON_STEPS", 1)
    X, y = raw_rows(np.random.default_rng(0), 60, 8)
    found = LinearSVC("l1", C=100).fit(chunked(X), chunked(y))
    assert found.certificate_.optimal
    assert "interior-point" in found.certificate_.solver
    assert_allclose(found.coef_, clone(found).fit(X, y).coef_, rtol=1e-4)


def test_on_a_cluster(client, chunked):
    X, y = table(LinearSVC())
    y = np.array(list("abc"))[y]
    model = LinearSVC(class_weight="balanced").fit(chunked(X), chunked(y))
    assert_allclose(model.coef_, clone(model).fit(X, y).coef_, atol=1e-9)


def test_too_many_columns_are_refused():
    with pytest.raises(ProblemTooLargeError, match="columns"):
        LinearSVR().fit(da.zeros((4, 200_000)), np.arange(4))
