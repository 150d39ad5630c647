"""An export to ONNX keeps the predictions on raw data, or a warning says what it changes."""

import warnings

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_regressor
from sklearn.datasets import load_breast_cancer, load_wine, make_blobs
from sklearn.preprocessing import scale

from skopt_course import KMeansLloyd, NormRegression, svm

# skl2onnx can lag behind the newest scikit-learn, and then fails to import.
skl2onnx = pytest.importorskip("skl2onnx", exc_type=ImportError)

KERNELS = "linear", "rbf", "poly", "sigmoid"
WITH_KERNELS = svm.SVC, svm.KernelSVC, svm.NuSVC, svm.SVR, svm.NuSVR, svm.OneClassSVM
DEFAULTS = [
    *(kind() for kind in WITH_KERNELS),
    *(kind(kernel="linear") for kind in WITH_KERNELS),
    svm.EpsilonSVR(),
    svm.ReducedSVC(n_components=20),
    svm.ReducedSVC(kernel="linear"),
    svm.ReducedSVR(n_components=20),
    svm.SoftMarginSVC(),
    svm.HardMarginSVC(),
    svm.LinearSVC(),
    svm.LinearSVR(),
    NormRegression(),
    KMeansLloyd(random_state=0),
]


def in_onnx(other, rows):
    """The outputs of onnxruntime for an estimator of scikit-learn."""
    rows, options = rows.astype(np.float32), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with warnings.catch_warnings(action="ignore"):
        graph = skl2onnx.to_onnx(other, rows[:1], target_opset={"": 17, "ai.onnx.ml": 3})
    return onnxruntime.InferenceSession(graph.SerializeToString(), options).run(None, {"X": rows})


def assert_same_predictions(model, other, rows, share=0.0):
    """In scikit-learn and in ONNX. A share of the labels may differ."""
    expected = model.predict(rows)
    for found in other.predict(rows), in_onnx(other, rows)[0].ravel():
        if is_regressor(model):
            allowed = (1e-3 + share) * np.ptp(expected)
            assert_allclose(found, expected, rtol=1e-6, atol=allowed)
        else:
            assert np.mean(found != expected) <= share


@pytest.mark.parametrize("model", DEFAULTS, ids=repr)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_each_class_on_raw_wine(model, n_classes):
    X, y = load_wine(return_X_y=True)
    X, y = X.astype(np.float32), np.minimum(y, n_classes - 1)
    with warnings.catch_warnings(action="ignore"):
        model = clone(model).fit(X, y)
        other = model.to_sklearn()
    assert_same_predictions(model, other, X)


@pytest.mark.parametrize("kind", WITH_KERNELS)
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_an_ordinary_model_gets_no_warning_and_keeps_its_support_vectors(kind, kernel):
    X, y = load_breast_cancer(return_X_y=True)
    X = (scale(X) + (kind is svm.OneClassSVM)).astype(np.float32)  # Else w = 0 is optimal.
    other = (model := kind(kernel=kernel).fit(X, y)).to_sklearn()
    assert_array_equal(other.support_vectors_, model.support_vectors_)
    assert_same_predictions(model, other, X, share=0.005)


@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(
    "model", [svm.SVC(kernel="linear", C=100), svm.SVR(kernel="linear", C=0.1)], ids=repr
)
def test_a_linear_model_of_raw_features(model, container):
    X, y = load_breast_cancer(return_X_y=True)
    model = clone(model).fit(container(X := X.astype(np.float32)), y)
    assert_same_predictions(model, other := model.to_sklearn(), X)
    assert abs(other.coef_ - model.coef_).max() < 1e-12


@pytest.mark.parametrize("kind", [svm.KernelSVC, svm.SoftMarginSVC])
def test_tied_votes_are_named_and_both_remedies_work(kind):
    X, y = make_blobs(520, 4, centers=26, cluster_std=4, random_state=0)
    model = kind().fit(X := X.astype(np.float32), y)
    with pytest.warns(UserWarning, match="break_ties"):
        other = model.to_sklearn()
    labels, scores = in_onnx(other, X)
    assert (labels != model.predict(X)).any()
    assert_array_equal(other.predict(X), model.predict(X))
    assert_array_equal(pd.DataFrame(scores).idxmax(axis=1), model.predict(X))
    assert_same_predictions(model, model.set_params(break_ties=False).to_sklearn(), X)


def test_three_classes_get_a_warning_only_if_votes_tie():
    y = np.arange(90) % 3
    X = np.random.default_rng(0).normal(size=(90, 2))
    in_a_row = svm.SoftMarginSVC().fit(rows := X[:, :1] + 9 * y[:, None], y)
    assert_same_predictions(in_a_row, in_a_row.to_sklearn(), rows)
    with pytest.warns(UserWarning, match="break_ties"):
        svm.KernelSVC(C=100).fit(X, y).to_sklearn()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("nu", [0.05, 0.5])
def test_one_class_of_zeros_and_ones(kernel, nu):
    X = np.random.default_rng(0).integers(0, 2, (3000, 3)).astype(np.float32)
    with warnings.catch_warnings(action="ignore"):
        model = svm.OneClassSVM(kernel=kernel, nu=nu).fit(X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", ".*: its support_vectors_ [^;]*$")
        if nu == 0.5:  # All eight points are on the boundary, and tol decides on which side.
            warnings.filterwarnings("always", ".*: some training rows lie on its boundary")
        other = model.to_sklearn()
    if not caught:
        assert_same_predictions(model, other, X)
    assert_allclose(other.decision_function(X), model.decision_function(X), atol=1e-7)
    assert_array_equal(svm.OneClassSVM.from_sklearn(other).predict(X), model.predict(X))


@pytest.mark.parametrize("kind", [svm.SVC, svm.KernelSVC])
def test_rows_at_which_f_is_zero_keep_their_class(kind):
    X, y = np.array([[-1.0], [0], [0], [1]]), [0, 0, 1, 1]
    model = kind(kernel="poly", degree=1, gamma=1).fit(X, y)
    model.intercept_[:] = 0
    assert model.decision_function(X)[1] == 0
    assert_same_predictions(model, model.to_sklearn(), X)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_a_constant_without_support_vectors(kernel):
    X = np.arange(10.0).reshape(5, 2)
    with warnings.catch_warnings(action="ignore"):
        model = svm.SVR(kernel=kernel, epsilon=100).fit(X, X[:, 0])
    assert_same_predictions(model, model.to_sklearn(), X)


@pytest.mark.parametrize("model", [svm.SVR(kernel="poly"), KMeansLloyd(random_state=0)], ids=repr)
def test_what_float32_cannot_hold_is_named(model):
    X = np.random.default_rng(0).normal(size=(60, 3)) + 1000
    with warnings.catch_warnings(action="ignore"):
        model = clone(model).set_params(max_iter=500).fit(X, X[:, 0])
    with pytest.warns(UserWarning, match="float32"):
        model.to_sklearn()


@given(
    kind=st.sampled_from(WITH_KERNELS),
    kernel=st.sampled_from(KERNELS),
    levels=st.sampled_from([2, 4, None]),
    offset=st.sampled_from([0, 3, 1000]),
    unit=st.sampled_from([1, 1e-3, 1e3]),
    n_classes=st.integers(2, 4),
    seed=st.integers(0, 99),
)
def test_the_same_predictions_or_a_warning(kind, kernel, levels, offset, unit, n_classes, seed):
    random = np.random.default_rng(seed)
    X = random.integers(levels, size=(200, 3)) if levels else random.normal(size=(200, 3))
    y = (X.sum(axis=1) + random.normal(size=200)).argsort().argsort() * n_classes // 200
    X = ((X + offset) * [unit, 1, 1]).astype(np.float32)
    with warnings.catch_warnings(action="ignore"):
        try:
            model = kind(kernel=kernel, max_iter=2000).fit(X, y)
        except ValueError:  # Classes may overlap too much for ν.
            assume(False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        other = model.to_sklearn()
    assert [warning.category for warning in caught] in ([], [UserWarning])
    if not any("ONNX" in str(warning.message) for warning in caught):
        # A few distinct rows always lie on a one-class boundary.
        assert_same_predictions(model, other, X, share=0.025 if levels is None else 0.005)
