"""On any data, "optimal" survives an independent check, and every other outcome warns.

``--hypothesis-profile thorough`` runs 20,000 examples in all, and
``--hypothesis-show-statistics`` counts their outcomes.
"""

import numpy as np
import pytest
from hypothesis import assume, event, example, given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from skopt_course import (
    EpsilonSVR,
    HardMarginSVC,
    KernelSVC,
    KMeansLloyd,
    KMedian,
    NormRegression,
    SoftMarginSVC,
)
from skopt_course.exceptions import NotSeparableWarning, WideTubeWarning
from skopt_course.model_selection import GridSearchCV
from tests.properties import definitions
from tests.properties.messy import MAX_TIME, fit_and_note_warnings, messy_case

pytestmark = pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="this platform has no extended precision"
)
seeds = given(st.integers(0, 2**32))


def claims_optimum(model, case, y):
    """Fit the model, and check that it warns exactly when it makes no such claim."""
    categories = fit_and_note_warnings(model, case, y)
    event(str(model.certificate_.status))
    assert categories <= {ConvergenceWarning, NotSeparableWarning, WideTubeWarning}
    assert (ConvergenceWarning in categories) != model.certificate_.optimal
    return model.certificate_.optimal


def svm_arguments(case, kernels=()):
    solvers = ["smo", "interior-point"] + (["osqp"] if len(case.X) < 300 else [])
    arguments = {
        "max_time": MAX_TIME,
        "solver": case.pick(*solvers) if case.chance(0.2) else "auto",
    }
    if kernels:
        gamma = case.pick("scale", "auto", case.decades(-6, 6), case.decades(-2, 1))
        arguments |= {"kernel": case.pick(*kernels), "gamma": gamma}
        arguments |= {"degree": case.pick(2, 3, 5), "coef0": case.pick(0.0, 1.0)}
    return arguments


def check_classifier(model, case, y, C):
    for position, rows, signs, beta in definitions.pairs_of(model, y):
        cost = C * case.weights[rows]
        bounds = np.where(signs > 0, 0.0, -cost), np.where(signs > 0, cost, 0.0)
        definitions.assert_svm_is_optimal(
            model, position, case.X[rows], signs, beta, bounds, case.extreme[rows]
        )


@seeds
def test_kernel_svc(seed):
    case = messy_case(seed, "svm")
    arguments = svm_arguments(case, ["rbf", "rbf", "rbf", "poly", "linear"])
    model, y = KernelSVC(C=case.decades(-6, 6), **arguments), case.labels()
    if claims_optimum(model, case, y):
        check_classifier(model, case, y, model.C)


@seeds
@example(100_015)  # The intercept is the sum of 210 large terms.
def test_soft_margin_svc(seed):
    case = messy_case(seed, "svm")
    model, y = SoftMarginSVC(C=case.decades(-6, 6), **svm_arguments(case)), case.labels()
    if claims_optimum(model, case, y):
        check_classifier(model, case, y, model.C)


@seeds
def test_every_candidate_of_a_search(seed):
    case = messy_case(seed, "svm")
    assume(len(case.X) <= 400)  # A shared path takes no max_time.
    y, rows, checked = case.labels(), np.arange(len(case.X)), []

    def score(model, X, y, sample_weight=None):
        event(str(model.certificate_.status))
        checked.append(model.certificate_.optimal)
        if model.certificate_.optimal:
            check_classifier(model, case, y, model.C)
        return 0.0

    grid = {"C": case.decades(-4, 4, 3), "gamma": case.decades(-4, 1, 2)}
    model = KernelSVC(kernel=case.pick("rbf", "rbf", "linear"))
    splits = [(rows, rows)] * case.pick(1, 2)  # With two, they share one kernel matrix.
    search = GridSearchCV(model, grid, scoring=score, cv=splits, refit=False, error_score="raise")
    assert (ConvergenceWarning in fit_and_note_warnings(search, case, y)) != all(checked)
    assert len(checked) == 6 * len(splits)


@seeds
def test_hard_margin_svc(seed):
    case = messy_case(seed, "svm")
    model, y = HardMarginSVC(**svm_arguments(case)), case.labels()
    if not claims_optimum(model, case, y):
        return
    if model.separable_:
        check_classifier(model, case, y, np.inf)
    else:
        event("not separable")
        for position, rows, signs, _ in definitions.pairs_of(model, y):
            plane = model.coef_[position], model.intercept_[position]
            definitions.assert_violation_is_least(plane, case.X[rows], signs, case.weights[rows])


@seeds
def test_epsilon_svr(seed):
    case = messy_case(seed, "svm")
    y, spread = case.targets()
    arguments = svm_arguments(case, ["rbf", "rbf", "poly", "linear", "linear"])
    epsilon = spread * case.pick(0.0, 0.001, 0.05, 0.3)
    model = EpsilonSVR(C=case.decades(-6, 6), epsilon=epsilon, **arguments)
    if claims_optimum(model, case, y):
        beta, cost = np.zeros(len(y), np.longdouble), model.C * case.weights
        beta[model.support_] = definitions.dense(model.dual_coef_)[0]
        # With outliers about, the targets' own spread is known only roughly.
        definitions.assert_svm_is_optimal(
            model, 0, case.X, y, beta, (-cost, cost), case.extreme, 8 * spread or 1.0, epsilon
        )


@seeds
@example(102_182)  # An outlier's loss hides the light rows beside a heavy one.
@example(102_191)  # The same, and the second pass runs out of steps.
def test_norm_regression(seed):
    case = messy_case(seed, "norm")
    (y, _), model = case.targets(), NormRegression(case.pick(1, 1, 2, np.inf), max_time=MAX_TIME)
    if claims_optimum(model, case, y):
        definitions.assert_norm_is_least(model, case.X, y, case.weights, case.extreme)


def check_clusterer(estimator, p, seed):
    case = messy_case(seed, "cluster")
    arguments = {"tol": case.pick(0, 1e-4), "refine": case.chance(0.2), "random_state": 0}
    model = estimator(min(case.pick(1, 2, 3, 8), len(case.X)), **arguments)
    categories = fit_and_note_warnings(model, case)
    event("warned" if categories else "settled")
    assert categories <= {ConvergenceWarning}
    if not categories:
        definitions.assert_clustering_has_settled(model, case.X, case.weights, p)


@seeds
def test_k_means(seed):
    check_clusterer(KMeansLloyd, 2, seed)


@seeds
def test_k_median(seed):
    check_clusterer(KMedian, 1, seed)
