"""The active-set method gives small tables the model of the other solvers and of liblinear."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning

from skopt_course._solvers.svm import routes
from skopt_course.svm import LinearSVC, LinearSVR
from tests.svm.test_liblinear_models import assert_no_worse, peer


def without_active_set():
    return mock.patch.object(routes, "ACTIVE_SET_ENTRIES", -1)


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_diabetes])
@pytest.mark.parametrize("is_squared", [False, True])
def test_it_alone_reaches_the_optimum_of_liblinear(load, is_squared):
    X, y = load(return_X_y=True)
    X, y = ((X - X.mean(axis=0)) / X.std(axis=0))[:200], y[:200]
    if load is load_diabetes:
        model, y = (
            LinearSVR(loss="squared_" * is_squared + "epsilon_insensitive", epsilon=1),
            y / 50,
        )
    else:
        model = LinearSVC(loss="squared_" * is_squared + "hinge")
    expected = peer(model.fit(X, y), X, y, tol=1e-10, max_iter=10**6)
    assert model.certificate_.solver == "active set"
    assert model.certificate_.violation < 1e-10
    assert_no_worse(model, expected, X, y)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)


@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(6, 120), st.integers(1, 63)),
    classes=st.sampled_from([0, 2, 3]),
    C=st.sampled_from([1e-6, 1, 1e3]),
    unit=st.sampled_from([1e-4, 1, 100]),
    options=st.tuples(*[st.booleans()] * 4),
)
def test_both_routes_give_the_same_model(seed, shape, classes, C, unit, options):
    random, (intercept, is_sparse, is_squared, has_ties) = np.random.default_rng(seed), options
    X, weights = random.normal(size=shape), random.integers(3, size=shape[0])
    X = unit * (X.round() if has_ties else X)
    weights[:3] = 1
    if classes:
        model, y = LinearSVC(loss="squared_" * is_squared + "hinge"), np.arange(len(X)) % classes
    else:
        loss = "squared_" * is_squared + "epsilon_insensitive"
        model, y = LinearSVR(loss=loss, epsilon=seed % 2 / 10), random.normal(size=len(X))
    model.set_params(C=C, fit_intercept=intercept)
    data = sparse.csr_array(X) if is_sparse else X, y, weights
    with without_active_set():
        other = clone(model).fit(*data).certificate_
    found = model.fit(*data).certificate_
    assert found.optimal
    assert "active set" not in other.solver
    assert found.primal_objective == pytest.approx(other.primal_objective, rel=2e-7)


def test_the_step_limit_holds():
    with pytest.warns(ConvergenceWarning):
        model = LinearSVC(max_iter=1).fit(*load_iris(return_X_y=True))
    assert model.n_iter_ == 1
    assert not model.certificate_.optimal
