"""Problems whose optimum is known, among them the kinds that trouble other libraries."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from sklearn.datasets import load_breast_cancer, load_iris, make_blobs
from sklearn.exceptions import ConvergenceWarning

from skopt_course import HardMarginSVC, KernelSVC, SoftMarginSVC
from skopt_course.exceptions import NotSeparableError, NotSeparableWarning
from tests import shared_data

both_forms = pytest.mark.parametrize("dual", [True, False])
ROUTES = [("osqp", True), ("osqp", False), ("piqp", True), ("piqp", False)]
ROUTES += [("smo", True), ("interior-point", True)]


def column(*values):
    return np.array(values, dtype=float)[:, None]


@both_forms
def test_hard_margin_on_iris(dual):
    X, y = load_iris(return_X_y=True)
    model = HardMarginSVC(dual=dual).fit(X[:100], y[:100])
    assert_allclose(model.coef_, [[0.046034, -0.521722, 1.003165, 0.464180]], atol=1e-6)
    assert_allclose(model.intercept_, [-1.450561], atol=1e-6)
    assert model.separable_
    assert model.certificate_.optimal


@both_forms
def test_hard_margin_on_raw_sonar(dual):
    model = HardMarginSVC(dual=dual).fit(*shared_data.load("sonar"))
    assert model.separable_
    assert model.margin_ == pytest.approx(0.00108045, rel=1e-5)


@both_forms
def test_hard_margin_on_a_small_triangle(dual):
    model = HardMarginSVC(dual=dual).fit([[0, 0], [0.5, 0], [0, 0.5]], [0, 1, 1])
    assert_allclose([*model.coef_[0], *model.intercept_], [4, 4, -1])
    assert_allclose(model.multipliers_, [16, 8, 8])


@both_forms
def test_inseparable_classes(dual):
    X, y = column(0, 1, 2), [0, 1, 0]
    with pytest.warns(NotSeparableWarning, match="classes 0 and 1") as caught:
        model = HardMarginSVC(dual=dual).fit(X, y)
    assert caught[0].filename == __file__
    assert not model.separable_
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], [0, -1], atol=1e-7)
    with pytest.raises(NotSeparableError, match="SoftMarginSVC"):
        HardMarginSVC(dual=dual, on_inseparable="raise").fit(X, y)


def test_inseparable_model_has_the_least_total_violation(overlapping):
    X, y = overlapping()
    signs, weights = 2 * y - 1, np.arange(len(y)) % 3 + 1
    with pytest.warns(NotSeparableWarning):
        model = HardMarginSVC().fit(X, y, sample_weight=weights)
    rows = np.column_stack([signs[:, None] * X, signs, np.eye(len(y))])
    bounds = [(None, None)] * 7 + [(0, None)] * len(y)
    least = linprog(np.r_[np.zeros(7), weights], -rows, -np.ones(len(y)), bounds=bounds).fun
    violation = weights @ np.maximum(1 - signs * model.decision_function(X), 0)
    assert violation == pytest.approx(least, rel=1e-6)


def test_the_warning_names_the_one_inseparable_pair():
    with pytest.warns(NotSeparableWarning, match=r"classes 1 and 2\."):
        assert not HardMarginSVC().fit(*load_iris(return_X_y=True)).separable_


@both_forms
@pytest.mark.parametrize(("C", "optimum"), [(1, 48.875726), (100, 2892.0885)])
def test_soft_margin_on_raw_breast_cancer(dual, C, optimum):
    X, y = load_breast_cancer(return_X_y=True)
    model = SoftMarginSVC(C=C, dual=dual).fit(X, y)
    slack = np.maximum(1 - (2 * y - 1) * model.decision_function(X), 0)
    assert_allclose(model.slack_, slack, atol=1e-8)
    assert model.margin_**-2 / 2 + C * slack.sum() == pytest.approx(optimum, rel=1e-6)
    assert model.certificate_.primal_objective == pytest.approx(optimum, rel=1e-6)


@both_forms
def test_large_features(dual):
    model = SoftMarginSVC(dual=dual).fit(1e5 * column(*range(6)), [0, 0, 1, 0, 1, 1])
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], [2e-5 / 3, -5 / 3], rtol=1e-6)


def test_large_offset():
    model = KernelSVC(kernel="linear").fit(1e5 + column(0, 1, 3, 4), [0, 0, 1, 1])
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], [1, -100002], rtol=1e-7)


def test_huge_polynomial_kernel_is_optimal_or_names_the_scale():
    X, y = load_iris(return_X_y=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = KernelSVC(kernel="poly", degree=7, gamma=1000).fit(X[50:], y[50:])
    assert model.certificate_.optimal or "scale" in str(caught[0].message).lower()


def test_weights_with_default_gamma_and_balanced_classes():
    X, y, weights = column(0, 1, 2, 3, 10), np.array([0, 0, 1, 1, 1]), [3, 1, 1, 2, 0]
    weighted = KernelSVC(class_weight="balanced").fit(X, y, sample_weight=weights)
    repeated = KernelSVC(class_weight="balanced").fit(X.repeat(weights, 0), y.repeat(weights))
    assert_allclose(weighted.decision_function(X), repeated.decision_function(X), atol=1e-9)
    assert_allclose(weighted.class_weight_, [7 / 8, 7 / 6])


def test_precomputed_kernel_with_a_row_left_out():
    X, y = column(-9, 1, -2, 2, -1), [0, 1, 0, 1, 0]
    model = KernelSVC(kernel="precomputed").fit(X @ X.T, y, sample_weight=[0, 1, 1, 1, 1])
    assert_array_equal(model.predict(X @ X.T), y)
    assert_array_equal(model.support_, [4, 1])


@pytest.mark.parametrize(("solver", "dual"), ROUTES)
@pytest.mark.parametrize("estimator", [HardMarginSVC, SoftMarginSVC])
def test_all_solvers_find_the_same_hyperplane(estimator, solver, dual, overlapping):
    hard = estimator is HardMarginSVC
    X, y = make_blobs(60, n_features=3, centers=2, random_state=0) if hard else overlapping()
    model, reference = estimator(solver=solver, dual=dual).fit(X, y), estimator().fit(X, y)
    assert model.certificate_.optimal
    assert solver in model.certificate_.solver
    assert_allclose(model.decision_function(X), reference.decision_function(X), atol=1e-4)
    assert_allclose(model.dual_coef_ @ model.support_vectors_, model.coef_, atol=1e-4)


@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf"])
def test_all_solvers_find_the_same_kernel_model(kernel, overlapping):
    X, y = overlapping(n_classes=3)
    solvers = ["osqp", "piqp", "smo", "interior-point"]
    first, *others = (KernelSVC(kernel=kernel, solver=s, tol=1e-6).fit(X, y) for s in solvers)
    for model in others:
        assert model.certificate_.optimal
        optimum = pytest.approx(first.certificate_.dual_objective, rel=1e-7)
        assert model.certificate_.dual_objective == optimum
        assert_allclose(model.decision_function(X), first.decision_function(X), atol=1e-4)


def test_infinite_cost_is_a_hard_margin():
    X, y = column(0, 1, 2), np.array([0, 1, 0])
    assert_allclose(KernelSVC(C=np.inf).fit(X, y).decision_function(X), 2 * y - 1, atol=1e-3)
    with pytest.raises(NotSeparableError, match="finite C"):
        SoftMarginSVC(C=np.inf).fit(X, y)
