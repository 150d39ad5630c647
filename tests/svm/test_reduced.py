"""`ReducedSVC` and `ReducedSVR`, beside libsvm on the kernel matrix that their components give."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import svm as libsvm
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_classification, make_friedman1, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import pairwise_kernels
from threadpoolctl import threadpool_limits

from skopt_course._estimator.machines import pilot, reduced
from skopt_course._solvers.svm.reduced import approximation, driver
from skopt_course.exceptions import ProblemTooLargeError, WideTubeWarning
from skopt_course.model_selection import GridSearchCV
from skopt_course.svm import SVC, SVR, ReducedSVC, ReducedSVR

X, CLASSES = make_classification(900, 6, n_informative=4, n_classes=3, flip_y=0.1, random_state=0)
VALUES = np.sin(X[:, 0]) + X[:, 1] / 3 + np.random.default_rng(0).normal(0, 0.2, len(X))
WEIGHTS = np.arange(len(X)) % 4
KERNELS = [{}, {"kernel": "linear"}, {"kernel": "poly", "coef0": 1.0}]


def scale_down(monkeypatch):
    """Has a few hundred rows take the ways of a million: blocks, samples and Newton's method."""
    monkeypatch.setattr(driver, "_LEAST_LIMIT", 100)
    monkeypatch.setattr(pilot, "_LEAST_ROWS", 100)
    monkeypatch.setattr(reduced, "_BLOCK_ROWS", 256)


@pytest.fixture(params=["one working set", "many rows"])
def either_way(request, monkeypatch):
    if request.param == "many rows":
        scale_down(monkeypatch)


def kernel_matrix(model, A, B):
    arguments = {"gamma": model.gamma_, "degree": model.degree, "coef0": model.coef0}
    return pairwise_kernels(A, B, model.kernel, filter_params=True, **arguments)


def by_libsvm(model, rows, y, weights=None):
    """libsvm's model for the matrix K_XZ K_ZZ⁻¹ K_ZX, and that matrix."""
    Z = model.support_vectors_
    K = kernel_matrix(model, rows, Z)
    K = K @ np.linalg.solve(kernel_matrix(model, Z, Z), K.T)
    common = {"kernel": "precomputed", "C": model.C, "tol": 1e-6}
    if is_classifier(model):
        peer = libsvm.SVC(decision_function_shape="ovo", class_weight=model.class_weight, **common)
    else:
        peer = libsvm.SVR(epsilon=model.epsilon, **common)
    return peer.fit(K, y, weights), K


def values_of(model, rows):
    return model.decision_function(rows) if is_classifier(model) else model.predict(rows)


def objective(model, rows, y, weights=1.0):
    """That of a regression, or of two classes, by its definition."""
    (alpha,), f = model.dual_coef_, values_of(model, rows)
    losses = 1 - (2 * y - 1) * f if is_classifier(model) else np.abs(y - f) - model.epsilon
    K = kernel_matrix(model, model.support_vectors_, model.support_vectors_)
    return alpha @ K @ alpha / 2 + model.C * np.sum(weights * np.maximum(losses, 0))


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("y", [CLASSES > 0, CLASSES, VALUES], ids=["two", "three", "values"])
def test_it_is_the_best_function_of_its_components(kernel, y):
    if y is VALUES:
        model = ReducedSVR(n_components=25, **kernel)
    else:
        model = ReducedSVC(n_components=25, decision_function_shape="ovo", **kernel)
        model.set_params(class_weight={0: 2.0})
    model.fit(X, y, WEIGHTS + 1)
    peer, K = by_libsvm(model, X, y, WEIGHTS + 1)
    assert model.certificate_.optimal
    assert len(model.support_) <= 25
    assert_array_equal(model.support_vectors_, X[model.support_])
    assert_allclose(values_of(model, X), values_of(peer, K), atol=0.02)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("C", [0.01, 1, 100])
def test_with_all_rows_as_components_it_is_the_exact_model(kernel, C):
    rows, new = X[:200], X[200:]
    for kind, exact, y in (ReducedSVC, SVC, CLASSES[:200]), (ReducedSVR, SVR, VALUES[:200]):
        model = kind(n_components=200, C=C, **kernel).fit(rows, y)
        expected = exact(C=C, tol=1e-7, **kernel).fit(rows, y)
        assert model.gamma_ == expected.gamma_
        assert_allclose(values_of(model, new), values_of(expected, new), atol=1e-4)
        assert model.approximation_gap_ < 1e-6


@given(st.integers(0, 2**32))
def test_the_certificate_has_the_models_objective_and_a_bound_on_any_other(seed):
    random = np.random.default_rng(seed)
    rows = random.permutation(len(X))[: random.choice([30, 400])]
    arguments = KERNELS[random.integers(3)] | {"C": 10 ** random.uniform(-3, 2)}
    arguments["n_components"] = int(random.choice([1, 3, 12]))
    if random.random() < 0.5:
        model, y = ReducedSVC(**arguments), CLASSES[rows] > 0
    else:
        model, y = ReducedSVR(epsilon=random.choice([0, 0.3]), **arguments), VALUES[rows]
    with pytest.MonkeyPatch.context() as monkeypatch:
        scale_down(monkeypatch)
        certificate = model.fit(X[rows], y, WEIGHTS[rows]).certificate_
    assert certificate.optimal
    assert certificate.primal_objective == pytest.approx(
        objective(model, X[rows], y, WEIGHTS[rows])
    )
    best = model.dual_coef_
    for step in 10 ** random.uniform(-4, 0, 5):
        model.dual_coef_ = best + step * random.normal(size=best.shape)
        assert objective(model, X[rows], y, WEIGHTS[rows]) >= certificate.dual_objective


def exact_gap(model, rows, y):
    peer, approximated = by_libsvm(model, rows, y)
    own = np.ix_(peer.support_, peer.support_)
    (beta,), K = peer.dual_coef_, kernel_matrix(model, rows, rows)
    return beta @ (K - approximated)[own] @ beta / 2 / objective(model, rows, y)


@pytest.mark.parametrize(("kind", "y"), [(ReducedSVC, CLASSES > 0), (ReducedSVR, VALUES)])
def test_the_approximation_gap_is_the_exact_one_and_bounds_the_loss(kind, y):
    best = (SVC() if kind is ReducedSVC else SVR()).fit(X, y).certificate_.primal_objective
    gaps = []
    for n_components in 5, 25, 125:
        model = kind(n_components=n_components).fit(X, y)
        gaps.append(model.approximation_gap_)
        assert gaps[-1] == pytest.approx(exact_gap(model, X, y), rel=0.02)
        assert 0 < 1 - best / model.certificate_.primal_objective <= gaps[-1]
    assert gaps[0] > gaps[1] > gaps[2]


def test_a_sample_estimates_the_approximation_gap_without_bias(monkeypatch):
    rows, y = make_friedman1(2000, 5, noise=1, random_state=0)
    models = [ReducedSVR(n_components=30, random_state=seed) for seed in range(12)]
    exact = [model.fit(rows, y).approximation_gap_ for model in models]
    monkeypatch.setattr(approximation, "_SAMPLE_ROWS", 900)
    estimates = [model.fit(rows, y).approximation_gap_ for model in models]
    assert estimates != exact
    assert np.mean(estimates) == pytest.approx(np.mean(exact), rel=0.15)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("kind", "y"), [(ReducedSVC, CLASSES), (ReducedSVR, VALUES)])
def test_repeats_order_format_and_threads_change_nothing(kind, y):
    model = kind(n_components=20, tol=1e-6, random_state=3)
    expected = values_of(clone(model).fit(X, y, WEIGHTS), X)
    repeated = np.random.default_rng(0).permutation(np.arange(len(X)).repeat(WEIGHTS))
    assert_allclose(values_of(clone(model).fit(X[repeated], y[repeated]), X), expected, atol=1e-4)
    from_sparse = clone(model).fit(sparse.csr_matrix(X), y, WEIGHTS)
    assert sparse.issparse(from_sparse.support_vectors_)
    assert_allclose(values_of(from_sparse, X), expected, atol=1e-4)
    with threadpool_limits(1):
        assert_array_equal(values_of(clone(model).fit(X, y, WEIGHTS), X), expected)
    other = clone(model).set_params(random_state=4).fit(X, y, WEIGHTS)
    assert not np.allclose(values_of(other, X), expected, atol=1e-4)


@pytest.mark.usefixtures("either_way")
def test_wide_sparse_rows_stay_sparse():
    wide = sparse.hstack([sparse.csr_array(X), sparse.csr_array((len(X), 2**22))], "csr")
    model = ReducedSVC(n_components=20, gamma=0.1).fit(wide, CLASSES > 0)
    narrow = sparse.csr_array(model.support_vectors_)[:, :6].toarray()
    assert_array_equal(narrow, X[model.support_])
    model_objective = objective(model, wide, CLASSES > 0)
    assert model.certificate_.optimal
    assert model.certificate_.primal_objective == pytest.approx(model_objective)


def test_the_features_are_never_held_whole():
    rows, y = make_classification(120_000, 10, random_state=0)
    tracemalloc.start()
    try:
        model = ReducedSVC(n_components=200).fit(rows, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.certificate_.optimal
    assert peak < 8 * len(rows) * 200 / 2


def test_rare_rows_outside_the_sample_become_components(monkeypatch):
    monkeypatch.setattr(pilot, "_LEAST_ROWS", 400)
    rows, y = make_moons(20_000, noise=0.05, random_state=0)
    rows[:6], y[:6] = 10 + 5 * np.arange(12).reshape(6, 2), np.arange(6) % 2
    model = ReducedSVC(n_components=100, gamma=1, C=10).fit(rows, y)
    assert_array_equal(model.predict(rows[:6]), y[:6])


@pytest.mark.usefixtures("either_way")
def test_a_rare_class_without_signal_gives_the_constant():
    y = np.arange(len(X)) % 10 == 0
    model = ReducedSVC(n_components=5).fit(X, y)
    assert model.certificate_.optimal
    assert_allclose(model.decision_function(X), -1, atol=1e-3)


@pytest.mark.parametrize("case", ["copies", "a large C", "tied targets"])
def test_problems_that_newtons_method_leaves_to_the_working_sets(case, monkeypatch):
    monkeypatch.setattr(driver, "_LEAST_LIMIT", 600)
    random = np.random.default_rng(0)
    rows, y = make_moons(8000, noise=0.3, random_state=0)
    model = ReducedSVC(n_components=40, C=1e4 if case == "a large C" else 1)
    if case == "copies":
        rows = np.round(rows * 1.5)
    if case == "tied targets":
        model, y = ReducedSVR(n_components=40, epsilon=0), random.poisson(0.3 + y)
    certificate = model.fit(rows, y).certificate_
    assert certificate.optimal
    assert certificate.primal_objective == pytest.approx(objective(model, rows, y))


@pytest.mark.usefixtures("either_way")
def test_degenerate_rows_and_targets():
    assert ReducedSVC(kernel="linear").fit(0 * X, CLASSES).certificate_.optimal
    assert len(ReducedSVR().fit(np.sign(X[:, :1]), VALUES).support_) == 2
    with pytest.warns(WideTubeWarning):
        model = ReducedSVR(epsilon=0.1).fit(X, np.where(CLASSES, 0.1, 0.3))
    assert_allclose(model.predict(X), 0.2)
    assert model.approximation_gap_ == 0
    spoilt = np.where(np.arange(len(X)) == 7, 1e12, VALUES + 1e6)
    model = ReducedSVR(n_components=10).fit(X, spoilt)
    assert model.certificate_.optimal
    assert np.abs(model.predict(X) - 1e6 - VALUES).mean() < 0.5


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("kind", "y"), [(ReducedSVC, CLASSES), (ReducedSVR, VALUES)])
def test_a_search_finds_the_components_once_for_each_fold(kind, y, monkeypatch):
    calls, find = [], reduced.find_components
    monkeypatch.setattr(reduced, "find_components", lambda *a: calls.append(1) or find(*a))
    grid = {"C": [0.1, 1, 10], "gamma": [0.05, 0.2]}
    search = GridSearchCV(kind(n_components=15), grid, cv=2, refit=False).fit(X, y)
    assert len(calls) == 2 * 2
    alone = clone(search).set_params(estimator__max_time=1e6).fit(X, y)
    found, expected = (each.cv_results_["mean_test_score"] for each in (search, alone))
    assert_allclose(found, expected, atol=2e-3)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("limit", "words"), [({"max_iter": 1}, "iteration"), ({"max_time": 0}, "time")]
)
def test_a_limit_warns_and_leaves_a_model(limit, words):
    with pytest.warns(ConvergenceWarning, match=f"{words} limit"):
        model = ReducedSVC(n_components=20, **limit).fit(X, CLASSES)
    assert model.fit_status_ == 1
    assert np.isfinite(model.decision_function(X)).all()


@pytest.mark.parametrize("kind", [ReducedSVC, ReducedSVR])
@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"n_components": 0}, ValueError, "n_components"),
        ({"n_components": 0.5}, TypeError, "n_components"),
        ({"n_components": None}, TypeError, "n_components"),
        ({"kernel": "sigmoid"}, ValueError, "semidefinite"),
        ({"kernel": "precomputed"}, ValueError, "semidefinite"),
        ({"kernel": np.inner}, ValueError, "semidefinite"),
        ({"kernel": "poly", "coef0": -1}, ValueError, "coef0"),
        ({"C": np.inf}, ValueError, "finite"),
        ({"kernel": "poly", "degree": 400, "gamma": 9}, ValueError, "overflows"),
    ],
)
def test_bad_arguments(kind, arguments, error, words):
    with pytest.raises(error, match=words):
        kind(**arguments).fit(X, CLASSES)


def test_too_many_components_are_refused_at_once():
    rows = np.arange(10.0**6)[:, None]
    with pytest.raises(ProblemTooLargeError, match="Lower n_components"):
        ReducedSVR(n_components=10**6).fit(rows, rows[:, 0])
