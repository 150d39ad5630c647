"""A fit's status, its figures and its warning tell one story."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import svm
from sklearn.datasets import load_wine, make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from skopt_course.svm import SVC, SVR, LinearSVC, LinearSVR, NuSVC
from tests.properties.messy import fit_and_note_warnings, messy_case

FIGURE = r"(\d\.\de[+-]\d+|inf|nan)"


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_negative_margin_has_the_orientation_of_libsvm(n_classes):
    X, y = load_wine(return_X_y=True)
    X, y = X[y < n_classes], y[y < n_classes]
    arguments = {"kernel": "sigmoid", "decision_function_shape": "ovo"}
    with pytest.warns(ConvergenceWarning, match="margin is negative.*not positive semidefinite"):
        ours = NuSVC(**arguments).fit(X, y)
    theirs = svm.NuSVC(**arguments).fit(X, y)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=0.01)
    assert ours.score(X, y) == theirs.score(X, y) > 0.65


@given(st.integers(0, 2**32))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_support_vectors_of_the_positive_class_score_higher(seed):
    """Σ λ_i y_i f(x_i) has the sign of β'Kβ/ρ, which is positive if the margin is negative too."""
    rng, y = np.random.default_rng(seed), np.arange(40) % 2
    X = rng.normal(size=(40, 3)) + rng.uniform(0, 2) * y[:, None] + rng.uniform(0, 4)
    model = NuSVC(kernel="sigmoid", nu=rng.uniform(0.1, 0.9), gamma=rng.uniform(0.01, 0.1))
    model.fit(X, y)
    if model.certificate_.status == "stalled" and "negative" in model.certificate_.message:
        assert np.abs(model.dual_coef_[0]) @ signed_values(model, X, y) > 0
    elif model.certificate_.status != "stalled":
        assert signed_values(model, X, y).max() <= 1.01


def signed_values(model, X, y):
    return (2 * y[model.support_] - 1) * model.decision_function(X[model.support_])


def test_an_unfinished_convex_fit_is_not_turned_round(overlapping):
    X, y = overlapping(200)
    with pytest.warns(ConvergenceWarning):
        model = NuSVC(kernel="precomputed", nu=0.3, max_iter=1).fit(X @ X.T, y)
    assert np.array_equal(model.dual_coef_[0] > 0, y[model.support_])


def test_a_polynomial_with_a_negative_coef0_reaches_a_small_tol():
    X, y = make_classification(500, 20, n_informative=8, flip_y=0.1, random_state=0)
    X, model = scale(X), SVC(kernel="poly", degree=4, coef0=-0.8, gamma=0.95, C=1000, tol=4e-5)
    with warnings.catch_warnings(action="error"):
        model.fit(X, y)
    assert model.certificate_.status == "stationary"
    beta, signs, X = np.zeros(500), 2 * y - 1, X.astype(np.longdouble)
    beta[model.support_] = model.dual_coef_[0]
    slopes = signs - (0.95 * X @ X.T - 0.8) ** 4 @ beta
    may_rise, may_fall = beta < 1000 * y, beta > 1000 * (y - 1)
    assert slopes[may_rise].max() - slopes[may_fall].min() <= model.tol


def test_a_tol_below_the_rounding_error_is_named_as_the_cause(overlapping):
    with pytest.warns(ConvergenceWarning, match="Rounding may hide a violation"):
        SVC(C=100, tol=1e-12).fit(*overlapping(200))


@given(st.integers(0, 2**32), st.sampled_from([SVC, SVR, LinearSVC, LinearSVR]))
def test_a_failed_check_names_a_figure_above_its_limit(seed, estimator):
    case = messy_case(seed, "svm")
    model = estimator(C=case.decades(-3, 6), tol=case.decades(-12, -3), max_time=0.05)
    if estimator in (SVC, SVR):
        model.set_params(kernel=case.pick("rbf", "poly", "linear"), coef0=case.pick(-1, 0, 1))
    y = case.labels() if estimator in (SVC, LinearSVC) else case.targets()[0]
    if ConvergenceWarning in fit_and_note_warnings(model, case, y):
        message = model.certificate_.message
        if figures := re.search(rf"{FIGURE}[^.]*, and {FIGURE} is allowed", message):
            assert not float(figures[1]) < float(figures[2])
        else:
            assert re.search("overflows|required sum", message)
