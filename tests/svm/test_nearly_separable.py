"""`LinearSVC` on raw, nearly separable rows, where Newton's method alone crawls or stalls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits, load_wine
from sklearn.exceptions import ConvergenceWarning

from skopt_course._solvers.svm.linear import l1, penalized
from skopt_course.svm import LinearSVC, LinearSVR
from tests.properties.penalized import objective, raw_rows
from tests.svm.test_liblinear_models import assert_certified, assert_no_worse, peer

SEEDS = st.integers(0, 2**32 - 1)


def digits(n):
    return (part[:n] for part in load_digits(return_X_y=True))


@pytest.mark.parametrize("C", [0.01, 0.03, 0.1])
def test_newton_goes_on_when_a_column_loses_its_last_row_with_a_loss(C):
    # Rare pixels do that. Taking such rows out of the Hessian must leave no negative rounding.
    X, y = digits(1797)
    model = LinearSVC("l1", C=C).fit(X, y)
    assert_certified(model, X, y)
    assert model.certificate_.solver == "newton"
    assert model.n_iter_ <= 20


@pytest.mark.parametrize("seed", [2, 3])
def test_the_l1_fit_is_optimal_in_any_row_order(seed):
    rng = np.random.default_rng(seed)
    X, y = raw_rows(rng, 300, 100, decades=3)
    models = [LinearSVC("l1", C=100).fit(X[o], y[o]) for o in (slice(None), rng.permutation(300))]
    for model in models:
        assert_certified(model, X, y)
    assert_array_equal(models[0].coef_ == 0, models[1].coef_ == 0)
    assert not models[0].coef_.all()


@settings(max_examples=12)
@given(seed=SEEDS, penalty=st.sampled_from(["l1", "l2"]))
def test_raw_nearly_separable_rows_are_solved(seed, penalty):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(60, 200))
    X, y = raw_rows(rng, n, int(n * rng.choice([0.1, 1 / 3, 0.5])), rng.choice([2, 3]), decades=3)
    X = sparse.csr_array(X) if rng.random() < 0.3 else X
    weights = rng.integers(0, 4, n) if rng.random() < 0.5 else None
    model = LinearSVC(penalty, C=10 ** rng.uniform(0, 3), fit_intercept=rng.random() < 0.8)
    assert_no_worse(
        model.fit(X, y, weights), peer(model, X, y, weights, max_iter=50), X, y, weights
    )


def test_the_l1_fit_of_wide_rows():
    X, y = raw_rows(np.random.default_rng(0), 60, 500)
    model = LinearSVC("l1", C=100).fit(X, y)
    assert "interior-point" in model.certificate_.solver
    assert_certified(model, X, y)
    assert np.count_nonzero(model.coef_) <= len(X)


def test_the_l1_fit_of_columns_whose_offsets_dwarf_their_spread(monkeypatch):
    monkeypatch.setattr(l1, "_NEWTON_STEPS", 1)
    monkeypatch.setattr(l1, "improve_by_multipliers", lambda _, __, answer, *___: answer)
    X, y = raw_rows(np.random.default_rng(0), 100, 33, decades=0)
    X = X / 1000 + 1e4
    assert_certified(LinearSVC("l1", C=100).fit(X, y), X, y)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_interior_point_method_finds_liblinears_l1_model(n_classes, monkeypatch):
    monkeypatch.setattr(l1, "_NEWTON_STEPS", 1)
    monkeypatch.setattr(penalized, "block_slices", lambda X: [slice(0, 50), slice(50, None)])
    X, y = raw_rows(np.random.default_rng(0), 120, 20, n_classes, decades=0)
    model = LinearSVC("l1", C=0.1, class_weight={0: 3}).fit(X, y)
    expected = peer(model, X, y, tol=1e-10, max_iter=100_000)
    assert "interior-point" in model.certificate_.solver
    assert_array_equal(model.coef_ == 0, expected.coef_ == 0)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)


def test_a_limit_ends_the_interior_point_method():
    X, y = raw_rows(np.random.default_rng(0), 150, 50)
    with pytest.warns(ConvergenceWarning, match="limit"):
        model = LinearSVC("l1", C=100, max_iter=l1._NEWTON_STEPS + 3).fit(X, y)
    assert model.n_iter_ == model.max_iter
    assert model.certificate_.primal_objective == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize("C", [1, 10, 1e4])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_raw_digits_need_only_the_active_set_method(C, container):
    X, y = digits(400)
    model = LinearSVC(C=C).fit(container(X), y)
    assert model.certificate_.solver == "active set"
    assert_no_worse(model, peer(model, X, y), X, y)


def test_newtons_method_solves_the_classes_that_the_active_set_method_leaves(monkeypatch):
    X, y = digits(400)
    expected = LinearSVC().fit(X, y)
    monkeypatch.setattr(penalized, "MOST_FREE_MULTIPLIERS", 45)
    model = LinearSVC().fit(X, y)
    assert model.certificate_.solver == "active set+newton"
    assert_certified(model, X, y)
    assert_allclose(model.coef_, expected.coef_, atol=1e-9)


def test_weights_are_repeats_in_the_active_set_method():
    (X, y), counts = digits(300), np.arange(300) % 3
    weighted = LinearSVC(C=10).fit(X, y, counts)
    repeated = LinearSVC(C=10).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-8)


@pytest.mark.parametrize("loss", ["epsilon_insensitive", "squared_epsilon_insensitive"])
def test_a_tube_that_just_holds_all_targets_gives_the_zero_model(loss):
    model = LinearSVR(C=10, epsilon=2, loss=loss).fit(*load_wine(return_X_y=True))
    assert model.certificate_.optimal
    assert not model.coef_.any()
