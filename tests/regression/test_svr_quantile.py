"""`quantile` on `SVR`, beside the pinball loss's own optimality conditions and a linear program."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import linear_model, model_selection
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils.estimator_checks import check_estimator

from skopt_course import EpsilonSVR
from skopt_course.model_selection import GridSearchCV
from skopt_course.svm import SVR

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(-2, 2, (4000, 2))
Y = np.sin(X[:, 0]) + (1 + X[:, 1] / 3) * RANDOM.normal(size=len(X))


@given(st.integers(0, 2**32))
def test_the_gap_of_the_weighted_pinball_loss_is_closed(seed):
    random = np.random.default_rng(seed)
    n, quantile = random.choice([30, 300, 3200], p=[0.45, 0.45, 0.1]), random.uniform(0.02, 0.98)
    solver = random.choice(["auto", "smo", "interior-point", "osqp"]) if n == 30 else "auto"
    kernel, weights = random.choice(["rbf", "linear"]), random.integers(1, 4, n)
    model = SVR(kernel=kernel, solver=solver, quantile=quantile, C=10 ** random.uniform(-2, 1))
    model.set_params(epsilon=random.choice([0, 0.2]), dual=bool(kernel == "rbf" or n > 30))
    model.fit(X[:n], Y[:n], weights)
    (beta,), cost, r = model.dual_coef_, 2 * model.C * weights, Y[:n] - model.predict(X[:n])
    shares = beta / cost[model.support_]
    assert quantile - 1 - 1e-12 <= shares.min() <= shares.max() <= quantile + 1e-12
    assert abs(beta.sum()) < 1e-9 * np.abs(beta).sum()
    K = pairwise_kernels(
        model.support_vectors_, None, kernel, filter_params=True, gamma=model.gamma_
    )
    losses = np.maximum(quantile * (r - model.epsilon), (quantile - 1) * (r + model.epsilon))
    primal = beta @ K @ beta / 2 + cost @ np.maximum(losses, 0)
    dual = Y[model.support_] @ beta - model.epsilon * np.abs(beta).sum() - beta @ K @ beta / 2
    assert model.certificate_.primal_objective == pytest.approx(primal, rel=1e-6)
    assert dual == pytest.approx(primal, rel=1e-3)


def test_a_large_cost_gives_the_linear_quantile_in_memory_and_on_dask():
    expected = linear_model.QuantileRegressor(quantile=0.8, alpha=0).fit(X[:601], Y[:601])
    for rows in X[:601], da.from_array(X[:601], (300, 2)):
        model = EpsilonSVR(kernel="linear", quantile=0.8, epsilon=0, C=1e3).fit(rows, Y[:601])
        assert_allclose(model.predict(X), expected.predict(X), atol=1e-4)


def test_that_share_of_the_targets_lies_below_also_with_a_time_limit():
    model = SVR(quantile=0.1, epsilon=0, max_time=1e6).fit(X, Y)
    assert np.mean(model.predict(X) > Y) == pytest.approx(0.1, abs=0.01)
    with pytest.warns(UserWarning, match="median"):
        assert_allclose(model.to_sklearn().predict(X), model.predict(X), atol=1e-9)


@pytest.mark.parametrize("cv", [3, 40])
def test_a_search_has_scikit_learns_scores(cv):
    model, grid = SVR(gamma=0.5, epsilon=0, tol=1e-8), {"C": [0.1, 3], "quantile": [0.2, 0.9]}
    common = {"cv": cv, "scoring": make_scorer(mean_pinball_loss, alpha=0.9)}
    found, expected = (
        search(model, grid, **common).fit(X[:120], Y[:120]).cv_results_["mean_test_score"]
        for search in (GridSearchCV, model_selection.GridSearchCV)
    )
    assert_allclose(found, expected, atol=1e-6)


def test_estimator_checks(monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, one check skips.
    assert all(result["status"] == "passed" for result in check_estimator(SVR(quantile=0.8)))


@pytest.mark.parametrize("quantile", [0, 1, np.nan, "median"])
def test_a_bad_quantile(quantile):
    with pytest.raises((TypeError, ValueError), match="quantile"):
        SVR(quantile=quantile).fit(X, Y)
