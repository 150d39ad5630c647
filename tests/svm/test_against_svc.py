import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import laplacian_kernel
from sklearn.svm import SVC

from skopt_course import KernelSVC, SoftMarginSVC
from skopt_course._solvers.svm import predictor
from tests import shared_data

KERNELS = [
    {"kernel": "rbf"},
    {"kernel": "rbf", "gamma": "auto", "class_weight": {0: 3}, "shrinking": False},
    {"kernel": "linear", "class_weight": "balanced"},
    {"kernel": "poly", "degree": 2, "coef0": 1},
    {"kernel": "sigmoid", "gamma": 0.005},
    {"kernel": "precomputed"},
    {"kernel": laplacian_kernel},
]


def dense(A):
    return A.toarray() if sparse.issparse(A) else A


def assert_same_model(ours, theirs, X):
    for name in ("classes_", "support_", "n_support_"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name), strict=True)
    linear = ["coef_"] if theirs.kernel == "linear" else []
    for name in ("intercept_", "dual_coef_", "class_weight_", *linear):
        assert_allclose(dense(getattr(ours, name)), dense(getattr(theirs, name)), atol=5e-3)
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    for shape in ("ovo", "ovr"):
        ours.decision_function_shape = theirs.decision_function_shape = shape
        assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-3)
    for break_ties in (False, True):
        ours.break_ties = theirs.break_ties = break_ties
        assert_array_equal(ours.predict(X), theirs.predict(X))


@pytest.mark.parametrize(("n_rows", "n_classes"), [(60, 2), (200, 4)])
@pytest.mark.parametrize("arguments", KERNELS)
def test_same_model_in_the_same_layout(arguments, n_rows, n_classes, overlapping):
    X, y = overlapping(n_rows, n_classes)
    X = laplacian_kernel(X) if arguments["kernel"] == "precomputed" else X
    ours, theirs = (cls(tol=1e-7, **arguments).fit(X, y) for cls in (KernelSVC, SVC))
    assert_same_model(ours, theirs, X)
    assert (ours.shape_fit_, ours.fit_status_) == (theirs.shape_fit_, theirs.fit_status_)
    assert hasattr(ours, "coef_") == hasattr(theirs, "coef_")
    if not callable(ours.kernel):
        assert_array_equal(ours.support_vectors_, theirs.support_vectors_)


def test_soft_margin_is_the_linear_svc(overlapping):
    X, y = overlapping(200, 3)
    ours = SoftMarginSVC(C=0.5).fit(X, y)
    assert_same_model(ours, SVC(C=0.5, kernel="linear", tol=1e-7).fit(X, y), X)
    assert_allclose(ours.multipliers_[:, ours.support_], np.abs(ours.dual_coef_))
    objective = (ours.margin_**-2).sum() / 2 + 0.5 * ours.slack_.sum()
    assert ours.certificate_.primal_objective == pytest.approx(objective)


def test_sparse_data_give_sparse_attributes(overlapping):
    X, y = overlapping(60, 3)
    X = sparse.csr_matrix(X)
    ours, theirs = (cls(kernel="linear", tol=1e-7).fit(X, y) for cls in (KernelSVC, SVC))
    assert_same_model(ours, theirs, X)
    assert all(map(sparse.issparse, [ours.coef_, ours.dual_coef_, ours.support_vectors_]))


def test_kernel_on_strings():
    def shared_letters(A, B):
        return np.array([[len(set(a) & set(b)) for b in B] for a in A])

    words, y = ["ab", "abc", "xy", "xyz", "pq", "pqr"], [0, 0, 1, 1, 2, 2]
    arguments = {"kernel": shared_letters, "tol": 1e-7, "decision_function_shape": "ovo"}
    ours, theirs = (cls(**arguments).fit(words, y) for cls in (KernelSVC, SVC))
    assert_allclose(ours.decision_function(words), theirs.decision_function(words), atol=1e-5)
    assert_array_equal(ours.predict(["ba", "q", "zy"]), [0, 2, 1])


@pytest.mark.parametrize("name", ["digits", "spam"])
def test_predictions_agree_at_the_default_tolerance(name):
    X, y = load_digits(return_X_y=True) if name == "digits" else shared_data.load(name)
    X = X if name == "digits" else (X - X.mean(axis=0)) / X.std(axis=0)
    ours, theirs = (cls(C=10, break_ties=False).fit(X[::2], y[::2]) for cls in (KernelSVC, SVC))
    assert ours.certificate_.optimal
    assert np.mean(ours.predict(X[1::2]) == theirs.predict(X[1::2])) >= 0.997


def test_ties_are_broken_under_either_shape(overlapping):
    X, y = overlapping(100, 4)
    new = np.random.default_rng(0).normal(size=(500, 6))
    model = KernelSVC(kernel="linear").fit(X, y)
    best = model.decision_function(new).argmax(axis=1)
    assert_array_equal(model.set_params(decision_function_shape="ovo").predict(new), best)
    assert (model.set_params(break_ties=False).predict(new) != best).any()


@pytest.mark.parametrize("n_rows", [30, 140])
def test_prediction_in_chunks(n_rows, overlapping, monkeypatch):
    X, y = overlapping(n_rows, 3)
    model = KernelSVC().fit(X, y)
    whole = model.decision_function(X)
    monkeypatch.setattr(predictor, "_VALUES_AT_ONCE", 64)
    assert_allclose(model.decision_function(X), whole)


def test_an_indefinite_kernel_is_only_stationary(overlapping):
    model = KernelSVC(kernel="sigmoid", gamma=1).fit(*overlapping())
    assert (model.certificate_.status, model.fit_status_) == ("stationary", 0)
    assert not model.certificate_.optimal
