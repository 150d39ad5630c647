"""`QuantileRegressor` and `MultiQuantileRegressor`, beside scikit-learn and separate fits."""

import inspect

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model as theirs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import d2_pinball_score, mean_pinball_loss
from sklearn.utils.estimator_checks import estimator_checks_generator

from skopt_course._solvers.norms import nearby
from skopt_course.linear_model import MultiQuantileRegressor, QuantileRegressor

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(size=(6000, 3))
Y = X @ [1, 2, 0] + (0.2 + X[:, 0]) * RANDOM.standard_t(3, len(X))
QUANTILES = [0.52, 0.1, 0.5, 0.47, 0.11, 0.55, 0.9]


class MedianColumn(MultiQuantileRegressor):
    """It fits three quantiles, and predicts a vector."""

    def predict(self, X):
        return super().predict(X)[:, 1]

    score = QuantileRegressor.score


#: These assert that `predict` returns a vector for a vector y, which leaves room for one quantile.
NEED_ONE_COLUMN = (
    "check_regressors_train",
    "check_estimator_sparse_array",
    "check_estimator_sparse_matrix",
)
CHECKS = [
    pytest.param(estimator, check, id=f"{estimator}-{check.func.__name__}")
    for prototype in (
        QuantileRegressor(),
        QuantileRegressor(alpha=0),
        MultiQuantileRegressor(),
        MedianColumn(),
    )
    for estimator, check in estimator_checks_generator(prototype)
]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_estimator_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # Without it, one check skips.
    if type(estimator) is MultiQuantileRegressor and check.func.__name__ in NEED_ONE_COLUMN:
        with pytest.raises(AssertionError) as caught:
            check(estimator)
        error = caught.value.__cause__ or caught.value
        lines = [frame.code_context[0] for frame in inspect.getinnerframes(error.__traceback__)]
        assert "pred.shape ==" in lines[-1]
    else:
        check(estimator)


def test_the_face_has_scikit_learns_arguments_and_its_model():
    assert (
        QuantileRegressor().get_params().items() >= theirs.QuantileRegressor().get_params().items()
    )
    for arguments in {}, {"alpha": 0.01, "quantile": 0.8}, {"alpha": 0, "fit_intercept": False}:
        model = QuantileRegressor(solver="highs-ipm", **arguments).fit(X[:301], Y[:301])
        peer = theirs.QuantileRegressor(**arguments).fit(X[:301], Y[:301])
        assert_allclose(model.predict(X), peer.predict(X), atol=1e-6)
        other = model.to_sklearn()
        assert other.solver == "highs-ipm"
        assert_allclose(QuantileRegressor.from_sklearn(other).predict(X), model.predict(X))


@pytest.mark.parametrize("options", [{"maxiter": 1}, {"time_limit": 0, "presolve": False}])
def test_the_limits_among_the_solver_options_hold(options):
    with pytest.warns(ConvergenceWarning, match="limit"):
        QuantileRegressor(alpha=0, solver_options=options).fit(X, Y)


def test_mapie_takes_the_face():
    mapie = pytest.importorskip("mapie.regression", exc_type=ImportError)
    conformal = mapie.ConformalizedQuantileRegressor(QuantileRegressor(alpha=0), 0.8)
    conformal.fit(X[:1000], Y[:1000]).conformalize(X[1000:3000], Y[1000:3000])
    low, high = conformal.predict_interval(X[3000:])[1][..., 0].T
    assert np.mean((low <= Y[3000:]) & (high >= Y[3000:])) == pytest.approx(0.8, abs=0.03)


@given(st.integers(0, 2**32))
def test_each_quantile_is_its_own_fit(seed):
    random = np.random.default_rng(seed)
    n = random.choice([40, 2500])
    rows, y = X[:n] * 10.0 ** random.uniform(-3, 3, 3), Y[:n] * 10 ** random.uniform(-3, 3)
    if random.random() < 0.3:  # Ties.
        rows, y = np.round(3 * X[:n]), np.round(Y[:n])
    if random.random() < 0.3:
        rows = np.column_stack([rows, rows[:, 0], np.arange(n) < 2])
    if random.random() < 0.3:
        y[:2] = 1e10, -1e8
    weights = random.integers(4, size=n) if random.random() < 0.5 else None
    common = {"alpha": random.choice([0, 0, 0.003]), "fit_intercept": random.random() < 0.8}
    given = sparse.csr_array(rows) if random.random() < 0.3 else rows
    quantiles = random.uniform(0.02, 0.9) + np.array([0.02, 0, 0.03, 0.08])
    model = MultiQuantileRegressor(quantiles, non_crossing=False, **common).fit(given, y, weights)
    alone = [QuantileRegressor(quantile=q, **common).fit(rows, y, weights) for q in quantiles]
    assert model.certificate_.optimal
    objective = sum(each.certificate_.primal_objective for each in alone)
    assert model.certificate_.primal_objective == pytest.approx(objective, rel=1e-9)
    expected = np.column_stack([each.predict(rows[2:]) for each in alone])
    assert_allclose(model.predict(rows[2:]), expected, atol=1e-6 * np.std(y[2:]))


def test_a_near_quantile_is_solved_on_few_rows_and_is_the_optimum(monkeypatch):
    sizes, solve = [], nearby.solve

    def noting(raw, *others, **more):
        sizes.append(len(raw.blocks[0][1]))
        return solve(raw, *others, **more)

    monkeypatch.setattr(nearby, "solve", noting)
    model = MultiQuantileRegressor([0.5, 0.51], non_crossing=False).fit(X[:3000], Y[:3000])
    assert sizes[0] == 3000
    assert sum(sizes[1:]) < 600
    peer = theirs.QuantileRegressor(quantile=0.51, alpha=0, solver="highs-ipm").fit(
        X[:3000], Y[:3000]
    )
    assert_allclose(model.coef_[1], peer.coef_, atol=1e-6)


def test_a_wrong_guess_costs_only_time(monkeypatch):
    expected = MultiQuantileRegressor(QUANTILES).fit(X, Y).coef_
    monkeypatch.setattr(nearby, "_STANDARD_ERRORS", 0.1)
    monkeypatch.setattr(nearby, "_ROWS_BETWEEN", 0.01)
    assert_allclose(MultiQuantileRegressor(QUANTILES).fit(X, Y).coef_, expected, atol=1e-9)


def test_predictions_do_not_cross_and_lose_nothing_by_it():
    model = MultiQuantileRegressor(QUANTILES, non_crossing=False).fit(X[:60], Y[:60])
    plain, ordered = model.predict(X), model.set_params(non_crossing=True).predict(X)
    order = np.argsort(QUANTILES)
    assert (np.diff(plain[:, order]) < 0).any()
    assert (np.diff(ordered[:, order]) >= 0).all()

    def total(metric, predictions):
        return sum(metric(Y, own, alpha=q) for own, q in zip(predictions.T, QUANTILES, strict=True))

    assert total(mean_pinball_loss, ordered) < total(mean_pinball_loss, plain)
    assert model.score(X, Y) == pytest.approx(total(d2_pinball_score, ordered) / len(QUANTILES))


def test_dask_gives_the_model_of_the_rows_in_memory():
    weights, chunks = np.arange(len(X)) % 3, da.from_array(X, ((2500, 0, 3500), 3))
    expected = MultiQuantileRegressor(QUANTILES[:4]).fit(X, Y, weights)
    model = MultiQuantileRegressor(QUANTILES[:4]).fit(chunks, Y, weights)
    assert_allclose(model.predict(chunks).compute(), expected.predict(X), atol=1e-9)
    assert model.score(chunks, Y) == pytest.approx(expected.score(X, Y))
    found = model.summary(chunks, Y, se="kernel", sample_weight=weights).std_error
    assert_allclose(found, expected.summary(X, Y, se="kernel", sample_weight=weights).std_error)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 0}])
def test_a_limit_warns_and_leaves_bounds(limit):
    optimum = MultiQuantileRegressor(QUANTILES).fit(X, Y).certificate_.primal_objective
    with pytest.warns(ConvergenceWarning, match="limit"):
        certificate = MultiQuantileRegressor(QUANTILES, **limit).fit(X, Y).certificate_
    assert certificate.dual_objective <= optimum <= certificate.primal_objective


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (MultiQuantileRegressor(0.5), "list"),
        (MultiQuantileRegressor([]), "one or more"),
        (MultiQuantileRegressor([0.5, 1]), "between 0 and 1"),
        (MultiQuantileRegressor([0.5, np.nan]), "finite"),
        (MultiQuantileRegressor(["0.5"]), "number"),
        (MultiQuantileRegressor([0.2, 0.2]), "different"),
        (MultiQuantileRegressor(alpha=-1), "alpha"),
        (MultiQuantileRegressor(non_crossing="yes"), "non_crossing"),
        (QuantileRegressor(quantile=0), "between 0 and 1"),
        (QuantileRegressor(solver="lbfgs"), "solver"),
        (QuantileRegressor(solver_options=3), "dict"),
        (QuantileRegressor(solver_options={"maxiter": -2}), "maxiter"),
    ],
    ids=repr,
)
def test_bad_arguments(model, words):
    with pytest.raises((TypeError, ValueError), match=words):
        model.fit(X[:50], Y[:50])
