"""The 1-norm on rows with many ties, and with a penalty on more columns than rows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from skopt_course import NormRegression
from skopt_course._base.runtime.blocks import LocalBlocks
from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.interior_point.driver import Driver, Thresholds
from skopt_course._solvers.interior_point.pieces import Pieces
from skopt_course._solvers.norms import screening
from skopt_course._solvers.norms.repeats import merge_repeats
from tests.regression.test_quantiles import assert_is_optimal, objective

pytestmark = pytest.mark.filterwarnings("error")
SEEDS = st.integers(0, 10**6)


def counts_in_groups(n, random):
    shares = np.arange(1, 31) ** -2.5
    group = random.choice(30, n, p=shares / shares.sum())
    return group, np.where(random.random(n) < 0.7, 0, random.poisson(1 + group))


def test_dummies_give_each_groups_quantile():
    group, y = counts_in_groups(300_000, np.random.default_rng(0))
    X = np.eye(30)[group, 1:]
    model = NormRegression(1, quantile=0.7).fit(X, y)
    best = [np.quantile(y[group == k], 0.7, method="inverted_cdf") for k in range(30)]
    r = y - np.take(best, group)
    assert model.certificate_.optimal
    assert model.n_iter_ < 40
    assert_allclose(objective(model, X, y), np.maximum(0.7 * r, -0.3 * r).mean(), rtol=1e-10)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=SEEDS,
    kind=st.sampled_from(["zeros", "counts", "plane", "one group"]),
    quantile=st.sampled_from([0.1, 0.5, 0.7]),
    alpha=st.sampled_from([0, 1e-3]),
    options=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_tied_rows_give_the_fit_to_all(seed, kind, quantile, alpha, options):
    (intercept, is_sparse, is_weighted), random, n = options, np.random.default_rng(seed), 24_000
    x, flag = random.normal(size=n), random.random(n) < 0.6
    X, zeros = np.column_stack([x, flag, x * flag]), (random.random(n) > 0.7) * random.poisson(3, n)
    y = {
        "zeros": zeros,
        "counts": random.poisson(np.exp(x / 2 - 1)),
        "plane": 3 * x + zeros,
        "one group": np.where(flag, zeros, random.normal(size=n)),
    }[kind]
    X = sparse.csr_array(X) if is_sparse else X
    weights = random.exponential(size=n) if is_weighted else None
    arguments = {"quantile": quantile, "alpha": alpha, "fit_intercept": intercept}
    model = NormRegression(1, **arguments).fit(X, y, weights)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screening, "plan", lambda *_: None)
        plain = NormRegression(1, **arguments).fit(X, y, weights)
    assert model.certificate_.optimal
    assert_allclose(objective(model, X, y, weights), objective(plain, X, y, weights), rtol=1e-9)
    assert_allclose(model.coef_, plain.coef_, atol=1e-7)


@given(seed=SEEDS, unit=st.sampled_from([1, 1e-30, 1e307]), is_sparse=st.booleans())
def test_merging_keeps_each_different_rows_weight(seed, unit, is_sparse):
    random = np.random.default_rng(seed)
    table = random.integers(3, size=(2100, 4)) * [1.0, unit, unit, 1.0]
    weights = random.integers(3, size=len(table)).astype(float)
    X = sparse.csr_array(table[:, :2]) if is_sparse else table[:, :2]
    X, y, merged = merge_repeats((X, table[:, 2:], weights))
    after = np.column_stack([X.toarray() if is_sparse else X, y])
    which = np.unique(np.concatenate([table, after]), axis=0, return_inverse=True)[1].ravel()
    assert_allclose(np.bincount(which, np.append(weights, -merged)), 0)
    assert len(merged) < len(table)


def test_the_path_ends_if_the_least_loss_is_zero():
    X = np.random.default_rng(0).normal(size=(50, 2))
    pieces = Pieces.of(X, X @ [1, 2], np.full(50, -1.0), np.ones(50), 0.0)
    driver = Driver(np.zeros(3), False, Budget())
    list(driver.polished_points(LocalBlocks([pieces]), Thresholds(1e-4, 4, 1e-14)))
    assert driver.nit < 30
    assert_allclose(driver.theta, [1, 2, 0], atol=1e-12)


def test_a_fit_that_needs_nearly_as_many_columns_as_rows_takes_few_steps():
    random = np.random.default_rng(0)
    X = random.normal(size=(120, 250))
    y = X[:, 0] + X[:, 1] + random.standard_t(2, 120)
    model = NormRegression(1, alpha=0.01).fit(X, y)
    assert_is_optimal(model, X, y)
    assert model.n_iter_ < 50


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=SEEDS,
    shape=st.sampled_from([(2, 1100), (12, 300), (40, 90), (70, 210)]),
    kind=st.sampled_from(["normal", "copies", "binary", "units", "constant y", "counts"]),
    quantile=st.sampled_from([0.05, 0.5, 0.8]),
    alpha=st.sampled_from([1e-4, 0.01, 0.1, 5]),
    options=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_wide_fits_reach_the_optimum(seed, shape, kind, quantile, alpha, options):
    (intercept, is_sparse, is_weighted), random = options, np.random.default_rng(seed)
    X = random.normal(size=shape)
    y = X[:, 0] + random.standard_t(2, len(X))
    if kind == "copies":
        X = X[:, random.integers(shape[1] // 3, size=shape[1])]
    elif kind == "binary":
        X = (X > 1) * 1.0
    elif kind == "units":
        X = (X + 5) * 10 ** random.uniform(-2, 2, shape[1])
    elif kind != "normal":
        y = random.poisson(0.5, len(X)) * 1.0 if kind == "counts" else np.ones(len(X))
    X = sparse.csr_array(X) if is_sparse else X
    weights = random.integers(1, 9, len(y)) if is_weighted else None
    model = NormRegression(1, quantile=quantile, alpha=alpha, fit_intercept=intercept)
    assert_is_optimal(model.fit(X, y, weights), X, y, weights)


@pytest.mark.parametrize("excess", np.logspace(-11, -5, 13))
def test_a_near_tie_in_a_rare_category_is_certified(excess):
    """The category has two rows, and its median is the heavier one by a tiny ``excess``."""
    random, n = np.random.default_rng(0), 3000
    X, y = np.column_stack([random.normal(size=n), np.arange(n) < 2]), random.normal(size=n)
    weights = np.ones(n)
    weights[0] += excess
    model = NormRegression(p=1).fit(X, y, weights)
    assert model.certificate_.optimal
    if excess > 1e-8:
        assert model.predict(X[:1]) == pytest.approx(y[0])
