"""On a small table, Newton's method gives the same model as NumPy calls and as a compiled loop."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import svm as peer
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning

from skopt_course._solvers.svm.linear.penalized import choose, small
from skopt_course.svm import LinearSVC, LinearSVR


def fitted(model, *data, is_compiled):
    with mock.patch.object(small, "_WIDEST", small._WIDEST if is_compiled else 0):
        return clone(model).fit(*data)


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer])
def test_the_loop_alone_reaches_the_optimum_of_liblinear(load):
    X, y = load(return_X_y=True)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    plain = fitted(LinearSVC(), X, y, is_compiled=False)
    with mock.patch.object(choose, "solve_by_newton", side_effect=AssertionError):
        model = fitted(LinearSVC(), X, y, is_compiled=True)
    assert model.certificate_.optimal
    assert model.n_iter_ == plain.n_iter_
    assert_allclose(model.coef_, peer.LinearSVC(tol=1e-12).fit(X, y).coef_, atol=1e-5)


@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(6, 120), st.integers(1, 63)),
    classes=st.sampled_from([0, 2, 3]),
    C=st.sampled_from([1e-6, 1, 1e3]),
    unit=st.sampled_from([1e-4, 1, 100]),
    options=st.tuples(st.booleans(), st.booleans()),
)
def test_both_routes_give_the_same_model(seed, shape, classes, C, unit, options):
    random, (intercept, is_sparse) = np.random.default_rng(seed), options
    X, weights = unit * random.normal(size=shape), random.integers(3, size=shape[0])
    weights[:3] = 1
    if classes:
        model, y = LinearSVC(), np.arange(len(X)) % classes
    else:
        model = LinearSVR(loss="squared_epsilon_insensitive", epsilon=seed % 2 / 10)
        y = random.normal(size=len(X))
    model.set_params(C=C, fit_intercept=intercept)
    data = sparse.csr_array(X) if is_sparse else X, y, weights
    plain, compiled = (fitted(model, *data, is_compiled=flag) for flag in (False, True))
    assert compiled.certificate_.optimal
    assert compiled.certificate_.primal_objective == pytest.approx(
        plain.certificate_.primal_objective, rel=1e-8
    )
    assert_allclose(compiled.coef_, plain.coef_, atol=1e-4 * abs(plain.coef_).max())


def test_the_step_limit_holds():
    with pytest.warns(ConvergenceWarning):
        model = fitted(LinearSVC(max_iter=2), *load_iris(return_X_y=True), is_compiled=True)
    assert model.n_iter_ == 2
    assert not model.certificate_.optimal
