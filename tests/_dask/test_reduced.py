import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from skopt_course._dask.blocks import DaskBlocks
from skopt_course.exceptions import WideTubeWarning
from skopt_course.svm import ReducedSVC, ReducedSVR
from tests.svm.test_reduced import CLASSES, VALUES, WEIGHTS, X, scale_down, values_of

NAMES = np.array(["a", "b", "c"])[CLASSES]


@pytest.mark.parametrize("has_many_rows", [False, True])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (ReducedSVC(class_weight="balanced"), NAMES),
        (ReducedSVC(kernel="poly", random_state=1), CLASSES > 0),
        (ReducedSVR(), VALUES),
    ],
    ids=["three", "two", "values"],
)
def test_it_is_the_model_of_the_rows_in_memory(model, y, has_many_rows, chunked, monkeypatch):
    if has_many_rows:
        scale_down(monkeypatch)
    order = y.argsort(kind="stable")  # Most chunks then lack a class.
    rows, y, weights = X[order], y[order], WEIGHTS[order] / 3
    model = clone(model).set_params(n_components=12, tol=1e-6)
    expected = clone(model).fit(rows, y, weights)
    model = pickle.loads(pickle.dumps(model.fit(chunked(rows, unknown=True), chunked(y), weights)))
    assert model.certificate_.optimal
    assert_array_equal(model.support_, expected.support_)
    assert model.gamma_ == pytest.approx(expected.gamma_, rel=1e-12)
    assert model.approximation_gap_ == pytest.approx(expected.approximation_gap_, rel=1e-3)
    assert_allclose(values_of(model, chunked(X)).compute(), values_of(expected, X), atol=1e-4)


def test_sparse_chunks():
    chunks = da.from_array(X, (300, 6)).map_blocks(sparse.csr_matrix)
    model = ReducedSVC(n_components=12).fit(chunks, CLASSES)
    assert_array_equal(model.support_, ReducedSVC(n_components=12).fit(X, CLASSES).support_)


def test_no_round_gathers_the_rows(monkeypatch):
    scale_down(monkeypatch)
    rows, sizes, apply = np.tile(X, 8), [], DaskBlocks.apply

    def noting(*arguments):
        states, summaries = apply(*arguments)
        sizes.append(len(pickle.dumps(summaries)))
        return states, summaries

    monkeypatch.setattr(DaskBlocks, "apply", noting)
    monkeypatch.setattr("skopt_course._solvers.svm.reduced.smoothed._LEAST_SAMPLE", 100)
    monkeypatch.setattr("skopt_course._solvers.svm.reduced.approximation._SAMPLE_ROWS", 100)
    model = ReducedSVR(n_components=5).fit(da.from_array(rows, (450, -1)), VALUES)
    assert model.certificate_.optimal
    assert max(sizes) < rows.nbytes / 3


def test_a_wide_tube_warns(chunked):
    with pytest.warns(WideTubeWarning):
        ReducedSVR(epsilon=100).fit(chunked(X), VALUES)
