"""Standard errors, beside R's quantreg, the theory, and the truth of a simulation."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from skopt_course import NormRegression
from skopt_course._solvers.norms import nearby
from skopt_course.exceptions import InferenceWarning
from skopt_course.linear_model import MultiQuantileRegressor, QuantileRegressor
from tests import shared_data

FORMULAS = "iid", "nid", "kernel"
RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(size=(6000, 2))
NOISE = RANDOM.normal(size=len(X))
Y = 1 + 2 * X[:, 0] + NOISE
MEDIAN = QuantileRegressor(alpha=0)


def summary_of(model, rows, y, weights=None, **options):
    return clone(model).fit(rows, y, weights).summary(rows, y, sample_weight=weights, **options)


@pytest.mark.parametrize("se", FORMULAS)
def test_engel_gives_the_errors_of_quantreg(se):
    rows, y = shared_data.load("engel")
    known = json.loads(shared_data.path("reference", "quantreg_engel.json").read_text("utf-8"))
    together = summary_of(MultiQuantileRegressor(list(map(float, known))), rows, y, se=se)
    assert_allclose(together.coef, [each["coef"] for each in known.values()], rtol=1e-9)
    assert_allclose(together.std_error, [each[se] for each in known.values()], rtol=1e-5)
    alone = summary_of(NormRegression(1, quantile=0.9), rows, y, se=se)
    assert_allclose(alone.std_error, known["0.9"][se], rtol=1e-5)


@pytest.mark.parametrize("se", [*FORMULAS, "bootstrap"])
@pytest.mark.parametrize("has_intercept", [True, False])
def test_normal_errors_give_the_covariance_of_the_theory(se, has_intercept):
    # Without an intercept, only the median of these errors is a plane through the origin.
    quantile, y = (0.3, Y) if has_intercept else (0.5, Y - 1)
    model = QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=has_intercept)
    summary = summary_of(model, X, y, se=se, random_state=0, n_draws=100)
    design = np.column_stack([np.ones(len(X)), X]) if has_intercept else X
    variance = quantile * (1 - quantile) / stats.norm.pdf(stats.norm.ppf(quantile)) ** 2
    expected = variance * np.linalg.inv(design.T @ design)
    assert_allclose(summary.std_error, np.sqrt(expected.diagonal()), rtol=0.25)
    assert summary.covariance[0, 1] < 0
    assert summary.p_value[-2] < 1e-10 < 0.01 < summary.p_value[-1]


def coverage(n_samples, simulate, **options):
    """The share of the 95% intervals of the 0.75 quantile that hold the true coefficient."""
    hits = []
    for seed in range(n_samples):
        rows, y, truth, groups = simulate(np.random.default_rng(seed))
        model = QuantileRegressor(quantile=0.75, alpha=0).fit(rows, y)
        lower, upper = model.summary(
            rows, y, groups=groups, random_state=seed, **options
        ).conf_int.T
        hits.append((lower <= truth) & (truth <= upper))
    return np.mean(hits)


def unequal_variances(random):
    x = random.uniform(size=400)
    y = 1 + 2 * x + (0.5 + x) * random.normal(size=len(x))
    return x[:, None], y, [1, 2] + stats.norm.ppf(0.75) * np.array([0.5, 1]), None


def clustered_errors(random):
    groups = np.arange(60).repeat(6)
    x = random.normal(size=60)[groups] + random.normal(size=len(groups)) / 2
    errors = 0.8 * random.normal(size=60)[groups] + 0.6 * random.normal(size=len(groups))
    return x[:, None], 1 + 2 * x + errors, np.array([1 + stats.norm.ppf(0.75), 2]), groups


def test_nid_intervals_cover_under_unequal_variances():
    assert 0.93 <= coverage(500, unequal_variances) <= 0.97


def test_the_bootstrap_has_the_spread_of_new_samples_only_if_it_knows_the_groups():
    """`benchmarks/suites/quantiles.py` has its coverage, which takes minutes."""
    samples = [clustered_errors(np.random.default_rng(seed)) for seed in range(200)]
    spread = np.std([clone(MEDIAN).fit(rows, y).coef_ for rows, y, _, _ in samples])

    def mean_error(knows_groups):
        options = {"se": "bootstrap", "n_draws": 30, "random_state": 0}
        return np.mean(
            [
                summary_of(
                    MEDIAN, rows, y, groups=groups if knows_groups else None, **options
                ).std_error[1]
                for rows, y, _, groups in samples[:12]
            ]
        )

    assert mean_error(True) == pytest.approx(spread, rel=0.2)
    assert mean_error(False) < 0.75 * spread


@pytest.mark.parametrize("groups", [None, np.arange(len(X)) // 3], ids=["rows", "groups"])
def test_screening_and_threads_change_no_draw(groups, monkeypatch):
    options = {"se": "bootstrap", "groups": groups, "n_draws": 20, "random_state": 1}
    expected = summary_of(MEDIAN, X, Y, **options).covariance
    with threadpool_limits(1):
        assert_array_equal(summary_of(MEDIAN, X, Y, **options).covariance, expected)
    monkeypatch.setattr(nearby, "_FEWEST_ROWS", np.inf)
    assert_allclose(summary_of(MEDIAN, X, Y, **options).covariance, expected, rtol=1e-8)


@given(st.integers(0, 2**32), st.sampled_from(FORMULAS))
def test_weights_are_repeats_and_units_do_not_matter(seed, se):
    random = np.random.default_rng(seed)
    weights, units = random.integers(3, size=200), 10 ** random.uniform(-6, 6, 3)
    model = QuantileRegressor(quantile=random.uniform(0.2, 0.8), alpha=0)
    repeated = np.arange(200).repeat(weights)
    expected = summary_of(model, X[repeated], Y[repeated], se=se).std_error
    rows, y = X[:200], Y[:200]
    assert_allclose(
        summary_of(model, sparse.csr_array(rows), y, weights, se=se).std_error, expected
    )
    moved = summary_of(model, (rows + 1e3) * units[:2], (y - 1e3) * units[2], weights, se=se)
    assert_allclose(moved.std_error[1:], expected[1:] * units[2] / units[:2], rtol=1e-5)


@pytest.mark.parametrize("se", [*FORMULAS, "bootstrap"])
def test_polynomials_and_a_constant(se):
    rows, y, options = X[:500], Y[:500], {"se": se, "random_state": 0, "n_draws": 15}
    curved = summary_of(NormRegression(1, degree=2), rows, y, **options)
    powers = PolynomialFeatures(include_bias=False).fit_transform(rows)
    assert curved.names == ["intercept", "x0", "x1", "x0^2", "x0 x1", "x1^2"]
    assert_allclose(curved.covariance, summary_of(MEDIAN, powers, y, **options).covariance, 1e-6)
    constant = summary_of(NormRegression(1, degree=0), X, NOISE, **options)
    assert_allclose(constant.std_error, [np.sqrt(np.pi / 2 / len(X))], rtol=0.4)


def test_the_table_its_html_and_its_frame():
    frame = pd.DataFrame(X[:500], columns=["area", "<b>"])
    summary = pickle.loads(pickle.dumps(summary_of(MEDIAN, frame, Y[:500], level=0.9)))
    _, head, *lines = str(summary).splitlines()
    assert head.split()[-2:] == ["5%", "95%"]
    assert [line.split()[0] for line in lines] == summary.names == ["intercept", "area", "<b>"]
    assert float(lines[1].split()[1]) == pytest.approx(summary.coef[1], rel=1e-3)
    assert "&lt;b&gt;" in summary._repr_html_()
    table = summary.to_frame()
    assert_allclose(table.upper - table.coef, stats.t.ppf(0.95, 497) * summary.std_error)
    many = summary_of(MultiQuantileRegressor([0.7, 0.5]), frame, Y[:500], level=0.9)
    assert_allclose(many.to_frame().loc[0.5], table)
    assert str(many).count("Quantile") == many._repr_html_().count("<table>") == 2


ROWS, VALUES = X[:200], Y[:200]
DUMMIES = pd.get_dummies(pd.DataFrame({"x": ROWS[:, 0], "kind": list("ab") * 100}), dtype=float)


@pytest.mark.parametrize(
    ("model", "rows", "y", "options", "words"),
    [
        (QuantileRegressor(), ROWS, VALUES, {}, "penalty"),
        (MultiQuantileRegressor(alpha=0.1), ROWS, VALUES, {}, "penalty"),
        (NormRegression(2), ROWS, VALUES, {}, "p=1"),
        (NormRegression(1), ROWS, ROWS**2, {}, "one target"),
        (MEDIAN, DUMMIES, VALUES, {"se": "bootstrap"}, "collinear.*Drop 'kind_b'"),
        (MEDIAN, np.column_stack([ROWS, np.full(200, 0.1)]), VALUES, {}, "collinear.*'x2'"),
        (MEDIAN, ROWS[:3], VALUES[:3], {}, "Too few rows"),
        (MEDIAN, ROWS, VALUES, {"weights": np.full(200, 1 / 200)}, "add up to only 1"),
        (MEDIAN, ROWS, VALUES, {"se": "rank"}, "se must be"),
        (MEDIAN, ROWS, VALUES, {"level": 95}, "level"),
        (MEDIAN, ROWS, VALUES, {"n_draws": 1}, "n_draws"),
        (MEDIAN, ROWS, VALUES, {"groups": np.arange(200)}, "se='bootstrap'"),
        (MEDIAN, ROWS, VALUES, {"se": "bootstrap", "groups": np.ones(200)}, "at least two"),
        (MEDIAN, ROWS, VALUES, {"se": "bootstrap", "groups": [1, 2]}, "inconsistent"),
        (MEDIAN, ROWS, VALUES, {"se": "bootstrap", "groups": [1, np.nan] * 100}, "missing"),
    ],
)
def test_inference_without_meaning_is_an_error(model, rows, y, options, words):
    with pytest.raises(ValueError, match=words):
        summary_of(model, rows, y, **options)


def test_it_needs_the_rows_of_a_fit():
    with pytest.raises(NotFittedError):
        MEDIAN.summary(ROWS, VALUES)
    model = clone(MEDIAN).fit(ROWS, VALUES, np.arange(200) % 3)
    with pytest.raises(ValueError, match="sample_weight of the fit"):
        model.summary(ROWS, VALUES)


def test_doubtful_inference_warns():
    with pytest.warns(InferenceWarning, match="too few rows lie beyond the quantile 0.99"):
        summary_of(QuantileRegressor(quantile=0.99, alpha=0), ROWS, VALUES, se="kernel")
    with pytest.warns(InferenceWarning, match="4 groups"):
        summary_of(MEDIAN, ROWS, VALUES, se="bootstrap", groups=list("abcd") * 50, n_draws=5)
    counts = np.where(np.abs(NOISE[:200]) < 1.5, 0.0, np.round(NOISE[:200]))
    for se in "nid", "kernel":
        with (
            pytest.warns(InferenceWarning, match="tied"),
            pytest.raises(ValueError, match="density"),
        ):
            summary_of(MEDIAN, ROWS, counts, se=se)
