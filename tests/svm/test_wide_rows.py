"""Kernels and one-vs-one on sparse rows with many columns."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.svm import SVC, SVR
from sklearn.svm import NuSVC as PeerNuSVC

from skopt_course import EpsilonSVR, HardMarginSVC, KernelSVC, SoftMarginSVC
from skopt_course._base.arrays import to_dense
from skopt_course._estimator.machines import calibration
from skopt_course._solvers.kernels import Gram, Kernel, SupportVectors, stored
from skopt_course._solvers.svm.smo import within_classes
from skopt_course.svm import NuSVC
from tests.text import hashed, tfidf

KERNELS = [
    Kernel("linear"),
    Kernel("rbf", 0.7),
    Kernel("poly", 0.5, 3, 1.0),
    Kernel("sigmoid", 0.3, coef0=-0.2),
]


def by_definition(kernel, A, B):
    used = np.union1d(A.indices, B.indices)
    A, B = A[:, used].toarray(), B[:, used].toarray()
    if kernel.form == "rbf":
        return np.exp(-kernel.gamma * np.array([((a - B) ** 2).sum(axis=1) for a in A]))
    return kernel.of_products(A @ B.T)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.form)
@pytest.mark.parametrize("is_far", [False, True])
def test_compiled_values_meet_the_definition(kernel, is_far):
    X, _ = hashed(270, 3)
    X = sparse.vstack([X, sparse.csr_array((3, X.shape[1]))], "csr")
    if is_far and kernel.form == "rbf":  # So that x'z would cancel.
        X = sparse.hstack([X, 1e8 * (np.arange(273) % 3 == 0)[:, None]], "csr")
    train, new, weights = X[60:], X[:60], np.random.default_rng(0).normal(size=(2, 213))
    gram, K = Gram.of(train, kernel), by_definition(kernel, train, train)
    assert gram.points(np.float64).is_wide
    assert gram.uses_differences == (is_far and kernel.form == "rbf")
    if kernel.form != "linear":  # That one has an origin of its own.
        assert_allclose(stored(gram).data[:213, :213], K, atol=1e-12)
        assert_allclose(
            gram.product(np.arange(213), weights[0], np.float64), K @ weights[0], atol=1e-11
        )
    vectors, expected = SupportVectors(kernel, train), by_definition(kernel, new, train) @ weights.T
    for rows in (1, 60):
        assert_allclose(vectors.sums(new[:rows], weights)[:, 0], expected[:rows], atol=1e-11)


@pytest.mark.parametrize("kernel", ["rbf", "poly", "linear"])
@pytest.mark.parametrize(("n", "n_classes"), [(100, 5), (900, 2), (900, 9), (3500, 2)])
def test_agrees_with_svc(kernel, n, n_classes):
    X, y = tfidf(n + 50, n_classes)
    arguments = {"kernel": kernel, "tol": 1e-5, "decision_function_shape": "ovo"}
    ours, theirs = (kind(**arguments).fit(X[:n], y[:n]) for kind in (KernelSVC, SVC))
    assert ours.certificate_.optimal
    for rows in (X[n:], X[n : n + 1], X[n:].toarray()):
        assert_allclose(ours.decision_function(rows), theirs.decision_function(rows), atol=2e-3)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("cache_size", [0.5, 200])
def test_agrees_with_svr(kernel, cache_size):
    X, y = hashed(600, 5)
    ours = EpsilonSVR(kernel=kernel, cache_size=cache_size).fit(X[50:], y[50:])
    assert_allclose(ours.predict(X), SVR(kernel=kernel).fit(X[50:], y[50:]).predict(X), atol=5e-3)


LINEAR = [SoftMarginSVC(), HardMarginSVC(), KernelSVC(kernel="linear")]


@pytest.mark.filterwarnings("ignore::skopt_course.exceptions.NotSeparableWarning")
@pytest.mark.parametrize("model", LINEAR, ids=repr)
@pytest.mark.parametrize("n_classes", [2, 30])
@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_coef_keeps_its_type_and_gives_the_decision_values(model, n_classes, offset):
    X, y = tfidf(450, n_classes)
    X = sparse.hstack([X, (offset + np.arange(450) % 7 / 7)[:, None]], "csr")
    model = clone(model).set_params(decision_function_shape="ovo").fit(X, y)
    model = pickle.loads(pickle.dumps(model))
    assert type(model.coef_) is (type(X) if isinstance(model, KernelSVC) else np.ndarray)
    coef = to_dense(model.coef_)
    expected = X @ coef.T + model.intercept_
    assert_allclose(
        model.decision_function(X).reshape(450, -1), expected, atol=1e-9 + offset * 1e-14
    )
    if hasattr(model, "margin_"):
        assert_allclose(model.margin_, 1 / np.linalg.norm(coef, axis=1))


@pytest.mark.parametrize("model", [*LINEAR[::2], KernelSVC()], ids=repr)
@pytest.mark.parametrize(("n", "n_classes"), [(100, 10), (600, 30)])
def test_memory_follows_the_nonzeros(model, n, n_classes):
    X, y = hashed(n, n_classes, width=2**28)
    clone(model).fit(X, y).predict(X)  # Loads the solvers.
    tracemalloc.start()
    model = clone(model).fit(X, y)
    model.predict(X[:1]), model.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 2**20
    assert len(pickle.dumps(model)) < 2**20


def test_a_refit_replaces_the_planes():
    X, y = hashed(600, 30)
    model = KernelSVC(kernel="linear").fit(X, y)
    assert not hasattr(model.set_params(kernel="rbf").fit(X, y), "coef_")
    assert model.set_params(kernel="linear").fit([[0], [2]], [0, 1]).coef_ == pytest.approx(1)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("nu", [None, 0.05])
def test_pairs_that_share_the_values_within_their_classes(kernel, nu, monkeypatch):
    X, y = make_blobs([30, 3, 17, *[25] * 9], 80, cluster_std=20, random_state=0)
    weights, tables, make = np.arange(len(y)) % 4, [], within_classes._SharedTable
    monkeypatch.setattr(within_classes, "_SharedTable", lambda *a: tables.append(1) or make(*a))
    arguments = {"kernel": kernel, "gamma": 2e-5, "tol": 1e-7, "decision_function_shape": "ovo"}
    kinds = (partial(NuSVC, nu=nu), partial(PeerNuSVC, nu=nu)) if nu else (KernelSVC, SVC)
    ours = kinds[0](**arguments).fit(X, y, weights)
    theirs = kinds[1](**arguments).fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert tables
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_empty_columns_do_not_change_the_probabilities(kernel, monkeypatch):
    X, y = hashed(300, 3)
    monkeypatch.setattr(calibration, "_assign_folds", lambda *_: np.arange(300) % 5)
    model = KernelSVC(kernel=kernel, gamma=1.0, probability="calibrated", tol=1e-6)
    narrow = X[:, np.unique(X.indices)].toarray()
    expected = clone(model).fit(narrow, y).predict_proba(narrow)
    assert_allclose(model.fit(X, y).predict_proba(X), expected, atol=1e-4)
